"""``xexdf demo``."""

from pathlib import Path

import click
import xarray as xr

import xexdf
from xexdf.cli import options as shared
from xexdf.cli.inputs import describe_fit
from xexdf.cli.shell import Command, say, shows_progress
from xexdf.errors import InputError
from xexdf.io.atomic import atomic_path, writable_path

_LIMITS = (25, 50)
_FILES = ("fused.nc", "expected_shortfall.tif", "map.png")


@click.command(cls=Command)
@shared.option("-o", "--output", default="demo-output", metavar="FOLDER", help="The folder to write to.")
@shared.option("--seed", type=click.IntRange(0), default=0, help="Another seed gives another synthetic case.")
@shared.quiet
def demo(output: str, seed: int, quiet: bool) -> None:
    """Run the whole job on synthetic data, and write NetCDF, GeoTIFF and a map.

    The case is made up, at the size of London: a year of daily PM2.5 at 12 stations and on 11 x 20 cells.

    \b
    Examples:
      xexdf demo
      xexdf demo --output trial
    """
    folder = Path(output).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {output}: {error.strerror}. Choose another --output.") from error
    netcdf, geotiff, picture = (writable_path(folder / name) for name in _FILES)

    grid, stations = xexdf.synthetic_case(seed=seed)
    say("Synthetic PM2.5, not measurements: 12 stations and 11 x 20 cells, on 365 days")
    say("Fitting. The first run also compiles the model, which takes under a minute.")
    fit = grid.exdf.fit(stations, variable="pm2p5", seed=seed, progress=shows_progress())
    say(describe_fit(fit))
    cube = grid.exdf.predict(fit, limits=_LIMITS).compute()  # once, for all three files

    cube.exdf.to_netcdf(netcdf)
    cube[["expected_shortfall"]].exdf.to_geotiff(geotiff)
    _write_map(grid, cube, fit, picture)
    for name in _FILES:
        say(f"Wrote {folder / name}")


def _write_map(grid: xr.Dataset, cube: xr.Dataset, fit: "xexdf.Fit", path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from xexdf.plot import comparison_maps

    layout = ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1, compress=True)
    figure = Figure(figsize=(9, 4.6), layout=layout)  # not through pyplot, which may look for a screen
    comparison_maps(grid, cube, fit, statistics="expected_shortfall", axes=figure.subplots(1, 2, sharey=True))
    figure.suptitle("Synthetic PM$_{2.5}$: mean excess over the local threshold on the worst fifth of days")
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format="png", dpi=150)
