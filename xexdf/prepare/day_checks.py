"""Warnings that the days of a collocation were made in a way that does not suit its sources."""

import re

import numpy as np
import xarray as xr

from xexdf.conventions.units import is_depth, split_rate
from xexdf.errors import warn
from xexdf.prepare.daily import steps_of
from xexdf.prepare.days import daily_name, stated_statistic

_FAR_HOURS = 3  # a day that is cut this much too early or late has an eighth of another
_FEWEST_RISES = 30
_STAMPS_TO_INSPECT = 1000
_DAY = np.timedelta64(1, "D")
_FALLEN = r"rain|precip|snowfall|\b(tp|pr|prcp|rr|apcp)\b"  # a depth may also be a state, as that of snow is


def check_day_choice(pairs: xr.Dataset, stations: xr.DataArray, field: xr.DataArray, utc_offset: float | None) -> None:
    """Report a `utc_offset` or a statistic that the `stations` and the grid's `field` speak against."""
    statistic = pairs.attrs["statistic"]
    grid_steps, station_steps = np.median(steps_of(field)), _station_steps(stations)
    is_daily = station_steps <= 1
    if utc_offset is None:
        _check_midnights(stations, field, is_daily, grid_steps <= 1)
    if utc_offset is None and grid_steps > 1 and is_daily.any() and "utc_offset" not in stations.attrs:
        solar = _solar_hours(stations["longitude"].values[is_daily])
        if abs(solar) >= _FAR_HOURS:
            warn(
                f"The stations have daily values, and lie about {abs(solar)} hours from Greenwich, but the grid's days "
                f"were cut in UTC. If theirs are local days, pass their zone, such as utc_offset={solar}; if they are "
                "UTC days, pass utc_offset=0."
            )
    elif utc_offset:
        solar = _solar_hours(stations["longitude"].values)
        if abs(utc_offset + solar) < _FAR_HOURS < abs((utc_offset - solar + 12) % 24 - 12) - _FAR_HOURS / 2:
            warn(f"utc_offset={utc_offset:g} counts hours east of Greenwich, but the stations lie at about {solar:+d}.")

    if statistic != "sum" and (station_steps != grid_steps).any() and any(map(_holds_totals, (stations, field))):
        warn(
            f"The sources hold totals over steps of different lengths, so their {daily_name(pairs['background'].attrs)}"
            " cannot be compared. Pass statistic='sum' to add each day up."
        )
    if statistic in ("max", "max8h") and grid_steps <= 1 and not stated_statistic(field.attrs):
        warn(
            f"The grid has one value a day, which is taken to be the {daily_name(pairs['background'].attrs)}. "
            "If it is a mean, use a grid with hourly steps."
        )


def _check_midnights(stations: xr.DataArray, field: xr.DataArray, is_daily: np.ndarray, grid_is_daily: bool) -> None:
    """Report daily values that are stamped in UTC at about the midnight that begins the network's next date."""
    solar = _solar_hours(stations["longitude"].values)
    stamps = {"stations'": stations["time"].values[np.isfinite(stations.values[is_daily]).any(axis=0)]}
    if grid_is_daily:
        stamps["grid's"] = field["time"].values
    for name, times in stamps.items():
        ahead = np.unique((times.astype("datetime64[D]") + _DAY - times) / np.timedelta64(1, "h"))
        is_midnight = (ahead <= 14) & (ahead != 12) & (ahead % 0.25 == 0)  # noon is a centre
        if (found := ahead[is_midnight & (abs((ahead - solar + 12) % 24 - 12) <= _FAR_HOURS)]).size:
            warn(
                f"The {name} daily values are stamped late in the UTC day, at about local midnight, and count for that "
                f"UTC day. If they belong to the next date, pass utc_offset={found.min():g}; if not, utc_offset=0."
            )


def check_not_running_totals(series: xr.DataArray) -> None:
    """Report cells, on (time, cell), that never fall but at the hours at which a forecast starts anew."""
    if split_rate(series.attrs.get("units") or "") or (steps := np.median(steps_of(series))) < 4:
        return
    change = np.diff(series.values, axis=0)
    noise = 1e-3 * np.abs(change[np.isfinite(change)]).max(initial=0)  # of packed values
    falls = (change < -noise).any(axis=1)
    hours_with_falls = np.unique(series["time"].dt.hour.values[1:][falls]).size
    rises = (change > noise).any(axis=1).sum()
    if rises >= max(_FEWEST_RISES, 2 * falls.sum()) and hours_with_falls <= min(2, steps // 4):
        warn(
            f"The grid's {series.name!r} looks like a running total, which a sum counts many times over. "
            "Take the differences between its steps first."
        )


def _station_steps(stations: xr.DataArray) -> np.ndarray:
    """The usual number of steps in a day at each station."""
    times = stations["time"].values
    if (np.diff(times) >= _DAY).all():
        return np.ones(stations.sizes["station"])
    gaps = (np.diff(times[present][:_STAMPS_TO_INSPECT]) / _DAY for present in stations.notnull().values)
    return np.array([max(round(1 / np.median(own)), 1) if own.size else 1 for own in gaps])


def _solar_hours(longitude: np.ndarray) -> int:
    """The hours east of Greenwich of the middle of a network, which may cross the date line."""
    return round(float(np.angle(np.exp(1j * np.radians(longitude)).mean(), deg=True)) / 15)


def _holds_totals(source: xr.DataArray) -> bool:
    attrs = source.attrs
    stated = stated_statistic(attrs) == "sum" or attrs.get("GRIB_stepType") == "accum"
    implied = is_depth(attrs.get("units")) and re.search(_FALLEN, f"{source.name} {attrs}".lower())
    return bool(stated or implied) and not split_rate(attrs.get("units") or "")
