"""Quick start: from a grid and some stations to a map of extremes.

A reanalysis covers everywhere but smooths the peaks away, and stations catch the peaks only where they stand. The
fused map has the coverage of the one and the tail of the other.

Caveats: the data are synthetic. For your own, use `xexdf.open_grid` and `xexdf.read_stations`. Far from any station
the map rests on the background alone, so look at the cube's `station_distance` too.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import xexdf

output = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
output.mkdir(parents=True, exist_ok=True)

grid, stations = xexdf.synthetic_case()

# Pair each station with its cell, keep the highest 20% of days, and sample the posterior.
fit = grid.exdf.fit(stations, variable="pm2p5", seed=1)
print(fit)

# The cube is lazy. It is used twice here, and small, so compute it once.
cube = grid.exdf.predict(fit, limits=[35]).compute()
cube.exdf.to_netcdf(output / "synthetic_fused.nc")

xexdf.plot.comparison_maps(grid, cube, fit, statistics="expected_shortfall")
plt.suptitle("Synthetic PM2.5: mean excess on the days above the threshold")
plt.savefig(output / "quick_start.png", dpi=150)
