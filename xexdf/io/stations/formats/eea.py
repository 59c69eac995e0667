"""The European Environment Agency's downloads: Parquet, the same columns as CSV, and the legacy CSV."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xexdf.conventions.steps import DAY, NO_TIME
from xexdf.io.stations.dates import read_stamps
from xexdf.io.stations.formats import long
from xexdf.io.stations.readings import ALIASES, Conventions, Readings
from xexdf.io.stations.table import Table, distinct

# The codes of the Eionet vocabulary of pollutants.
_POLLUTANTS = {"1": "SO2", "5": "PM10", "7": "O3", "8": "NO2", "9": "NOx", "10": "CO", "38": "NO", "6001": "PM2.5"}
_CONVENTIONS = Conventions(timezone="UTC+1", stamp="start", dayfirst=True, reject_flags=("-1", "-99"))


def recognise(table: Table) -> bool:
    return table.has("samplingpoint", "start", "value") or table.has("datetimebegin", "concentration")


def read(table: Table) -> Readings:
    if (pollutant := table.named("pollutant")) is not None:
        codes, texts = distinct(table[pollutant])
        names = [text if text == table.options.variable else _POLLUTANTS.get(text, text) for text in texts]
        table = table.with_column("parameter", pd.Categorical(names)[codes])
    table = table.pin(time=table.named("start", "datetimebegin"), clock=None)
    readings = long.read(_on_calendar_days(table), _CONVENTIONS)
    aliases = [_aliases((name, *others)) for name, others in readings.sites[ALIASES].items()]
    return replace(readings, sites=readings.sites.assign(**{ALIASES: aliases}))


def _on_calendar_days(table: Table) -> Table:
    """Drop samples that last over a day, and put daily ones on the date that they mostly cover."""
    kind, end = table.named("aggtype", "averagingtime"), table.named("end", "datetimeend")
    if kind is None:
        return table
    codes, kinds = distinct(table[kind])
    if set(kinds) <= {"hour"}:
        return table
    stamps = read_stamps(table, table.all_for("time")[0], True)
    dated = stamps.local != NO_TIME
    daily = np.isin(kinds, ["day"])[codes] & dated
    length = np.zeros(len(table)) if end is None else read_stamps(table, end, True).local - stamps.local
    too_long = dated & ~daily & (length > 1.5 * DAY)
    daily |= dated & ~too_long & (length > 0.9 * DAY)
    if too_long.any():
        table.note("samples that last longer than a day, such as weekly ones, were left out.")
    if daily.any() and (dated & ~daily & ~too_long).any():
        table.note("holds hourly and daily values. Only the hourly ones were read where a point has both.")
        point = distinct(table[table.all_for("station")[0]])[0]
        too_long |= daily & np.isin(point, point[dated & ~daily & ~too_long])
    if daily.any():
        # Stamps are at UTC+1 throughout, so a local day may start at 23:00 or 01:00.
        local = np.where(daily, (stamps.local + DAY // 2 - 1) // DAY * DAY, stamps.local)
        table = table.with_column("time", local.view("datetime64[s]"))
    return table.rows(~too_long)


def _aliases(names: tuple[str, ...]) -> tuple[str, ...]:
    """The metadata omits the country prefix of a sampling point, whose name usually holds its station's code."""
    points = [re.sub(r"^[A-Z]{2}/", "", name) for name in names]
    codes = [code for point in points for code in re.findall(r"(?<![A-Z0-9])[A-Z]{2}[A-Z0-9]{5}(?![A-Z0-9])", point)]
    return (*points, *codes)
