"""The exceedances as flat arrays, and the directions in which each station's c and d are moved."""

from typing import NamedTuple

import numpy as np

from xexdf.models.hierarchy.network import ALPHA, NOISE, Network
from xexdf.stats.basis import ORDER, BasisRows, gram_bands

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


def _directions(exceeds: np.ndarray, rows: BasisRows, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Window starts (basis,), and directions on (station, basis, kind, source, WINDOW), of about one posterior sd.

    Neighbouring splines overlap, and c follows d, so single coefficients would move slowly. Each direction moves one
    coefficient and lets those before it follow as a Gaussian approximation of the posterior says that they would:
    like the rows of a Cholesky factor, the directions are then nearly independent. Kind Y moves c alone, and kind X
    moves d and c. A poor approximation costs speed, never correctness.
    """
    stations, size = exceeds.shape[1], len(network.linked)
    bands = gram_bands(rows, exceeds.reshape(2 * stations, -1), size).reshape(2, stations, size, ORDER)
    start = np.maximum(np.arange(size) - WINDOW + 1, 0)
    window = start[:, None] + np.arange(WINDOW)
    offsets = abs(np.arange(WINDOW)[:, None] - np.arange(WINDOW))
    gram = bands[:, :, np.minimum(window[:, :, None], window[:, None, :]), offsets]

    typical = network.gamma[:, 1] / network.gamma[:, 0]
    released = np.clip(typical[NOISE] + typical[ALPHA] / np.diag(network.precision[ALPHA]), 0.02, 2)
    link = (network.linked[window] / released[:, None, None])[..., None] * np.eye(WINDOW)
    information = np.block(
        [[gram[Y] + link + 1e-9 * np.eye(WINDOW), -link], [-link, gram[X] + link + np.eye(WINDOW) / network.d_variance]]
    )
    is_lead, up_to_lead = window == np.arange(size)[:, None], window <= np.arange(size)[:, None]
    nothing = np.zeros_like(is_lead)
    directions = []
    for lead, free in [((is_lead, nothing), (up_to_lead, nothing)), ((nothing, is_lead), (up_to_lead, up_to_lead))]:
        unit, moving = np.hstack(lead).astype(float), np.hstack(free)
        held = np.where(moving[:, :, None] & moving[:, None, :], information, np.eye(2 * WINDOW))
        column = np.linalg.solve(held, np.broadcast_to(unit[..., None], (*held.shape[:-1], 1)))[..., 0]
        directions.append(column / np.sqrt((column * unit).sum(-1, keepdims=True)))
    return start, np.stack(directions, axis=2).reshape(stations, size, 2, 2, WINDOW)


def plan_moves(exceeds: np.ndarray, rows: BasisRows, tail: Tail, network: Network) -> Moves:
    """Tabulate the moves for exceedances at `exceeds` (source, station, day)."""
    stations, size = exceeds.shape[1], len(network.linked)
    starts, directions = _directions(exceeds, rows, network)
    wanted = np.ones((stations, size, 2), bool)
    wanted[:, :, Y] = network.linked
    station, spline, _ = np.nonzero(wanted)
    start, direction = starts[spline], directions[wanted]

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
