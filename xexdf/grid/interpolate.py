"""Sampling a grid at points. Stations and prediction targets share it, so both see the same background."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import dask.array as da
import numpy as np
from dask.base import tokenize

from xexdf.errors import InputError
from xexdf.grid.cells import Cells
from xexdf.grid.tiles import from_tasks

METHODS = ("nearest", "bilinear", "idw")


def check_method(method: str) -> None:
    """Refuse an unknown way to interpolate."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}.")


@dataclass(frozen=True)
class Stencil:
    """The cells that make up the value at each point inside the grid."""

    inside: np.ndarray  # (point,); the other fields hold only these points
    needed: np.ndarray  # the distinct cells, as ascending indices into the flattened grid
    home: np.ndarray  # the cell that holds each point, as an index into `needed`
    corners: np.ndarray  # (corner, point), likewise; no corners for the nearest cell
    weights: np.ndarray  # (corner, point), not normalised

    @classmethod
    def of(cls, cells: Cells, x: np.ndarray, y: np.ndarray, method: str) -> Self:
        """The stencil of points given in the grid's CRS."""
        rows, north, in_rows = cells.rows.bracket(y)
        columns, east, in_columns = cells.columns.bracket(x)
        inside = in_rows & in_columns
        rows, north, columns, east = (each[:, inside] for each in (rows, north, columns, east))
        width = cells.columns.centres.size
        home = np.where(north[0] <= north[1], *rows) * width + np.where(east[0] <= east[1], *columns)
        corners = (rows[:, None] * width + columns[None]).reshape(4, -1)
        if method == "nearest":
            corners, weights = corners[:0], np.empty((0, home.size))
        elif method == "bilinear":
            weights = (_linear(north)[:, None] * _linear(east)[None]).reshape(4, -1)
        else:
            if cells.crs.is_geographic:
                east = east * np.cos(np.radians(y[inside]))
            squared = (north[:, None] ** 2 + east[None] ** 2).reshape(4, -1)
            nearest = squared.min(axis=0)  # dividing by it keeps a point on a centre finite
            weights = np.divide(nearest, squared, out=np.ones_like(squared), where=squared > nearest)
        needed = np.unique(np.concatenate([home, corners.ravel()]))
        return cls(inside, needed, np.searchsorted(needed, home), np.searchsorted(needed, corners), weights)

    def apply(self, series: np.ndarray) -> np.ndarray:
        """Values on (time, point) from those of the `needed` cells on (time, cell).

        A point is NaN where its own cell is; other corners without data give their weight to the rest.
        """
        result = np.full((len(series), self.inside.size), np.nan)
        step = max(2**17 // max(self.home.size, 1), 1)  # a few days at a time keeps the temporaries small
        for start in range(0, len(series), step):
            result[start : start + step, self.inside] = self._blend(series[start : start + step])
        return result

    def _blend(self, series: np.ndarray) -> np.ndarray:
        own = series[:, self.home]
        if not len(self.corners):
            return own
        # Summing departures from the own cell returns an even field exactly.
        departure, total = np.zeros(own.shape), np.zeros(own.shape)
        for corner, weight in zip(self.corners, self.weights, strict=True):
            difference = series[:, corner] - own
            present = np.isfinite(difference)
            departure += np.where(present, difference, 0.0) * weight
            total += present * weight
        return own + departure / np.where(total > 0, total, 1.0)


def _linear(distances: np.ndarray) -> np.ndarray:
    span = distances.sum(axis=0)
    return np.divide(distances[::-1], span, out=np.full_like(distances, 0.5), where=span > 0)


def by_block(data: da.Array, needed: np.ndarray) -> Iterator[tuple[tuple[int, int], np.ndarray, partial]]:
    """For each spatial block with `needed` cells: its index, their places in `needed`, and what picks them from it."""
    rows, columns = np.divmod(needed, data.shape[2])
    row_starts, column_starts = (np.cumsum((0, *sizes[:-1])) for sizes in data.chunks[1:])
    down = np.searchsorted(row_starts, rows, side="right") - 1
    across = np.searchsorted(column_starts, columns, side="right") - 1
    blocks = down * len(column_starts) + across
    for block in np.unique(blocks).tolist():
        i, j = divmod(block, len(column_starts))
        places = np.flatnonzero(blocks == block)
        yield (i, j), places, partial(_pick, rows[places] - row_starts[i], columns[places] - column_starts[j])


def join(places: list[np.ndarray], pieces: list[np.ndarray]) -> np.ndarray:
    """The pieces picked through `by_block`, in the order of `needed`."""
    return np.concatenate(pieces, axis=1)[:, np.argsort(np.concatenate(places))]


def gather(data: da.Array, needed: np.ndarray) -> da.Array:
    """The series of the `needed` cells on (time, cell), reading only the blocks that hold them."""
    name = f"gather-{tokenize(data, needed)}"
    blocks = list(by_block(data, needed))
    tasks: dict = {}
    for step in range(data.numblocks[0]):
        picks = {(f"pick-{name}", step, *index): (pick, (data.name, step, *index)) for index, _, pick in blocks}
        tasks |= picks
        tasks[name, step, 0] = (partial(join, [places for _, places, _ in blocks]), list(picks))
    return from_tasks(name, tasks, data, (data.chunks[0], (needed.size,)))


def _pick(rows: np.ndarray, columns: np.ndarray, block: np.ndarray) -> np.ndarray:
    return block[:, rows, columns].astype(float, copy=False)
