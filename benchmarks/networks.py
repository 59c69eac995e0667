"""How the cost of a default fit grows with the network and the record, on synthetic data.

python benchmarks/networks.py [--models exdf gausdf exdf-daily] [--sizes 12x1 40x1 170x1 400x1 1000x1 40x10]
"""

import argparse
import time

import xexdf


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", default=["exdf", "gausdf", "exdf-daily"])
    parser.add_argument("--sizes", nargs="+", default=["12x1", "40x1", "170x1", "400x1", "1000x1", "40x10"])
    parser.add_argument("--draws", type=int, help="under 200 stops after one short run, to give the cost of a sweep")
    options = parser.parse_args()
    print("| Model | Stations | Years | Splines | Sweeps | CPU s | Ratio | Largest R-hat | Lowest ESS | MB |")
    print("|---|---|---|---|---|---|---|---|---|---|")
    for model in options.models:
        grid, stations = xexdf.synthetic_case()
        grid.exdf.fit(stations, model=model, seed=1, progress=False)  # compiles
        first = None
        for size in options.sizes:
            count, years = map(int, size.split("x"))
            side = max(
                12, round(5 * count**0.5)
            )  # about one station to 25 cells of 0.1 degrees, as in a national network
            grid, stations = xexdf.synthetic_case(stations=count, shape=(side, side), days=365 * years)
            pairs = grid.exdf.collocate(stations)
            began = time.process_time()
            fit = pairs.exdf.fit(model=model, draws=options.draws, seed=1, progress=False)
            seconds = time.process_time() - began
            first = first or seconds
            settings = fit.settings
            sweeps = settings["warm_up"] + settings["thin"] * fit.posterior.sizes["draw"] if "thin" in settings else ""
            cost = f"{settings.get('basis_size', '')} | {sweeps} | {seconds:.1f} | {seconds / first:.0f}"
            quality = "{rhat:.3f} | {ess:.0f}".format(**fit.diagnostics).replace("nan", "")
            print(
                f"| `{model}` | {count} | {years} | {cost} | {quality} | {fit.posterior.nbytes / 1e6:.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
