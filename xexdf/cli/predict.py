"""``xexdf predict``."""

from functools import partial
from typing import Any

import click
import xarray as xr

import xexdf
from xexdf.cli import inputs
from xexdf.cli import options as shared
from xexdf.cli.options import files, given, grid_choice, option
from xexdf.cli.shell import Command, say, shows_progress
from xexdf.cli.usage import Options
from xexdf.errors import InputError

_what = partial(option, section="What to predict")
_summary = partial(_what, multiple=True, needs="one of its variables in the output; see --select")
_where = partial(option, section="Where and when (by default the whole grid)")


@click.command(cls=Command, no_args_is_help=True)
@option("-f", "--fit", type=click.Path(), default="fit.nc", metavar="FILE", help="What `xexdf fit` saved.")
@files("-g", "--grid", required=True, help="The background: NetCDF, GRIB, GeoTIFF, zip; a folder or a glob.")
@option("--grid-variable", metavar="NAME", help="The grid's variable, if it is not the one that was fitted.")
@grid_choice
@files("-s", "--stations", help="For exdf-daily: new measurements to condition on.")
@files("--sites", needs="--stations", help="Their positions, if their files lack them.")
@option("-v", "--variable", metavar="NAME", needs="--stations", help="Their pollutant or column, if they have several.")
@files("--covariates", help="NetCDF or GeoTIFF files with the fit's covariates, such as altitude.")
@option("-o", "--output", default="fused.nc", metavar="FILE", help=".nc or .tif; at points also .csv, .xlsx, .parquet.")
@option("--cog", is_flag=True, help="Make the GeoTIFF cloud-optimised.")
@option("--compress/--no-compress", default=True, needs="NetCDF output", help="Whether to compress NetCDF.")
@shared.time_first
@shared.quiet
@_summary("--limits", type=float, metavar="VALUE...", help="For limit_probability and days_over_limit.")
@_summary("--quantiles", metavar="LEVEL...", help="Levels, or 'none'.  [default: 0.025 0.5 0.975]")
@_summary("--return-periods", type=float, metavar="YEARS...", help="For return_level.")
@_what(
    "--select",
    multiple=True,
    metavar="NAME...",
    help="The variables to write. By default NetCDF gets all, and the other formats those without days.",
)
@_what("--sample", is_flag=True, help="Write predictive draws (`excess` and `value`) and no summaries.")
@_what("--draws", type=int, default=400, help="The number of posterior draws.")
@_what("--seed", type=int, help="By default the fit's.")
@_where("--resolution", type=float, help="The cell width of a finer grid, in the grid's degrees or metres.")
@_where("--like", type=click.Path(), metavar="FILE", help="Or the cells of this NetCDF or GeoTIFF file.")
@_where("--mask", type=click.Path(), metavar="FILE", help="Polygons to crop to: GeoJSON, GeoPackage, shapefile.")
@_where("--points", type=click.Path(), metavar="FILE", help="Or the places in this site table or vector file.")
@_where("--start", metavar="DATE", type=shared.DATE, help="The first day, YYYY-MM-DD.")
@_where("--end", metavar="DATE", type=shared.DATE, help="The last day.")
@shared.reader
def predict(output: str, options: Options) -> None:
    """Map a saved fit over a grid, or predict at points.

    \b
    Examples:
      xexdf predict --fit fit.nc --grid cams.nc --limits 25 50 --resolution 0.05 -o fused.nc
      xexdf predict -f fit.nc -g cams.nc --mask city.geojson --select expected_shortfall -o shortfall.tif
      xexdf predict -f fit.nc -g cams.nc --points schools.csv --limits 50 -o schools.xlsx
    """
    from xexdf.io.tables import TABLE_SUFFIXES, to_table, write_table

    suffix = inputs.check_output(output, inputs.NETCDF + (TABLE_SUFFIXES if options["points"] else inputs.GEOTIFF))
    if options["cog"] and suffix not in inputs.GEOTIFF:
        raise click.UsageError("--cog needs an output that ends with .tif.")
    summaries = _summaries(options)
    fit = xexdf.load_fit(options["fit"])
    say(inputs.describe_fit(fit))
    grid = inputs.read_grid(options)
    request = _request(options, fit)
    cube = grid.exdf.sample(fit, **request) if options["sample"] else grid.exdf.predict(fit, **summaries, **request)

    space = [size for dim, size in cube.sizes.items() if dim in ("latitude", "longitude", "y", "x", "station")]
    places = f"{' x '.join(map(str, space))} {'points' if options['points'] else 'cells'}"
    say(f"Predicting: {places}, {cube.sizes['time']:,} days from {inputs.period(cube)}, in {fit.units}")
    cube = _selected(cube, options["select"], everything=suffix in inputs.NETCDF or options["sample"])
    options.discard(*(name for name, values in summaries.items() if values and name.removesuffix("s") not in cube.dims))
    layout = given(options, "compress", *["time_first"] * ("time" in cube.dims)) if suffix in inputs.NETCDF else {}
    options.warn_of_unused()
    if suffix in inputs.NETCDF:
        cube.exdf.to_netcdf(output, **layout, progress=shows_progress())
    elif suffix in inputs.GEOTIFF:
        maps = cube if len(cube) > 1 else next(iter(cube.values())).assign_attrs(cube.attrs)
        maps.exdf.to_geotiff(output, cog=options["cog"], progress=shows_progress())
    else:
        write_table(to_table(cube if options["select"] else _quantiles_as_columns(cube)), output)
    say(f"Wrote {output}: {', '.join(map(str, cube.data_vars))}")


def _summaries(options: Options) -> dict[str, Any]:
    summaries = given(options, "limits", "quantiles", "return_periods")
    if summaries and options["sample"]:
        raise click.UsageError("--sample writes draws, so leave --limits, --quantiles and --return-periods out.")
    if "quantiles" in summaries:
        try:
            summaries["quantiles"] = [float(level) for level in summaries["quantiles"] if level != "none"]
        except ValueError:
            raise click.UsageError("--quantiles takes numbers between 0 and 1, or 'none'.") from None
    return summaries


def _request(options: Options, fit: "xexdf.Fit") -> dict[str, Any]:
    """The arguments that `predict` and `sample` share, with their files read."""
    request = given(options, "draws", "seed", "resolution") | {"variable": options["grid_variable"]}
    if options["start"] or options["end"]:
        request["time"] = inputs.days_asked(options)
    if options["stations"]:
        request["stations"] = inputs.read_stations(options)
    else:
        request["variable"] = request["variable"] or options["variable"]
    if options["like"]:
        request["like"] = inputs.read_field(options["like"])
    if options["mask"]:
        request["mask"] = inputs.read_mask(options["mask"])
    if options["points"]:
        reading = given(options, *shared.SITE_OPTIONS)
        request["points"] = xexdf.read_sites(options["points"], **reading)
    if options["covariates"]:
        names = [*fit.settings["covariates"], *["field"] * len(options["covariates"])]
        fields = (inputs.read_field(path, name) for path, name in zip(options["covariates"], names, strict=False))
        request["covariates"] = {name: values for field in fields for name, values in field.items()}
    return request


def _quantiles_as_columns(cube: xr.Dataset) -> xr.Dataset:
    """So that a point, a limit and a return period still name one row."""
    if "quantile" not in cube.dims:
        return cube
    levels = cube["return_level_quantile"]
    columns = {f"{levels.name}_{level:g}": levels.sel(quantile=level, drop=True) for level in levels["quantile"].values}
    return cube.drop_dims("quantile").assign(columns)


def _selected(cube: xr.Dataset, names: tuple[str, ...], *, everything: bool) -> xr.Dataset:
    if unknown := [name for name in names if name not in cube.data_vars]:
        raise InputError(
            f"The prediction has no {unknown[0]!r}. Select from {', '.join(map(str, cube.data_vars))}; "
            "--limits, --quantiles and --return-periods add more."
        )
    usual = [name for name, values in cube.items() if everything or "time" not in values.dims]
    return cube[list(dict.fromkeys(names)) or usual]
