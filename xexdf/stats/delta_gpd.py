"""A mixture of delta-GPDs over posterior draws, day by day, in closed form.

Under draw s the excess on day t is zero with probability 1 - p, and otherwise GPD with scale sigma and shape xi:
P(excess > z) = p (1 + xi z / sigma)^(-1 / xi). Draws lie on the last two axes, (group, lane), of every array.
"""

from typing import NamedTuple

import numpy as np

from xexdf.stats.basis import ORDER
from xexdf.stats.jit import kernel, step
from xexdf.stats.lanes import WIDTH, Lanes, exp, load, log, spread, store, total, uniform, where

_TOLERANCE = 1e-2  # a relative Newton step this small leaves an error of about its square
_MOST_STEPS = 100


class Mixture(NamedTuple):
    """One place's predictive distribution."""

    scale: np.ndarray  # (day, group, lane)
    shape: np.ndarray  # (group, lane), never exactly zero
    probability: np.ndarray  # (pattern, group, lane)
    pattern: np.ndarray  # (day,), the row of `probability` that applies
    threshold: np.ndarray  # (group, lane)


@kernel
def spline_scales(first: np.ndarray, weights: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """exp(B c) for the basis rows `first` and `weights`, and `coefficients` on (basis, group, lane)."""
    scale = np.empty((len(first), coefficients.shape[1], WIDTH))
    for day in range(len(first)):
        for group in range(scale.shape[1]):
            value = spread(0.0)
            for k in range(ORDER):
                value += weights[day, k] * load(coefficients, (first[day] + k, group))
            store(scale, (day, group), exp(value))
    return scale


@kernel
def moments(mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """P(excess > 0) and E[excess] = p sigma / (1 - xi)."""
    days, groups = mixture.scale.shape[:2]
    probability, mean = np.empty(days), np.empty(days)
    for day in range(days):
        chance, size = spread(0.0), spread(0.0)
        for group in range(groups):
            p = load(mixture.probability, (mixture.pattern[day], group))
            chance += p
            size += p * load(mixture.scale, (day, group)) / (1.0 - load(mixture.shape, group))
        probability[day], mean[day] = total(chance) / (groups * WIDTH), total(size) / (groups * WIDTH)
    return probability, mean


@step
def _tail(excess: Lanes, scale: Lanes, shape: Lanes) -> Lanes:
    """The GPD's survival function, which is zero beyond an upper end point."""
    base = 1.0 + shape * excess / scale
    return where(base > 0.0, exp(-log(base) / shape), 0.0)


@kernel
def survival(mixture: Mixture, limit: float) -> np.ndarray:
    """P(value > limit). A draw whose threshold lies above the limit counts its exceedances only."""
    days, groups = mixture.scale.shape[:2]
    result = np.empty(days)
    for day in range(days):
        chance = spread(0.0)
        for group in range(groups):
            excess = limit - load(mixture.threshold, group)
            beyond = _tail(
                where(excess > 0.0, excess, 0.0), load(mixture.scale, (day, group)), load(mixture.shape, group)
            )
            chance += load(mixture.probability, (mixture.pattern[day], group)) * beyond
        result[day] = total(chance) / (groups * WIDTH)
    return result


@kernel
def quantile(mixture: Mixture, level: float, probability: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The excess at `level`, given the mixture's `moments`, by Newton's method on the log survival function."""
    days, groups = mixture.scale.shape[:2]
    result = np.zeros(days)
    target = (1 - level) * groups * WIDTH
    correction = np.ones(len(mixture.probability))  # of the exponential guess, as last seen for each pattern
    for day in range(days):
        if not probability[day] > 1 - level:
            continue
        guess = mean[day] / probability[day] * np.log(probability[day] / (1 - level))
        excess, low, high = guess * correction[mixture.pattern[day]], 0.0, np.inf
        for _ in range(_MOST_STEPS):
            chance, density = spread(0.0), spread(0.0)
            for group in range(groups):
                scale, shape = load(mixture.scale, (day, group)), load(mixture.shape, group)
                beyond = load(mixture.probability, (mixture.pattern[day], group)) * _tail(spread(excess), scale, shape)
                chance += beyond
                density += where(beyond > 0.0, beyond / (scale + shape * excess), 0.0)
            above = total(chance)
            low, high = (excess, high) if above > target else (low, excess)
            change = np.log(above / target) * above / total(density)
            if not low <= excess + change <= high:
                excess = (low + high) / 2
                continue
            excess += change
            if abs(change) * max(1 / excess, total(density) / above) < _TOLERANCE:
                break
        result[day] = excess
        if guess > 0 and excess > 0:
            correction[mixture.pattern[day]] = excess / guess
    return result


@kernel
def simulate(mixture: Mixture, stream: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One excess and one value (NaN if censored) for each day and draw, by inverting the distribution function."""
    excess, value = np.empty_like(mixture.scale), np.empty_like(mixture.scale)
    for day in range(len(excess)):
        for group in range(excess.shape[1]):
            shape = load(mixture.shape, group)
            beyond = uniform(stream) / load(mixture.probability, (mixture.pattern[day], group))
            size = spread(0.0)
            if total(where(beyond < 1.0, 1.0, 0.0)):  # on most days no lane exceeds
                size = load(mixture.scale, (day, group)) / shape * (exp(-shape * log(beyond)) - 1.0)
            store(excess, (day, group), where(beyond < 1.0, size, 0.0))
            store(value, (day, group), where(beyond < 1.0, size + load(mixture.threshold, group), np.nan))
    return excess, value
