"""Moves of all stations at once, along the smooth eigenvectors of their correlation.

Where few stations exceed, or all on the same few days, the data leave broad patterns in c free, yet single stations
can only creep along them, each held to its neighbours. These moves shift alpha or beta by one eigenvector (mode) and
let c follow. Mode k is tried about once in k sweeps, so the passes that a sweep costs grow as log(stations).
"""

from typing import NamedTuple

import numpy as np

from xexdf.models.exdf.moves import WINDOW, Tail, Y, conjugate_directions, window_grams, windows
from xexdf.models.hierarchy.parameters import ALPHA, BETA, Fields, HierarchyPrior
from xexdf.models.hierarchy.updates import dot, shared_level
from xexdf.stats.basis import ORDER, BasisRows
from xexdf.stats.gpd import RUN, support_factor
from xexdf.stats.jit import step
from xexdf.stats.lanes import Lanes, exp, load, log, spread, store, where
from xexdf.stats.metropolis import accepts, adapt_step, propose, tuning_rate

_MOST_MODES = 63
TYPICAL_VARIANCE = 0.5  # of alpha; it only shapes the proposals


class Entries(NamedTuple):
    """The stations' exceedances under each window of splines."""

    bounds: np.ndarray  # (basis + 1,): window r touches entries bounds[r] to bounds[r + 1] of the next three
    exceedance: np.ndarray
    station: np.ndarray
    weights: np.ndarray  # (entry, WINDOW), the window's splines on that day


def list_entries(tail: Tail, size: int, order: np.ndarray) -> Entries:
    """Within each window, the stations are in `order`."""
    window, by_station = windows(size), np.argsort(np.argsort(order)[tail.station[: tail.bounds[1]]], kind="stable")
    first = tail.first[by_station]
    spline, at = np.nonzero((first <= np.arange(size)[:, None]) & (first + ORDER > window[:, :1]))
    padded = np.pad(tail.weights[by_station[at]], ((0, 0), (WINDOW, WINDOW)))
    weights = np.take_along_axis(padded, window[spline] - first[at, None] + WINDOW, axis=1)
    return Entries(np.searchsorted(spline, np.arange(size + 1)), by_station[at], tail.station[by_station[at]], weights)


def plan_eigenmoves(exceeds: np.ndarray, rows: BasisRows, prior: HierarchyPrior) -> np.ndarray:
    """Each move's shape in time, on (alpha or beta, mode, basis, WINDOW), given who `exceeds` (station, day)."""
    size = len(prior.linked)
    window = windows(size)
    modes, spectrum = prior.modes[ALPHA, :_MOST_MODES], prior.spectrum[ALPHA, :_MOST_MODES]
    precision = np.multiply.outer(1 / (spectrum * TYPICAL_VARIANCE), np.eye(WINDOW))[:, None]
    for_alpha = conjugate_directions(np.tensordot(modes**2, window_grams(exceeds, rows, size), 1) + precision, 0)
    for_beta = np.broadcast_to(window == np.arange(size)[:, None], for_alpha.shape)  # one spline, as d differs in each
    return np.ascontiguousarray(np.array([for_alpha, for_beta]) * prior.linked[window])


@step
def likelihood_change(
    entries: Entries,
    low: int,
    stop: int,
    in_time: np.ndarray,
    in_space: np.ndarray,
    ratio: np.ndarray,
    tried: np.ndarray,
    shape: Lanes,
) -> Lanes:
    """The change if `in_time` x `in_space` were added to c at the entries from `low` to `stop`. Fills `tried`."""
    change = spread(0.0)
    for start in range(low, stop, RUN):
        before, after = spread(1.0), spread(1.0)
        for entry in range(np.uint64(start), np.uint64(min(start + RUN, stop))):  # unsigned: no test for wrap-around
            weight = 0.0
            for k in range(WINDOW):
                weight -= entries.weights[entry, k] * in_time[k]
            log_factor, j = weight * load(in_space, entries.station[entry]), entries.exceedance[entry]
            old = load(ratio, j)
            new = old * exp(log_factor)
            store(tried, j, new)
            change += log_factor
            before *= 1.0 + shape * old
            after *= support_factor(new, shape)
        change -= (1.0 + 1.0 / shape) * log(after / before)
    return change


@step
def keep_entries(entries: Entries, start: int, stop: int, ratio: np.ndarray, tried: np.ndarray, taken: Lanes) -> None:
    """Adopt the tried ratios in the lanes whose move was taken."""
    for j in entries.exceedance[start:stop]:
        store(ratio, j, where(taken, load(tried, j), load(ratio, j)))


@step
def _prior_change(prior: HierarchyPrior, fields: Fields, which: int, mode: int, r: int, amount: Lanes) -> Lanes:
    """The change in log prior when `amount` of a mode is added to spline r of alpha or beta."""
    field, mean = (fields.beta, 1.0) if which == BETA else (fields.alpha, 0.0)
    now = dot(prior.modes[which, mode], field, r, mean)
    return -amount * (now + 0.5 * amount) / (load(fields.variance, which) * prior.spectrum[which, mode])


@step
def update_eigenmoves(
    directions: np.ndarray,
    entries: Entries,
    prior: HierarchyPrior,
    fields: Fields,
    ratio: np.ndarray,
    tried: np.ndarray,
    shapes: np.ndarray,
    steps: np.ndarray,
    sweep: int,
    tune: bool,
) -> None:
    """Try one mode from each octave on every spline: in alpha, or in beta with alpha taking up the mean of d."""
    size, stations = fields.c.shape[:2]
    in_space, shape, modes, octave = fields.sums[0], load(shapes, Y), directions.shape[1], 1
    while octave <= modes:
        visit, turn = divmod(sweep, 2 * octave)
        mode, which = octave - 1 + turn // 2, turn % 2
        octave *= 2
        if mode >= modes:
            continue
        vector, rate = prior.modes[which, mode], tuning_rate(visit) if tune else 0.0
        for last in range(size):
            if not prior.linked[last]:
                continue
            in_time, low = directions[which, mode, last], max(last - WINDOW + 1, 0)
            distance = propose(steps[which, mode], last, fields.stream)
            to_alpha, to_beta, change = distance, spread(0.0), spread(0.0)
            if which == BETA:
                to_alpha, to_beta = -distance * shared_level(prior, fields, last), distance
                change = _prior_change(prior, fields, BETA, mode, last, to_beta)
            for k in range(WINDOW):
                if in_time[k] != 0:
                    change += _prior_change(prior, fields, ALPHA, mode, low + k, to_alpha * in_time[k])
            for i in range(stations):
                store(in_space, i, vector[i] * (to_alpha + to_beta * load(fields.d, (last, i))))
            start, stop = entries.bounds[last], entries.bounds[last + 1]
            change += likelihood_change(entries, start, stop, in_time, in_space, ratio, tried, shape)

            taken = accepts(change, fields.stream)
            adapt_step(steps[which, mode], last, taken, rate)
            keep_entries(entries, start, stop, ratio, tried, taken)
            for k in range(WINDOW):
                if in_time[k] != 0:
                    kept, r = where(taken, in_time[k], 0.0), low + k
                    for i in range(stations):
                        store(fields.alpha, (r, i), load(fields.alpha, (r, i)) + kept * to_alpha * vector[i])
                        store(fields.beta, (r, i), load(fields.beta, (r, i)) + kept * to_beta * vector[i])
                        store(fields.c, (r, i), load(fields.c, (r, i)) + kept * load(in_space, i))
