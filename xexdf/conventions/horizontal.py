"""Finding a grid's horizontal coordinates and its coordinate reference system (CRS)."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pyproj
import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from xexdf.conventions.crs import WGS84, crs_attrs, parse_crs, stated_crs
from xexdf.conventions.curved import disagreement_km, straightened
from xexdf.conventions.degrees import wrap_longitude
from xexdf.conventions.small import read_now
from xexdf.errors import InputError, warn

GRIB_ENDS = ("GRIB_longitudeOfFirstGridPointInDegrees", "GRIB_longitudeOfLastGridPointInDegrees")

NAMES = {
    "longitude": ("longitude", "lon", "long", "lons", "longitudes", "lng", "nav_lon", "xlong", "xlong_m", "xlon"),
    "latitude": ("latitude", "lat", "lats", "latitudes", "nav_lat", "xlat", "xlat_m"),
    "X": ("x", "rlon", "easting", "xc", "projection_x_coordinate", "grid_longitude"),
    "Y": ("y", "rlat", "northing", "yc", "projection_y_coordinate", "grid_latitude"),
}
_MARKS = ("units", "standard_name", "axis", "_CoordinateAxisType")
_GRIB_STEPS = ("GRIB_jDirectionIncrementInDegrees", "GRIB_iDirectionIncrementInDegrees")
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_NOISE_DEGREES = 4e-5  # the rounding of float32 near 360


class NotAGridError(InputError):
    """The data has no horizontal grid."""


@dataclass(frozen=True)
class Horizontal:
    """How to lay a source's cells on ascending axes. Each pair is (north-south, east-west)."""

    source_dims: tuple[Hashable | None, ...]  # None where the source has a scalar coordinate
    orders: tuple[np.ndarray, ...]
    dims: tuple[str, ...]
    coords: dict[Hashable, xr.Variable]  # the two axes and `spatial_ref`
    used: frozenset[Hashable]  # the source's variables that only describe positions


def find_horizontal(dataset: xr.Dataset) -> Horizontal:
    """The horizontal grid of `dataset`: longitude and latitude, or x and y with a CRS."""
    found = find_positions(dataset)
    crs, axes = _place(dataset, found)
    dims = ("latitude", "longitude") if is_lonlat(crs) else ("y", "x")
    coords: dict[Hashable, xr.Variable] = {}
    orders = []
    for index, (dim, axis) in enumerate(zip(dims, axes, strict=True)):
        scale = _scale(axis, crs)
        values, order = _ascending(axis.values, dim, scale, degrees=crs.is_geographic, wraps=index == 1)
        size = _cell_size(dataset, axis, _GRIB_STEPS[index] if is_lonlat(crs) else "") if values.size == 1 else None
        coords[dim] = axis_variable(dim, values, crs, None if size is None else size * scale)
        orders.append(order)
    coords["spatial_ref"] = xr.Variable((), 0, dict(crs_attrs(crs.to_wkt())))
    bounds = {bounds_name(variable) for variable in dataset.variables.values()}
    source_dims = tuple(axis.dims[0] if axis.ndim else None for axis in axes)
    return Horizontal(source_dims, tuple(orders), dims, coords, frozenset({*found.values(), *bounds}))


def find_positions(dataset: xr.Dataset) -> dict[str, Hashable]:
    """The variables that hold "longitude", "latitude", "X" and "Y", by CF attributes or else by name."""
    small = {name: variable for name, variable in dataset.variables.items() if variable.ndim <= 2}
    names, found = list(small), {}
    bounds = {bounds_name(variable) for variable in small.values()}
    for key, usual in NAMES.items():
        marks = [(mark, coordinate_criteria[key].get(mark, ())) for mark in _MARKS]
        by_mark = [name for name in names if any(str(small[name].attrs.get(mark)) in fit for mark, fit in marks)]
        by_name = [
            name for name in names if {str(name).lower(), str(small[name].attrs.get("standard_name"))} & {*usual}
        ]
        candidates = [name for name in by_mark + by_name if name not in bounds]
        if candidates:
            found[key] = min(candidates, key=lambda name: (name not in dataset.dims, name not in by_name))
    return found


def axis_variable(dim: str, values: np.ndarray, crs: pyproj.CRS, cell_size: float | None = None) -> xr.Variable:
    """A coordinate with CF attributes. A single cell records its size as `resolution`, if that is known."""
    axis = "X" if dim in ("longitude", "x") else "Y"
    attrs: dict[str, str | float]
    if is_lonlat(crs):
        attrs = {"standard_name": dim, "units": "degrees_east" if axis == "X" else "degrees_north"}
    elif crs.is_geographic:
        attrs = {"standard_name": "grid_longitude" if axis == "X" else "grid_latitude", "units": "degrees"}
    else:
        metres = crs.axis_info[0].unit_conversion_factor
        attrs = {"standard_name": f"projection_{dim}_coordinate", "units": "m" if metres == 1 else f"{metres!r} m"}
    attrs["axis"] = axis
    if values.size == 1 and cell_size is not None:
        attrs["resolution"] = float(cell_size)
    return xr.Variable(dim, values, attrs)


def crs_of(array: xr.DataArray | xr.Dataset) -> pyproj.CRS:
    """The CRS of a standardised grid."""
    return WGS84 if "longitude" in array.dims else parse_crs(array["spatial_ref"].attrs["crs_wkt"])


def is_lonlat(crs: pyproj.CRS) -> bool:
    """Whether `crs` is plain longitude and latitude, and not projected or on a rotated pole."""
    return crs.is_geographic and not crs.is_derived


def _place(dataset: xr.Dataset, found: dict[str, Hashable]) -> tuple[pyproj.CRS, tuple[xr.Variable, xr.Variable]]:
    """The CRS, and the north-south and east-west axes in it."""
    lat, lon, y, x = (dataset.variables.get(found.get(key)) for key in ("latitude", "longitude", "Y", "X"))
    stated = stated_crs(dataset, 1.0 if x is None else _metres(x) or 1.0)
    projections = [crs for crs in stated if not is_lonlat(crs)]
    axes = None if y is None or x is None else _separate(y, x)
    if lat is not None and lon is not None and lat.ndim == 2 and set(lat.dims) == set(lon.dims):
        return _place_by_positions(projections, axes, lat, lon)
    if projections and axes:
        return projections[0], axes
    if lat is None and lon is None and x is not None:
        is_rotated = found["X"] == "rlon" or x.attrs.get("standard_name") == "grid_longitude"
        if (stated or "degree" in str(x.attrs.get("units"))) and not is_rotated:
            lat, lon = y, x
    if lat is None or lon is None or not (axes := _separate(lat, lon)):
        raise _no_grid(dataset, found)
    return WGS84, (axes[0], _in_scan_order(dataset, axes[1]))


def _place_by_positions(
    stated: list[pyproj.CRS], axes: tuple[xr.Variable, xr.Variable] | None, lat: xr.Variable, lon: xr.Variable
) -> tuple[pyproj.CRS, tuple[xr.Variable, xr.Variable]]:
    """The same where each cell has its own longitude and latitude. They have the last word."""
    misses = []
    if stated and axes:
        if {axis.dims for axis in axes if axis.dtype.kind in "iuf"} != {(dim,) for dim in lat.dims} or not lat.size:
            return stated[0], axes
        for crs in stated:
            y, x = (xr.Variable(axis.dims, read_now(axis) * _scale(axis, crs)) for axis in axes)
            misses.append(disagreement_km(crs, y, x, lat, lon))
            if not misses[-1]:
                return crs, axes
    placed = straightened(lat, lon, stated) if stated else None
    if placed is None and (plain := _separate(lat, lon)):
        placed = WGS84, plain
    placed = placed or straightened(lat, lon)
    problem = f"The grid's CRS puts cells {min(misses, default=0):.3g} km from their own longitudes and latitudes"
    if placed is None and misses:
        raise InputError(
            f"{problem}. Correct the CRS, or drop the longitudes and latitudes if they are the wrong ones."
        )
    if placed is None:
        raise InputError(
            "The grid is curved, and no usual projection puts its longitudes and latitudes in rows and columns. Give "
            "it x and y, and its CRS with .rio.write_crs, or regrid it to regular longitudes and latitudes."
        )
    if misses:
        warn(f"{problem}, which are used instead. Drop them if the CRS is right.")
    return placed


def _separate(rows: xr.Variable, columns: xr.Variable) -> tuple[xr.Variable, xr.Variable] | None:
    """The two as independent axes, or None if they describe scattered points or a curved grid."""
    if rows.ndim == columns.ndim == 2 and set(rows.dims) == set(columns.dims) and rows.size:
        rows, columns = (xr.Variable(each.dims, read_now(each), each.attrs) for each in (rows, columns))
        for down, across in (rows.dims, rows.dims[::-1]):
            first, second = rows.isel({across: 0}), columns.isel({down: 0})
            if max(abs(rows - first).values.max(), abs(columns - second).values.max()) < _NOISE_DEGREES:
                return first, second
    if max(rows.ndim, columns.ndim) > 1 or set(rows.dims) & set(columns.dims):
        return None
    return rows, columns


def _in_scan_order(dataset: xr.Dataset, longitude: xr.Variable) -> xr.Variable:
    """For GRIB that runs through 360 or 180, cfgrib can sort the longitudes but not the values. Undo the sort."""
    attrs = next((each.attrs for each in dataset.variables.values() if each.attrs.keys() >= set(GRIB_ENDS)), None)
    if attrs is None or attrs.get("GRIB_iScansNegatively") or longitude.ndim != 1 or longitude.dtype.kind != "f":
        return longitude
    first, last = (attrs[key] for key in GRIB_ENDS)
    values = longitude.values
    seam = np.flatnonzero((np.abs(values[:-1] - last) < 1e-3) & (np.abs(values[1:] - first) < 1e-3))
    if first <= last or not seam.size:
        return longitude
    if values.size != attrs.get("GRIB_Nx"):
        raise InputError(
            f"cfgrib mislabels the longitudes of this GRIB file, which runs from {first:g} to {last:g}. "
            "Open it with xexdf.open_grid before selecting from it."
        )
    return xr.Variable(longitude.dims, np.roll(values, -seam[0] - 1), longitude.attrs)


def _no_grid(dataset: xr.Dataset, found: dict[str, Hashable]) -> InputError:
    dims = dataset[found["longitude"]].dims if "longitude" in found and "latitude" in found else None
    if dims is not None and len(dims) == 1:
        return NotAGridError(
            f"The data holds points along {dims[0]!r}, and not a grid. Read stations with xexdf.read_stations, "
            "and regrid an unstructured or reduced grid to regular longitudes and latitudes."
        )
    if dims is not None or ("X" in found and "Y" in found):
        return InputError(
            "The grid is projected or curved, but has no readable CRS with x and y coordinates. Pass the whole "
            "Dataset with its grid-mapping variable, or add the CRS with .rio.write_crs('EPSG:27700'), for example."
        )
    return NotAGridError(
        f"Found no longitude and latitude (or x and y) among {sorted(map(str, dataset.variables))[:20]}. "
        "Name the coordinates 'longitude' and 'latitude', or give them the units degrees_east and degrees_north."
    )


def _metres(axis: xr.Variable) -> float | None:
    return _METRES.get(str(axis.attrs.get("units")).lower().removesuffix("s"))


def _scale(axis: xr.Variable, crs: pyproj.CRS) -> float:
    """The factor from the axis's units to those of the CRS."""
    metres = _metres(axis)
    return 1.0 if crs.is_geographic or metres is None else metres / crs.axis_info[0].unit_conversion_factor


def _ascending(raw: np.ndarray, dim: str, scale: float, *, degrees: bool, wraps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Clean, ascending coordinates, and where each was in the source."""
    raw = np.atleast_1d(raw)
    if not raw.size:
        raise InputError(f"The grid has no cells along {dim}. A slice must run the same way as its coordinate.")
    limit = (720 if wraps else 90.001) if degrees else 1e9
    if raw.dtype.kind not in "iuf" or not (np.abs(raw) <= limit).all():
        raise InputError(f"The {dim} coordinate holds missing or impossible values. Check the file and its CRS.")
    values = raw.astype(str).astype(float) * scale  # through text, float32 0.1 becomes 0.1
    if degrees:
        rounded = np.round(values, 3)
        values = rounded if np.abs(rounded - values).max() < _NOISE_DEGREES else np.round(values, 10)
    if np.unique(values).size < values.size:
        raise InputError(f"The {dim} coordinate repeats a value. Drop the repeats with .drop_duplicates.")
    values, order = np.unique(wrap_longitude(values) if degrees and wraps else values, return_index=True)
    return values + 0.0, order  # adding zero turns -0.0 into 0.0


def bounds_name(variable: xr.Variable) -> str:
    """The name of the variable that holds a coordinate's bounds, or ""."""
    return str(variable.attrs.get("bounds", variable.encoding.get("bounds", "")))


def _cell_size(dataset: xr.Dataset, axis: xr.Variable, grib_key: str) -> float | None:
    sizes = [axis.attrs.get("resolution"), *(variable.attrs.get(grib_key) for variable in dataset.variables.values())]
    bounds = dataset.variables.get(bounds_name(axis))
    if bounds is not None and bounds.size == 2 and not bounds.chunks:
        sizes.insert(1, np.ptp(bounds.values))
    known = (float(size) for size in sizes if isinstance(size, int | float | np.number))
    return next((size for size in known if 0 < size < (90 if grib_key else 1e7)), None)
