"""The exceedances as flat arrays, and the directions in which each station's c and d are moved."""

from typing import NamedTuple

import numpy as np

from xexdf.models.hierarchy.parameters import ALPHA, NOISE, HierarchyPrior
from xexdf.stats.basis import ORDER, BasisRows, gram_bands
from xexdf.stats.jit import step
from xexdf.stats.lanes import Lanes, load, spread

Y, X = 0, 1  # the stations and the background
WINDOW = 3  # splines that one move changes


class Tail(NamedTuple):
    """Every exceedance, ordered by source, station and day. No other day enters the tail likelihood."""

    excess: np.ndarray  # (exceedance,), in units of its source's level
    station: np.ndarray
    first: np.ndarray  # with `weights`, its row of the basis
    weights: np.ndarray
    bounds: np.ndarray  # (3,): source s holds exceedances bounds[s] to bounds[s + 1]
    laplace: np.ndarray  # (source, 2), location and scale of the shape's prior


class Moves(NamedTuple):
    """Directions in the (c, d) of one station, with their effect on the log scale of each exceedance touched."""

    bounds: np.ndarray  # (station + 1,): station i owns moves bounds[i] to bounds[i + 1]
    start: np.ndarray  # (move,), the first spline of the window
    direction: np.ndarray  # (move, source, WINDOW)
    span: np.ndarray  # (move, source, 3): first exceedance, how many, and where their `slope` begins
    slope: np.ndarray
    slope_sum: np.ndarray  # (move,)


def flatten_tail(excess: np.ndarray, rows: BasisRows, laplace: np.ndarray) -> Tail:
    """Gather the positive entries of `excess` (source, station, day)."""
    source, station, day = np.nonzero(excess > 0)
    bounds = np.searchsorted(source, np.arange(3))
    return Tail(excess[source, station, day], station.copy(), rows.first[day], rows.weights[day], bounds, laplace)


@step
def curve(tail: Tail, field: np.ndarray, j: int) -> Lanes:
    """The spline curve with coefficients `field` on the day of exceedance j."""
    value = spread(0.0)
    for k in range(ORDER):
        value += tail.weights[j, k] * load(field, (tail.first[j] + k, tail.station[j]))
    return value


def windows(size: int) -> np.ndarray:
    """On (basis, WINDOW), the splines that end at each one, or the first few."""
    return np.maximum(np.arange(size) - WINDOW + 1, 0)[:, None] + np.arange(WINDOW)


def window_grams(exceeds: np.ndarray, rows: BasisRows, size: int) -> np.ndarray:
    """B'B over each series' exceedances and each window, which is about the information on those coefficients."""
    window, offsets = windows(size), abs(np.arange(WINDOW)[:, None] - np.arange(WINDOW))
    return gram_bands(rows, exceeds, size)[:, np.minimum(window[:, :, None], window[:, None, :]), offsets]


def conjugate_directions(information: np.ndarray, field: int) -> np.ndarray:
    """Directions of about one posterior sd, from `information` on (..., basis, fields x WINDOW, fields x WINDOW).

    Neighbouring splines overlap, so single coefficients would move slowly. Each direction moves one coefficient of
    `field`, and lets earlier splines and fields follow as a Gaussian approximation says that they would: like the rows
    of a Cholesky factor, the directions are then nearly independent. A poor approximation costs only speed.
    """
    size, width = information.shape[-3], information.shape[-1]
    spline, of_field = np.tile(windows(size), width // WINDOW), np.arange(width) // WINDOW
    unit = ((spline == np.arange(size)[:, None]) & (of_field == field)).astype(float)
    moving = (spline <= np.arange(size)[:, None]) & (of_field <= field)
    held = np.where(moving[:, :, None] & moving[:, None, :], information, np.eye(width))
    column = np.linalg.solve(held, np.broadcast_to(unit[..., None], (*held.shape[:-1], 1)))[..., 0]
    return column / np.sqrt((column * unit).sum(-1, keepdims=True))


def _site_directions(exceeds: np.ndarray, rows: BasisRows, prior: HierarchyPrior) -> np.ndarray:
    """On (station, basis, kind, source, WINDOW). Kind Y moves c alone; kind X moves d, and c with it."""
    stations, size, identity = exceeds.shape[1], len(prior.linked), np.eye(WINDOW)
    typical = prior.gamma[:, 1] / prior.gamma[:, 0]
    c_variance = np.clip(typical[NOISE] + typical[ALPHA] / np.diag(prior.precision[ALPHA]), 0.02, 2)
    link = (prior.linked[windows(size)] / c_variance[:, None, None])[..., None] * identity
    on_c, on_d = (window_grams(source, rows, size) + link for source in exceeds)
    information = np.block([[on_c + 1e-9 * identity, -link], [-link, on_d + identity / prior.d_variance]])
    directions = [conjugate_directions(information, kind) for kind in (Y, X)]
    return np.stack(directions, axis=2).reshape(stations, size, 2, 2, WINDOW)


def plan_moves(exceeds: np.ndarray, rows: BasisRows, tail: Tail, prior: HierarchyPrior) -> Moves:
    """Tabulate the moves for exceedances at `exceeds` (source, station, day)."""
    stations, size = exceeds.shape[1], len(prior.linked)
    wanted = np.ones((stations, size, 2), bool)
    wanted[:, :, Y] = prior.linked
    station, spline, _ = np.nonzero(wanted)
    start, direction = windows(size)[spline, 0], _site_directions(exceeds, rows, prior)[wanted]

    source_of = np.repeat([Y, X], np.diff(tail.bounds))
    order = (source_of * stations + tail.station) * size + tail.first
    series = (np.array([Y, X]) * stations + station[:, None]) * size
    low = np.searchsorted(order, series + np.maximum(start - ORDER + 1, 0)[:, None])
    count = np.searchsorted(order, series + spline[:, None], side="right") - low
    count[~direction.any(-1)] = 0
    slot = count.cumsum().reshape(count.shape) - count

    owner = np.repeat(np.arange(count.size), count.ravel())
    exceedance = np.arange(len(owner)) + (low - slot).ravel()[owner]
    padded = np.pad(direction.reshape(-1, WINDOW), ((0, 0), (ORDER, ORDER)))
    column = tail.first[exceedance] - start[owner // 2] + ORDER
    slope = np.zeros(len(owner))
    for k in range(ORDER):
        slope += tail.weights[exceedance, k] * padded[owner, column + k]
    bounds = np.searchsorted(station, np.arange(stations + 1))
    span = np.stack([low, count, slot], axis=-1)
    return Moves(bounds, start, direction, span, slope, np.bincount(owner // 2, slope, len(start)))
