"""Choosing a threshold.

Too low a threshold bends the tail to fit ordinary days, and too high a one leaves few days to learn from. Take the
lowest above which the mean excess is a straight line and both parameters are flat, within their bands.

Caveats: the data are synthetic. The bands allow for stations that exceed on the same day, but not for episodes that
last several days, so they are somewhat narrow. "exdf" says nothing of a limit below the threshold, so stay under the
lowest limit that you need.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import xexdf
from xexdf import plot, validate

output = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
output.mkdir(parents=True, exist_ok=True)

grid, stations = xexdf.synthetic_case()
pairs = grid.exdf.collocate(stations)

life = validate.mean_residual_life(pairs)
stability = validate.parameter_stability(pairs, quantiles=[0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95])
shown = ["pooled_threshold", "pooled_exceedances", "pooled_shape", "pooled_shape_lower", "pooled_shape_upper"]
print(stability[shown].sel(source="observed", drop=True).to_dataframe().round(2).to_string())

# Every figure draws on the axes that it is given, so they combine freely.
figure, axes = plt.subplots(1, 3, figsize=(10.5, 4.0), layout="constrained")
plot.mean_residual_life(life, ax=axes[0])
plot.parameter_stability(stability, axes=axes[1:])
axes[0].get_legend().remove()  # one legend serves all three
figure.suptitle("Synthetic PM2.5: the tail as the threshold rises")
figure.savefig(output / "threshold.png", dpi=150)

# The choice goes to `fit` as quantile=, or as threshold= for one value at every station.
print(pairs.exdf.fit(quantile=0.85, seed=1))
