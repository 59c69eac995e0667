"""Days over a limit, by district.

Air-quality law counts the days above a limit, and reports them by administrative area. GeoPandas turns the cube's map
of expected days into that table.

Caveats: the data and the districts are synthetic; read yours with `geopandas.read_file`. A district's mean is the
expected count at a typical place in it, and not the days on which some place in it exceeds. The cells count equally
here: for exposure, weight them by population.
"""

import sys
from pathlib import Path

import geopandas
import matplotlib.pyplot as plt
import shapely

import xexdf

output = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
output.mkdir(parents=True, exist_ok=True)

grid, stations = xexdf.synthetic_case()
fit = grid.exdf.fit(stations, seed=1)

# Six made-up districts, in the British National Grid. Any CRS will do.
seats = {"Centre": (530, 180), "North": (527, 207), "East": (556, 190), "South-east": (548, 159)}
seats |= {"South-west": (512, 160), "West": (503, 187)}  # in km
points = shapely.multipoints([(1000 * east, 1000 * north) for east, north in seats.values()])
shapes = geopandas.GeoSeries([points]).voronoi_polygons().intersection(points.centroid.buffer(42_000))
names = [list(seats)[shapely.contains(shape, points.geoms).argmax()] for shape in shapes]
districts = geopandas.GeoDataFrame({"district": names}, geometry=shapes.values, crs="EPSG:27700").to_crs(4326)

# The mask spares the work outside the districts, and the finer cells follow their borders.
cube = grid.exdf.predict(fit, limits=[35], quantiles=(), resolution=0.05, mask=districts, draws=200)
days = cube["days_over_limit"].sel(limit=35).compute()

cells = days.to_series().dropna().reset_index()
cells = geopandas.GeoDataFrame(cells, geometry=geopandas.points_from_xy(cells.longitude, cells.latitude), crs=4326)
table = cells.sjoin(districts).groupby("district")["days_over_limit"].agg(["mean", "max"]).sort_values("mean")
table.round(1).to_csv(output / "synthetic_districts.csv")
print(table.round(1))

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4.2), width_ratios=[3, 2], layout="constrained")
xexdf.plot.cube_map(days, ax=left)
for name, shape in zip(districts["district"], districts.geometry, strict=True):
    left.plot(*shape.exterior.xy, color="white", linewidth=1)
    left.text(*shape.centroid.coords[0], name, ha="center", va="center", size=8, bbox={"fc": "w", "lw": 0, "pad": 1.5})
bars = right.barh(table.index, table["mean"], color="#0072B2", label="Mean")
(dots,) = right.plot(table["max"], table.index, "o", color="black", label="Worst cell")
right.set_xlabel("Expected days over 35 µg m⁻³")
right.legend(handles=[bars, dots], loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
figure.suptitle("Synthetic PM2.5 in made-up districts, 2022")
figure.savefig(output / "districts.png", dpi=150)
