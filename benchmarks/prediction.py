"""The cost of a cube, as a multiple of what NumPy needs merely to draw as many GPD variates.

python benchmarks/prediction.py [--side 50] [--repeats 3]
"""

import argparse
import time
import warnings

import numpy as np

import xexdf

DAYS, DRAWS = 365, 400
DEFAULT_QUANTILES = (0.025, 0.5, 0.975)
CASES = [
    ("exdf", 12, ()),
    ("exdf", 12, DEFAULT_QUANTILES),
    ("exdf", 170, ()),
    ("exdf-daily", 12, DEFAULT_QUANTILES),
]


def numpy_draws(cells):
    """The quickest way found: one cell's draws at a time, in place, so that they stay in the processor's cache."""
    rng, shape, scale, draws = np.random.default_rng(0), 0.1, 5.0, np.empty((DRAWS, DAYS))
    for _ in range(cells):
        rng.standard_exponential(out=draws)
        draws *= shape
        np.expm1(draws, out=draws)
        draws *= scale / shape


def timed(function, *args):
    """CPU and wall seconds."""
    cpu, wall = time.process_time(), time.perf_counter()
    function(*args)
    return time.process_time() - cpu, time.perf_counter() - wall


def one_round(grid, fit, quantiles, cells):
    """CPU seconds, their ratio to NumPy's, and the gain from a second core: back to back, as machines drift."""
    baseline = 4 * timed(numpy_draws, cells // 4)[0]
    (cpu, one), (_, two) = (timed(make_cube, grid, fit, quantiles, threads) for threads in (1, 2))
    return cpu, cpu / baseline, one / two


def make_cube(grid, fit, quantiles, threads):
    grid.exdf.predict(fit, quantiles=quantiles, draws=DRAWS).compute(num_workers=threads)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--side", type=int, default=50)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", xexdf.ConvergenceWarning)  # short chains cost the same to predict from
    cells = options.side**2
    print("| Model | Stations | Quantiles | CPU s | Over NumPy | Two cores over one |")
    print("|---|---|---|---|---|---|")
    for model, count, quantiles in CASES:
        grid, stations = xexdf.synthetic_case(stations=count, shape=(options.side,) * 2, days=DAYS)
        assert np.unique(grid["pm2p5"].values.reshape(DAYS, -1), axis=1).shape[1] == cells, "cells must be distinct"
        fit = grid.exdf.fit(stations, model=model, draws=100, seed=1, progress=False)
        make_cube(grid.isel(latitude=slice(2)), fit, quantiles, 1)  # compiles
        cpu, ratio, gain = np.median([one_round(grid, fit, quantiles, cells) for _ in range(options.repeats)], axis=0)
        figures = f"{cpu:.1f} | {ratio:.2f} | {gain:.2f}"
        print(f"| `{model}` | {count} | {len(quantiles)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
