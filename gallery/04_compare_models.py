"""Comparing models.

A map is used where there is no station, so judge each model at stations that it never saw. Lower scores are better,
and the raw background is the one to beat.

Caveats: the data are synthetic, so this ranking says nothing of yours. "exdf-daily" and "downscaler" use what the
other stations measured on the same day, which the rest do not. Four spatial blocks are quicker than leaving out one
site at a time, and harsher.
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

models = ["exdf", "gausdf", "exdf-daily", "downscaler", "background"]
scores = validate.cross_validate(pairs, models, blocks=4, draws=200, seed=1)
table = validate.pooled_table(scores)
table.to_csv(output / "synthetic_scores.csv")
print(table.loc[["crps", "tail_crps", "brier", "coverage_95"]].round(3).to_string())

plot.model_scores(scores, ["crps", "tail_crps", "brier"])
plt.suptitle("Synthetic PM2.5: scores at held-out stations")
plt.savefig(output / "model_scores.png", dpi=150)

plot.reliability(scores, bins=6)
plt.suptitle("Synthetic PM2.5: reliability")
plt.savefig(output / "reliability.png", dpi=150)
