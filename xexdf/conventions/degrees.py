"""Longitude and latitude: their labels, their limits, and longitudes a full turn apart."""

from typing import Any

import numpy as np

POSITION_ATTRS = {
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
}
MOST_DEGREES = {"longitude": 360, "latitude": 90}


def longitude_near(longitude: Any, centre: float = 0.0) -> np.ndarray:
    """The same meridians, within 180 degrees of `centre`."""
    return longitude - 360 * np.round((longitude - centre) / 360)


def wrap_longitude(longitude: np.ndarray) -> np.ndarray:
    """A grid's longitudes in -180..180. A grid that only reaches 180 keeps it, and so stays in one piece."""
    if np.abs(longitude).max() <= 180 and np.ptp(longitude) < 360:
        return longitude
    return np.round((longitude + 180) % 360 - 180, 10)
