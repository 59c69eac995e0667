"""``xexdf inspect``."""

import click

from xexdf.cli import options as shared
from xexdf.cli.options import option
from xexdf.cli.shell import Command, with_flags
from xexdf.cli.usage import Options


@click.command(cls=Command, no_args_is_help=True)
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@option("-v", "--variable", metavar="NAME", help="A pollutant or a column's name. By default, each in turn.")
@shared.files("--sites", help="A table or vector file of the stations' positions, to see how it joins.")
@shared.grid_choice
@shared.reader
def inspect(files: tuple[str, ...], options: Options) -> None:
    """Show what is understood of station files, site tables, grids, fits and results.

    Each FILE may also be a folder, a zip or a quoted glob, whose files are read together. Give the files first, since
    some options take several values.

    \b
    Examples:
      xexdf inspect readings.csv sites.csv cams.nc fit.nc
      xexdf inspect downloads/ --variable pm25 --timezone Europe/Rome --sites sites.csv
    """
    from xexdf.cli.findings import describe

    context, refused, kinds = click.get_current_context(), [], []
    for number, path in enumerate(files):
        click.echo(f"\n{path}" if number else path)
        for subject, text in describe(
            path, options["variable"], shared.reader_arguments(options), shared.grid_arguments(options)
        ):
            worded = with_flags(text, context) if subject in ("Warning", "Refused") else text
            click.echo(f"  {subject + ':':<11}{' '.join(worded.split())}" if subject else "")
            if subject == "Refused":
                refused.append(path)
            kinds += [text] * (subject == "Kind")
    if not any(kind.startswith("station readings") for kind in kinds):
        options.discard("variable", *set(shared.READER_OPTIONS) - set(shared.SITE_OPTIONS * ("a site table" in kinds)))
    if "a grid" not in kinds:
        options.discard("grid_model", "grid_member")
    if refused:
        raise click.ClickException(f"Refused: {', '.join(dict.fromkeys(refused))}. The report says why.")
