"""``xexdf validate``."""

from functools import partial

import click

from xexdf.cli import inputs
from xexdf.cli import options as shared
from xexdf.cli.options import given, modelling, option
from xexdf.cli.shell import Command, say, shows_progress
from xexdf.cli.usage import Options

_HEADLINES = ["tail_crps", "tail_rmse", "crps", "rmse", "qq_rmse", "brier", "frequency_bias", "coverage_95"]

_folds = partial(option, section="Folds and scores (by default one station at a time)")


@click.command(cls=Command, no_args_is_help=True)
@shared.sources
@option(
    "-o", "--output", default="scores.nc", metavar="FILE", help=".nc, or .csv, .xlsx, .parquet for the scores alone."
)
@shared.time_first
@shared.quiet
@_folds("--blocks", metavar="N|COLUMN", help="Hold out this many spatial blocks, or the groups of a site column.")
@_folds("--buffer-km", type=float, help="Also leave out the stations this close to a held-out one.")
@_folds("--hold-out", multiple=True, metavar="STATION...", help="Score only these stations.")
@_folds("--own-thresholds", is_flag=True, help="Score each source's excess over its own threshold, as the paper does.")
@_folds("--tail-quantile", type=float, default=0.9, help="The tail scores look above this quantile of all readings.")
@_folds(
    "--draws",
    type=int,
    default=400,
    needs="a fitted model in --models",
    help="Predictive draws for each station and day.",
)
@shared.pairing
@modelling(
    "-m",
    "--models",
    type=click.Choice([*shared.MODEL.choices, "background"]),
    multiple=True,
    default=["exdf", "gausdf", "background"],
    metavar="NAME...",
    help=f"Any of {', '.join(shared.MODEL.choices)} and background (the raw grid).",
)
@shared.model_settings
@shared.reader
def validate(output: str, options: Options) -> None:
    """Score models at stations that they never saw.

    \b
    Examples:
      xexdf validate --grid cams.nc --stations readings.csv --sites sites.csv --variable pm25
      xexdf validate -g cams.nc -s aurn/ -v pm25 --models exdf exdf-daily background --blocks 5 -o scores.xlsx
    """
    from xexdf.io.tables import TABLE_SUFFIXES, write_table
    from xexdf.validate import cross_validate
    from xexdf.validate.tables import pooled_table, station_table

    suffix = inputs.check_output(output, inputs.NETCDF + TABLE_SUFFIXES)
    arguments = inputs.model_arguments(options) | given(options, "models", "quantile", "threshold", "draws")
    arguments |= given(options, "buffer_km", "hold_out", "own_thresholds", "tail_quantile")
    if blocks := options["blocks"]:
        arguments["blocks"] = int(blocks) if blocks.removeprefix("-").isdecimal() else blocks
    layout = given(options, "time_first") if suffix in inputs.NETCDF else {}
    pairs = inputs.read_pairs(options)
    if set(arguments["models"]) == {"background"}:  # which is one number a day
        options.discard("draws")
    options.warn_of_unused()
    scores = cross_validate(pairs, **arguments, progress=shows_progress())
    if suffix in inputs.NETCDF:
        scores.exdf.to_netcdf(output, **layout)
    else:
        write_table(station_table(scores), output)
    say(f"\nScores at {scores.sizes['station']} held-out stations ({scores.scheme}, seed {scores.seed}):")
    say(pooled_table(scores).loc[_HEADLINES].rename_axis(index=None, columns=None).to_string(float_format="%.3f"))
    say("Lower is better, but frequency_bias should be near 1 and coverage_95 near 0.95.\n")
    say(f"Wrote {output}")
