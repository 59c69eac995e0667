"""The coordinate reference system (CRS) that a file states."""

from collections.abc import Mapping
from functools import lru_cache

import pyproj
import xarray as xr

WGS84 = pyproj.CRS.from_epsg(4326)

_AS_TEXT = ("crs_wkt", "spatial_ref", "crs", "proj4", "proj4_params", "proj4string", "epsg_code", "pyproj_srs")
_FALSE_ORIGIN = ("false_easting", "false_northing")
_FARTHEST_ORIGIN = 7e7  # metres; the easting of UTM zone 60, written with its zone, is 60,500 km


def stated_crs(dataset: xr.Dataset, axis_metres: float = 1.0) -> list[pyproj.CRS]:
    """The readings of the CRS in `dataset`, the likeliest first. `axis_metres` is the unit of its x and y."""
    variables = dataset.variables
    named = [str(v.attrs.get("grid_mapping", v.encoding.get("grid_mapping"))).split(":")[0] for v in variables.values()]
    holders = [variables[name].attrs for name in (*named, "spatial_ref") if name in variables]
    holders += [variable.attrs for variable in variables.values()] + [dataset.attrs]
    for attrs in holders:
        text = next((str(attrs[key]) for key in (*_AS_TEXT, "GRIB_projString") if key in attrs), None)
        try:
            if text is not None or "grid_mapping_name" in attrs:
                readings = _from_parameters(attrs, axis_metres) if text is None else [parse_crs(text)]
                if readings[0].is_geographic or readings[0].is_projected:
                    return readings
        except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
            continue  # a grid that needs a CRS is refused later, with the mend
    return []


def _from_parameters(attrs: Mapping, axis_metres: float) -> list[pyproj.CRS]:
    """CF gives a false origin in the units of x and y. Many files give it in metres, which is how pyproj takes it."""
    in_metres = pyproj.CRS.from_cf(dict(attrs))
    origin = {key: float(attrs.get(key, 0)) * axis_metres for key in _FALSE_ORIGIN}
    if axis_metres == 1 or not 0 < max(map(abs, origin.values())) < _FARTHEST_ORIGIN:
        return [in_metres]
    return [pyproj.CRS.from_cf({**attrs, **origin}), in_metres]


@lru_cache(maxsize=32)
def parse_crs(text: str) -> pyproj.CRS:
    """The CRS of a WKT, a PROJ string or a code."""
    return pyproj.CRS.from_user_input(text)


@lru_cache(maxsize=32)
def crs_attrs(wkt: str) -> dict:
    """The attributes of `spatial_ref`."""
    # CF cannot describe a skewed oblique Mercator, such as the Swiss grid. pyproj would warn, and the WKT is enough.
    return ({} if "Rectified to Skew" in wkt else parse_crs(wkt).to_cf()) | {"crs_wkt": wkt, "spatial_ref": wkt}


@lru_cache(maxsize=16)
def transformer(source: str, target: str) -> pyproj.Transformer:
    """From one WKT to another, east first."""
    return pyproj.Transformer.from_crs(source, target, always_xy=True)
