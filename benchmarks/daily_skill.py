"""Leave-one-station-out tail skill and coverage of exdf-daily, against the downscaler.

    python benchmarks/daily_skill.py PAIRS.nc ... [--covariates altitude]

The score is the CRPS of max(value, tau), where tau is the network's 90% quantile, integrated over 200 quantiles so that
it has no Monte Carlo noise. Coverage counts a reading on an interval's end as inside, so it runs high where many
readings are zero.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xexdf

LEVELS = (np.arange(200) + 0.5) / 200
NOMINAL = np.array([0.5, 0.9, 0.99])
ENDS = np.round([(1 - NOMINAL) / 2, (1 + NOMINAL) / 2], 6)


def held_out(pairs, model, **options):
    """Quantiles and means at each station from a fit to the others."""
    cubes = []
    for index in range(pairs.sizes["station"]):
        fit = pairs.drop_isel(station=index).exdf.fit(model=model, seed=index, progress=False, **options)
        cube = pairs[["background"]].isel(station=[index]).exdf.predict(fit, quantiles=[*LEVELS, *ENDS.flat], draws=8)
        cubes.append(cube[["value_quantile", "value_mean"]].compute().reindex(time=pairs["time"]))
    return xr.concat(cubes, "station").transpose(..., "station", "time")


def measure(pairs, model, **options):
    cube, tau = held_out(pairs, model, **options), float(pairs["observed"].quantile(0.9))
    seen = (pairs["observed"].notnull() & pairs["background"].notnull()).values
    observed = pairs["observed"].values[seen]
    quantiles, lower, upper = (cube["value_quantile"].sel(quantile=x).values[:, seen] for x in (LEVELS, *ENDS))
    miss = np.maximum(observed, tau) - np.maximum(quantiles, tau)
    return {
        "score": 2 * np.mean(miss * (LEVELS[:, None] - (miss < 0))),
        "frequency_bias": (quantiles > tau).mean() / (observed > tau).mean(),
        "inside": (lower <= np.maximum(observed, 0)) & (observed <= upper),
        "largest_mean": cube["value_mean"].values[seen].max() / observed.max(),
    }


def percent(inside):
    return " / ".join(f"{100 * share:.1f}" for share in inside.mean(axis=1))


def main(paths, covariates):
    ratios, inside = [], {"exdf-daily": [], "downscaler": []}
    for path in paths:
        pairs = xr.load_dataset(path).transpose("station", "time")
        ours, rival = measure(pairs, "exdf-daily", covariates=covariates), measure(pairs, "downscaler")
        ratios.append(ours["score"] / rival["score"])
        inside["exdf-daily"].append(ours["inside"])
        inside["downscaler"].append(rival["inside"])
        print(
            f"{path.stem}: score {ours['score']:.4f}, downscaler {rival['score']:.4f}, ratio {ratios[-1]:.3f}; "
            f"frequency bias {ours['frequency_bias']:.2f}; coverage {percent(ours['inside'])}; "
            f"largest mean over largest reading {ours['largest_mean']:.2f}",
            flush=True,
        )
    print(f"geometric mean {np.exp(np.log(ratios).mean()):.3f}, worst {max(ratios):.3f}")
    for model, parts in inside.items():
        print(f"{model}: pooled coverage of the 50 / 90 / 99% intervals {percent(np.hstack(parts))}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pairs", nargs="+", type=Path)
    parser.add_argument("--covariates", nargs="*", default=[])
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Left out of the fit", xexdf.XexdfWarning)  # it would come with every fold
    main(arguments.pairs, arguments.covariates)
