"""Choosing the level nearest the ground."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

_HEIGHT, _MODEL, _PRESSURE = 0, 1, 2  # in order of preference
_METRES = {"m": 1.0, "meters": 1.0, "metres": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3}
_HECTOPASCALS = {"hpa": 1.0, "mb": 1.0, "mbar": 1.0, "millibar": 1.0, "millibars": 1.0, "pa": 0.01}
_HEIGHT_NAMES = ("height", "heightaboveground", "depth")
_MODEL_NAMES = ("model_level", "hybrid", "model_level_number")
_PRESSURE_NAMES = ("pressure_level", "plev", "isobaricinhpa")

Rank = tuple[int, float]  # the lower, the nearer the ground
SURFACE: Rank = (_HEIGHT, 0.0)


def lowest_level(name: Hashable, levels: xr.Variable) -> tuple[int, Rank] | None:
    """The index and rank of the level nearest the ground, or None unless `levels` says which way is down."""
    if levels.dtype.kind not in "iuf" or levels.ndim > 1 or not levels.size or levels.chunks:
        return None
    values = np.atleast_1d(levels.values).astype(float)
    label, units = str(name).lower(), str(levels.attrs.get("units", "")).lower()
    described = f"{levels.attrs.get('long_name', '')} {levels.attrs.get('standard_name', '')}".lower().replace("_", " ")
    positive = str(levels.attrs.get("positive", "")).lower()
    if units in _HECTOPASCALS or label in _PRESSURE_NAMES:
        kind, heights = _PRESSURE, -values * _HECTOPASCALS.get(units, 1.0)
    elif units in _METRES or label in _HEIGHT_NAMES:
        kind, heights = _HEIGHT, np.abs(values) * _METRES.get(units, 1.0)
    elif positive == "up":
        kind, heights = _MODEL, values
    elif positive == "down" or label in _MODEL_NAMES or "model level" in described or "hybrid" in described:
        kind, heights = _MODEL, -values  # ECMWF numbers its levels from the top
    else:
        return None
    index = int(np.argmin(np.nan_to_num(heights, nan=np.inf)))
    return index, (kind, float(heights[index]))
