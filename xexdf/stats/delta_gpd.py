"""Mixtures of delta-GPDs over posterior draws, on (place, day), in closed form.

Under draw s the excess on day t is zero with probability 1 - p, and otherwise GPD with scale sigma and shape xi:
P(excess > z) = p (1 + xi z / sigma)^(-1 / xi). Draws lie on the last two axes, (group, lane), of every array.
"""

from typing import NamedTuple

import numpy as np

from xexdf.stats.basis import ORDER
from xexdf.stats.jit import kernel, step
from xexdf.stats.lanes import Lanes, anywhere, exp, load, log, maximum, minimum, spread, store, total, uniform, where

_TOLERANCE = 1e-2  # a relative Newton step this small leaves an error of about its square
_MOST_STEPS = 100


class Mixture(NamedTuple):
    """The predictive distributions of a block of places."""

    first: np.ndarray  # with `weights`, each day's row of the basis
    weights: np.ndarray
    coefficients: np.ndarray  # (place, basis, group, lane), of the log scale
    shape: np.ndarray  # (group, lane), never exactly zero
    probability: np.ndarray  # (place, pattern, group, lane)
    pattern: np.ndarray  # (place, day), the row of `probability` that applies
    threshold: np.ndarray  # (place, group, lane)


@step
def _log_scale(mixture: Mixture, place: int, day: int, group: int) -> Lanes:
    value = spread(0.0)
    for k in range(ORDER):
        value += mixture.weights[day, k] * load(mixture.coefficients, (place, mixture.first[day] + k, group))
    return value


@step
def _probability(mixture: Mixture, place: int, day: int, group: int) -> Lanes:
    return load(mixture.probability, (place, mixture.pattern[place, day], group))


def exceedance_probability(mixture: Mixture) -> np.ndarray:
    """P(excess > 0)."""
    return np.take_along_axis(mixture.probability.mean((2, 3)), mixture.pattern, axis=1)


@kernel
def mean(mixture: Mixture) -> np.ndarray:
    """E[excess] = p sigma / (1 - xi)."""
    out, gain = np.empty(mixture.pattern.shape), 1.0 / (1.0 - mixture.shape)
    for place in range(len(out)):
        for day in range(len(mixture.first)):
            size = spread(0.0)
            for group in range(len(gain)):
                scale = exp(_log_scale(mixture, place, day, group))
                size += _probability(mixture, place, day, group) * scale * load(gain, group)
            out[place, day] = total(size) / gain.size
    return out


@step
def _fill_rates(mixture: Mixture, place: int, day: int, rates: np.ndarray) -> None:
    """1 / sigma. Here and below, several short loops overlap better in the processor than one long one."""
    for group in range(len(rates)):
        store(rates, group, exp(-_log_scale(mixture, place, day, group)))


@step
def _to_survival(bases: np.ndarray, power: np.ndarray, tails: np.ndarray) -> None:
    """The GPD's survival function from 1 + xi z / sigma and -1 / xi. It is zero beyond an upper end point."""
    for group in range(len(bases)):
        store(tails, group, log(load(bases, group)) * load(power, group))
    for group in range(len(bases)):
        store(tails, group, where(load(bases, group) > 0.0, exp(load(tails, group)), 0.0))


@kernel
def survival(mixture: Mixture, limit: np.ndarray) -> np.ndarray:
    """P(value > limit), for each place's limit. A limit of NaN costs nothing, and gives NaN.

    A draw whose threshold lies above the limit counts its exceedances only.
    """
    out, power = np.full(mixture.pattern.shape, np.nan), -1.0 / mixture.shape
    bases, tails = np.empty_like(power), np.empty_like(power)
    for place in range(len(out)):
        gaps = mixture.shape * np.maximum(limit[place] - mixture.threshold[place], 0.0)
        for day in range(0 if np.isnan(limit[place]) else len(mixture.first)):
            _fill_rates(mixture, place, day, bases)
            for group in range(len(power)):
                store(bases, group, 1.0 + load(gaps, group) * load(bases, group))
            _to_survival(bases, power, tails)
            chance = spread(0.0)
            for group in range(len(power)):
                chance += _probability(mixture, place, day, group) * load(tails, group)
            out[place, day] = total(chance) / power.size
    return out


@step
def _solve(chances: np.ndarray, shape: np.ndarray, work: np.ndarray, target: float, excess: float) -> float:
    """Where the summed survival functions equal `target`, by Newton's method on their logarithm from `excess`."""
    rates, power, bases, tails, low, high = work[0], work[1], work[2], work[3], 0.0, np.inf
    for _ in range(_MOST_STEPS):
        for group in range(len(shape)):
            store(bases, group, 1.0 + load(shape, group) * excess * load(rates, group))
        _to_survival(bases, power, tails)
        chance, density = spread(0.0), spread(0.0)
        for group in range(len(shape)):
            beyond = load(chances, group) * load(tails, group)
            chance += beyond
            density += where(beyond > 0.0, beyond * load(rates, group) / load(bases, group), 0.0)
        above = total(chance)
        low, high = (excess, high) if above > target else (low, excess)
        change = np.log(above / target) * above / total(density)
        inside = low <= excess + change <= high
        excess = excess + change if inside else (low + high) / 2
        if inside and abs(change) * max(1 / excess, total(density) / above) < _TOLERANCE:
            break
    return excess


@kernel
def quantile(mixture: Mixture, levels: np.ndarray, probability: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The excess on (level, place, day), given its `exceedance_probability` and its `mean`."""
    out, shape = np.zeros((len(levels), *probability.shape)), mixture.shape
    work = np.stack((shape, -1.0 / shape, shape, shape))  # as `_solve` names its rows
    for place in range(len(probability)):
        correction = np.ones((len(levels), mixture.probability.shape[1]))  # of the guess, as last seen for a pattern
        for day in np.flatnonzero(probability[place] > 1 - levels.max()):
            chance, pattern = probability[place, day], mixture.pattern[place, day]
            _fill_rates(mixture, place, day, work[0])
            for at, level in enumerate(levels):
                guess = mean[place, day] / chance * np.log(chance / (1 - level))  # as if it were exponential
                if guess > 0:
                    start, target = guess * correction[at, pattern], (1 - level) * shape.size
                    out[at, place, day] = _solve(mixture.probability[place, pattern], shape, work, target, start)
                    correction[at, pattern] = out[at, place, day] / guess or 1.0
    return out


@step
def _draw(mixture: Mixture, place: int, day: int, group: int, stream: np.ndarray) -> Lanes:
    """One excess, by inverting the distribution function."""
    beyond = uniform(stream) / _probability(mixture, place, day, group)
    if not anywhere(beyond < 1.0):  # on most days no lane exceeds
        return spread(0.0)
    shape, scale = load(mixture.shape, group), exp(_log_scale(mixture, place, day, group))
    return where(beyond < 1.0, scale / shape * (exp(-shape * log(beyond)) - 1.0), 0.0)


@kernel
def draw(mixture: Mixture, streams: np.ndarray) -> np.ndarray:
    """Excesses on (place, day, group, lane), from a stream for each place."""
    out = np.empty(mixture.pattern.shape + mixture.shape.shape)
    for place in range(len(out)):
        for day in range(len(mixture.first)):
            for group in range(len(mixture.shape)):
                store(out, (place, day, group), _draw(mixture, place, day, group, streams[place]))
    return out


@kernel
def extreme_excesses(mixture: Mixture, stream: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest and the largest positive excess of `draw` over the days `present`, with one stream for all."""
    largest = np.zeros(mixture.threshold.shape)
    smallest = np.full(largest.shape, np.inf)
    for place in range(len(present)):
        own = stream.copy()
        for day in range(present.shape[1]):
            for group in range(len(mixture.shape)):
                excess, at = _draw(mixture, place, day, group, own) * present[place, day], (place, group)
                store(largest, at, maximum(load(largest, at), excess))
                store(smallest, at, minimum(load(smallest, at), where(excess > 0.0, excess, np.inf)))
    return smallest, largest
