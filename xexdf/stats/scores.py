"""Scores of ensemble forecasts, day by day. Draws run along the first axis, in ascending order."""

import numpy as np


def crps(ordered: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2, without bias for any number of draws. For one draw it is the absolute error.

    scoringrules has the same estimator, but compiles for five seconds on import, in every worker process.
    """
    size = len(ordered)
    weights = (2 * np.arange(1, size + 1) - size - 1) / max(size * (size - 1), 1)
    return np.abs(ordered - observed).mean(0) - (weights[:, None] * ordered).sum(0)


def coverage(ordered: np.ndarray, observed: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How much of each observation lies in the central intervals at `levels`, on (level, day).

    An observation takes up a stretch of ranks among the draws, a long one if it ties with many, as zeros do. It counts
    by the share of that stretch inside the interval, so a calibrated forecast covers `levels` exactly, on average.
    """
    ranks = len(ordered) + 1
    start, stop = (ordered < observed).sum(0) / ranks, ((ordered <= observed).sum(0) + 1) / ranks
    half = levels[:, None] / 2
    return np.maximum(np.minimum(stop, 0.5 + half) - np.maximum(start, 0.5 - half), 0) / (stop - start)


def quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """NumPy's default quantiles on (level, day), without sorting again."""
    at = levels * (len(ordered) - 1)
    below, above = ordered[np.floor(at).astype(int)], ordered[np.ceil(at).astype(int)]
    return below + (at % 1)[:, None] * (above - below)


def central_interval(ordered: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper ends of the central intervals, each on (level, day)."""
    return quantiles(ordered, (1 - levels) / 2), quantiles(ordered, (1 + levels) / 2)


def largest(series: np.ndarray, count: int) -> np.ndarray:
    """The `count` largest entries along the last axis, the largest first."""
    return np.sort(series, -1)[..., ::-1][..., :count]
