"""A grid's background at chosen points."""

from typing import Any

import numpy as np
import xarray as xr

from xexdf.conventions.horizontal import WGS84
from xexdf.errors import InputError, warn
from xexdf.grid.cells import Cells, reproject
from xexdf.grid.interpolate import Stencil, gather
from xexdf.io.stations import read_sites
from xexdf.prepare.pairs import check_positions, name_some
from xexdf.prepare.stations import standardise_stations


def background_at(daily: xr.DataArray, points: Any, method: str) -> xr.DataArray:
    """The lazy background on (time, station) at `points`: anything on `station`, or whatever `read_sites` takes."""
    if not isinstance(points, xr.Dataset | xr.DataArray):
        sites = read_sites(points)
        points = xr.Dataset(
            coords={"station": sites.index.to_numpy()} | {k: ("station", v.to_numpy()) for k, v in sites.items()}
        )
    if "station" not in points.dims:
        raise InputError("points= must lie on a dimension 'station'. For another grid, use like=.")
    coords = {name: c.variable for name, c in points.coords.items() if c.dims == ("station",)}
    blank = np.zeros((points.sizes["station"], 1))
    frame = standardise_stations(xr.DataArray(blank, coords | {"time": daily["time"].values[:1]}, ("station", "time")))
    check_positions(frame)

    cells = Cells.of(daily)
    stencil = Stencil.of(
        cells, *reproject(frame["longitude"].values, frame["latitude"].values, WGS84, cells.crs), method
    )
    if not stencil.inside.any():
        raise InputError(f"The points do not overlap the grid, which covers {cells.describe()}. Check their positions.")
    if not stencil.inside.all():
        warn(f"These points lie outside the grid, and get NaN: {name_some(frame['station'].values[~stencil.inside])}.")
    shape = daily.sizes["time"], stencil.inside.size
    values = gather(daily.data, stencil.needed).map_blocks(stencil.apply, chunks=shape, meta=np.empty((0, 0)))
    coords = dict(frame.coords.variables) | {"time": daily["time"].variable}
    return xr.DataArray(values, coords, ("time", "station"), daily.name, daily.attrs)
