"""The Metropolis-Hastings kernel of the ExDF model.

An excess y with scale sigma and shape xi adds -log sigma - (1 + 1 / xi) log(1 + xi y / sigma) to the log target. The
state keeps each ratio y / sigma, so a move that adds w to a log scale only multiplies a ratio by exp(-w).
"""

from typing import NamedTuple

import numpy as np

from xexdf.models.exdf.clusters import Clusters, update_clusters
from xexdf.models.exdf.eigenmoves import Entries, update_eigenmoves
from xexdf.models.exdf.moves import WINDOW, Moves, Tail, X, Y, curve
from xexdf.models.exdf.occurrence import Occurrence, OccurrenceState, exchange_level, update_occurrence
from xexdf.models.hierarchy.parameters import ALPHA, BETA, NOISE, Fields, HierarchyPrior
from xexdf.models.hierarchy.updates import (
    draw_beta_alpha,
    log_variance_prior,
    marginalise_alpha,
    record,
    update_beta,
    update_variances,
)
from xexdf.stats.gpd import SHAPE_BOUND, keep_ratios, log_support, shift_ratios
from xexdf.stats.jit import kernel, step
from xexdf.stats.lanes import WIDTH, Lanes, exp, load, log, spread, store, where
from xexdf.stats.metropolis import accepts, adapt_step, propose, tuning_rate

_SHAPE_TRIES = 3
_REFRESH = 64  # sweeps after which the ratios are recomputed, before rounding errors can add up


class ExdfState(NamedTuple):
    """What the chains hold besides the hierarchy. Every array but `iteration` ends in the lane axis."""

    shape: np.ndarray  # (source, lane)
    occurrence: OccurrenceState
    ratio: np.ndarray  # (exceedance, lane)
    tried: np.ndarray  # the same, scratch
    move_steps: np.ndarray  # (move, lane)
    eigen_steps: np.ndarray  # (2, mode, basis, lane)
    cluster_steps: np.ndarray  # (cluster, basis, lane)
    global_steps: np.ndarray  # (3, 4, lane): variances, rescalings, shapes
    iteration: np.ndarray  # (1,), sweeps so far


@step
def _update_site(
    moves: Moves, prior: HierarchyPrior, fields: Fields, state: ExdfState, i: int, c_variance: Lanes, rate: float
) -> None:
    """Try each of station i's moves of c and d."""
    link = 1.0 / c_variance
    for move in range(moves.bounds[i], moves.bounds[i + 1]):
        distance = propose(state.move_steps, move, fields.stream)
        change = -distance * moves.slope_sum[move]
        for k in range(WINDOW):
            r = moves.start[move] + k
            d, beta = load(fields.d, (r, i)), load(fields.beta, (r, i))
            d_shift = distance * moves.direction[move, X, k]
            change -= d_shift * (d - prior.d_mean + 0.5 * d_shift) * (1 / prior.d_variance)
            if prior.linked[r]:
                residual = load(fields.c, (r, i)) - load(fields.centre, r) - beta * d
                shift = distance * moves.direction[move, Y, k] - beta * d_shift
                change -= shift * (residual + 0.5 * shift) * link
        for source in range(2):
            low, count, slot = moves.span[move, source, 0], moves.span[move, source, 1], moves.span[move, source, 2]
            shape = load(state.shape, source)
            change += shift_ratios(state.ratio, state.tried, low, count, moves.slope, slot, distance, shape)
        taken = accepts(change, fields.stream)
        adapt_step(state.move_steps, move, taken, rate)
        for source in range(2):
            keep_ratios(state.ratio, state.tried, moves.span[move, source, 0], moves.span[move, source, 1], taken)
        distance = where(taken, distance, 0.0)
        for k in range(WINDOW):
            r = moves.start[move] + k
            store(fields.c, (r, i), load(fields.c, (r, i)) + distance * moves.direction[move, Y, k])
            store(fields.d, (r, i), load(fields.d, (r, i)) + distance * moves.direction[move, X, k])


@step
def _rescale(tail: Tail, prior: HierarchyPrior, fields: Fields, state: ExdfState, rate: float) -> None:
    """Scale alpha, beta - 1 and the noise, each with its standard deviation, and let c follow.

    Where the data say little about c, a variance given c hardly moves, but this move is then nearly free.
    """
    size, stations = fields.c.shape[:2]
    part, count, steps = fields.work[1], tail.bounds[1], state.global_steps[1]
    shape = load(state.shape, Y)
    support = log_support(state.ratio, 0, count, shape)
    for which in range(3):
        for r in range(size):
            for i in range(stations):
                alpha, d = load(fields.alpha, (r, i)), load(fields.d, (r, i))
                slope = (load(fields.beta, (r, i)) - 1.0) * d
                noise = load(fields.c, (r, i)) - alpha - slope - d
                store(part, (r, i), alpha if which == ALPHA else slope if which == BETA else noise)
        gain = exp(propose(steps, which, fields.stream))
        old = load(fields.variance, which)
        change = log_variance_prior(prior, which, old * gain * gain) - log_variance_prior(prior, which, old)
        for j in range(count):
            shift = (gain - 1.0) * curve(tail, part, j)
            change -= shift
            store(state.tried, j, load(state.ratio, j) * exp(-shift))
        tried = log_support(state.tried, 0, count, shape)
        taken = accepts(change - (1.0 + 1.0 / shape) * (tried - support), fields.stream)
        adapt_step(steps, which, taken, rate)
        keep_ratios(state.ratio, state.tried, 0, count, taken)
        support, gain = where(taken, tried, support), where(taken, gain, 1.0)
        store(fields.variance, which, old * gain * gain)
        for r in range(size):
            if prior.linked[r]:
                for i in range(stations):
                    store(fields.c, (r, i), load(fields.c, (r, i)) + (gain - 1.0) * load(part, (r, i)))
                    if which == ALPHA:
                        store(fields.alpha, (r, i), gain * load(fields.alpha, (r, i)))
                    elif which == BETA:
                        store(fields.beta, (r, i), 1.0 + gain * (load(fields.beta, (r, i)) - 1.0))


@step
def _level_prior(prior: HierarchyPrior, fields: Fields, source: int) -> tuple[Lanes, Lanes]:
    """(a, b) such that the log prior changes by -a h - b h^2 / 2 when h is added to a source's log scales.

    Alpha takes up the shift (c and alpha rise together; d rises as alpha falls), which keeps the noise about as it is.
    """
    size, stations = fields.c.shape[:2]
    sign = 1.0 if source == Y else -1.0
    link, alpha_precision = 1.0 / load(fields.variance, NOISE), 1.0 / load(fields.variance, ALPHA)
    linear, quadratic = spread(0.0), spread(0.0)
    for i in range(stations):
        weight = alpha_precision * prior.precision_sums[i]
        for r in range(size):
            alpha, d = load(fields.alpha, (r, i)), load(fields.d, (r, i))
            if prior.linked[r]:
                linear += sign * weight * alpha
                quadratic += weight
            if source == X:
                linear += (d - prior.d_mean) * (1 / prior.d_variance)
                quadratic += 1 / prior.d_variance
                if prior.linked[r]:
                    beta = load(fields.beta, (r, i))
                    linear += (load(fields.c, (r, i)) - alpha - beta * d) * (1.0 - beta) * link
                    quadratic += (1.0 - beta) * (1.0 - beta) * link
    return linear, quadratic


@step
def _shape_density(tail: Tail, ratio: np.ndarray, source: int, shape: Lanes, level: Lanes) -> Lanes:
    """The terms of the log target that hold a source's shape, if `level` were added to its log scales."""
    low, high = tail.bounds[source], tail.bounds[source + 1]
    log_likelihood = -(high - low) * level - (1.0 + 1.0 / shape) * log_support(ratio, low, high, shape * exp(-level))
    log_shape_prior = -abs(shape - tail.laplace[source, 0]) / tail.laplace[source, 1]
    return where(abs(shape) < SHAPE_BOUND, log_likelihood + log_shape_prior, -np.inf)


@step
def _update_shape(
    tail: Tail, prior: HierarchyPrior, fields: Fields, state: ExdfState, source: int, rate: float
) -> None:
    """Move a shape together with all its scales, keeping sigma (1 + xi), and move the scales alone.

    These two directions are orthogonal in the likelihood. The splines sum to one, so all ratios change by one factor.
    """
    linear, quadratic = _level_prior(prior, fields, source)
    shape, level, steps = load(state.shape, source), spread(0.0), state.global_steps[2]
    density = _shape_density(tail, state.ratio, source, shape, level)
    for trial in range(2 * _SHAPE_TRIES):
        move = 2 * source + trial % 2
        distance = propose(steps, move, fields.stream)
        new_shape = shape + distance if trial % 2 else shape
        new_level = level - log((1.0 + new_shape) / (1.0 + shape)) if trial % 2 else level + distance
        log_level_prior = -new_level * (linear + 0.5 * quadratic * new_level)
        tried = _shape_density(tail, state.ratio, source, new_shape, new_level) + log_level_prior
        taken = accepts(tried - density, fields.stream)
        adapt_step(steps, move, taken, rate)
        shape, level = where(taken, new_shape, shape), where(taken, new_level, level)
        density = where(taken, tried, density)
    store(state.shape, source, shape)
    factor = exp(-level)
    for j in range(tail.bounds[source], tail.bounds[source + 1]):
        store(state.ratio, j, load(state.ratio, j) * factor)
    field, alpha_shift = (fields.c, level) if source == Y else (fields.d, -level)
    for r in range(field.shape[0]):
        for i in range(field.shape[1]):
            store(field, (r, i), load(field, (r, i)) + level)
            store(fields.alpha, (r, i), load(fields.alpha, (r, i)) + alpha_shift)


@kernel
def advance(
    tail: Tail,
    moves: Moves,
    entries: Entries,
    eigenmoves: np.ndarray,
    clusters: Clusters,
    occurrence: Occurrence,
    prior: HierarchyPrior,
    fields: Fields,
    state: ExdfState,
    sweeps: int,
    tune: bool,
    levels: np.ndarray,
    out_fields: tuple[np.ndarray, ...],
    out_scalars: tuple[np.ndarray, ...],
    out_occurrence: tuple[np.ndarray, np.ndarray],
) -> None:
    """Run `sweeps` sweeps for each draw that the outputs hold, or just once if they hold none."""
    draws = out_scalars[0].shape[1]
    for draw in range(max(draws, 1)):
        for _ in range(sweeps):
            if state.iteration[0] % _REFRESH == 0:
                for j in range(len(tail.excess)):
                    log_scale = curve(tail, fields.c if j < tail.bounds[1] else fields.d, j)
                    store(state.ratio, j, tail.excess[j] * exp(-log_scale))
            sweep, ratios = state.iteration[0], (state.ratio, state.tried)
            rate = tuning_rate(sweep) if tune else 0.0
            state.iteration[0] += 1
            update_eigenmoves(eigenmoves, entries, prior, fields, *ratios, state.shape, state.eigen_steps, sweep, tune)
            update_clusters(clusters, entries, prior, fields, *ratios, state.shape, state.cluster_steps, sweep, tune)
            for i in range(fields.c.shape[1]):
                c_variance = marginalise_alpha(prior, fields, i)
                _update_site(moves, prior, fields, state, i, c_variance, rate)
                draw_beta_alpha(prior, fields, i, c_variance)
            update_variances(prior, fields, state.global_steps[0], rate)
            update_beta(prior, fields, sweep)
            _rescale(tail, prior, fields, state, rate)
            for source in range(2):
                _update_shape(tail, prior, fields, state, source, rate)
            update_occurrence(occurrence, state.occurrence, rate, fields.stream)
            for region in range(len(state.occurrence.curve) if occurrence.curve_variance[0] else 0):
                exchange_level(occurrence, state.occurrence, region, fields.stream)
        if draws:
            record(prior, fields, draw, out_fields, levels)
            for lane in range(WIDTH):
                for which in range(5):
                    value = state.shape[which, lane] if which < 2 else fields.variance[which - 2, lane]
                    out_scalars[which][lane, draw] = value
                for out, values in zip(out_occurrence, state.occurrence[:2]):  # noqa: B905  (Numba has no strict=)
                    for row, column in np.ndindex(out.shape[2:]):
                        out[lane, draw, row, column] = values[row, column, lane]
