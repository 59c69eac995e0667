"""The US EPA: the daily data download, and the daily and hourly files of its Air Quality System (AQS)."""

import re

import numpy as np
import pandas as pd

from xexdf.conventions.steps import DAY
from xexdf.io.stations.choice import split_species
from xexdf.io.stations.formats import long
from xexdf.io.stations.numbers import parse_number, read_numbers
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.timing import stated_lengths

_DAILY_COLUMN = re.compile(r"daily[ _.](mean|max)[ _.](?:\d+[ _.-]hour[ _.])?(.+)[ _.]concentration", re.IGNORECASE)
_PARAMETERS = {"88101": "PM2.5", "88502": "PM2.5", "81102": "PM10", "42602": "NO2", "44201": "O3", "42401": "SO2"}
_CONVENTIONS = Conventions(stamp="start", dayfirst=False, reject_flags=("N", "incomplete"), is_provider=True)
_NOT_REFERENCE = "88502"  # PM2.5 by a method that is neither the reference nor equivalent to it
_COMPLETE_PERCENT = 75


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
    if table.has("dategmt", "timegmt", "samplemeasurement"):
        table = _with_sample_times(table)
    return long.read(_with_ranks(_with_flags(_with_events(table))), _CONVENTIONS)


def _with_sample_times(table: Table) -> Table:
    """Hours go by GMT, and a filter that was exposed for a day by its local date."""
    date, clock, local = (table.named(key) for key in ("dategmt", "timegmt", "datelocal"))
    lengths = stated_lengths(table)
    if lengths is None or local is None or date is None or clock is None or not (daily := lengths == DAY).any():
        return table.pin(time=date, clock=clock)
    table = table.with_column("time", pd.Categorical(np.where(daily, table.texts(local), table.texts(date))))
    return table.with_column("clock", pd.Categorical(np.where(daily, "00:00", table.texts(clock))))


def _with_events(table: Table) -> Table:
    """Without the rows that repeat a day less the hours of a wildfire or another exceptional event."""
    event, date = table.named("eventtype"), table.find("time")
    if event is None or date is None or not (excluded := _holds(table, event, "exclu")).any():
        return table
    keys = [table.find("station"), table.find("parameter"), date]
    days = pd.DataFrame({key: distinct(table[key])[0] for key in keys if key is not None}).assign(whole=~excluded)
    has_whole = days.groupby(list(days.columns[:-1]))["whole"].transform("any").to_numpy()
    if not has_whole.all():
        table.note("some days come only with their exceptional events excluded, so they lack their smoke or dust.")
    table.options.drop("rows with exceptional events excluded", (excluded & has_whole).sum())
    return table.rows(~(excluded & has_whole))


def _with_flags(table: Table) -> Table:
    """Flag as "incomplete" the means of under three quarters of a day."""
    percent, count = table.named("observationpercent", "percentcomplete"), table.named("observationcount")
    if percent is not None:
        codes, texts = distinct(table[percent])
        shares = (parse_number(text.rstrip("% ")) for text in texts)
        incomplete = np.array([share is not None and share[0] < _COMPLETE_PERCENT for share in shares], bool)[codes]
    elif count is not None and (duration := table.named("sampleduration")) is not None:
        incomplete = _holds(table, duration, "1 hour") & (read_numbers(table, count) < 24 * _COMPLETE_PERCENT / 100)
    else:
        return table
    stated = table.find("flag")
    flags = np.where(incomplete, "incomplete", "" if stated is None else table.texts(stated))
    return table.with_column("flag", pd.Categorical(flags))


def _with_ranks(table: Table) -> Table:
    """Prefer the reference method, then a mean that does not run, then the lowest-numbered monitor."""
    rank = np.zeros(len(table), dtype=np.float32)
    if (monitor := table.named("poc")) is not None:
        rank += np.nan_to_num(read_numbers(table, monitor), nan=99)
    if (duration := table.named("sampleduration")) is not None:
        rank += 100 * _holds(table, duration, "run avg")
    if (code := table.named("parametercode", "aqsparametercode")) is not None:
        rank += 200 * _holds(table, code, _NOT_REFERENCE)
    return table.with_column("rank", rank)


def _holds(table: Table, column: int, words: str) -> np.ndarray:
    codes, texts = distinct(table[column])
    return np.array([words in text.lower() for text in texts], dtype=bool)[codes]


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
