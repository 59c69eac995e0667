"""The Gibbs kernel of the GausDF model."""

from typing import NamedTuple

import numpy as np

from xexdf.models.hierarchy.parameters import Fields, HierarchyPrior
from xexdf.models.hierarchy.updates import draw_beta_alpha, marginalise_alpha, record, update_beta, update_variances
from xexdf.stats.basis import ORDER
from xexdf.stats.jit import kernel, step
from xexdf.stats.lanes import WIDTH, Lanes, load, normal, spread, sqrt, store
from xexdf.stats.metropolis import gamma_step, tuning_rate


class Regressions(NamedTuple):
    """All that the likelihood needs of the log values v, for the stations (source 0) and the background (1)."""

    gram: np.ndarray  # (source, station, basis, 4), the bands of B'B
    projection: np.ndarray  # (source, station, basis), B'v
    squares: np.ndarray  # (source,), v'v
    readings: np.ndarray  # (source,)
    gamma: np.ndarray  # (source, 2), shape and rate of the precision's prior


class GausdfState(NamedTuple):
    """What the chains hold besides the hierarchy."""

    precision: np.ndarray  # (source, lane)
    steps: np.ndarray  # (3, lane)
    band: np.ndarray  # (basis, 4, lane), scratch
    vector: np.ndarray  # (basis, lane), scratch
    iteration: np.ndarray


@step
def _draw_curve(
    gram: np.ndarray, projection: np.ndarray, precision: Lanes, band: np.ndarray, vector: np.ndarray, stream: np.ndarray
) -> None:
    """Draw a series' spline coefficients together, through a banded Cholesky factor.

    On entry ``band[:, 0]`` holds their prior precisions and `vector` precision times mean; on exit `vector` the draw.
    """
    size = len(gram)
    for r in range(size):
        pull = load(vector, r) + precision * projection[r]
        for k in range(1, min(ORDER, r + 1)):
            pull -= load(band, (r - k, k)) * load(vector, r - k)
        inverse = spread(0.0)
        for j in range(ORDER):
            entry = precision * gram[r, j]
            for k in range(1, min(ORDER - j, r + 1)):
                entry -= load(band, (r - k, k)) * load(band, (r - k, k + j))
            if j == 0:
                inverse = 1.0 / sqrt(entry + load(band, (r, 0)))
            store(band, (r, j), entry * inverse if j else inverse)
        store(vector, r, pull * inverse)
    for r in range(size - 1, -1, -1):
        value = load(vector, r) + normal(stream)
        for k in range(1, min(ORDER, size - r)):
            value -= load(band, (r, k)) * load(vector, r + k)
        store(vector, r, value * load(band, (r, 0)))


@step
def _update_site(
    data: Regressions, prior: HierarchyPrior, fields: Fields, state: GausdfState, i: int, c_variance: Lanes
) -> None:
    """Draw station i's c, and then its d."""
    band, vector = state.band, state.vector
    for source in range(2):
        for r in range(len(vector)):
            centre, beta = load(fields.centre, r), load(fields.beta, (r, i))
            if source == 0:  # an unlinked c has no data and no neighbours: any proper prior keeps it harmless
                link = 1.0 / c_variance
                store(band, (r, 0), link)
                store(vector, r, (centre + beta * load(fields.d, (r, i))) * link)
            else:
                link = prior.linked[r] / c_variance
                store(band, (r, 0), 1 / prior.d_variance + beta * beta * link)
                store(vector, r, prior.d_mean / prior.d_variance + beta * (load(fields.c, (r, i)) - centre) * link)
        precision = load(state.precision, source)
        _draw_curve(data.gram[source, i], data.projection[source, i], precision, band, vector, fields.stream)
        for r in range(len(vector)):
            store(fields.d if source else fields.c, (r, i), load(vector, r))


@step
def _update_precision(
    data: Regressions, field: np.ndarray, state: GausdfState, source: int, stream: np.ndarray
) -> None:
    size, stations = field.shape[:2]
    squares = spread(data.squares[source])
    for r in range(size):
        for i in range(stations):
            value = load(field, (r, i))
            term = value * data.gram[source, i, r, 0] - 2 * data.projection[source, i, r]
            for k in range(1, min(ORDER, size - r)):
                term += 2 * data.gram[source, i, r, k] * load(field, (r + k, i))
            squares += value * term
    shape, rate = data.gamma[source, 0] + data.readings[source] / 2, data.gamma[source, 1] + 0.5 * squares
    store(state.precision, source, gamma_step(shape, rate, load(state.precision, source), stream))


@kernel
def advance(
    data: Regressions,
    prior: HierarchyPrior,
    fields: Fields,
    state: GausdfState,
    sweeps: int,
    tune: bool,
    levels: np.ndarray,
    out_fields: tuple[np.ndarray, ...],
    out_scalars: tuple[np.ndarray, ...],
) -> None:
    """Run `sweeps` sweeps for each draw that the outputs hold, or just once if they hold none."""
    draws = out_scalars[0].shape[1]
    for draw in range(max(draws, 1)):
        for _ in range(sweeps):
            for i in range(fields.c.shape[1]):
                c_variance = marginalise_alpha(prior, fields, i)
                _update_site(data, prior, fields, state, i, c_variance)
                draw_beta_alpha(prior, fields, i, c_variance)
            update_variances(prior, fields, state.steps, tuning_rate(state.iteration[0]) if tune else 0.0)
            update_beta(prior, fields, state.iteration[0])
            for source in range(2):
                _update_precision(data, fields.d if source else fields.c, state, source, fields.stream)
            state.iteration[0] += 1
        if draws:
            record(prior, fields, draw, out_fields, levels)
            for lane in range(WIDTH):
                for which in range(5):
                    value = 1 / state.precision[which, lane] if which < 2 else fields.variance[which - 2, lane]
                    out_scalars[which][lane, draw] = value


@kernel
def draw_background(
    gram: np.ndarray, projection: np.ndarray, precision: np.ndarray, mean: float, variance: float, stream: np.ndarray
) -> np.ndarray:
    """Exact draws of one series' d, on (basis, group, lane), one for each `precision` (group, lane)."""
    size = len(gram)
    result = np.empty((size, len(precision), WIDTH))
    band, vector = np.empty((size, ORDER, WIDTH)), np.empty((size, WIDTH))
    for group in range(len(precision)):
        for r in range(size):
            store(band, (r, 0), 1 / variance)
            store(vector, r, mean / variance)
        _draw_curve(gram, projection, load(precision, group), band, vector, stream)
        for r in range(size):
            store(result, (r, group), load(vector, r))
    return result
