"""Peak memory and time from a grid on disk to a cube on disk, for ten times the cells. Linux only.

python benchmarks/memory.py [--draws 400]

Each measurement runs in a process of its own, on two threads.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask

import xexdf

SHAPES = [(100, 100), (250, 400)]


def prepare(folder):
    for rows, columns in SHAPES:
        grid, stations = xexdf.synthetic_case(shape=(rows, columns))
        grid.to_netcdf(folder / f"grid{rows}.nc")
        fit = grid.exdf.fit(stations, seed=1, progress=False)
        fit.save(folder / f"fit{rows}.nc")
    grid.isel(latitude=slice(2), longitude=slice(2)).exdf.predict(fit).compute()  # compiles


def measure(folder, rows, kind, draws):
    began = time.perf_counter()
    fit, grid = xexdf.load_fit(folder / f"fit{rows}.nc"), xexdf.open_grid(folder / f"grid{rows}.nc")
    with dask.config.set(num_workers=2):
        if kind == "NetCDF":
            grid.exdf.predict(fit, draws=draws).exdf.to_netcdf(folder / "cube.nc")
        else:
            cube = grid.exdf.predict(fit, draws=draws, quantiles=())
            cube["exceedance_probability"].exdf.to_geotiff(folder / "days.tif")
    return peak_mb(), time.perf_counter() - began


def peak_mb():
    """Unlike ru_maxrss, this peak does not inherit the parent's."""
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(peak.split()[1]) * 1024 / 1e6


def alone(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=400)
    draws = parser.parse_args().draws
    print("| Output | Peak MB, 10,000 cells | 100,000 cells | Growth | Seconds, 10,000 cells | 100,000 cells | Ratio |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        alone(prepare, Path(name))
        for kind in ("NetCDF", "GeoTIFF"):
            (small, quick), (large, slow) = (alone(measure, Path(name), rows, kind, draws) for rows, _ in SHAPES)
            memory = f"{small:.0f} | {large:.0f} | {large / small - 1:.0%}"
            print(f"| {kind} | {memory} | {quick:.0f} | {slow:.0f} | {slow / quick:.1f} |", flush=True)


if __name__ == "__main__":
    main()
