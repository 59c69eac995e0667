"""Finding a grid's horizontal coordinates and its coordinate reference system (CRS)."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache

import cf_xarray  # noqa: F401  (registers .cf)
import numpy as np
import pyproj
import xarray as xr

from xexdf.conventions.degrees import wrap_longitude
from xexdf.errors import InputError

WGS84 = pyproj.CRS.from_epsg(4326)
GRIB_ENDS = ("GRIB_longitudeOfFirstGridPointInDegrees", "GRIB_longitudeOfLastGridPointInDegrees")

_NAMES = {
    "longitude": ("longitude", "lon", "long", "lons", "longitudes", "lng", "nav_lon", "xlong"),
    "latitude": ("latitude", "lat", "lats", "latitudes", "nav_lat", "xlat"),
    "X": ("x", "rlon", "easting", "xc", "projection_x_coordinate", "grid_longitude"),
    "Y": ("y", "rlat", "northing", "yc", "projection_y_coordinate", "grid_latitude"),
}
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
    latitude, longitude, y, x = (found.get(key) for key in ("latitude", "longitude", "Y", "X"))
    crs = _find_crs(dataset)
    axes = None
    if y is not None and x is not None and crs is not None and not is_lonlat(crs):
        axes = _separate(dataset.variables[y], dataset.variables[x])
    if axes is None or crs is None:
        in_degrees = crs is not None or (x is not None and "degree" in str(dataset[x].attrs.get("units")))
        is_rotated = x is not None and (x == "rlon" or dataset[x].attrs.get("standard_name") == "grid_longitude")
        if latitude is None and longitude is None and in_degrees and not is_rotated:
            latitude, longitude = y, x
        if latitude is not None and longitude is not None:
            axes = _separate(dataset.variables[latitude], dataset.variables[longitude])
        if axes is None:
            raise _no_grid(dataset, found)
        crs, axes = WGS84, (axes[0], _in_scan_order(dataset, axes[1]))

    dims = ("latitude", "longitude") if is_lonlat(crs) else ("y", "x")
    coords: dict[Hashable, xr.Variable] = {}
    orders = []
    for index, (dim, axis) in enumerate(zip(dims, axes, strict=True)):
        scale = _scale(axis, crs)
        values, order = _ascending(axis.values, dim, scale, degrees=crs.is_geographic, wraps=index == 1)
        size = _cell_size(dataset, axis, _GRIB_STEPS[index] if is_lonlat(crs) else "") if values.size == 1 else None
        coords[dim] = axis_variable(dim, values, crs, None if size is None else size * scale)
        orders.append(order)
    coords["spatial_ref"] = xr.Variable((), 0, dict(_crs_attrs(crs.to_wkt())))
    bounds = {_bounds_name(variable) for variable in dataset.variables.values()}
    source_dims = tuple(axis.dims[0] if axis.ndim else None for axis in axes)
    return Horizontal(source_dims, tuple(orders), dims, coords, frozenset({*found.values(), *bounds}))


def find_positions(dataset: xr.Dataset) -> dict[str, Hashable]:
    """The variables that hold "longitude", "latitude", "X" and "Y", by CF attributes or else by name."""
    small = {name: variable for name, variable in dataset.variables.items() if variable.ndim <= 2}
    marks = ("units", "standard_name", "axis", "_CoordinateAxisType")
    stand_ins = {
        f"v{index}": ((), 0, {key: str(variable.attrs[key]) for key in marks if key in variable.attrs})
        for index, variable in enumerate(small.values())
    }
    with warnings.catch_warnings(action="ignore"):
        described = xr.Dataset(coords=stand_ins).cf
        marked = described.coordinates | described.axes
    names, found = list(small), {}
    bounds = {_bounds_name(variable) for variable in small.values()}
    for key, usual in _NAMES.items():
        by_mark = [names[int(stand_in[1:])] for stand_in in marked.get(key, [])]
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
    return WGS84 if "longitude" in array.dims else _parse(array["spatial_ref"].attrs["crs_wkt"])


def is_lonlat(crs: pyproj.CRS) -> bool:
    """Whether `crs` is plain longitude and latitude, and not projected or on a rotated pole."""
    return crs.is_geographic and not crs.is_derived


@lru_cache(maxsize=32)
def _parse(text: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(text)


@lru_cache(maxsize=32)
def _crs_attrs(wkt: str) -> dict:
    with warnings.catch_warnings(action="ignore"):  # CF's parameters may say less than the WKT beside them
        return _parse(wkt).to_cf() | {"crs_wkt": wkt, "spatial_ref": wkt}


def _find_crs(dataset: xr.Dataset) -> pyproj.CRS | None:
    variables = dataset.variables
    named = [str(v.attrs.get("grid_mapping", v.encoding.get("grid_mapping"))).split(":")[0] for v in variables.values()]
    holders = [variables[name].attrs for name in (*named, "spatial_ref") if name in variables]
    holders += [variable.attrs for variable in variables.values()] + [dataset.attrs]
    for attrs in holders:
        keys = ("crs_wkt", "spatial_ref", "crs", "proj4", "proj4_params", "proj4string", "epsg_code", "pyproj_srs")
        text = next((str(attrs[key]) for key in keys if key in attrs), None)
        try:
            if text is not None or "grid_mapping_name" in attrs:
                crs = pyproj.CRS.from_cf(attrs) if text is None else _parse(text)
                if crs.is_geographic or crs.is_projected:
                    return crs
        except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
            continue  # a grid that needs a CRS is refused later, with the mend
    return None


def _separate(rows: xr.Variable, columns: xr.Variable) -> tuple[xr.Variable, xr.Variable] | None:
    """The two as independent axes, or None if they describe scattered points or a curved grid."""
    if rows.ndim == columns.ndim == 2 and set(rows.dims) == set(columns.dims) and rows.size:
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


def _scale(axis: xr.Variable, crs: pyproj.CRS) -> float:
    """The factor from the axis's units to those of the CRS."""
    metres = _METRES.get(str(axis.attrs.get("units")).lower().removesuffix("s"))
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


def _bounds_name(variable: xr.Variable) -> str:
    return str(variable.attrs.get("bounds", variable.encoding.get("bounds")))


def _cell_size(dataset: xr.Dataset, axis: xr.Variable, grib_key: str) -> float | None:
    sizes = [axis.attrs.get("resolution"), *(variable.attrs.get(grib_key) for variable in dataset.variables.values())]
    bounds = dataset.variables.get(_bounds_name(axis))
    if bounds is not None and bounds.size == 2 and not bounds.chunks:
        sizes.insert(1, np.ptp(bounds.values))
    known = (float(size) for size in sizes if isinstance(size, int | float | np.number))
    return next((size for size in known if 0 < size < (90 if grib_key else 1e7)), None)
