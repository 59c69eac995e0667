"""The level that is exceeded once in a given number of years."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

_TOLERANCE, _MOST_DOUBLINGS = 1e-4, 40


def days_a_year(days: np.ndarray) -> float:
    """How many dates of the calendar `days` holds: return periods count years of the seasons that it covers."""
    months = days.astype("datetime64[M]")
    dates = set(zip((months.astype(int) % 12).tolist(), (days - months).astype(int).tolist(), strict=True))
    return len(dates - {(1, 28)}) + 0.25 * ((1, 27) in dates or (1, 28) in dates)


def level_exceeded(
    survival: Callable[[np.ndarray], np.ndarray], chance: float, start: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Where each of many `survival` functions falls to `chance`, or NaN if it gives NaN on the way or never does.

    `width` is about the distance in which survival falls to 1 / e. Those that are done are asked for NaN, which costs
    a forecast nothing.
    """

    def log_ratio(widths: np.ndarray, which: np.ndarray) -> np.ndarray:  # nearly linear, which suits the root finder
        level = np.full(len(start), np.nan)
        level[which] = start[which] + widths * width[which]
        return np.log(survival(level)[which] / chance + 1e-30)

    searching, near = np.arange(len(start)), np.zeros(len(start))
    first = log_ratio(near, searching)
    far = np.where(first >= 0, 1.0, -1.0) + first
    for _ in range(_MOST_DOUBLINGS):
        searching = searching[log_ratio(far[searching], searching) * np.sign(far[searching]) > 0]
        if not len(searching):
            break
        near[searching], far[searching] = far[searching], 2 * far[searching]
    bracket = np.fmin(near, far), np.fmax(near, far)
    found = find_root(log_ratio, bracket, args=(np.arange(len(start)),), tolerances={"xatol": _TOLERANCE})
    return np.where(found.success, start + found.x * width, np.nan)
