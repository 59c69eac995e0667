"""Choosing the level nearest the ground."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xexdf.conventions.small import read_now

_HEIGHT, _MODEL, _PRESSURE, _ELSEWHERE = range(4)  # in order of preference
_METRES = {"m": 1.0, "meters": 1.0, "metres": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3}
_HECTOPASCALS = {"hpa": 1.0, "mb": 1.0, "mbar": 1.0, "millibar": 1.0, "millibars": 1.0, "pa": 0.01}
_HEIGHT_NAMES = ("height", "heightaboveground", "depth")
_MODEL_NAMES = ("model_level", "hybrid", "model_level_number")
_PRESSURE_NAMES = ("pressure_level", "plev", "isobaricinhpa")
_UPWARD_NAMES = ("bottom_top", "bottom_top_stag")  # WRF and CHIMERE
_GRIB_GROUND = ("surface", "heightAboveGround", "meanSea")
_SIGMA = re.compile(r"sigma|hybrid|\beta\b")
_OF_HEIGHT = re.compile(r"height|altitude|sleve|sigma.?z")

Rank = tuple[int, float]  # the lower, the nearer the ground
SURFACE: Rank = (_HEIGHT, 0.0)


def lowest_level(name: Hashable, dataset: xr.Dataset) -> tuple[int, Rank] | None:
    """The index and rank of the level nearest the ground, or None unless the axis `name` says which way is down."""
    label = str(name).lower()
    if name not in dataset.variables:
        return (0, (_MODEL, 0.0)) if label in _UPWARD_NAMES else None
    levels = dataset.variables[name]
    if levels.dtype.kind not in "iuf" or levels.ndim > 1 or not levels.size or levels.chunks:
        return None
    values = np.atleast_1d(levels.values).astype(float)
    units, positive = (str(levels.attrs.get(key, "")).strip().lower() for key in ("units", "positive"))
    described = f"{label} {units} {levels.attrs.get('long_name', '')} {levels.attrs.get('standard_name', '')}"
    described = described.lower().replace("_", " ")
    is_counted = (values == values.round()).all()
    if units in _HECTOPASCALS or label in _PRESSURE_NAMES or "air pressure" in described:
        kind, heights = _PRESSURE, -values * _HECTOPASCALS.get(units, 1.0)
    elif units in _METRES or label in _HEIGHT_NAMES:
        kind, heights = _HEIGHT, np.abs(values) * _METRES.get(units, 1.0)
    elif not is_counted and _SIGMA.search(described) and not _OF_HEIGHT.search(described):
        kind, heights = _MODEL, -values  # a share of the surface pressure, whatever `positive` says
    elif (shares := _surface_shares(levels, dataset)) is not None:
        kind, heights = _MODEL, -values if shares[values.argmax()] > shares[values.argmin()] else values
    elif (
        positive == "up"
        and not is_counted
        and values.size > 1
        and values.max() <= 1
        and not _OF_HEIGHT.search(described)
    ):
        return None  # sigma levels are often marked so, because they are stored from the ground up
    elif positive == "up" or (label in _UPWARD_NAMES and is_counted):
        kind, heights = _MODEL, values
    elif positive == "down" or label in _MODEL_NAMES or "model level" in described or "hybrid" in described:
        kind, heights = _MODEL, -values  # ECMWF numbers its levels from the top
    else:
        return None
    index = int(np.argmin(np.nan_to_num(heights, nan=np.inf)))
    return index, (kind, float(heights[index]))


def _surface_shares(levels: xr.Variable, dataset: xr.Dataset) -> np.ndarray | None:
    """The coefficient of each hybrid level that is 1 at the ground and 0 aloft."""
    term = re.search(r"\bb: *(\S+)", str(levels.attrs.get("formula_terms", levels.encoding.get("formula_terms"))))
    shares = dataset.variables.get(term[1]) if term else None
    return read_now(shares) if shares is not None and shares.dims == levels.dims and shares.size > 1 else None


def described_level(attrs: Mapping) -> Rank:
    """The rank of a variable that has no vertical coordinate: the ground, unless its attributes say otherwise."""
    if height := re.search(r"at (\d+) meters above the surface", str(attrs.get("source", ""))):  # CAMS Europe
        return _HEIGHT, float(height[1])
    return SURFACE if str(attrs.get("GRIB_typeOfLevel", "surface")) in _GRIB_GROUND else (_ELSEWHERE, 0.0)
