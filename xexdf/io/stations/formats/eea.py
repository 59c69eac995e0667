"""The European Environment Agency's downloads: Parquet, the same columns as CSV, and the legacy CSV."""

import re
from dataclasses import replace

import pandas as pd

from xexdf.io.stations.formats import long
from xexdf.io.stations.readings import ALIASES, Conventions, Readings
from xexdf.io.stations.table import Table, distinct

# The codes of the Eionet vocabulary of pollutants.
_POLLUTANTS = {"1": "SO2", "5": "PM10", "7": "O3", "8": "NO2", "9": "NOx", "10": "CO", "38": "NO", "6001": "PM2.5"}
_CONVENTIONS = Conventions(timezone="UTC+1", stamp="start", dayfirst=True, reject_flags=("-1", "-99"), is_provider=True)


def recognise(table: Table) -> bool:
    return table.has("samplingpoint", "start", "value") or table.has("datetimebegin", "concentration")


def read(table: Table) -> Readings:
    if (pollutant := table.named("pollutant")) is not None:
        codes, texts = distinct(table[pollutant])
        names = [text if text == table.options.variable else _POLLUTANTS.get(text, text) for text in texts]
        table = table.with_column("parameter", pd.Categorical(names)[codes])
    readings = long.read(table.pin(time=table.named("start", "datetimebegin"), clock=None), _CONVENTIONS)
    aliases = [_aliases((name, *others)) for name, others in readings.sites[ALIASES].items()]
    return replace(readings, sites=readings.sites.assign(**{ALIASES: aliases}))


def _aliases(names: tuple[str, ...]) -> tuple[str, ...]:
    """The metadata omits the country prefix of a sampling point, whose name usually holds its station's code."""
    points = [re.sub(r"^[A-Z]{2}/", "", name) for name in names]
    codes = [code for point in points for code in re.findall(r"(?<![A-Z0-9])[A-Z]{2}[A-Z0-9]{5}(?![A-Z0-9])", point)]
    return (*points, *codes)
