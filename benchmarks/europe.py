"""A synthetic grid with the 420 x 700 cells and hourly steps of CAMS Europe, from disk to NetCDF. Linux only.

python benchmarks/europe.py [--models exdf-daily exdf] [--days 1 31]

Each measurement runs in a process of its own, on two threads, with the default options of `predict`.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from memory import alone, peak_mb

import xexdf

SHAPE, STATIONS, FITTED_DAYS = (420, 700), 170, 90


def prepare(folder, models, spans):
    grid, stations = xexdf.synthetic_case(stations=STATIONS, shape=SHAPE, days=FITTED_DAYS)
    for model in models:
        fit = grid.exdf.fit(stations, model=model, seed=1, progress=False)
        fit.save(folder / f"{model}.nc")
        grid.isel(latitude=slice(2), longitude=slice(2)).exdf.predict(fit).compute()  # compiles
    field = grid["pm2p5"].astype(np.float32)
    for days in spans:
        hours = field["time"].values[0] + np.arange(24 * days) * np.timedelta64(1, "h")
        values = da.from_array(field.values[:days], chunks=(1, -1, -1)).repeat(24, axis=0)
        coords = {"time": hours, "latitude": field["latitude"], "longitude": field["longitude"]}
        xr.DataArray(values, coords, name="pm2p5", attrs=field.attrs).to_netcdf(folder / f"grid{days}.nc")


def measure(folder, model, days):
    warnings.simplefilter("ignore", xexdf.XexdfWarning)  # that the grid covers only part of the fitted period
    began = time.perf_counter()
    fit, grid = xexdf.load_fit(folder / f"{model}.nc"), xexdf.open_grid(folder / f"grid{days}.nc")
    with dask.config.set(num_workers=2):
        grid.exdf.predict(fit).exdf.to_netcdf(folder / "cube.nc")
    seconds, peak = time.perf_counter() - began, peak_mb()
    with xr.open_dataset(folder / "cube.nc") as cube:
        assert cube["excess_mean"].shape == (days, *SHAPE)
        assert cube["excess_mean"][-1].notnull().all()
    return seconds, peak, (folder / "cube.nc").stat().st_size / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", default=["exdf-daily", "exdf"])
    parser.add_argument("--days", nargs="+", type=int, default=[1, 31])
    options = parser.parse_args()
    print("| Model | Days | Seconds | Peak MB | File, MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        alone(prepare, Path(name), options.models, options.days)
        for model in options.models:
            for days in options.days:
                figures = " | ".join(f"{figure:.0f}" for figure in alone(measure, Path(name), model, days))
                print(f"| `{model}` | {days} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
