"""The cost of a cube, as a multiple of what NumPy needs merely to draw as many GPD variates.

python benchmarks/prediction.py [--side 50] [--repeats 3]
"""

import argparse
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import xexdf

DAYS, DRAWS, EUROPE_CELLS = 365, 400, 420 * 700
DEFAULT_QUANTILES = (0.025, 0.5, 0.975)
CASES = [
    ("exdf", 12, ()),
    ("exdf", 12, DEFAULT_QUANTILES),
    ("exdf", 170, ()),
    ("exdf-daily", 12, DEFAULT_QUANTILES),
    ("exdf-daily", 170, DEFAULT_QUANTILES),
    ("gausdf", 12, DEFAULT_QUANTILES),
]


def numpy_draws(cells):
    """The quickest way found: one cell's draws at a time, in place, so that they stay in the processor's cache."""
    rng, shape, scale, draws = np.random.default_rng(0), 0.1, 5.0, np.empty((DRAWS, DAYS))
    for _ in range(cells):
        rng.standard_exponential(out=draws)
        draws *= shape
        np.expm1(draws, out=draws)
        draws *= scale / shape


def best(repeats, function, *args, **kwargs):
    """The least CPU time and the least wall time, in seconds."""
    times = []
    for _ in range(repeats):
        cpu, wall = time.process_time(), time.perf_counter()
        function(*args, **kwargs)
        times.append((time.process_time() - cpu, time.perf_counter() - wall))
    return np.min(times, axis=0)


def make_cube(grid, fit, quantiles, threads):
    grid.exdf.predict(fit, quantiles=quantiles, draws=DRAWS).compute(num_workers=threads)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--side", type=int, default=50)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", xexdf.ConvergenceWarning)  # short chains cost the same to predict from
    cells = options.side**2
    baseline = best(options.repeats, numpy_draws, cells)[0]
    print(f"NumPy draws {cells} x {DAYS} x {DRAWS} variates in {baseline:.2f} s")
    with ThreadPoolExecutor(2) as pool:
        halved = best(options.repeats, lambda: list(pool.map(numpy_draws, [cells // 2] * 2)))[1]
    print(f"Two cores over one, for NumPy itself: {baseline / halved:.2f}\n")
    print("| Model | Stations | Quantiles | CPU s | Over NumPy | Two cores over one | Europe, projected CPU min |")
    print("|---|---|---|---|---|---|---|")
    for model, count, quantiles in CASES:
        grid, stations = xexdf.synthetic_case(stations=count, shape=(options.side,) * 2, days=DAYS)
        assert np.unique(grid["pm2p5"].values.reshape(DAYS, -1), axis=1).shape[1] == cells, "cells must be distinct"
        fit = grid.exdf.fit(stations, model=model, draws=100, seed=1, progress=False)
        make_cube(grid.isel(latitude=slice(2)), fit, quantiles, 1)  # compiles
        (cpu, one), (_, two) = (best(options.repeats, make_cube, grid, fit, quantiles, threads) for threads in (1, 2))
        figures = f"{cpu:.1f} | {cpu / baseline:.2f} | {one / two:.2f} | {cpu / cells * EUROPE_CELLS / 60:.0f}"
        print(f"| `{model}` | {count} | {len(quantiles)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
