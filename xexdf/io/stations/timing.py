"""A table's time columns: which they are, and the stamps and sample lengths that they hold."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from xexdf.conventions.steps import DAY, HOUR, NO_TIME, usual_step
from xexdf.io.stations.dates import Stamps, parse_moment, read_clock, read_stamps
from xexdf.io.stations.header import is_date
from xexdf.io.stations.numbers import read_numbers
from xexdf.io.stations.options import NotATableError
from xexdf.io.stations.readings import Conventions
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.vocabulary import marks_end

EARLIEST, LATEST = (np.datetime64(year, "s").astype(np.int64) for year in ("1800", "2200"))
_PARTS = ("year", "month", "day")
_DURATIONS = ("aggtype", "averagingtime", "averagingperiod", "sampleduration", "duration")
_DURATION = re.compile(r"(\d*)\W*(minute|hour|hr|day|week|month|year)", re.IGNORECASE)
_RANGE = re.compile(r":\d\d (?:-|to) (.{6,} \d\d?:\d\d.*)")  # a start and an end in one cell
_SECONDS = {"minute": 60, "hour": HOUR, "hr": HOUR, "day": DAY, "week": 7 * DAY, "month": 30 * DAY, "year": 365 * DAY}


def with_time_roles(table: Table) -> Table:
    """Settle by content which column holds the dates, and which the times of day."""
    named = table.all_for("time")
    time = next((column for column in named if any(map(parse_moment, table.sample(column)))), None)
    if time is None and all(table.find(part) is not None for part in _PARTS):
        table.used(**{part: table.find(part) for part in _PARTS})
        table = table.with_column("time", _joined_parts(table))
        time = table.find("time")
    if time is None:
        dated = (column for column in range(len(table.names)) if any(map(is_date, table.sample(column))))
        time = named[0] if named else next(dated, None)
    if time is None:
        raise table.lacks("time", NotATableError)
    clocks = [column for column in table.all_for("clock") if column != time]
    clock = next((column for column in clocks if not any(map(is_date, table.sample(column)))), None)
    return table.pin(time=time, clock=clock)


def _joined_parts(table: Table) -> pd.Categorical:
    year, month, day = (_whole_numbers(table, table.all_for(part)[0]) for part in _PARTS)
    named = np.array([text.isalpha() for text in month], dtype=bool)
    return pd.Categorical(np.where(named, day + " " + month + " " + year, year + "-" + month + "-" + day))


def _whole_numbers(table: Table, column: int) -> np.ndarray:
    codes, texts = distinct(table[column])
    return np.array([text.removesuffix(".0") for text in texts], dtype=object)[codes]


def table_stamps(table: Table, conventions: Conventions, has_value: np.ndarray) -> Stamps:
    """Each row's stamp. Rows without one, such as totals and footers, get NO_TIME, but a garbled date is refused."""
    column, clock = table.all_for("time")[0], table.find("clock")
    table.used(time=column, clock=clock)
    stamps = read_stamps(table, column, conventions.dayfirst)
    undated = stamps.local == NO_TIME
    if (undated & has_value).any():
        codes, texts = distinct(table[column])
        garbled = undated & has_value & np.array([any(map(str.isdigit, text)) for text in texts])[codes]
        if garbled.any() or undated.all():
            mend = "Write it like 2022-01-31 13:00, or check dayfirst=."
            raise table.cell_error(column, garbled if garbled.any() else has_value, f"is not a date. {mend}")
        table.leave_out("rows with a value but no date, such as totals,", (undated & has_value).sum())
    stray = ~undated & ((stamps.local < EARLIEST) | (stamps.local >= LATEST))
    if (stray & has_value).any():
        raise table.cell_error(column, stray & has_value, "is outside the years 1800 to 2199. Correct or remove it.")
    stamps = replace(stamps, local=np.where(stray, NO_TIME, stamps.local)) if stray.any() else stamps
    length = _lengths(table, stamps, conventions)
    if clock is not None and not (stamps.local[stamps.local != NO_TIME] % DAY).any() and table.sample(clock):
        stamps = _with_clock(table, stamps, clock, has_value)
        if length is not None and table.named(*_DURATIONS) is None:  # dates alone tell only of samples over many days
            length = np.where(length > DAY, length, np.nan)
    return replace(stamps, length=length)


def stated_lengths(table: Table) -> np.ndarray | None:
    """The seconds that a column of words such as "hour", "24 HOUR" or "1 week" gives each row."""
    if (column := table.named(*_DURATIONS)) is None:
        return None
    codes, texts = distinct(table[column])
    matches = map(_DURATION.match, texts)
    return np.array([int(m[1] or 1) * _SECONDS[m[2].lower()] if m else np.nan for m in matches], np.float32)[codes]


def _lengths(table: Table, starts: Stamps, conventions: Conventions) -> np.ndarray | None:
    """How long each sample lasts, from words or else from the end of its interval."""
    stated = stated_lengths(table)
    if stated is not None and not conventions.is_provider:  # elsewhere, "24 hours" may be a running mean
        stated[stated == DAY] = np.nan
    if stated is not None and not np.isnan(stated).any():
        return stated
    start = table.all_for("time")[0]
    ends = [column for column in table.all_for("end") if column != start and any(map(is_date, table.sample(column)))]
    if not ends and any(map(_RANGE.search, table.sample(start))) and usual_step(starts.local) >= DAY - HOUR:
        codes, texts = distinct(table[start])
        tails = pd.Categorical([match[1] if (match := _RANGE.search(text)) else "" for text in texts])
        table, ends = table.with_column("end", tails[codes]), [len(table.names)]
    # The date on which a site closed is the same on all its rows.
    if not ends or marks_end(table.names[start]) or not _moves_with(table, ends[0], starts.local):
        return stated
    table.used(end=ends[0])
    end = _ends(table, start, ends[0], starts, conventions)
    length = np.where((end != NO_TIME) & (starts.local != NO_TIME), end - starts.local, np.nan)
    return length if stated is None else np.where(np.isnan(stated), length, stated)


def _moves_with(table: Table, end: int, starts: np.ndarray) -> bool:
    every = 1 + len(table) // 1000
    return 2 * len(distinct(table[end].iloc[::every])[1]) > len(pd.unique(starts[::every]))


def _ends(table: Table, start: int, end: int, starts: Stamps, conventions: Conventions) -> np.ndarray:
    """The stamps of the column `end`. Those that are spelled as the next interval's start need no parsing."""
    local, new = np.empty_like(starts.local), np.ones(len(table), dtype=bool)
    if table[end].dtype == table[start].dtype and table[end].dtype.kind != "M":
        begins, ends, middle = table[start].array, table[end].array, len(table) // 2
        # The next interval is a row down, a row up if the newest is on top, or as many as there are stations.
        if (lags := np.flatnonzero(_same(begins, ends[middle])) - middle).size:
            lag = lags[np.abs(lags).argmin()]
            own, following = (slice(max(shift, 0), len(table) + min(shift, 0)) for shift in (-lag, lag))
            local[own], new[own] = starts.local[following], ~_same(ends[own], begins[following])
    if new.any():
        is_settled = starts.dayfirst is not None
        order = starts.dayfirst if is_settled else conventions.dayfirst
        local[new] = read_stamps(table.rows(new), end, order, is_settled=is_settled).local
    return local


def _same(cells: ExtensionArray, others: object) -> np.ndarray:
    return pd.Series(cells).eq(others).to_numpy(dtype=bool, na_value=False)


def _with_clock(table: Table, stamps: Stamps, clock: int, has_value: np.ndarray) -> Stamps:
    seconds, offset = read_clock(table, clock)
    dated = stamps.local != NO_TIME
    if (faulty := dated & has_value & np.isnan(seconds)).any():
        raise table.cell_error(clock, faulty, "is not a time of day. Write it like 13:00.")
    if (minute := table.find("minute")) is not None and table.named("hour", "hh", "hr") == clock:
        seconds = seconds + 60 * np.clip(read_numbers(table, minute), 0, 60)
    # A spreadsheet shows 24:00 as 00:00 and leaves the date, so that every day seems to end with its first hour.
    same_day = stamps.local[1:] == stamps.local[:-1]
    wrapped = np.flatnonzero(same_day & (seconds[1:] == 0) & (seconds[:-1] >= 23 * HOUR)) + 1
    if wrapped.size > (seconds == 0).sum() / 2:
        seconds[seconds == 0] = DAY
    dated &= np.isfinite(seconds)
    local = np.where(dated, stamps.local + np.nan_to_num(seconds).astype(np.int64), NO_TIME)
    ends_at_24 = bool((seconds == DAY).any() and not (seconds == 0).any())
    return Stamps(local, stamps.offset if offset is None else offset, True, ends_at_24)
