"""Whether a station exceeds: a logistic regression on the background's exceedances around that day, plus a curve.

The curve is a spline in time that the stations of a region share. It puts exceedances in the weeks that have them, even
if the background lacks that season. Odds are a station's factor for the day's lags times its region's for the day.
"""

from typing import NamedTuple

import numpy as np

from xexdf.models.exdf.moves import WINDOW, conjugate_directions, window_grams, windows
from xexdf.models.priors import Priors
from xexdf.stats.basis import ORDER, BasisRows, project
from xexdf.stats.geometry import compact_groups
from xexdf.stats.jit import step
from xexdf.stats.lanes import WIDTH, Lanes, exp, load, log, normal, spread, store, where
from xexdf.stats.metropolis import accepts, adapt_step, propose

TERMS = ("intercept", "day_before", "same_day", "day_after")
PATTERNS = np.array([[1, code & 1, code >> 1 & 1, code >> 2] for code in range(8)], float)  # the design's distinct rows
_MISSING = len(PATTERNS)  # the pattern of a day that is not in the likelihood, whose odds are zero
_RUN = 16  # factors multiplied before one logarithm is taken: few enough never to overflow
_REGION_KM = 100.0  # the root mean square distance from their centre within which stations share their episodes
_REGION_STATIONS = 6.0  # with a reading on a usual day: fewer cannot tell a week's rate


class Occurrence(NamedTuple):
    """The data, the priors, and directions along which the posterior is about standard normal."""

    pattern: np.ndarray  # (station, day)
    exceedances: np.ndarray  # (station, pattern)
    mean: np.ndarray  # (term,)
    variance: np.ndarray  # (term,)
    directions: np.ndarray  # (station, direction, term)
    region: np.ndarray  # (station,)
    members: np.ndarray  # the stations in order of region: region k has those from bounds[k] to bounds[k + 1]
    bounds: np.ndarray
    daily_exceedances: np.ndarray  # (region, day)
    first: np.ndarray  # with `weights`, each day's row of the basis
    weights: np.ndarray
    spans: np.ndarray  # (basis, 2), the days under the window that ends at each spline
    curve_directions: np.ndarray  # (region, basis, WINDOW)
    curve_variance: np.ndarray  # (1,); zero leaves the curves at zero


class OccurrenceState(NamedTuple):
    """Every array ends in the lane axis."""

    coefficients: np.ndarray  # (station, term, lane)
    curve: np.ndarray  # (region, basis, lane)
    steps: np.ndarray  # (4 x station + region x basis, lane)
    odds: np.ndarray  # (station, pattern, lane), of the lags; like the next, made afresh in each sweep
    factor: np.ndarray  # (region, day, lane), exp of the curve
    tried: np.ndarray  # (day, lane)


def lag_patterns(days: np.ndarray, exceeds: np.ndarray) -> np.ndarray:
    """The row of `PATTERNS` for each day of `exceeds` (series, day). An absent neighbour is no exceedance."""
    adjacent = np.diff(days) == np.timedelta64(1, "D")
    code = 2 * exceeds.astype(np.int64)
    code[:, 1:] += exceeds[:, :-1] & adjacent
    code[:, :-1] += 4 * (exceeds[:, 1:] & adjacent)
    return code


def find_regions(position_km: np.ndarray, coverage: np.ndarray) -> np.ndarray:
    """Each station's region. A wide network is halved for as long as each half's `coverage` adds up to enough."""
    region = np.zeros(len(position_km), np.int64)
    if position_km.var(0).sum() > _REGION_KM**2:
        second = compact_groups(position_km, 2) == 1
        if min(coverage[second].sum(), coverage[~second].sum()) >= _REGION_STATIONS:
            region[~second] = find_regions(position_km[~second], coverage[~second])
            region[second] = region.max() + 1 + find_regions(position_km[second], coverage[second])
    return region


def plan_occurrence(
    days: np.ndarray, excess: np.ndarray, rows: BasisRows, size: int, region: np.ndarray, priors: Priors
) -> Occurrence:
    """Tabulate `excess` (source, station, day) on the days on which both sources have a value."""
    pattern = np.where(np.isfinite(excess).all(0), lag_patterns(days, excess[1] > 0), _MISSING)
    seen, exceeds = pattern < _MISSING, (pattern < _MISSING) & (excess[0] > 0)
    trials, successes = (
        np.transpose([(chosen & (pattern == code)).sum(1) for code in range(_MISSING)]).astype(float, order="C")
        for chosen in (seen, exceeds)
    )
    mean, variance = np.array(priors.occurrence_mean), np.array(priors.occurrence_variance)
    share = (successes + 0.5) / (trials + 1)
    information = np.einsum("sp,pa,pb->sab", trials * share * (1 - share), PATTERNS, PATTERNS) + np.diag(1 / variance)
    directions = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(information)))

    belongs = (np.arange(region.max() + 1)[:, None] == region).astype(float)
    daily_trials, daily_successes = belongs @ seen, belongs @ exceeds
    rate = ((project(rows, daily_successes, size) + 0.1) / (project(rows, daily_trials, size) + 0.2)).T
    weight = daily_trials * np.einsum(
        "dk,dkr->rd", rows.weights, (rate * (1 - rate))[rows.first[:, None] + range(ORDER)]
    )
    prior = np.eye(WINDOW) / (priors.occurrence_curve_variance or 1.0)
    curve_directions = np.ascontiguousarray(conjugate_directions(window_grams(weight, rows, size) + prior, 0))
    spans = np.searchsorted(rows.first, np.column_stack([windows(size)[:, 0] - ORDER + 1, np.arange(size) + 1]))
    regions = region, np.argsort(region, kind="stable"), np.r_[0, np.bincount(region).cumsum()], daily_successes
    curves = *rows, spans, curve_directions, np.array([priors.occurrence_curve_variance])
    return Occurrence(pattern.astype(np.uint8), successes, mean, variance, directions, *regions, *curves)


def start_occurrence(data: Occurrence, rngs: list[np.random.Generator]) -> OccurrenceState:
    """A dispersed start for each lane."""
    (stations, days), curves = data.pattern.shape, data.curve_directions.shape[:2]
    coefficients = np.stack([rng.normal(size=(stations, len(TERMS))) for rng in rngs], axis=-1)
    curve = np.stack([rng.normal(size=curves) for rng in rngs], axis=-1) * min(data.curve_variance[0] ** 0.5, 1.0)
    steps = np.ones((len(TERMS) * stations + curves[0] * curves[1], WIDTH))
    scratch = (np.zeros((*shape, WIDTH)) for shape in [(stations, _MISSING + 1), (curves[0], days), (days,)])
    return OccurrenceState(coefficients, curve, steps, *scratch)


@step
def _fill_odds(data: Occurrence, state: OccurrenceState, i: int, direction: int, distance: Lanes) -> Lanes:
    """Set station i's odds as if it moved `distance`. Returns its log prior, plus the logits of its exceedances."""
    along, density = data.directions[i, direction], spread(0.0)
    for term in range(4):
        gap = load(state.coefficients, (i, term)) + distance * along[term] - data.mean[term]
        density -= gap * gap * (0.5 / data.variance[term])
    for pattern in range(_MISSING):
        logit = spread(0.0)
        for term in range(4):
            logit += PATTERNS[pattern, term] * (load(state.coefficients, (i, term)) + distance * along[term])
        density += data.exceedances[i, pattern] * logit
        store(state.odds, (i, pattern), exp(logit))
    return density


@step
def _station_density(data: Occurrence, state: OccurrenceState, i: int, direction: int, distance: Lanes) -> Lanes:
    """The terms of the log posterior that hold station i's coefficients, if they moved `distance`."""
    density = _fill_odds(data, state, i, direction, distance)
    pattern, odds, factor = data.pattern[i], state.odds[i], state.factor[data.region[i]]
    for start in range(0, len(pattern), _RUN):
        product = spread(1.0)
        for day in range(np.uint64(start), np.uint64(min(start + _RUN, len(pattern)))):
            product *= 1.0 + load(odds, pattern[day]) * load(factor, day)
        density -= log(product)
    return density


@step
def _update_station(data: Occurrence, state: OccurrenceState, i: int, rate: float, stream: np.ndarray) -> None:
    density = _station_density(data, state, i, 0, spread(0.0))
    for direction in range(4):
        distance = propose(state.steps, 4 * i + direction, stream)
        tried = _station_density(data, state, i, direction, distance)
        taken = accepts(tried - density, stream)
        adapt_step(state.steps, 4 * i + direction, taken, rate)
        density, distance = where(taken, tried, density), where(taken, distance, 0.0)
        for term in range(4):
            moved = load(state.coefficients, (i, term)) + distance * data.directions[i, direction, term]
            store(state.coefficients, (i, term), moved)
    _fill_odds(data, state, i, 0, spread(0.0))


@step
def _update_curve(data: Occurrence, state: OccurrenceState, k: int, lead: int, rate: float, stream: np.ndarray) -> None:
    """Move region k's curve on the window of splines that ends at `lead`."""
    move, low = 4 * len(data.pattern) + k * len(data.spans) + lead, max(lead - WINDOW + 1, 0)
    along, distance, change = data.curve_directions[k, lead], propose(state.steps, move, stream), spread(0.0)
    for at in range(WINDOW):
        shift = distance * along[at]
        change -= shift * (load(state.curve, (k, low + at)) + 0.5 * shift) * (1 / data.curve_variance[0])
    for day in range(data.spans[lead, 0], data.spans[lead, 1]):
        slope = 0.0
        for at in range(WINDOW):
            if 0 <= low + at - data.first[day] < ORDER:
                slope += along[at] * data.weights[day, low + at - data.first[day]]
        old = load(state.factor, (k, day))
        new = old * exp(distance * slope)
        store(state.tried, day, new)
        change += distance * (slope * data.daily_exceedances[k, day])
        for start in range(data.bounds[k], data.bounds[k + 1], _RUN):
            before, after = spread(1.0), spread(1.0)
            for i in data.members[start : min(start + _RUN, data.bounds[k + 1])]:
                odds = load(state.odds, (i, data.pattern[np.uint64(i), np.uint64(day)]))
                before *= 1.0 + odds * old
                after *= 1.0 + odds * new
            change -= log(after / before)
    taken = accepts(change, stream)
    adapt_step(state.steps, move, taken, rate)
    for day in range(data.spans[lead, 0], data.spans[lead, 1]):
        store(state.factor, (k, day), where(taken, load(state.tried, day), load(state.factor, (k, day))))
    for at in range(WINDOW):
        store(state.curve, (k, low + at), load(state.curve, (k, low + at)) + where(taken, distance * along[at], 0.0))


@step
def exchange_level(data: Occurrence, state: OccurrenceState, k: int, stream: np.ndarray) -> None:
    """A Gibbs step that raises region k's curve and lowers its intercepts alike, which no likelihood notices."""
    members, size = data.members[data.bounds[k] : data.bounds[k + 1]], len(data.spans)
    pull, precision = spread(0.0), size / data.curve_variance[0] + len(members) / data.variance[0]
    for r in range(size):
        pull -= load(state.curve, (k, r)) * (1 / data.curve_variance[0])
    for i in members:
        pull += (load(state.coefficients, (i, 0)) - data.mean[0]) * (1 / data.variance[0])
    shift = (pull + np.sqrt(precision) * normal(stream)) * (1 / precision)
    for r in range(size):
        store(state.curve, (k, r), load(state.curve, (k, r)) + shift)
    for i in members:
        store(state.coefficients, (i, 0), load(state.coefficients, (i, 0)) - shift)


@step
def update_occurrence(data: Occurrence, state: OccurrenceState, rate: float, stream: np.ndarray) -> None:
    """One Metropolis-Hastings step along each direction, of each station and of each region's curve."""
    for k in range(len(state.curve)):
        for day in range(len(data.first)):
            value = spread(0.0)
            for at in range(ORDER):
                value += data.weights[day, at] * load(state.curve, (k, data.first[day] + at))
            store(state.factor, (k, day), exp(value))
        for i in data.members[data.bounds[k] : data.bounds[k + 1]]:
            _update_station(data, state, i, rate, stream)
        for lead in range(len(data.spans) if data.curve_variance[0] else 0):
            _update_curve(data, state, k, lead, rate, stream)
