"""Whether a station exceeds: a logistic regression on the background's exceedances around that day."""

from typing import NamedTuple

import numpy as np

from xexdf.stats.jit import step
from xexdf.stats.lanes import Lanes, exp, load, log, spread, store, where
from xexdf.stats.metropolis import accepts, adapt_step, propose

TERMS = ("intercept", "day_before", "same_day", "day_after")
# The likelihood depends on the data only through counts for these eight rows of the design matrix.
PATTERNS = np.array([[1, code & 1, code >> 1 & 1, code >> 2] for code in range(8)], float)


class Occurrence(NamedTuple):
    """Each station's counts, the prior, and directions along which its posterior is about standard normal."""

    days: np.ndarray  # (station, pattern)
    exceedances: np.ndarray  # (station, pattern)
    mean: np.ndarray  # (term,)
    variance: np.ndarray  # (term,)
    directions: np.ndarray  # (station, direction, term)


def lag_patterns(days: np.ndarray, exceeds: np.ndarray) -> np.ndarray:
    """The row of `PATTERNS` for each day of `exceeds` (series, day). An absent neighbour is no exceedance."""
    adjacent = np.diff(days) == np.timedelta64(1, "D")
    code = 2 * exceeds.astype(np.int64)
    code[:, 1:] += exceeds[:, :-1] & adjacent
    code[:, :-1] += 4 * (exceeds[:, 1:] & adjacent)
    return code


def count_occurrence(
    days: np.ndarray, observed_excess: np.ndarray, background_excess: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> Occurrence:
    """Count the days on which both sources have a value."""
    patterns = lag_patterns(days, background_excess > 0)
    both = np.isfinite(observed_excess) & np.isfinite(background_excess)
    trials, successes = (
        np.transpose([(chosen & (patterns == code)).sum(1) for code in range(8)]).astype(float, order="C")
        for chosen in (both, both & (observed_excess > 0))
    )
    share = (successes + 0.5) / (trials + 1)
    information = np.einsum("sp,pa,pb->sab", trials * share * (1 - share), PATTERNS, PATTERNS) + np.diag(1 / variance)
    directions = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(information)))
    return Occurrence(trials, successes, mean, variance, directions)


@step
def _log_posterior(data: Occurrence, coefficients: np.ndarray, i: int, direction: int, distance: Lanes) -> Lanes:
    along = data.directions[i, direction]
    density = spread(0.0)
    for term in range(4):
        gap = load(coefficients, (i, term)) + distance * along[term] - data.mean[term]
        density -= gap * gap * (0.5 / data.variance[term])
    for pattern in range(8):
        logit = spread(0.0)
        for term in range(4):
            logit += PATTERNS[pattern, term] * (load(coefficients, (i, term)) + distance * along[term])
        density += data.exceedances[i, pattern] * logit - data.days[i, pattern] * log(1.0 + exp(logit))
    return density


@step
def update_occurrence(
    data: Occurrence, coefficients: np.ndarray, steps: np.ndarray, rate: float, stream: np.ndarray
) -> None:
    """One Metropolis-Hastings step along each direction at each station."""
    for i in range(len(coefficients)):
        density = _log_posterior(data, coefficients, i, 0, spread(0.0))
        for direction in range(4):
            distance = propose(steps, 4 * i + direction, stream)
            tried = _log_posterior(data, coefficients, i, direction, distance)
            taken = accepts(tried - density, stream)
            adapt_step(steps, 4 * i + direction, taken, rate)
            density, distance = where(taken, tried, density), where(taken, distance, 0.0)
            for term in range(4):
                moved = load(coefficients, (i, term)) + distance * data.directions[i, direction, term]
                store(coefficients, (i, term), moved)
