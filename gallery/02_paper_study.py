"""The paper's study, figure by figure.

Redo the analysis of Cuba, Wilkie, Scott and Castro-Camilo (arXiv:2504.20268) on the synthetic case, or on your files:

    python gallery/02_paper_study.py --grid eac4.nc --stations readings.csv --sites sites.csv --units "ug m-3"

Caveats: the fits use this package's defaults unless you pass --published. Leaving out one site at a time takes two
fits for each station, so use --blocks for a large network. The maps are only as fine as --resolution.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import xexdf
from xexdf import plot, validate

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("output", nargs="?", type=Path, default=Path(__file__).parent / "output", help="folder to write to")
parser.add_argument("--grid", nargs="+", help="files of the background")
parser.add_argument("--stations", nargs="+", help="files of the readings")
parser.add_argument("--sites", help="table of the stations' positions, if the readings lack them")
parser.add_argument("--variable", default="pm25", help="what to read from the stations' files (default: pm25)")
parser.add_argument("--grid-variable", help="the grid's variable, if it is another than --variable")
parser.add_argument("--units", help="units of the readings, if their files state none")
parser.add_argument("--min-coverage", type=float, default=0.75, help="share of the days that a station needs")
parser.add_argument("--resolution", type=float, help="cell width of the maps, in the units of the grid's axes")
parser.add_argument("--blocks", type=int, help="hold out this many spatial blocks, and not one site at a time")
parser.add_argument("--sizes", type=int, nargs="+", default=[5, 10, 20, 60], help="numbers of splines to compare")
parser.add_argument("--published", action="store_true", help="use the paper's priors and its 60 splines")
args = parser.parse_args()
if bool(args.grid) != bool(args.stations):
    parser.error("give both --grid and --stations, or neither")
args.output.mkdir(parents=True, exist_ok=True)

if args.grid:
    grid = xexdf.open_grid(args.grid)
    stations = xexdf.read_stations(args.stations, variable=args.variable, sites=args.sites, units=args.units)
else:
    grid, stations = xexdf.synthetic_case()
variable = args.grid_variable or (args.variable if len(grid.data_vars) > 1 else None)
priors = {"priors": xexdf.Priors.paper()} if args.published else {}
settings = priors | ({"basis_size": 60} if args.published else {})


def save(name):
    if not args.grid:
        plt.suptitle("Synthetic data", fontsize="small", color="0.35")
    plt.savefig(args.output / f"study_{name}.png", dpi=150)
    plt.close()


# The data: where the stations are, and what the background misses at them.
pairs = grid.exdf.collocate(stations, variable, min_coverage=args.min_coverage)
plot.station_map(grid, stations)
save("stations")
plot.summary_maps(grid, pairs, variable)
save("summary_maps")
plot.daily_boxplots(pairs)
save("boxplots")
plot.station_qq(pairs)
save("station_qq")

# The fits, at the stations that they were fitted to.
exdf = pairs.exdf.fit(model="exdf", seed=1, **settings)
gausdf = pairs.exdf.fit(model="gausdf", seed=1, **settings)
print(exdf)
plot.fitted_series(exdf)
save("fitted_series")
plot.fitted_exceedances([exdf, gausdf])
save("fitted_exceedances")
plot.densities(exdf, ["shape_y", "shape_x"])
save("shapes")
plot.traces(exdf)
save("traces")

# Validation, at stations that the fits never saw. Like the paper, it measures each source from its own threshold.
held_out = {"own_thresholds": True, "seed": 1}
scores = validate.cross_validate(pairs, ["gausdf", "exdf", "background"], blocks=args.blocks, **held_out, **settings)
print(validate.table1(scores).round(2).to_string())
validate.table1(scores).to_csv(args.output / "study_table1.csv")
validate.classification_table(scores).to_csv(args.output / "study_classification.csv")
plot.held_out_qq(scores)
save("held_out_qq")

# The maps.
cube = grid.exdf.predict(exdf, quantiles=(), resolution=args.resolution)
plot.comparison_maps(grid, cube, exdf)
save("maps")

# The supplement: how much the results owe to the basis and to the occurrence priors.
plot.basis_sensitivity(validate.basis_sensitivity(pairs, args.sizes, blocks=args.blocks or 3, **held_out, **priors))
save("basis")
plot.occurrence_sensitivity(validate.occurrence_sensitivity(pairs, [-2, 0, 2], seed=1, **settings))
save("occurrence")
