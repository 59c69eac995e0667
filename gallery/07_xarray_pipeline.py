"""Chaining in an xarray pipeline.

Every step takes and returns ordinary xarray objects, so selection, grouping and arithmetic go wherever you need them.
The cube stays lazy until its values are asked for.

Caveats: the data are synthetic. Daily probabilities add up to an expected number of days, but quantiles do not add:
use `sample` for those. Selecting days from a cube saves no work, whereas ``predict(time=...)`` does.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import xexdf

output = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
output.mkdir(parents=True, exist_ok=True)

grid, stations = xexdf.synthetic_case()

fit = (
    stations.where(stations > 0)  # your own quality control
    .exdf.collocate(grid, method="bilinear")
    .drop_sel(station="synthetic-07")
    .exdf.censor(quantile=0.8)
    .exdf.fit(seed=1)
)

seasons = (
    grid.sel(longitude=slice(-0.8, 0.6))
    .exdf.predict(fit, limits=[25], quantiles=())["limit_probability"]
    .groupby("time.season")
    .sum(min_count=1)
    .sel(season=["DJF", "MAM", "JJA", "SON"])
    .rename("expected_days_over_limit")
    .compute()  # the only step that predicts anything
)
print(seasons.mean(["latitude", "longitude"]).to_series().round(1))

xexdf.plot.cube_map(seasons, fit.data, vmin=0)
plt.suptitle("Synthetic PM2.5, by season")
plt.savefig(output / "pipeline.png", dpi=150)
