"""Grids whose rows and columns curve in longitude and latitude, and are straight in some projection."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pyproj
import xarray as xr

from xexdf.conventions.crs import WGS84, parse_crs, transformer
from xexdf.conventions.degrees import longitude_near
from xexdf.conventions.small import read_now

_SAMPLES = 9  # along each side
_STRAIGHT, _EXACT = 0.1, 0.002  # departures from straight rows and columns, in cells
# Positions may be rounded, on another datum, or those of a cell's corner, without contradicting the CRS.
_AGREEING_CELLS, _AGREEING_METRES = 0.75, 300.0
_METRES_PER_DEGREE = 111e3

# A secant cone or plane has the shape of a tangent one, and differs only in scale.
_CONE = "+proj=lcc +lat_1={lat} +lat_0={lat} +lon_0={lon}"
_POLAR = "+proj=stere +lat_0={pole} +lat_ts={centre} +lon_0={lon}"
_ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p={colat} +lon_0={lon}"
_OTHERS = ("+proj=tmerc +lon_0={lon}", "+proj=laea +lat_0={lat} +lon_0={lon}", "+proj=stere +lat_0={lat} +lon_0={lon}")
_SPHERE, _ELLIPSOID = "+R=6370000", "+ellps=WGS84"


def disagreement_km(crs: pyproj.CRS, y: xr.Variable, x: xr.Variable, lat: xr.Variable, lon: xr.Variable) -> float:
    """How far the axes, in the units of `crs`, lie from the cells' own positions; 0 if they agree."""
    picks = {axis.dims[0]: _spread(axis.size) for axis in (y, x)}
    north, east = (read_now(each.isel(picks).transpose(*picks)).astype(float) for each in (lat, lon))
    stated = (np.abs(north) <= 90) & (np.abs(east) <= 720)
    if not stated.any() or not (np.ptp(north[stated]) or np.ptp(east[stated])):  # never written
        return 0.0
    across, down = _project(crs, east, north)
    own_x, own_y = x.isel(picks, missing_dims="ignore").values, y.isel(picks, missing_dims="ignore").values[:, None]
    with np.errstate(invalid="ignore"):
        sideways = longitude_near(across - own_x) if crs.is_geographic else across - own_x
    metres = _METRES_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    apart = np.hypot(sideways, down - own_y)[stated].max() * metres
    cell = max(np.median(np.abs(np.diff(axis.values))) if axis.size > 1 else 0 for axis in (y, x)) * metres
    return 0.0 if apart <= max(_AGREEING_CELLS * cell, _AGREEING_METRES) else float(apart) / 1e3


def straightened(
    lat: xr.Variable, lon: xr.Variable, stated: list[pyproj.CRS] | None = None
) -> tuple[pyproj.CRS, tuple[xr.Variable, xr.Variable]] | None:
    """A CRS that puts the 2-D positions in rows and columns, with its y and x: a `stated` one, or one searched for."""
    north, east = read_now(lat), read_now(lon.transpose(*lat.dims))
    if north.size < 2 or not ((np.abs(north) <= 90).all() and (np.abs(east) <= 720).all()):
        return None
    # Rows come first in most files. Where they run north instead, and no pole is near, the file is transposed.
    turned = not stated and abs(_bearing(east, north)) > 75 and np.abs(north).max() < 70
    for flip in (turned, not turned):
        lons, lats = (east.T, north.T) if flip else (east, north)
        picks = np.ix_(*map(_spread, lons.shape))
        sample = np.array([lons[picks], lats[picks]], float)
        cells = float(np.hypot(*(np.array(lons.shape) - 1)))
        for crs in stated or _implied(sample.tobytes(), sample.shape, cells):
            if np.abs(_bends(*_project(crs, sample[0], sample[1]), cells, crs.is_geographic)).max() < _STRAIGHT:
                row, column = lons.shape[0] // 2, lons.shape[1] // 2
                x, y = _project(crs, lons[row], lats[row])[0], _project(crs, lons[:, column], lats[:, column])[1]
                x = np.unwrap(x, period=360) if crs.is_geographic else x
                down, across = lat.dims[::-1] if flip else lat.dims
                digits = 7 if crs.is_geographic else 2
                return crs, (
                    xr.Variable((down,), _evened(y).round(digits)),
                    xr.Variable((across,), _evened(x).round(digits)),
                )
    return None


def _spread(size: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, _SAMPLES).round().astype(int))


def _project(crs: pyproj.CRS, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y = transformer(WGS84.to_wkt(), crs.to_wkt()).transform(lon.ravel().tolist(), lat.ravel().tolist())
    return np.reshape(x, lon.shape), np.reshape(y, lon.shape)


def _bearing(lon: np.ndarray, lat: np.ndarray) -> float:
    """The angle by which the middle row runs north of east, in -90..90."""
    if lon.shape[1] == 1:
        return (_bearing(lon.T, lat.T) + 180) % 180 - 90
    row, column = lon.shape[0] // 2, lon.shape[1] // 2
    first, last = (row, column - 1), (row, min(column + 1, lon.shape[1] - 1))
    eastward = longitude_near(float(lon[last] - lon[first])) * np.cos(np.radians(lat[row, column]))
    return (float(np.degrees(np.arctan2(lat[last] - lat[first], eastward))) + 90) % 180 - 90


def _bends(x: np.ndarray, y: np.ndarray, cells: float, degrees: bool) -> np.ndarray:
    """How far each point lies from its row and its column, in cells. The grid's diagonal is so many `cells`."""
    if np.isfinite(x).all() and np.isfinite(y).all():
        x = np.unwrap(longitude_near(x, x[0]), period=360) if degrees else x
        if cell := np.hypot(np.ptp(x), np.ptp(y)) / cells:
            return np.ravel([x - x.mean(axis=0), y - y.mean(axis=1, keepdims=True)]) / cell
    return np.full(2 * x.size, 1e6)


def _evened(axis: np.ndarray) -> np.ndarray:
    """Even steps, if the axis has them but for the rounding of its positions."""
    if axis.size < 3:
        return axis
    index = np.arange(axis.size)
    step, start = np.polyfit(index, axis, 1)
    even = start + step * index
    return even if np.abs(even - axis).max() < _STRAIGHT * abs(step) else axis


@lru_cache(maxsize=8)  # the files of one run share their positions
def _implied(positions: bytes, shape: tuple[int, ...], cells: float) -> list[pyproj.CRS]:
    """The projection that straightens the sampled positions best."""
    lon, lat = np.frombuffer(positions).reshape(shape)
    fits = []
    for fit in _fits(lon, lat, cells):
        fits.append(fit)
        if fit[0] < _EXACT:
            break
    return [parse_crs(min(fits)[1])]


def _fits(lon: np.ndarray, lat: np.ndarray, cells: float) -> Iterator[tuple[float, str]]:
    from scipy.optimize import least_squares

    yield np.abs(_bends(lon, lat, cells, True)).max(), "EPSG:4326"
    middle = lon.shape[0] // 2, lon.shape[1] // 2
    pole = np.copysign(90.0, lat[middle])
    centre = np.copysign(np.clip(abs(lat[middle]), 5, 85), pole)
    # Meridians converge by the sine of the latitude, so the rows' slope tells where the central one is.
    start = [centre, lon[middle] + np.clip(_bearing(lon, lat) / np.sin(np.radians(centre)), -90, 90)]

    def text(origin: np.ndarray, form: str) -> str:
        north, east = round(origin[0], 8), round(float(longitude_near(origin[1])), 8)
        return form.format(lat=north, colat=round(90 - north, 8), lon=east, pole=pole, centre=round(centre))

    def bends(origin: np.ndarray, form: str) -> np.ndarray:
        try:
            x, y = pyproj.Transformer.from_pipeline(text(origin, form)).transform(lon, lat)
        except pyproj.exceptions.ProjError:  # such as a cone at the equator
            x = y = np.full(lon.shape, np.inf)
        return _bends(x, y, cells, "ob_tran" in form)

    forms = [f"{form} {earth}" for form in (_CONE, _POLAR, *_OTHERS) for earth in (_SPHERE, _ELLIPSOID)]
    for form in (forms[0], f"{_ROTATED} {_SPHERE}", *forms[1:]):
        # As steps from the start, which keeps the differences of the Jacobian above the rounding of `text`.
        fit = least_squares(
            lambda step, form: bends(start + step - 1, form), np.ones(2), diff_step=1e-4, max_nfev=25, args=(form,)
        )
        yield np.abs(fit.fun).max(), text(start + fit.x - 1, form)
