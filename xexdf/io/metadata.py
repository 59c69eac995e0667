"""What the writers need to know about a result besides its values: its axes, its CRS and where it came from."""

import json
from collections.abc import Hashable, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xexdf._version import __version__
from xexdf.conventions.horizontal import WGS84, find_positions
from xexdf.errors import InputError
from xexdf.grid.cells import Axis


def as_result(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A shallow copy, whose attributes may be changed. An array without a name of its own is called `value`."""
    if isinstance(data, xr.DataArray):
        unnamed = data.name is None or data.name in data.coords
        data = data.to_dataset(name="value" if unnamed else data.name)
    if not isinstance(data, xr.Dataset):
        raise InputError(f"Give an xarray Dataset or DataArray to write, not a {type(data).__name__}.")
    if not data.data_vars:
        raise InputError("The Dataset has no variables, so there is nothing to write.")
    if empty := [str(dim) for dim, size in data.sizes.items() if size == 0]:
        raise InputError(f"There is nothing to write: `{empty[0]}` has length 0. Check the selection that gave it.")
    return data.copy()


def grid_axes(dataset: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    """The coordinates of the rows and columns, or None if this is no grid. A selected row or cell still is one."""
    found = {} if "station" in dataset.dims else find_positions(dataset)
    for keys in (("Y", "X"), ("latitude", "longitude")):
        names = [found[key] for key in keys if key in found]
        if len(names) == 2 and all(dataset[name].dims in ((name,), ()) for name in names):
            return names[0], names[1]
    return None


def is_geographic(coordinate: xr.DataArray) -> bool:
    """Whether an axis holds true longitudes or latitudes."""
    named = str(coordinate.name).lower() in ("longitude", "lon", "latitude", "lat")
    return named or coordinate.attrs.get("units") in ("degrees_east", "degrees_north")


def across_the_date_line(dataset: xr.Dataset, columns: Hashable) -> xr.Dataset:
    """A raster is one piece, so ascending longitudes at both ends of the axis become a run past 180."""
    if dataset[columns].size < 2 or not dataset.indexes[columns].is_monotonic_increasing:
        return dataset
    axis = Axis.of(dataset[columns].values.astype(float), 1.0, is_longitude=True)
    if axis.circles or not (start := axis.stored[0]):
        return dataset
    joined = dataset.roll({columns: -start}, roll_coords=True)
    return joined.assign_coords({columns: (columns, axis.centres, dataset[columns].attrs)})


def bounds_of(dataset: xr.Dataset) -> set[str]:
    """The variables that hold the bounds of a coordinate."""
    labels = [variable.encoding | variable.attrs for variable in dataset.variables.values()]
    names = {str(each[key]) for each in labels for key in ("bounds", "climatology") if key in each}
    return {name for name in names if name in dataset.variables}


def grid_mappings(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that hold a CRS."""
    return [
        name
        for name, variable in dataset.variables.items()
        if variable.ndim == 0 and {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(variable.attrs)
    ]


def grid_crs(dataset: xr.Dataset, columns: Hashable) -> pyproj.CRS | None:
    """The CRS that the grid states, or WGS 84 for plain longitudes and latitudes."""
    for name in grid_mappings(dataset):
        try:
            return pyproj.CRS.from_cf(dataset[name].attrs)
        except (pyproj.exceptions.CRSError, KeyError) as error:
            raise InputError(f"The CRS in `{name}` cannot be read ({error}). Set it with .rio.write_crs().") from None
    return WGS84 if is_geographic(dataset[columns]) else None


def provenance(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """`attrs`, with the version of xexdf and one more line of history."""
    kept = plain_attrs(attrs)
    line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by xexdf {__version__}"
    return {
        "source": f"xexdf {__version__}",
        "xexdf_version": __version__,
        **kept,
        "history": f"{kept.get('history', '')}\n{line}".strip(),
    }


def plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as text, numbers and flat arrays of numbers, without the empty ones."""
    return {str(name): _plain(value) for name, value in attrs.items() if value is not None and str(value) != ""}


def _plain(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    items = value if isinstance(value, list | tuple) else [value]
    if not isinstance(value, dict) and all(isinstance(item, int | float | np.number | np.ndarray) for item in items):
        numbers = np.asarray(value)
        if numbers.dtype.kind in "iuf" and numbers.ndim <= 1:
            return value
    return json.dumps(value, default=str) if isinstance(value, list | tuple | dict) else str(value)
