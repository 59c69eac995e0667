"""Which cells of a grid lie in a set of polygons."""

from typing import Any

import numpy as np
import pyproj
import shapely

from xexdf.errors import InputError
from xexdf.grid.cells import reproject

_PIECES_PER_SIDE = 200  # a straight edge bends in another CRS


def mask_shapes(mask: Any, crs: pyproj.CRS) -> np.ndarray:
    """The separate shapes of a GeoDataFrame or GeoSeries, in `crs`."""
    import geopandas

    if not isinstance(mask, geopandas.GeoDataFrame | geopandas.GeoSeries):
        raise InputError(
            f"mask must be a GeoDataFrame or GeoSeries, not {type(mask).__name__}. Read a file with "
            "geopandas.read_file, or wrap a shape as geopandas.GeoSeries([shape], crs=4326)."
        )
    if getattr(mask, "crs", None) is None:
        raise InputError("The mask has no CRS. Say which it is in, for example with mask.set_crs(4326).")
    shapes = shapely.get_parts(np.asarray(mask.geometry.values))
    shapes = shapes[~shapely.is_empty(shapes)]
    if shapes.size and mask.crs != crs:
        west, south, east, north = shapely.total_bounds(shapes)
        shapes = shapely.segmentize(shapes, max(east - west, north - south, 1e-9) / _PIECES_PER_SIDE)
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(reproject(xy[:, 0], xy[:, 1], mask.crs, crs)))
    shapes = shapes[np.isfinite(shapely.bounds(shapes)).all(axis=1)]
    if not shapes.size:
        raise InputError("The mask has no shape that can be placed on the grid. Check its selection and its CRS.")
    return shapely.make_valid(shapes)


def overlapping(cells: np.ndarray, low: float, high: float) -> slice:
    """The cells, given as by `Axis.spans`, that reach into an interval."""
    return slice(int(np.searchsorted(cells[2], low, side="left")), int(np.searchsorted(cells[0], high, side="right")))


def cells_in(shapes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The cells whose centre is in a shape. A shape that holds no centre keeps the cells that it touches."""
    keep = np.zeros((rows.shape[1], columns.shape[1]), bool)
    shapely.prepare(shapes)
    for shape, (west, south, east, north) in zip(shapes, shapely.bounds(shapes), strict=True):
        window = overlapping(rows, south, north), overlapping(columns, west, east)
        y, x = rows[:, window[0], None], columns[:, None, window[1]]
        hits = shapely.intersects_xy(shape, x[1], y[1])
        if not hits.any():
            for row in range(len(hits)):
                boxes = shapely.box(x[0, 0], y[0, row], x[2, 0], y[2, row])
                hits[row] = shapely.intersects(shape, boxes)
                if shape.area > 0:  # sharing only an edge with a cell is not being in it
                    hits[row] &= ~shapely.touches(shape, boxes)
        keep[window] |= hits
    return keep
