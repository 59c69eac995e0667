"""The evidence for ExDF's defaults: held-out tail CRPS when each departure from the paper is undone.

python benchmarks/defaults.py PAIRS.nc ...

Every fourth station is held out in turn. Scores are ratios to the published model's; the shape is from all stations.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xexdf
from xexdf import Priors

GAMMA = dict.fromkeys(["precision_alpha", "precision_beta", "precision_c"], (2, 1))
VARIANTS = {
    "Published": {"priors": Priors.paper(), "basis_size": 60, "range_km": 55},
    "Defaults": {},
    "No occurrence curve": {"priors": Priors(occurrence_curve_variance=0)},
    "12 splines": {"basis_size": 12},
    "60 splines": {"basis_size": 60},
    "Range 55 km": {"range_km": 55},
    "Not centred, d ~ N(0, 10)": {"priors": Priors(centred=False, d_variance=10)},
    "Gamma(2, 1) precisions": {"priors": Priors(**GAMMA)},
    "Shape scales 0.05": {"priors": Priors(shape_y_scale=0.05, shape_x_scale=0.05)},
    "Occurrence variances 1": {"priors": Priors(occurrence_variance=1)},
}


def main(paths):
    warnings.simplefilter("ignore", xexdf.ConvergenceWarning)  # short chains are enough for a score
    models = {label: {"model": "exdf", "draws": 100, **options} for label, options in VARIANTS.items()}
    scores, errors, shapes = [], [], []
    for path in paths:
        pairs = xr.load_dataset(path)
        pairs.coords["fold"] = ("station", np.arange(pairs.sizes["station"]) % 4)
        result = pairs.exdf.cross_validate(models, blocks="fold", seed=1, progress=False)
        scores.append(result["pooled_tail_crps"].values / result["pooled_tail_crps"].values[0])
        errors.append(result["pooled_rmse"].values)
        shapes.append(
            [float(pairs.exdf.fit(seed=1, progress=False, **o).posterior["shape_y"].mean()) for o in models.values()]
        )
    print("| Settings |", " | ".join(Path(path).stem for path in paths), "| Geometric mean | Worst RMSE | Shapes |")
    print("|---" * (len(paths) + 4) + "|")
    for label, ratios, error, shape in zip(VARIANTS, *map(np.transpose, (scores, errors, shapes)), strict=True):
        cells = [f"{ratio:.3f}" for ratio in [*ratios, np.exp(np.log(ratios).mean())]]
        print(f"| {label} | {' | '.join(cells)} | {error.max():.3g} | {', '.join(f'{s:.2f}' for s in shape)} |")


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
