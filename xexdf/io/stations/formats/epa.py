"""The US EPA: the daily data download, and the daily and hourly files of its Air Quality System (AQS)."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xexdf.conventions.steps import NO_TIME
from xexdf.io.stations.choice import split_species
from xexdf.io.stations.formats import long
from xexdf.io.stations.numbers import read_numbers
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table, distinct

_DAILY_COLUMN = re.compile(r"daily[ _.](mean|max)[ _.](?:\d+[ _.-]hour[ _.])?(.+)[ _.]concentration", re.IGNORECASE)
_PARAMETERS = {"88101": "PM2.5", "88502": "PM2.5", "81102": "PM10", "42602": "NO2", "44201": "O3", "42401": "SO2"}


def recognise(table: Table) -> bool:
    return (table.find("station") is not None and any(map(_DAILY_COLUMN.fullmatch, table.names))) or (
        has_site_parts(table) and table.named("arithmeticmean", "samplemeasurement") is not None
    )


def has_site_parts(table: Table) -> bool:
    return table.has("statecode", "countycode") and table.named("sitenum", "sitenumber") is not None


def with_site_ids(table: Table) -> Table:
    """Join state, county and site number into the nine-digit site ID, with any zeros that a spreadsheet dropped."""
    parts = [table.named(*keys) or 0 for keys in (["statecode"], ["countycode"], ["sitenum", "sitenumber"])]
    if not has_site_parts(table):
        parts = table.all_for("station")[:1]
    ids = np.full(len(table), "", dtype=object)
    for column, width in zip(parts, (2, 3, 4) if len(parts) == 3 else (9,), strict=True):
        codes, texts = distinct(table[column])
        ids += np.array([text.zfill(width) if text.isdigit() else text for text in texts], dtype=object)[codes]
    return table.with_column("station", pd.Categorical(ids))


def read(table: Table) -> Readings:
    table = _with_variable(with_site_ids(table))
    if table.has("dategmt", "timegmt") and table.has("samplemeasurement"):
        table = table.pin(time=table.named("dategmt"), clock=table.named("timegmt"))
    if (event := table.named("eventtype")) is not None:  # such rows repeat a day without its wildfire hours
        table = table.rows(table.texts(event) != "Excluded")
    monitor = table.named("poc")
    if monitor is not None:
        table = table.rows(np.argsort(read_numbers(table, monitor), kind="stable"))
    readings = long.read(table, Conventions(stamp="start", dayfirst=False))
    if table.options.repeats is not None:
        return readings
    # A site's value is its lowest-numbered monitor's; the others fill that one's gaps.
    held = np.flatnonzero(np.isfinite(readings.value))
    later = pd.DataFrame({"station": readings.station[held], "start": readings.start[held]}).duplicated().to_numpy()
    start = readings.start.copy()
    start[held[later]] = NO_TIME
    return replace(readings, start=start)


def _with_variable(table: Table) -> Table:
    for column, heading in enumerate(table.names):
        if match := _DAILY_COLUMN.fullmatch(heading):
            if match[1].lower() == "max":
                table.note(f"{heading!r} holds daily maxima, which are not comparable with a grid's daily means.")
            wanted = heading if heading == table.options.variable else split_species(match[2])[0] or match[2]
            return table.pin(value=column).with_column("parameter", wanted)
    table = table.pin(value=table.named("samplemeasurement", "arithmeticmean"))
    code, name = table.named("parametercode"), table.named("parametername", "parameter")
    if code is None or name is None or table.options.variable in distinct(table[name])[1]:
        return table
    known = pd.Series(table.texts(code)).map(_PARAMETERS).to_numpy(dtype=object)
    return table.with_column("parameter", pd.Categorical(np.where(pd.isna(known), table.texts(name), known)))
