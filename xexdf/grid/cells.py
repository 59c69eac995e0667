"""The cells of a standardised grid: their edges, and which of them surround a point."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyproj
import xarray as xr

from xexdf.conventions.crs import transformer
from xexdf.conventions.degrees import longitude_near
from xexdf.conventions.horizontal import WGS84, crs_of
from xexdf.errors import warn

_ASSUMED_DEGREES, _ASSUMED_METRES = 1.0, 100e3  # the width of a lone cell that does not state its own


@dataclass(frozen=True)
class Axis:
    """Cells along one direction. Across the date line, `centres` run on past 180 so that they stay in one piece."""

    centres: np.ndarray
    edges: np.ndarray
    stored: np.ndarray  # where each centre is in the grid
    is_longitude: bool

    @classmethod
    def of(cls, values: np.ndarray, lone_size: float, *, is_longitude: bool) -> Self:
        """The axis of ascending `values`; `lone_size` is the cell's width if there is only one."""
        stored = np.arange(values.size)
        if values.size == 1:
            return cls(values, values[0] + np.array([-0.5, 0.5]) * lone_size, stored, is_longitude)
        gaps = np.diff(values)
        if is_longitude and gaps.max() > 1.5 * (values[0] + 360 - values[-1]):
            start = int(gaps.argmax()) + 1
            stored, values = np.roll(stored, -start), np.concatenate([values[start:], values[:start] + 360])
            gaps = np.diff(values)
        edges = np.concatenate([[values[0] - gaps[0] / 2], values[:-1] + gaps / 2, [values[-1] + gaps[-1] / 2]])
        return cls(values, edges, stored, is_longitude)

    @property
    def circles(self) -> bool:
        """Whether the axis goes round the Earth."""
        return self.is_longitude and self.edges[-1] - self.edges[0] > 360 - 1e-3

    def spans(self, values: np.ndarray) -> np.ndarray:
        """The lower edge, centre and upper edge of each cell, on (3, cell), around the grid's own coordinates."""
        order = np.argsort(self.stored)
        below, above = (self.centres - self.edges[:-1])[order], (self.edges[1:] - self.centres)[order]
        return np.stack([values - below, values, values + above])

    def bracket(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two cells around each position and its distances to them, both on (2, point), and whether it is inside.

        Beyond the outermost centre both cells are that one.
        """
        slack = 1e-9 * (self.edges[-1] - self.edges[0])
        positions = np.where(np.isfinite(positions), positions, np.nan)
        if self.is_longitude:
            positions = longitude_near(positions, self.edges[0] - slack + 180)
        centres, stored = self.centres, self.stored
        inside = (positions >= self.edges[0] - slack) & (positions <= self.edges[-1] + slack)
        if self.circles:
            centres = np.concatenate([centres[-1:] - 360, centres, centres[:1] + 360])
            stored = np.concatenate([stored[-1:], stored, stored[:1]])
            inside = np.isfinite(positions)
        positions = np.where(inside, positions, centres[0])
        above = np.searchsorted(centres, positions, side="right")
        pair = np.clip([above - 1, above], 0, centres.size - 1)
        return stored[pair], np.abs(centres[pair] - positions), inside


@dataclass(frozen=True)
class Cells:
    """The horizontal geometry of a grid."""

    rows: Axis
    columns: Axis
    crs: pyproj.CRS

    @classmethod
    def of(cls, grid: xr.DataArray | xr.Dataset, *, quiet: bool = False) -> Self:
        """The cells of a standardised grid. A single row or column of unknown width is taken to have square cells."""
        crs = crs_of(grid)
        coords = [grid[dim] for dim in space_dims(grid)]
        sizes = [np.diff(c.values).min() if c.size > 1 else c.attrs.get("resolution") for c in coords]
        known = next((size for size in sizes if size is not None), None)
        if known is None:
            known = _ASSUMED_DEGREES if crs.is_geographic else _ASSUMED_METRES / crs.axis_info[0].unit_conversion_factor
            if not quiet:
                warn(
                    f"The grid is one cell of unknown size, taken to be {known:g} {crs.axis_info[0].unit_name} wide. "
                    f"State its size with grid[{coords[1].name!r}].attrs['resolution']."
                )
        rows, columns = (
            Axis.of(coord.values, size or known, is_longitude=crs.is_geographic and coord is coords[1])
            for coord, size in zip(coords, sizes, strict=True)
        )
        return cls(rows, columns, crs)

    def describe(self) -> str:
        """The extent, for messages."""
        x, y = ("longitude", "latitude") if self.crs == WGS84 else ("x", "y")
        across, down = self.columns.edges, self.rows.edges
        return f"{x} {across[0]:g} to {across[-1]:g}, {y} {down[0]:g} to {down[-1]:g}"


def space_dims(grid: xr.DataArray | xr.Dataset) -> tuple[str, str]:
    """The names of a standardised grid's north-south and east-west dims."""
    return ("latitude", "longitude") if "longitude" in grid.dims else ("y", "x")


def reproject(x: np.ndarray, y: np.ndarray, source: pyproj.CRS, target: pyproj.CRS) -> tuple[np.ndarray, np.ndarray]:
    """Positions in another CRS, east first; infinite where it has none."""
    if source == target:
        return x, y
    # Lists of one number stay arrays in pyproj, whereas NumPy arrays of one number are taken for scalars.
    flat = [each.ravel().tolist() if each.size == 1 else each.ravel() for each in (x, y)]
    east, north = transformer(source.to_wkt(), target.to_wkt()).transform(flat[0], flat[1])
    return np.reshape(east, x.shape), np.reshape(north, y.shape)
