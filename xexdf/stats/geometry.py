"""Positions and distances on a spherical Earth."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

EARTH_RADIUS_KM = 6371.0


def cartesian_km(longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
    """Earth-centred positions in km, on a new last axis of length 3, from degrees."""
    lon, lat = np.radians(np.asarray(longitude, float)), np.radians(np.asarray(latitude, float))
    return EARTH_RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def chord_km(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Straight-line distances between every row of `first` and every row of `second`."""
    return cdist(first, second)
