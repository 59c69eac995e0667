"""Return levels at unseen stations: against the truth of simulated networks, or against later winters in Iberia.

python -m benchmarks.return_levels [--networks 40] [--models exdf exdf-daily gausdf downscaler]
python -m benchmarks.return_levels --real WINTERS_PAIRS.nc
"""

import argparse
import warnings

import numpy as np
import xarray as xr

import xexdf
from tests.models import climates

PERIODS = [10, 100]
DRAWS = 100  # a chain; the levels hardly depend on it


def simulated(models, networks):
    print("| Model | Tail | 10 years: median ratio | 90% interval holds | 100 years: median ratio | Holds |")
    print("|---|---|---|---|---|---|")
    for model in models:
        for tail in climates.TAILS:
            runs = [climates.held_out_ratios(model, tail, seed, PERIODS, draws=DRAWS) for seed in range(networks)]
            low, middle, high = np.concatenate(runs, axis=-1)
            figures = zip(np.median(middle, axis=1), ((low < 1) & (high > 1)).mean(1), strict=True)
            print(f"| `{model}` | {tail} | {' | '.join(f'{r:.2f} | {c:.0%}' for r, c in figures)} |", flush=True)


def real(models, pairs):
    """Fit two winters without a third of the stations, and count those stations' days over the levels in the rest."""
    winter = (pairs["time"] + np.timedelta64(60, "D")).dt.year.values
    winters, periods = np.unique(winter), np.array([1, 10])
    print("| Model | Days over the 1-winter level, over those expected | 10-winter level | Interval holds |")
    print("|---|---|---|---|")
    for model in models:
        counts, expected, holds = np.zeros(2), np.zeros(2), []
        for first, fold in np.ndindex(len(winters) // 2, 3):
            fitted, held = np.isin(winter, winters[2 * first :][:2]), np.arange(pairs.sizes["station"]) % 3 == fold
            fit = pairs.isel(time=fitted, station=~held).exdf.fit(model=model, draws=DRAWS, seed=1, progress=False)
            places = pairs[["background"]].isel(time=fitted, station=held)
            cube = places.exdf.predict(fit, quantiles=[0.05, 0.95], return_periods=periods)
            cube = cube[["return_level", "return_level_quantile"]].compute()
            others = pairs["observed"].isel(time=~fitted, station=held)
            counts += (others > cube["return_level"]).sum(["station", "time"]).values
            expected += int(others.count()) / (len(winter) / len(winters)) / periods
            measured = others.quantile(1 - len(winters) / len(winter) / periods[1], "time").values
            low, high = cube["return_level_quantile"].values[:, 1]
            holds += list((low < measured) & (measured < high))
        print(f"| `{model}` | {' | '.join(f'{r:.2f}' for r in counts / expected)} | {np.mean(holds):.0%} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", default=["exdf", "exdf-daily", "gausdf", "downscaler"])
    parser.add_argument("--networks", type=int, default=40)
    parser.add_argument("--real", help="pairs that hold whole winters")
    options = parser.parse_args()
    warnings.simplefilter("ignore", xexdf.XexdfWarning)  # of short chains, and of the long period
    if options.real:
        real(options.models, xr.load_dataset(options.real))
    else:
        simulated(options.models, options.networks)


if __name__ == "__main__":
    main()
