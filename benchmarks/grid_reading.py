"""How the time and memory of making a daily background grow with the grid, on synthetic files.

python benchmarks/grid_reading.py [--cells 10000 100000] [--months 12] [--steps-per-day 8]
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.io.grid import open_grid
from xexdf.prepare.daily import daily_background

# name: (one file a month, compressed field by field, opened by plain xarray)
CASES = {
    "one daily file": (False, False, False),
    "one daily file, xr.open_dataset": (False, False, True),
    "monthly files": (True, False, False),
    "monthly files, compressed": (True, True, False),
}


def write_files(folder: Path, cells: int, months: int, steps_per_day: int, monthly: bool, compressed: bool) -> None:
    side = round(cells**0.5)
    edges = pd.date_range("2023-01-01", periods=months + 1, freq="MS")[:: 1 if monthly else months]
    step = pd.Timedelta(days=1) / (steps_per_day if monthly else 1)
    rng = np.random.default_rng(0)
    for start, end in itertools.pairwise(edges):
        times = pd.date_range(start, end, freq=step, inclusive="left")
        coords = {"time": times, "lat": 30 + 0.1 * np.arange(side), "lon": 0.1 * np.arange(side)}
        values = rng.integers(1, 200, (times.size, side, side), np.uint8) / np.float32(4)
        field = xr.DataArray(values, coords, name="pm2p5", attrs={"units": "ug m-3"})
        encoding = {"zlib": True, "complevel": 1, "chunksizes": (1, side, side)} if compressed else {}
        field.to_netcdf(folder / f"{start:%Y-%m}.nc", encoding={"pm2p5": encoding})


def measure(folder: Path, plain: bool) -> dict[str, float]:
    start = time.process_time()
    daily = daily_background(xr.open_dataset(next(folder.iterdir())) if plain else open_grid(folder))
    daily.data.max(axis=0).compute(num_workers=2)
    # Unlike ru_maxrss, this peak does not inherit the parent's.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return {"seconds": time.process_time() - start, "mib": int(peak.split()[1]) / 1024}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs=2, default=[10_000, 100_000])
    parser.add_argument("--months", type=int, default=12)
    parser.add_argument("--steps-per-day", type=int, default=8, help="of the monthly files")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(Path(options.measure[0]), CASES[options.measure[1]][2])))
        return
    print(f"From {options.cells[0]:,} to {options.cells[1]:,} cells, {options.months} months, each in a new process")
    for case, (monthly, compressed, _) in CASES.items():
        results = []
        for cells in options.cells:
            with tempfile.TemporaryDirectory() as folder:
                write_files(Path(folder), cells, options.months, options.steps_per_day, monthly, compressed)
                command = [sys.executable, __file__, "--measure", folder, case]
                results.append(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))
        small, large = results
        print(
            f"{case:32} CPU time x{large['seconds'] / small['seconds']:.1f} ({large['seconds']:.1f} s), "
            f"peak memory x{large['mib'] / small['mib']:.2f} ({large['mib']:.0f} MiB)"
        )


if __name__ == "__main__":
    main()
