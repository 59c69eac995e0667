"""The paper's Table 1 on any pairs: GausDF, ExDF and CAMS, leaving out one site at a time.

    python benchmarks/table1.py PAIRS.nc [PAIRS.nc ...]

Prints Markdown: the table between sorted excesses and day by day, and whether the paper's ranking holds at each site.
"""

import argparse
from pathlib import Path

import pandas as pd
import xarray as xr

import xexdf
from xexdf.validate import cross_validate, table1

HEADINGS = {"qq": "Between sorted excesses (Q-Q)", "daily": "Day by day"}
RIVALS = ("GausDF", "CAMS")


def beats(table: pd.DataFrame, rival: str) -> pd.Series:
    """Whether ExDF is lower than `rival` on all the scores that both have, on none of them, or on some."""
    theirs = table.xs(rival, axis=1, level="model")
    ours = table.xs("ExDF", axis=1, level="model")[theirs.columns]
    share = (ours < theirs).mean(axis=1)
    return share.map({0: "no", 1: "yes"}).fillna("mixed").where(theirs.notna().all(axis=1), "n/a")


def as_markdown(table: pd.DataFrame) -> str:
    """The table with each score's lowest value in bold and a verdict for each site, and then the count of verdicts."""
    lowest = table.T.groupby(level="score").transform("min").T
    cells = table.map("{:.2f}".format)
    cells = cells.where(table != lowest, "**" + cells + "**")
    cells.columns = [f"{score}, {model}" for score, model in table.columns]
    counts = []
    for rival in RIVALS:
        cells[f"ExDF beats {rival}"] = verdicts = beats(table, rival)
        sites = verdicts.iloc[:-1].tolist()  # the last row is pooled
        counts.append(
            f"ExDF beats {rival} on every score at {sites.count('yes')} of {len(sites)} sites, on some at "
            f"{sites.count('mixed')}, and on none at {sites.count('no')}."
        )
    rows = [["Site", *cells.columns], ["---", *["---:"] * cells.shape[1]], *cells.itertuples()]
    lines = ["| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([*lines, "", *counts])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pairs", nargs="+", type=Path, help="NetCDF with observed and background on (station, time)")
    parser.add_argument("--published", action="store_true", help="fit the paper's priors and 60 splines")
    parser.add_argument("--own-thresholds", action="store_true", help="score each source above its own threshold")
    parser.add_argument("--draws", type=int, default=1000, help="predictive draws (default: 1000, as in the paper)")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if absent := [path for path in arguments.pairs if not path.is_file()]:
        parser.error(f"there is no file {absent[0]}")

    models = {"GausDF": "gausdf", "ExDF": "exdf", "CAMS": "background"}
    options = {"own_thresholds": arguments.own_thresholds, "draws": arguments.draws, "seed": arguments.seed}
    if arguments.published:
        options |= {"priors": xexdf.Priors.paper(), "basis_size": 60}
    print("In the paper, ExDF beats GausDF at all 12 sites, and CAMS at 10 of them.")
    for path in arguments.pairs:
        scores = cross_validate(xr.load_dataset(path), models, **options)
        print(
            f"\n## {path.stem}\n\n{'Published' if arguments.published else 'Default'} settings, seed {arguments.seed}. "
            f"Excesses over {scores.attrs['excess_over']}, in {scores['rmse'].attrs['units']}. "
            f"Fits that did not converge: {int((~scores['converged']).sum())}."
        )
        for kind, heading in HEADINGS.items():
            print(f"\n### {heading}\n\n{as_markdown(table1(scores, kind))}", flush=True)


if __name__ == "__main__":
    main()
