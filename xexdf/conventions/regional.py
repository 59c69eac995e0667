"""The output of regional models in CF's terms: WRF, CHIMERE, and the I/O API of CMAQ and CAMx."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from xexdf.conventions.crs import WGS84, parse_crs
from xexdf.conventions.degrees import POSITION_ATTRS
from xexdf.conventions.horizontal import NAMES, axis_variable, find_positions
from xexdf.conventions.small import read_now
from xexdf.errors import InputError, warn

_SPHERE = "+R=6370000"  # the Earth of WRF, and of the models that it drives
_WRF_PROJECTIONS = {
    1: "+proj=lcc +lat_1={TRUELAT1} +lat_2={TRUELAT2} +lat_0={MOAD_CEN_LAT} +lon_0={STAND_LON}",
    2: "+proj=stere +lat_0={pole} +lat_ts={TRUELAT1} +lon_0={STAND_LON}",
    3: "+proj=merc +lat_ts={TRUELAT1} +lon_0={CEN_LON}",
}
_IOAPI_PROJECTIONS = {
    2: "+proj=lcc +lat_1={P_ALP} +lat_2={P_BET} +lat_0={YCENT} +lon_0={P_GAM}",
    6: "+proj=stere +lat_0={pole} +lat_ts={P_BET} +lon_0={P_GAM}",
    7: "+proj=merc +lat_ts={P_ALP} +lon_0={P_GAM}",
    9: "+proj=aea +lat_1={P_ALP} +lat_2={P_BET} +lat_0={YCENT} +lon_0={P_GAM}",
}
_IOAPI_DEGREES, _IOAPI_UTM = 1, 5


def in_cf_terms(dataset: xr.Dataset) -> xr.Dataset:
    """`dataset` with the positions, times and CRS that its model leaves to the global attributes."""
    dataset = _with_fixed_positions(dataset)
    try:
        if "GDTYP" in dataset.attrs and {"ROW", "COL"} <= set(dataset.dims):
            return _ioapi_times(_ioapi_cells(dataset))
        if "MAP_PROJ" in dataset.attrs and {"south_north", "west_east"} <= set(dataset.dims):
            return _wrf_cells(dataset)
    except (KeyError, pyproj.exceptions.ProjError) as error:
        if "longitude" not in find_positions(dataset):
            raise InputError(
                f"The global attributes do not describe the model's grid ({error} is missing or wrong). Use the file "
                "as the model wrote it, or add the cells' 'longitude' and 'latitude'."
            ) from None
    return dataset


def _with_fixed_positions(dataset: xr.Dataset) -> xr.Dataset:
    """Models repeat the cells' longitudes and latitudes at every step."""
    fixed = {}
    for name, variable in dataset.variables.items():
        if variable.ndim > 2 and variable.size and str(name).lower() in NAMES["longitude"] + NAMES["latitude"]:
            first, last = (read_now(variable[(index,) * (variable.ndim - 2)]) for index in (0, -1))
            if not np.allclose(first, last, rtol=0, atol=1e-4, equal_nan=True):
                raise InputError(
                    f"The cells move: {name!r} changes along {variable.dims[0]!r}, as in a moving nest. "
                    "Use the fixed outer domain, or regrid first."
                )
            fixed[name] = xr.Variable(variable.dims[-2:], first, variable.attrs)
    return dataset.drop_vars(fixed).assign_coords(fixed) if fixed else dataset


def _numbers(attrs: Mapping) -> dict[str, float]:
    return {key: float(str(value)) for key, value in attrs.items() if isinstance(value, int | float | np.number)}


def _with_crs(dataset: xr.Dataset, crs: pyproj.CRS, axes: dict[str, np.ndarray]) -> xr.Dataset:
    """The `axes` are the rows' and then the columns', by the model's names."""
    names = ("latitude", "longitude") if crs.is_geographic else ("y", "x")
    coords = {
        dim: (dim, values, POSITION_ATTRS.get(name) or axis_variable(name, values, crs).attrs)
        for name, (dim, values) in zip(names, axes.items(), strict=False)
    }
    return dataset.assign_coords(coords | {"spatial_ref": ((), 0, {"crs_wkt": crs.to_wkt()})})


def _wrf_cells(dataset: xr.Dataset) -> xr.Dataset:
    """The axes follow from XLONG and XLAT where the file has them, since these stay right in a cut-out."""
    stated = _numbers(dataset.attrs)
    stated.setdefault("MOAD_CEN_LAT", stated["TRUELAT1"])
    form = _WRF_PROJECTIONS[int(stated["MAP_PROJ"])]
    crs = parse_crs(f"{form.format(**stated, pole=np.copysign(90, stated['TRUELAT1']))} {_SPHERE}")
    if "longitude" in find_positions(dataset):
        return _with_crs(dataset, crs, {})
    centre = pyproj.Proj(crs)(stated["CEN_LON"], stated["CEN_LAT"])
    axes = {}
    for dim, middle, step in (("south_north", centre[1], stated["DY"]), ("west_east", centre[0], stated["DX"])):
        size = _whole(dataset, dim, stated[f"{dim.upper().replace('_', '-')}_GRID_DIMENSION"] - 1)
        axes[dim] = middle + step * (np.arange(size) - (size - 1) / 2)
    return _with_crs(dataset, crs, axes)


def _whole(dataset: xr.Dataset, dim: str, stated: float) -> int:
    if dataset.sizes[dim] != stated:
        raise InputError(
            f"The grid has {dataset.sizes[dim]} of the {stated:g} cells along {dim} that its attributes describe, and "
            "does not say which. Open the whole file with xexdf.open_grid, and select from the result."
        )
    return dataset.sizes[dim]


def _ioapi_cells(dataset: xr.Dataset) -> xr.Dataset:
    stated = _numbers(dataset.attrs)
    if "LAY" in dataset.dims and "LAY" not in dataset.variables:
        dataset = dataset.assign_coords(LAY=("LAY", np.arange(dataset.sizes["LAY"]) + 1, {"positive": "up"}))
    kind = int(stated["GDTYP"])
    if "longitude" in find_positions(dataset) and kind not in _IOAPI_PROJECTIONS:
        return dataset
    if kind == _IOAPI_DEGREES:
        crs = WGS84
    elif kind == _IOAPI_UTM:
        crs = parse_crs(f"+proj=utm +zone={abs(int(stated['P_ALP']))} +ellps=GRS80{' +south' * (stated['P_ALP'] < 0)}")
        stated |= {"XORIG": stated["XORIG"] + stated["XCENT"], "YORIG": stated["YORIG"] + stated["YCENT"]}
    elif kind in _IOAPI_PROJECTIONS:
        text = f"{_IOAPI_PROJECTIONS[kind].format(**stated, pole=np.copysign(90, stated['P_ALP']))} {_SPHERE}"
        x, y = pyproj.Proj(parse_crs(text))(stated["XCENT"], stated["YCENT"])  # where x and y are 0
        crs = parse_crs(f"{text} +x_0={-x:.3f} +y_0={-y:.3f}")
    else:
        raise InputError(f"The projection GDTYP = {kind} is not supported. Add the cells' 'longitude' and 'latitude'.")
    if "longitude" in find_positions(dataset):
        return _with_crs(dataset, crs, {})
    axes = {
        dim: stated[f"{axis}ORIG"] + stated[f"{axis}CELL"] * (np.arange(_whole(dataset, dim, stated[f"N{dim}S"])) + 0.5)
        for dim, axis in (("ROW", "Y"), ("COL", "X"))
    }
    return _with_crs(dataset, crs, axes)


def _ioapi_times(dataset: xr.Dataset) -> xr.Dataset:
    """Dates are YYYYDDD and times HHMMSS, at the start of what they average."""
    stated = _numbers(dataset.attrs)
    dated = any(coord.dtype.kind == "M" for coord in dataset.coords.values())
    if dated or stated.get("TSTEP") == 0 or ("TFLAG" not in dataset.variables and "TSTEP" not in dataset.dims):
        return dataset
    if "TFLAG" in dataset.variables:
        flags = dataset.variables["TFLAG"]
        dims = flags.dims[:-2]
        date, clock = np.nan_to_num(read_now(flags[..., 0, :])).astype(np.int64).reshape(-1, 2).T
        seconds = _seconds(clock)
    else:
        warn("The grid has no TFLAG, so its steps are counted from SDATE and STIME. Keep TFLAG when selecting steps.")
        dims, date = ("TSTEP",), np.array([stated["SDATE"]], np.int64)
        seconds = _seconds(int(stated["STIME"])) + _seconds(int(stated["TSTEP"])) * np.arange(dataset.sizes["TSTEP"])
    if stated.get("TSTEP", 0) < 240000:
        seconds = seconds + round(3600 * stated.get("ITZON", 0))  # CAMx may run in a zone so many hours west
    times = pd.to_datetime(date.astype(str), format="%Y%j", errors="coerce").to_numpy() + seconds.astype("m8[s]")
    return dataset.assign_coords(time=(dims, times if dims else times[0]))


def _seconds(clock: np.ndarray | int) -> np.ndarray:
    return np.asarray(clock // 10000 * 3600 + clock // 100 % 100 * 60 + clock % 100)
