"""The cost of exdf-daily: a fit as the network grows, and a prediction against NumPy drawing GPD variates.

python benchmarks/daily_speed.py [--small]
"""

import argparse
import time
import warnings

import numpy as np

import xexdf

DRAWS = 400


def timed(work):
    """The result of `work()`, its CPU seconds and its wall seconds."""
    cpu, wall = time.process_time(), time.perf_counter()
    result = work()
    return result, time.process_time() - cpu, time.perf_counter() - wall


def fits(sizes):
    first = None
    for stations, days in sizes:
        grid, readings = xexdf.synthetic_case(stations=stations, shape=(30, 40), days=days)
        pairs = grid.exdf.collocate(readings)
        fit, cpu, _ = timed(lambda pairs=pairs: pairs.exdf.fit(model="exdf-daily", seed=1, progress=False))
        first = first or cpu
        print(
            f"fit, {stations} stations x {days} days: {cpu:.1f} CPU s, {cpu / first:.1f} times the first; posterior "
            f"{fit.posterior.nbytes / 1e6:.1f} MB, R-hat {fit.diagnostics['rhat']:.3f}, "
            f"ESS {fit.diagnostics['ess']:.0f}"
        )


def prediction(shape):
    grid, readings = xexdf.synthetic_case(stations=40, shape=shape)
    fit = grid.exdf.fit(readings, model="exdf-daily", seed=1, progress=False)
    grid.isel(latitude=[0, 1], longitude=[0, 1]).exdf.predict(fit).compute()  # compiles
    cube = grid.exdf.predict(fit, draws=DRAWS)
    rng = np.random.default_rng(0)

    def variates():
        for _ in range(shape[0] * shape[1]):
            rng.pareto(10.0, (DRAWS, 365))  # generalised Pareto with shape and scale 0.1

    _, reference, _ = timed(variates)
    _, cpu, one = timed(lambda: cube.compute(scheduler="threads", num_workers=1))
    _, _, two = timed(lambda: cube.compute(scheduler="threads", num_workers=2))
    print(
        f"prediction, {shape[0] * shape[1]} cells x 365 days x {DRAWS} draws: {cpu:.1f} CPU s, {cpu / reference:.1f} "
        f"times NumPy's variates; two threads are {one / two:.2f} times as fast as one"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick run, to see that the script works")
    small = parser.parse_args().small
    warnings.simplefilter("ignore", xexdf.XexdfWarning)
    prediction((20, 20) if small else (50, 50))
    fits([(40, 365)] if small else [(40, 365), (170, 365), (40, 3650), (1000, 365)])
