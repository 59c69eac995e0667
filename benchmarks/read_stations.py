"""Check that reading stations takes time and memory in proportion to the input.

Synthetic hourly readings of 170 stations are read for one year and for ten, in four layouts. Each read runs in a
process of its own. The run fails if ten times the input costs more than 13 times the time or the memory.

    python benchmarks/read_stations.py [--stations 170] [--years 10]
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from xexdf import read_stations

LAYOUTS = ("long CSV", "wide CSV", "long Parquet", "UK-AIR files")
SLACK = 1.3
PLAIN = csv.WriteOptions(include_header=False, quoting_style="none")


def write_csv(path: Path, columns: dict, titles: str = "") -> None:
    with path.open("wb") as file:
        file.write(f"{titles}{','.join(columns)}\n".encode())
        csv.write_csv(pa.table(columns), file, PLAIN)


def write(layout: str, folder: Path, stations: int, years: int) -> float:
    """Write the input, and return the sum of its values."""
    hours = pd.date_range("2010", str(2010 + years), freq="h", inclusive="left", unit="s")
    values = np.random.default_rng(0).gamma(2.0, 5.0, (stations, len(hours))).round(3)
    names = [f"S{number:03}" for number in range(stations)]
    if layout == "wide CSV":
        write_csv(folder / "wide.csv", {"time": hours, **dict(zip(names, values, strict=True))})
    elif layout == "UK-AIR files":
        for year in range(2010, 2010 + years):
            chosen = hours.year == year
            own = hours[chosen]
            stamps = {"Date": own.strftime("%d-%m-%Y"), "time": [f"{hour + 1:02}:00" for hour in own.hour]}
            rest = {"status": ["R"] * len(own), "unit": ["ugm-3 (BAM)"] * len(own)}
            for name, series in zip(names, values, strict=True):
                columns = stamps | {"PM<sub>2.5</sub> particulate matter (Hourly measured)": series[chosen]} | rest
                write_csv(folder / f"{name}_{year}.csv", columns, f"All Data GMT hour ending\n,,Synthetic {name},,\n")
    else:
        sites = pa.array(names).take(np.repeat(np.arange(stations), len(hours)))
        columns = {"site": sites, "time": np.tile(hours, stations), "pm25": values.ravel()}
        if layout == "long CSV":
            write_csv(folder / "long.csv", columns)
        else:
            parquet.write_table(pa.table(columns), folder / "long.parquet")
    return float(values.sum())


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def read(folder: Path) -> tuple[float, int, float]:
    """CPU seconds, the rise in peak memory, and the sum of the values."""
    read_stations(pd.DataFrame({"date": ["2010-01-01"], "pm25": [1.0]}))  # imports are not counted
    memory, start = peak_bytes(), time.process_time()
    stations = read_stations(folder, "pm25")
    return time.process_time() - start, peak_bytes() - memory, float(stations.sum())


def in_new_process(function, *args):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def measure(layout: str, stations: int, years: int) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as name:
        expected = in_new_process(write, layout, Path(name), stations, years)
        seconds, memory, total = in_new_process(read, Path(name))
    np.testing.assert_allclose(total, expected, rtol=1e-9)
    return seconds, max(memory, 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--stations", type=int, default=170)
    parser.add_argument("--years", type=int, default=10)
    options = parser.parse_args()
    print(f"{options.stations} stations, hourly: 1 year against {options.years}")
    print("| Layout | CPU seconds | Ratio | Peak memory, MiB | Ratio |\n|---|---|---|---|---|")
    worst = 0.0
    for layout in LAYOUTS:
        (short, small), (long, large) = (measure(layout, options.stations, years) for years in (1, options.years))
        worst = max(worst, long / short, large / small)
        print(
            f"| {layout} | {short:.1f} to {long:.1f} | {long / short:.1f} "
            f"| {small / 2**20:.0f} to {large / 2**20:.0f} | {large / small:.1f} |",
            flush=True,
        )
    is_linear = worst <= SLACK * options.years
    print("Growth is linear." if is_linear else "Growth is faster than linear.")
    return 0 if is_linear else 1


if __name__ == "__main__":
    sys.exit(main())
