"""The time step of a series, read from its stamps, which are in seconds since 1970."""

import numpy as np
import pandas as pd
from scipy.ndimage import grey_opening

HOUR, DAY = 3600, 86400
NO_TIME = np.iinfo(np.int64).min  # NaT, as seconds

_SETTLED_DAYS = 7  # a series counts as changed to a coarser step once it keeps it for this many days with data
_LONGEST_GAP = 6 * HOUR  # a model's output times stand for the whole day if they leave no longer gap
_MOST = 0.75
_ON_STEP = 0.6  # the share of its gaps that a series with a step has at that step


def usual_step(times: np.ndarray) -> int:
    """The usual step between `times`, up to a day."""
    stamps = np.sort(pd.unique(times))
    gaps = np.diff(stamps[stamps != NO_TIME])
    if not gaps.size:
        return HOUR
    lengths, counts = np.unique(np.where(gaps < 60, gaps, (gaps + 30) // 60 * 60), return_counts=True)
    return int(np.gcd(lengths[counts.argmax()], DAY))


def usual_steps_per_day(times: np.ndarray) -> int:
    """How many steps a whole day has on a model's time axis."""
    return int(np.median(model_steps_per_day(times.astype("datetime64[s]").astype(np.int64))))


def split_days(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The day numbers, and the first index and the number of steps of each."""
    return np.unique(seconds // DAY, return_index=True, return_counts=True)


def steps_per_day(seconds: np.ndarray) -> np.ndarray:
    """For each day that has a stamp, how many stamps a whole day would have at the step kept around then."""
    _, starts, counts = split_days(seconds)
    gaps = np.concatenate([[DAY], np.minimum(np.diff(seconds), DAY), [DAY]])
    nearest = np.minimum(gaps[:-1], gaps[1:])
    ranked = np.sort(seconds // DAY * 2 * DAY + nearest) % (2 * DAY)  # ascending within each day
    # The opening removes short spells of a long step: they are outages, and not a change of instrument.
    step = grey_opening(ranked[starts + (counts - 1) // 2], size=_SETTLED_DAYS, mode="mirror")
    return np.round(DAY / step)


def model_steps_per_day(seconds: np.ndarray) -> np.ndarray:
    """As `steps_per_day`, but output times that are spread over the day are complete however uneven."""
    _, starts, counts = split_days(seconds)
    gaps = np.diff(seconds, append=0)
    ends = starts + counts - 1
    gaps[ends] = seconds[starts] + DAY - seconds[ends]
    shortest = np.minimum.reduceat(gaps, starts)
    # A day with most of the stamps of a regular step is not uneven: it lacks the rest.
    is_regular = (counts * shortest >= _MOST * DAY) & (DAY % shortest == 0)
    spread = np.where(is_regular, DAY // shortest, counts)
    return np.where(np.maximum.reduceat(gaps, starts) <= _LONGEST_GAP, spread, steps_per_day(seconds))


def _logged_per_day(seconds: np.ndarray) -> np.ndarray:
    """As `steps_per_day`, but a series that keeps no step covers a day by the share of its hours with a stamp."""
    expected, gaps = steps_per_day(seconds), np.diff(seconds)
    if not (expected > 24).any():
        return expected
    step = np.repeat(DAY / expected, split_days(seconds)[2])[1:]
    if (gaps == step).mean() > _ON_STEP:  # a regular series with outages, or one that changes its step
        return expected
    hours = split_days(np.unique(seconds // HOUR) * HOUR)[2]
    return np.minimum(expected, split_days(seconds)[2] * 24 / hours)


def station_steps_per_day(present: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """As `steps_per_day` for each series in `present`, which is on (time, ...), from its own values."""
    days = split_days(seconds)[0]
    series = present.reshape(seconds.size, -1).T
    expected = np.tile(_logged_per_day(seconds), (len(series), 1))
    for row, has_value in zip(expected, series, strict=True):
        own = seconds[has_value]
        if 1 < own.size < seconds.size:
            row[np.searchsorted(days, split_days(own)[0])] = _logged_per_day(own)
    return expected.T.reshape(days.size, *present.shape[1:])
