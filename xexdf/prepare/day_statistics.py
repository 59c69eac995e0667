"""One value a day from plain arrays on (time, ...), whose stamps are in seconds since 1970."""

from dataclasses import dataclass

import numpy as np

from xexdf.conventions.steps import DAY, HOUR, split_days, station_steps_per_day
from xexdf.errors import warn
from xexdf.prepare.days import DayRule

_WINDOW_HOURS, _FEWEST_HOURS = 8, 6
_LONGEST_STEP_HOURS = 12
LOOK_BACK = (_WINDOW_HOURS + _LONGEST_STEP_HOURS) * HOUR  # no earlier stamp bears on a day's 8-hour means
_BATCH_VALUES = 2**18


@dataclass(frozen=True)
class Stamps:
    """Where the steps of a time axis fall. Without `expected`, each series shows by its values which step it has."""

    local: np.ndarray  # seconds, on the clock by which days are cut
    dates: np.ndarray  # the day number that each step has if it holds a daily value
    is_daily: np.ndarray  # for each step, whether it does
    expected: np.ndarray | None  # for each step, how many a whole day has around then

    @property
    def days(self) -> np.ndarray:
        """The day number that each step counts for."""
        return np.where(self.is_daily, self.dates, self.local // DAY)

    def spans(self, days: np.ndarray, look_back: int) -> tuple[np.ndarray, np.ndarray]:
        """The first step that each day needs, if it looks back so many seconds, and the step after its last."""
        # Where the step changes, a daily value may lie among the hours of the day before or after its own.
        latest, earliest = np.maximum.accumulate(self.days), np.minimum.accumulate(self.days[::-1])[::-1]
        starts = np.searchsorted(latest, days)
        if look_back and not self.is_daily.all():
            starts = np.minimum(starts, np.searchsorted(self.local, days * DAY - look_back))
        return starts, np.searchsorted(earliest, days, side="right")

    def between(self, start: int, stop: int) -> "Stamps":
        """The steps from `start` up to `stop`."""
        expected = None if self.expected is None else self.expected[start:stop]
        return Stamps(self.local[start:stop], self.dates[start:stop], self.is_daily[start:stop], expected)


def day_values(values: np.ndarray, stamps: Stamps, days: np.ndarray, rule: DayRule, per: float | None) -> np.ndarray:
    """The rule's statistic on each of `days`. To be summed, `values` may be rates `per` so many seconds."""
    series = values.reshape(len(values), -1)
    if stamps.expected is None:
        present = np.isfinite(series)
        expected = station_steps_per_day(present, stamps.local)
        utc = stamps.local - round(rule.utc_offset * HOUR)
        on_dates = station_steps_per_day(present, utc) if rule.utc_offset else expected
        is_daily = np.repeat(on_dates <= 1, split_days(utc)[2], axis=0) & present
        has_steps = bool((present & ~is_daily).any())
    else:
        is_daily, expected = stamps.is_daily[:, None], stamps.expected[split_days(stamps.local)[1], None]
        has_steps = not is_daily.all()

    result = None
    if has_steps:
        steps = np.where(is_daily, np.nan, series) if is_daily.any() else series
        result = _on_days(_from_steps(steps, stamps.local, expected, rule, per), np.unique(stamps.local // DAY), days)
    if (rows := is_daily.any(axis=1)).any():
        daily = series if rows.all() else series[rows]
        daily = np.where(is_daily[rows], daily, np.nan) if has_steps else daily
        dates, found = np.unique(stamps.dates[rows]), _means(daily, stamps.dates[rows], 1)
        if stamps.expected is None and np.isfinite(found[~np.isin(dates, days)]).any():
            warn("Daily values beyond the last local day of the other stations were left out. Use .compute() first.")
        found = _on_days(found * (DAY / per) if per else found, dates, days)
        result = found if result is None else np.where(np.isnan(found), result, found)
    shape = (days.size, *values.shape[1:])
    return np.full(shape, np.nan) if result is None else result.reshape(shape)


def _on_days(values: np.ndarray, own: np.ndarray, days: np.ndarray) -> np.ndarray:
    """`values`, which are on their `own` days, on `days`."""
    if np.array_equal(own, days):
        return values
    result = np.full((days.size, values.shape[1]), np.nan)
    result[np.isin(days, own)] = values[np.isin(own, days)]
    return result


def _from_steps(
    values: np.ndarray, seconds: np.ndarray, expected: np.ndarray, rule: DayRule, per: float | None
) -> np.ndarray:
    """The statistic of `values`, on (time, series), for each day with a stamp."""
    if rule.statistic == "mean":
        return _means(values, seconds // DAY, rule.day_coverage * expected)
    if rule.statistic == "max8h":
        width = max(_BATCH_VALUES // (24 * len(expected)), 1)  # hours take more room than the steps that fill them
        batches = [slice(start, start + width) for start in range(0, values.shape[1], width)]
        expected = np.broadcast_to(expected, (len(expected), values.shape[1]))
        return np.hstack([_highest_window(values[:, at], seconds, expected[:, at], rule) for at in batches])
    combine, start = (np.maximum, -np.inf) if rule.statistic == "max" else (np.add, 0.0)
    result, found = _combined(values, seconds // DAY, combine, start)
    enough = _enough(found, rule.day_coverage * expected)
    if rule.statistic == "sum" and (enough & (found < expected)).any():
        warn(
            "Some daily sums lack part of their day, and may be too low. To keep only whole days, pass day_coverage=1 "
            "(in daily_mean, min_coverage=1)."
        )
    return np.where(enough, result * (DAY / per / expected) if per else result, np.nan)


def _combined(values: np.ndarray, groups: np.ndarray, combine: np.ufunc, start: float) -> tuple[np.ndarray, np.ndarray]:
    """The finite values of each of the ascending `groups` combined, and their number."""
    _, starts, counts = np.unique(groups, return_index=True, return_counts=True)
    result = np.full((starts.size, values.shape[1]), start)
    found = np.zeros(result.shape, np.int32)
    # Going step by step fixes the order of a sum, which NumPy's reductions vary with the block's shape.
    for step in range(counts.max()):
        rows = slice(None) if step < counts.min() else np.flatnonzero(counts > step)
        field = values[starts[rows] + step]
        field = field if field.dtype.kind == "f" else field.astype(float)
        present = np.isfinite(field)
        field[~present] = start
        part = result[rows]
        result[rows] = combine(part, field, out=part)
        found[rows] += present
    return result, found


def _enough(found: np.ndarray, needed: np.ndarray | float) -> np.ndarray:
    return found >= np.maximum(needed - 1e-9, 1)


def _means(values: np.ndarray, groups: np.ndarray, needed: np.ndarray | float) -> np.ndarray:
    total, found = _combined(values, groups, np.add, 0.0)
    enough = _enough(found, needed)
    np.divide(total, found, out=total, where=enough)
    total[~enough] = np.nan
    return total


def _highest_window(values: np.ndarray, seconds: np.ndarray, expected: np.ndarray, rule: DayRule) -> np.ndarray:
    """The largest of the 24 running means that end on each day, from 17:00-01:00 to 16:00-24:00."""
    days, hours = np.unique(seconds // DAY), np.unique(seconds // HOUR)
    per_day = expected[np.searchsorted(days, hours // 24)]
    means = _means(values, seconds // HOUR, rule.day_coverage * per_day / 24)
    lasts = np.clip(24 // per_day, 1, _LONGEST_STEP_HOURS)  # a 3-hourly value stands for three hours

    wanted = 24 * days[:, None] + np.arange(1 - _WINDOW_HOURS, 24)
    hourly = np.full((*wanted.shape, values.shape[1]), np.nan)
    for age in range(int(lasts.max())):
        at = np.searchsorted(hours, wanted - age).clip(max=hours.size - 1)
        fills = (hours[at] == wanted - age)[..., None] & (lasts > age)[at] & np.isnan(hourly)
        np.copyto(hourly, means[at], where=fills)

    present = np.isfinite(hourly)
    hourly[~present] = 0
    total, found = (sum(each[:, at : at + 24] for at in range(_WINDOW_HOURS)) for each in (hourly, present.view("i1")))
    valid = np.asarray(found >= _FEWEST_HOURS)
    highest = np.where(valid, total / np.maximum(found, 1), -np.inf).max(axis=1)
    return np.where(_enough(valid.sum(axis=1), rule.day_coverage * 24), highest, np.nan)
