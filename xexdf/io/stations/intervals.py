"""From stamps to the UTC start of each interval. A daily value keeps its calendar date in any time zone."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xexdf.conventions.steps import DAY, HOUR, NO_TIME, usual_step
from xexdf.io.stations.dates import Stamps
from xexdf.io.stations.offsets import local_times, local_twin, utc_offsets
from xexdf.io.stations.options import NoDaysError
from xexdf.io.stations.readings import Conventions
from xexdf.io.stations.table import Table
from xexdf.io.stations.vocabulary import marks_end

_ENOUGH = 3  # readings that must agree before they prove a station's step
_ENDING = re.compile(r"(?:hour|period|interval|time)[ -]ending|end of (?:the |each )?(?:hour|period|interval)", re.I)
_WHICH_DAY = (
    "the daily values start late in the UTC day, as midnights east of Greenwich do, so they may belong to the next "
    "date. Pass the stations' zone, such as timezone='Asia/Shanghai', or timezone='UTC' to keep the date."
)


def interval_starts(
    table: Table, conventions: Conventions, stamps: Stamps, station: np.ndarray, value: np.ndarray
) -> tuple[np.ndarray, np.ndarray | bool]:
    """The UTC start of each reading's interval, in seconds, and whether it is known to last a day.

    `stamps` has one entry for each row of the table; `station` and `value` have one for each reading, which for a
    wide table is a whole number of times as many.
    """
    daily: np.ndarray | np.bool_
    if not stamps.has_clock:
        table.options.found("Stamps", "dates, which are never moved")
        start, daily = _each(stamps.local, value), np.True_
    else:
        start, daily = _from_clock(table, conventions, stamps, station, value)
    if stamps.length is None or not (stamps.length > 0.9 * DAY).any():
        return start, daily if isinstance(daily, np.ndarray) else bool(daily)

    length, local = _each(stamps.length, value), _each(stamps.local, value)
    held = np.isfinite(value) & (local != NO_TIME)
    too_long = length > 1.5 * DAY
    if held.any() and too_long[held].all():
        days = np.median(length[held]) / DAY
        cause = f"the samples last {days:.0f} days, and a mean over several days is no day's value."
        raise table.error(f"{cause} Use daily or hourly readings.", NoDaysError)
    table.leave_out("samples that last longer than a day, such as weekly ones,", (too_long & held).sum())
    whole = (length > 0.9 * DAY) & (local != NO_TIME)
    if table.options.stamp != "end":  # a day goes to the date that it mostly covers
        start = np.where(whole, (local + DAY // 2 - 1) // DAY * DAY, start)
    return np.where(too_long, NO_TIME, start), whole | daily


def _each(rows: np.ndarray, value: np.ndarray) -> np.ndarray:
    """An array with an entry for each row, as one for each reading."""
    return np.tile(rows, len(value) // len(rows)) if len(value) > len(rows) > 0 else rows


def _from_clock(
    table: Table, conventions: Conventions, stamps: Stamps, station: np.ndarray, value: np.ndarray
) -> tuple[np.ndarray, np.ndarray | np.bool_]:
    stamps = _with_2400(stamps)
    is_end = _ends_intervals(table, conventions, stamps)
    stamps = _on_whole_hours(stamps) if is_end else stamps
    offsets = utc_offsets(table, conventions, stamps, station[: len(stamps.local)], is_end)
    local = _each(stamps.local, value)
    held = np.isfinite(value) & (local != NO_TIME)
    is_zoned = offsets is not None or table.options.timezone is not None
    if not is_zoned and not is_end and local_twin(table) is None:
        return local, np.False_

    step = min(usual_step(stamps.local), HOUR if conventions.hourly else DAY)
    daily = _once_a_day(local, station, held, step)
    if stamps.length is not None:
        daily &= np.isnan(_each(stamps.length, value))
    rows = np.flatnonzero(daily & (local != NO_TIME))
    dates = _dates(table, stamps, rows % len(stamps.local), station[rows], held[rows], is_end, step == DAY)
    daily[rows] = dates != NO_TIME
    start, unusable = local.copy(), local == NO_TIME
    if is_end:
        hourly = _on_the_hour(local, station, held) if step < HOUR else np.False_
        start -= np.where(hourly, HOUR, step)
        unusable |= hourly & ~held
    if offsets is not None:
        offsets = _each(offsets, value)
        skipped = np.isnan(offsets) & ~daily
        table.leave_out("readings in the hour that the clocks skip", (skipped & held).sum(), "Is timezone= right?")
        unusable |= skipped
        start -= np.nan_to_num(offsets).astype(np.int32)
    start[rows] = np.where(daily[rows], dates, start[rows])
    unusable |= daily & ~held & (step < DAY) & (local % DAY != 0)
    start[unusable] = NO_TIME
    return start, daily


def _with_2400(stamps: Stamps) -> Stamps:
    """Some loggers write 23:59 for the 24:00 that follows their whole hours."""
    if stamps.ends_at_24 or not len(stamps.local) or stamps.local.max() % DAY < DAY - 60:
        return stamps
    seconds = stamps.local % DAY
    last = (seconds >= DAY - 60) & (stamps.local != NO_TIME)
    others = seconds[~last & (stamps.local != NO_TIME)]
    if not others.size or (others % HOUR).any() or not others.all():
        return stamps
    return replace(stamps, local=np.where(last, stamps.local - seconds + DAY, stamps.local), ends_at_24=True)


def _on_whole_hours(stamps: Stamps) -> Stamps:
    """Ends that name each hour's last minute or second, as 00:59 does, moved to the hour that they stand for."""
    dated = stamps.local != NO_TIME
    if (stamps.local % HOUR < HOUR - 60).any(where=dated):
        return stamps
    return replace(stamps, local=np.where(dated, stamps.local // HOUR * HOUR + HOUR, NO_TIME))


def _ends_intervals(table: Table, conventions: Conventions, stamps: Stamps) -> bool:
    headings = [table.names[column] for column in (table.find("time"), table.find("clock")) if column is not None]
    if table.options.stamp:
        end, why = table.options.stamp, "as asked"
    elif conventions.stamp:
        end, why = conventions.stamp, "the provider's convention"
        if conventions.stamp_warning:
            table.note(conventions.stamp_warning)
    elif stamps.ends_at_24:
        end, why = "end", "days run to 24:00"
    elif any(map(marks_end, headings)) or _ENDING.search(table.title):
        end, why = "end", "as the heading or title says"
    elif conventions.timezone is None and table.find("end") is None and (shown := _shown_by_days(stamps)):
        end, why = shown, "the stamps begin one step after midnight"
        table.note(f"{why}, and were taken as each interval's {end}. Pass stamp= to choose.")
    else:
        end, why = "start", "nothing says otherwise"
    table.options.found("Stamps", f"{end} of each interval ({why})")
    return end == "end"


def _shown_by_days(stamps: Stamps) -> str | None:
    """The end, for whole days from 01:00 to 00:00; the start, where the stamps only hint at the end; else None."""
    last = int(stamps.local.max(initial=NO_TIME))
    first = int(stamps.local.min(where=stamps.local != NO_TIME, initial=last))
    if not 0 < first % DAY <= HOUR or first % DAY != usual_step(stamps.local):
        return None
    if last % DAY == 0:  # at an offset of +01:00, these may as well be whole UTC days
        return "start" if stamps.offset is not None and (stamps.offset == first % DAY).any() else "end"
    return "start" if last - first >= DAY and pd.Timestamp(first, unit="s").day == 1 else None


def _on_the_hour(local: np.ndarray, station: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The readings of stations that report hourly in a table with a shorter step."""
    off_step = np.bincount(station, held & (local % HOUR != 0))
    return ((off_step == 0) & (np.bincount(station, held) >= _ENOUGH))[station]


def _once_a_day(local: np.ndarray, station: np.ndarray, held: np.ndarray, step: int) -> np.ndarray:
    """The readings of stations that report daily, at one time of day but for a change of the clocks."""
    if not held.any():
        return np.zeros(len(local), dtype=bool)
    counts = np.bincount(station, held)
    days = 2 + (local.max() - local.min(where=held, initial=local.max())) // DAY
    possible = (counts >= (1 if step == DAY else _ENOUGH)) & (counts <= 4 * days)  # spares hourly stations the sort
    if possible.any():
        rows = np.flatnonzero(possible[station] & held)
        rows = rows[np.lexsort((local[rows], station[rows]))]
        gaps, same = np.diff(local[rows]), np.diff(station[rows]) == 0
        uneven = same & (gaps > 0) & ((gaps < DAY - HOUR) | ((gaps + HOUR) % DAY > 2 * HOUR))
        possible[station[rows[1:][uneven]]] = False
        possible &= (step == DAY) | (np.bincount(station[rows[1:]], same & (gaps > 0), len(counts)) >= _ENOUGH - 1)
    return possible[station]


def _dates(
    table: Table, stamps: Stamps, rows: np.ndarray, station: np.ndarray, held: np.ndarray, is_end: bool, is_all: bool
) -> np.ndarray:
    """The local date of the readings in `rows`, which come once a day.

    Unless that `is_all` that the table holds, those that are not at midnight are single hours, and get NO_TIME.
    """
    if not rows.size:
        return rows
    local, is_utc = local_times(table, stamps, rows)
    seconds = local[is_utc & held] % DAY
    if ((seconds > DAY // 2) & (seconds % 900 == 0)).any():
        # Only local midnights in Europe move by an hour, with the clocks, so close to the UTC day's end.
        if set((np.unique(seconds) + 3 * HOUR) % DAY / HOUR) in ({0, 1}, {1, 2}, {2, 3}):
            local = np.where(is_utc, (local + 3 * HOUR) // DAY * DAY, local)
        elif is_all:
            raise table.error(_WHICH_DAY)
        else:
            table.note(_WHICH_DAY)
    is_daily = is_all | (np.bincount(station, held & (local % DAY != 0)) == 0)[station]
    if is_daily.any():
        table.options.found("Stamps", "daily values keep their local date")
    # A day that ends in the morning, as a rain gauge's does, lies mostly in the date before.
    return np.where(is_daily, (local - DAY // 2 - 1 if is_end else local) // DAY * DAY, NO_TIME)
