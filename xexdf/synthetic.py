"""A synthetic city, for the demo, the tests and the benchmarks. None of its numbers is a measurement."""

from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from xexdf.errors import InputError
from xexdf.limits import check_size

_CENTRE = (51.5, -0.15)  # latitude, longitude
_STEP = 0.1  # degrees
_KM_PER_DEGREE = np.array([111.2, 69.2])  # north and east, at the centre
_MAX_SHAPE = (700, 3000)  # keeps the grid off the pole and the date line
_WAVES = 48
_PLACES_AT_ONCE = 4096
_SOURCE = "synthetic data from xexdf.synthetic_case, not measurements"
_LATITUDE = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LONGITUDE = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}


def synthetic_case(
    *, stations: int = 12, shape: tuple[int, int] = (11, 20), days: int = 365, seed: int = 0
) -> tuple[xr.Dataset, xr.DataArray]:
    """Make up daily PM2.5 on a grid and at stations, by default for an area the size of London.

    Regional episodes last a few days and come mostly in winter. The grid is smooth, damps their peaks and times them
    imperfectly. It also misses a gain that is highest in the centre and the east. What neither explains is correlated
    between nearby stations on the same day.

    Parameters
    ----------
    stations
        The number of stations, spread over the grid.
    shape
        The numbers of latitudes and of longitudes, 0.1 degrees apart.
    days
        The number of days from 1 January 2022.
    seed
        The same seed gives the same case.

    Returns
    -------
    grid : xarray.Dataset
        ``pm2p5`` on (time, latitude, longitude), in kg m-3 as CAMS gives it.
    stations : xarray.DataArray
        Daily means on (station, time), in ug m-3, with about 3% of the days missing.

    Examples
    --------
    >>> grid, stations = synthetic_case()
    >>> grid["pm2p5"].shape, stations.shape
    ((365, 11, 20), (12, 365))
    """
    _check(stations, shape, days, seed)
    weather_rng, grid_rng, site_rng, reading_rng = np.random.default_rng(seed).spawn(4)
    time = pd.date_range("2022-01-01", periods=days, unit="ns")
    north, east = ((np.arange(size) - (size - 1) / 2) * _STEP for size in shape)
    half_width = np.array(shape) * _STEP / 2

    actual, modelled = _regional_levels(time, weather_rng)
    fronts = _Field(days, length_km=150.0, persistence=0.6, rng=weather_rng)

    cells = np.stack(np.meshgrid(north, east, indexing="ij"), axis=-1).reshape(-1, 2)
    background = fronts.at(cells)
    background *= 0.16
    background += 0.05 * _Field(1, length_km=50.0, persistence=0.0, rng=grid_rng).at(cells)
    background += 0.10 * _centrality(cells, half_width)
    background += modelled[:, None] + np.log(1e-9)
    np.exp(background, out=background)

    sites = _spread(stations, site_rng) * 0.85 * half_width
    gain = 0.30 * _centrality(sites, half_width) + 0.16 * sites[:, 1] / half_width[1]
    gain += 0.04 * _Field(1, length_km=40.0, persistence=0.0, rng=site_rng).at(sites)[0]
    # A site's gain tells most when the air is stagnant, so the extremes differ more than the means.
    stagnation = np.clip(1 + 0.5 * (actual - np.median(actual)), 0.5, 2.0)
    local = 0.14 * _Field(days, length_km=35.0, persistence=0.3, rng=reading_rng).at(sites)
    local += reading_rng.normal(0, 0.06, local.shape)
    observed = np.exp(actual[:, None] + 0.16 * fronts.at(sites) + stagnation[:, None] * gain + local).T
    observed[reading_rng.random(observed.shape) < 0.03] = np.nan

    grid = xr.Dataset(
        {"pm2p5": (("time", "latitude", "longitude"), background.reshape(days, *shape), _labels("grid", "kg m-3"))},
        coords={
            "time": time,
            "latitude": ("latitude", np.round(_CENTRE[0] + north, 4), _LATITUDE),
            "longitude": ("longitude", np.round(_CENTRE[1] + east, 4), _LONGITUDE),
        },
        attrs={"title": "Synthetic PM2.5 background", "source": _SOURCE, "comment": _SOURCE},
    )
    return grid, xr.DataArray(
        np.ascontiguousarray(observed.round(2)),
        dims=("station", "time"),
        coords={
            "station": [f"synthetic-{number + 1:0{len(str(stations))}d}" for number in range(stations)],
            "time": time,
            "latitude": ("station", np.round(_CENTRE[0] + sites[:, 0], 4), _LATITUDE),
            "longitude": ("station", np.round(_CENTRE[1] + sites[:, 1], 4), _LONGITUDE),
        },
        name="pm25",
        attrs=_labels("stations", "ug m-3"),
    )


def _check(stations: int, shape: tuple[int, int], days: int, seed: int) -> None:
    if np.shape(shape) != (2,) or not all(isinstance(n, Integral) and n > 0 for n in (stations, *shape, days)):
        raise InputError("stations, days and the two numbers of shape must be whole numbers above zero.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from zero up, not {seed!r}.")
    if shape[0] > _MAX_SHAPE[0] or shape[1] > _MAX_SHAPE[1] or days > 200 * 365:
        raise InputError(f"The synthetic case holds at most {_MAX_SHAPE} cells and 200 years. Ask for less.")
    size = days * (4.0 * shape[0] * shape[1] + 40.0 * stations)
    check_size("memory", size, "The synthetic case", "Ask for fewer cells, stations or days")


def _labels(what: str, units: str) -> dict[str, str]:
    return {"long_name": f"synthetic PM2.5 ({what})", "units": units, "source": _SOURCE}


def _persistent(shape: tuple[int, ...], persistence: float, rng: np.random.Generator) -> np.ndarray:
    """Stationary first-order autoregressions of unit variance, along the first axis."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - persistence**2)
    return lfilter([1.0], [1.0, -persistence], shocks, axis=0)


def _regional_levels(time: pd.DatetimeIndex, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The log of the region's daily level in ug m-3, as it is and as the grid has it."""
    winter = np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 30) / 365.25)
    weather, error = _persistent((time.size + 1, 2), 0.72, rng).T
    anomaly = 0.16 * winter + (0.40 + 0.08 * winter) * weather[1:]
    blurred = 0.16 * winter + (0.40 + 0.08 * winter) * (0.75 * weather[1:] + 0.25 * weather[:-1])
    level = np.log(9.5)
    return level + anomaly + 0.15 * np.maximum(anomaly - 0.3, 0), level + 0.05 + 0.85 * blurred + 0.11 * error[1:]


def _centrality(offsets: np.ndarray, half_width: np.ndarray) -> np.ndarray:
    """One in the middle of the grid, falling towards zero at its edge."""
    return np.exp(-2.5 * ((offsets / half_width) ** 2).sum(axis=1))


def _spread(count: int, rng: np.random.Generator) -> np.ndarray:
    """Points in the square from -1 to 1, along a jittered sunflower spiral: denser in the middle, without clumps."""
    rank = np.arange(count)
    radius = ((rank + rng.uniform(0.1, 0.9, count)) / count) ** 0.65
    angle = rank * np.pi * (3 - np.sqrt(5)) + rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.15, count)
    direction = np.stack([np.sin(angle), np.cos(angle)], axis=-1)
    return radius[:, None] * direction / np.abs(direction).max(axis=1, keepdims=True)


class _Field:
    """A smooth daily Gaussian field of unit variance. It is a sum of waves, so its cost is linear in the places."""

    def __init__(self, days: int, *, length_km: float, persistence: float, rng: np.random.Generator) -> None:
        self.wavenumbers = rng.normal(0, 1 / length_km, (2, _WAVES)) * _KM_PER_DEGREE[:, None]
        self.amplitudes = (_persistent((days, 2 * _WAVES), persistence, rng) / np.sqrt(_WAVES)).astype("float32")

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """Values on (day, place), for places given in degrees north and east of the centre."""
        values = np.empty((len(self.amplitudes), len(offsets)), "float32")
        for start in range(0, len(offsets), _PLACES_AT_ONCE):
            block = slice(start, start + _PLACES_AT_ONCE)
            phase = (offsets[block] @ self.wavenumbers).astype("float32")
            values[:, block] = self.amplitudes @ np.hstack([np.cos(phase), np.sin(phase)]).T
        return values
