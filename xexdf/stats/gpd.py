"""The generalised Pareto likelihood in lanes, in terms of the ratios z = excess / scale."""

import numpy as np

from xexdf.stats.jit import step
from xexdf.stats.lanes import Lanes, exp, load, log, spread, store, where

SHAPE_BOUND = 0.5
RUN = 48  # factors multiplied before one logarithm is taken: few enough never to overflow


@step
def support_factor(ratio: Lanes, shape: Lanes) -> Lanes:
    """1 + xi z, or zero beyond the upper end point, so that two impossible values never cancel."""
    factor = 1.0 + shape * ratio
    return where(factor > 0.0, factor, 0.0)


@step
def log_support(ratio: np.ndarray, low: int, high: int, shape: Lanes) -> Lanes:
    """The sum of log(1 + xi z) over ``ratio[low:high]``."""
    result = spread(0.0)
    for start in range(low, high, 2 * RUN):
        stop = min(start + 2 * RUN, high)
        even, odd = spread(1.0), spread(1.0)  # two products, which the processor overlaps
        for j in range(start, stop - 1, 2):
            even *= support_factor(load(ratio, j), shape)
            odd *= support_factor(load(ratio, j + 1), shape)
        if (stop - start) % 2:
            even *= support_factor(load(ratio, stop - 1), shape)
        result += log(even * odd)
    return result


@step
def shift_ratios(
    ratio: np.ndarray,
    tried: np.ndarray,
    low: int,
    count: int,
    slope: np.ndarray,
    slot: int,
    distance: Lanes,
    shape: Lanes,
) -> Lanes:
    """Add ``distance * slope[slot:]`` to the log scales of `count` exceedances from `low`; new ratios go in `tried`.

    Returns the change in -(1 + 1 / xi) log(1 + xi z). The caller adds that of -log scale, which is linear.
    """
    change, done = spread(0.0), 0
    while done < count:
        before, after, stop = spread(1.0), spread(1.0), min(done + RUN, count)
        for k in range(done, stop):
            old = load(ratio, low + k)
            new = old * exp(distance * -slope[np.uint64(slot + k)])
            store(tried, low + k, new)
            before *= 1.0 + shape * old
            after *= support_factor(new, shape)
        change -= (1.0 + 1.0 / shape) * log(after / before)
        done = stop
    return change


@step
def keep_ratios(ratio: np.ndarray, tried: np.ndarray, low: int, count: int, taken: Lanes) -> None:
    """Adopt the tried ratios in the lanes whose move was taken."""
    for j in range(low, low + count):
        store(ratio, j, where(taken, load(tried, j), load(ratio, j)))
