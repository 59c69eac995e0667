"""Check that reading stations takes time and memory in proportion to the input.

Synthetic hourly readings of 170 stations are read for four years and for sixteen, in four layouts: 6 and 24 million
readings. Each read runs in a process of its own, and counts by the quickest of up to three. The run fails if four times
the input costs more than six times the user CPU time or the memory, where a quadratic step would cost sixteen, or if a
read is too short to time. System time is shown but not judged: it varies threefold between reads of
one input.

    python benchmarks/read_stations.py [--stations 170] [--years 16]
"""

import argparse
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from xexdf import read_stations

LAYOUTS = ("long CSV", "wide CSV", "long Parquet", "UK-AIR files")
GROWTH, SLACK = 4, 1.5
SHORTEST_SECONDS = 0.25
REPEATS, ENOUGH_SECONDS = 3, 30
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


def read(folder: Path) -> tuple[float, float, int, float]:
    """User and system CPU seconds, the rise in peak memory, and the sum of the values."""
    read_stations(pd.DataFrame({"date": ["2010-01-01"], "pm25": [1.0]}))  # imports are not counted
    memory, start = peak_bytes(), resource.getrusage(resource.RUSAGE_SELF)
    stations = read_stations(folder, "pm25")
    end = resource.getrusage(resource.RUSAGE_SELF)
    return end.ru_utime - start.ru_utime, end.ru_stime - start.ru_stime, peak_bytes() - memory, float(stations.sum())


def in_new_process(function, *args):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def measure(layout: str, stations: int, years: int) -> tuple[float, float, int]:
    """The costs of the quickest read, since other work on the machine only adds to them."""
    reads = []
    with tempfile.TemporaryDirectory() as name:
        expected = in_new_process(write, layout, Path(name), stations, years)
        while len(reads) < REPEATS and sum(each[0] for each in reads) < ENOUGH_SECONDS:
            reads.append(in_new_process(read, Path(name)))
    user, system, memory, total = min(reads)
    np.testing.assert_allclose(total, expected, rtol=1e-9)
    return user, system, max(memory, 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--stations", type=int, default=170)
    parser.add_argument("--years", type=int, default=16, help=f"of the longer read; a multiple of {GROWTH}")
    options = parser.parse_args()
    if options.years < GROWTH or options.years % GROWTH:
        parser.error(f"--years must be a multiple of {GROWTH}")
    print(f"{options.stations} stations, hourly: {options.years // GROWTH} years against {options.years}")
    print("| Layout | User CPU s | Ratio | System CPU s | Peak memory, MiB | Ratio |\n|---|---|---|---|---|---|")
    faults = []
    for layout in LAYOUTS:
        short, less, small = measure(layout, options.stations, options.years // GROWTH)
        long, more, large = measure(layout, options.stations, options.years)
        print(
            f"| {layout} | {short:.1f} to {long:.1f} | {long / short:.1f} | {less:.1f} to {more:.1f} "
            f"| {small / 2**20:.0f} to {large / 2**20:.0f} | {large / small:.1f} |",
            flush=True,
        )
        if short < SHORTEST_SECONDS:
            faults.append(f"{layout}: {short:.2f} s is too short to time. Raise --stations or --years.")
        else:
            ratios = {"time": long / short, "memory": large / small}
            faults += [
                f"{layout}: {name} grows faster than the input." for name in ratios if ratios[name] > SLACK * GROWTH
            ]
    print("\n".join(faults) or "Growth is linear.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
