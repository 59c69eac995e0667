"""From a table's time columns to the UTC start of each interval."""

from dataclasses import replace

import numpy as np
import pandas as pd

from xexdf.conventions.steps import DAY, HOUR, NO_TIME, usual_step
from xexdf.io.stations.dates import Stamps, parse_moment, read_clock, read_stamps
from xexdf.io.stations.header import is_date
from xexdf.io.stations.numbers import read_numbers
from xexdf.io.stations.options import NotATableError
from xexdf.io.stations.readings import Conventions
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.vocabulary import marks_end
from xexdf.io.stations.zones import parse_zone, zone_in

EARLIEST, LATEST = (np.datetime64(year, "s").astype(np.int64) for year in ("1800", "2200"))
_PARTS = ("year", "month", "day")
_ENOUGH = 3  # readings that must agree before they prove a station's step


def with_time_roles(table: Table) -> Table:
    """Settle by content which column holds the dates, and which the times of day."""
    named = table.all_for("time")
    time = next((column for column in named if any(map(parse_moment, table.sample(column)))), None)
    if time is None and all(table.find(part) is not None for part in _PARTS):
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
    year, month, day = (table.texts(table.all_for(part)[0]) for part in _PARTS)
    named = np.array([text.isalpha() for text in month], dtype=bool)
    return pd.Categorical(np.where(named, day + " " + month + " " + year, year + "-" + month + "-" + day))


def table_stamps(table: Table, conventions: Conventions, has_value: np.ndarray) -> Stamps:
    """Each row's stamp. Rows without one, such as totals and footers, get NO_TIME, but a garbled date is refused."""
    column, clock = table.all_for("time")[0], table.find("clock")
    stamps = read_stamps(table, column, conventions.dayfirst)
    undated = stamps.local == NO_TIME
    if (undated & has_value).any():
        codes, texts = distinct(table[column])
        garbled = undated & has_value & np.array([any(map(str.isdigit, text)) for text in texts])[codes]
        if garbled.any() or undated.all():
            mend = "Write it like 2022-01-31 13:00, or check dayfirst=."
            raise table.cell_error(column, garbled if garbled.any() else has_value, f"is not a date. {mend}")
        table.note("rows with a value but no date, such as totals, were left out.")
    stray = ~undated & ((stamps.local < EARLIEST) | (stamps.local >= LATEST))
    if (stray & has_value).any():
        raise table.cell_error(column, stray & has_value, "is outside the years 1800 to 2199. Correct or remove it.")
    stamps = replace(stamps, local=np.where(stray, NO_TIME, stamps.local)) if stray.any() else stamps
    if clock is None or (stamps.local[stamps.local != NO_TIME] % DAY).any() or not table.sample(clock):
        return stamps
    return _with_clock(table, stamps, clock, has_value)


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


def interval_starts(
    table: Table, conventions: Conventions, stamps: Stamps, station: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """The UTC start of each reading's interval, in seconds.

    `stamps` has one entry for each row of the table; `station` and `value` have one for each reading, which for a
    wide table is a whole number of times as many. A daily value keeps its calendar date in any time zone.
    """
    repeats = len(value) // max(len(stamps.local), 1)
    local = np.tile(stamps.local, repeats) if repeats > 1 else stamps.local
    if not stamps.has_clock:
        return local
    headings = [table.names[column] for column in (table.find("time"), table.find("clock")) if column is not None]
    offsets = _utc_offsets(table, conventions, stamps, station, " ".join(headings))
    is_end = _stamp_position(table, conventions, stamps, headings) == "end"
    if offsets is None and not is_end:
        return local
    held = np.isfinite(value) & (local != NO_TIME)
    step = usual_step(stamps.local)
    step = min(step, HOUR) if conventions.hourly else step
    span = np.full(len(local), step, dtype=np.int32)
    for coarser in (HOUR, DAY):  # stations that report less often than the table's step
        if coarser > step:
            off_step = np.bincount(station, held & (local % coarser != 0))
            span[((off_step == 0) & (np.bincount(station, held) >= _ENOUGH))[station]] = coarser
    start = local - span if is_end else local.copy()
    unusable = (local == NO_TIME) | ((span > step) & ~held)
    if offsets is not None:
        offsets = np.where((span == DAY) & (local % DAY == 0), 0, np.tile(offsets, repeats))
        if (np.isnan(offsets) & held).any():
            table.note("readings in the hour that the clocks skip were left out. Is timezone= right?")
        unusable |= np.isnan(offsets)
        start -= np.nan_to_num(offsets).astype(np.int32)
    start[unusable] = NO_TIME
    return start


def _stamp_position(table: Table, conventions: Conventions, stamps: Stamps, headings: list[str]) -> str:
    if table.options.stamp:
        return table.options.stamp
    if conventions.stamp_warning:
        table.note(conventions.stamp_warning)
    stated = stamps.ends_at_24 or any(map(marks_end, headings)) or "hour ending" in table.title.lower()
    return conventions.stamp or ("end" if stated else "start")


def _utc_offsets(
    table: Table, conventions: Conventions, stamps: Stamps, station: np.ndarray, heading: str
) -> np.ndarray | None:
    """Seconds east of UTC for each row, NaN for a time that does not exist; None if all is UTC."""
    unstated = stamps.local != NO_TIME
    offsets = np.zeros(len(unstated), dtype=np.float32)
    if stamps.offset is not None:
        unstated &= np.isnan(stamps.offset)
        offsets = np.nan_to_num(stamps.offset)
    if not unstated.any():
        return offsets
    zone = table.options.timezone or zone_in(heading) or conventions.timezone
    codes, zones = np.zeros(len(unstated), dtype=np.int8), [zone or ""]
    if zone is None and (column := table.find("timezone")) is not None:
        codes, zones = distinct(table[column])
    elif zone is None and (stamps.offset is not None or "local" in heading.lower()):
        table.note("local times without a zone were taken as UTC. Pass timezone= if they are not.")
    for code, name in enumerate(zones):
        rows = np.flatnonzero(unstated & (codes == code)) if name not in ("", "UTC") else np.empty(0, int)
        if rows.size:
            offsets[rows] = _zone_offsets(table, name, stamps.local[rows], station[rows])
    return offsets if offsets.any() else None


def _zone_offsets(table: Table, name: str, local: np.ndarray, station: np.ndarray) -> np.ndarray:
    zone = parse_zone(name)
    if zone is None:
        raise table.error(f"the time zone {name[:40]!r} is unknown. Pass one like timezone='Europe/Rome'.")
    codes, stamps = pd.factorize(local)
    index = pd.DatetimeIndex(stamps.astype("datetime64[s]"))

    def offsets(summer: bool) -> np.ndarray:
        aware = index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        return (index - aware.tz_convert(None)).total_seconds().to_numpy()[codes]

    # When the clocks go back an hour comes twice: first in summer time, unless the newest row is on top.
    summer, winter = offsets(True), offsets(False)
    twice = np.flatnonzero(np.abs(summer - winter) > 0)
    repeated = pd.DataFrame({"station": station[twice], "local": local[twice]})
    later = twice[repeated.duplicated(keep="first" if local[0] <= local[-1] else "last").to_numpy()]
    summer[later] = winter[later]
    return summer
