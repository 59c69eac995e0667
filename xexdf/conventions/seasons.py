"""Which part of the year a record covers. Gaps of under two weeks, as in sampling every few days, do not count."""

import numpy as np
from scipy.ndimage import grey_closing

_LONGEST_GAP = 14
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTH_STARTS = _MONTH_DAYS.cumsum() - _MONTH_DAYS


def annual_weights(days: np.ndarray, present: np.ndarray) -> np.ndarray:
    """How many days of a year each of `days` stands for, in each series of `present` (series, day).

    A series' weights add up to the days of the seasons that it covers: 90 for winters, however many there are.
    """
    months = days.astype("datetime64[M]")
    month = months.astype(int) % 12
    date = _MONTH_STARTS[month] + np.minimum((days - months).astype(int), _MONTH_DAYS[month] - 1)
    seen, (series, day) = np.zeros((len(present), 365), np.uint8), np.nonzero(present)
    seen[series, date[day]] = 1
    covered = np.add.reduceat(grey_closing(seen, (1, _LONGEST_GAP + 1), mode="wrap"), _MONTH_STARTS, axis=1)
    counts = np.bincount(12 * series + month[day], minlength=12 * len(present)).reshape(-1, 12)
    return present * (covered * (365.25 / 365) / np.maximum(counts, 1)).take(month, axis=1)


def days_covered(days: np.ndarray) -> int:
    """How many days ascending `days` span, less their long gaps."""
    steps = np.diff(days).astype(int)
    return 1 + int(np.where(steps > _LONGEST_GAP + 1, 1, steps).sum())


def days_a_year(days: np.ndarray) -> float:
    """How many days of a year lie in the seasons that `days` cover."""
    return float(annual_weights(days, np.ones((1, len(days)), bool)).sum())


def years_covered(days: np.ndarray) -> float:
    """How many times ascending `days` run through the seasons that they cover."""
    return days_covered(days) / days_a_year(days)
