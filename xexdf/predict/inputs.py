"""The labelled inputs of a prediction: its targets, their covariates, its days, and new readings."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xexdf.conventions.species import species_of
from xexdf.conventions.units import NO_UNITS, check_magnitudes, convert_units
from xexdf.conventions.variables import pollutant
from xexdf.errors import InputError
from xexdf.grid.targets import positions, static_on_targets, target_background
from xexdf.models.fit import Fit
from xexdf.predict.points import background_at
from xexdf.prepare.background import daily_background
from xexdf.prepare.collocate import collocate
from xexdf.prepare.daily import daily_mean
from xexdf.prepare.pairs import days_of, name_some, standard_pairs, standard_points
from xexdf.prepare.stations import standardise_stations
from xexdf.stats.geometry import cartesian_km

_SAME_SPOT_KM = 0.01


def holds_points(source: xr.Dataset) -> bool:
    """Whether `source` is series at points, as opposed to a grid."""
    return "station" in source.dims


def grid_variable(grid: xr.Dataset, fit: Fit, variable: str | None) -> str | None:
    """The variable asked for; or the fitted one, unless the grid names no pollutant and so cannot contradict it."""
    fitted = fit.data.attrs.get("background_variable")
    if variable is not None or fitted is None:
        return variable
    named = species_of(fitted) and any(pollutant(name, values.attrs) for name, values in grid.data_vars.items())
    return fitted if fitted in grid or named else None


def target_series(source: xr.Dataset, fit: Fit, variable: str | None, where: dict[str, Any]) -> xr.DataArray:
    """The lazy daily background on (time, *space) in the fit's units. `where` is resolution, like, mask and points."""
    given = [name for name, value in where.items() if value is not None]
    if holds_points(source):
        if given:
            raise InputError(f"{given[0]}= applies to a grid, but this Dataset holds points. Leave it out.")
        name = variable or "background"
        series = standard_points(source, (name,))[name].astype(float).transpose("time", "station")
        if series.attrs.get("units") and fit.units != NO_UNITS:
            series = convert_units(series, fit.units)
        if series.chunks is None:
            check_magnitudes(series.values, fit.units, repr(name))
        return series.copy(data=da.asarray(series.data))
    coverage, method = fit.data.attrs.get("day_coverage", 0.75), fit.data.attrs.get("collocation", "nearest")
    units = None if fit.units == NO_UNITS else fit.units
    daily = daily_background(source, grid_variable(source, fit, variable), units=units, min_coverage=coverage)
    if "points" not in given:
        return target_background(
            daily, resolution=where["resolution"], like=where["like"], mask=where["mask"], method=method
        )
    if len(given) > 1:
        raise InputError(f"Give points= or {given[0]}=, not both.")
    return background_at(daily, where["points"], method)


def static_fields(targets: xr.DataArray, fit: Fit, sources: list[Any]) -> da.Array:
    """Longitude, latitude, the fitted station (or -1) and each covariate, taken from the first of `sources` with it."""
    longitude, latitude = positions(targets)
    station = np.full(longitude.shape, -1.0)
    if "station" in targets.dims:
        data = fit.data
        index = pd.Index(data["station"].values.astype(str)).get_indexer(targets["station"].values.astype(str))
        apart = cartesian_km(longitude, latitude) - cartesian_km(data["longitude"], data["latitude"])[index]
        station = np.where(np.linalg.norm(apart, axis=-1) < _SAME_SPOT_KM, index, -1.0)
    fields = [da.from_array(np.array([longitude, latitude, station]), chunks=(-1, *targets.data.chunks[1:]))]
    for name in fit.settings["covariates"]:
        fields.append(da.asarray(_covariate(name, targets, sources).data).astype(float)[None])
    return da.concatenate(fields)


def _covariate(name: str, targets: xr.DataArray, sources: list[Any]) -> xr.DataArray:
    for source in [sources[0], targets.coords, *sources[1:]]:
        if isinstance(source, xr.DataArray):
            source = {source.name: source, **source.coords}
        if not isinstance(source, Mapping) or name not in source:
            continue
        field = source[name]
        if not isinstance(field, xr.DataArray) or field.dtype.kind not in "fiub":
            raise InputError(f"The covariate {name!r} must be a numeric DataArray, on a grid or on the points.")
        if "station" not in field.dims:
            return static_on_targets(field.rename(name), targets)
        if field.dims == targets.dims[1:]:
            return field.reindex(station=targets["station"].values)
    raise InputError(
        f"The fit uses the covariate {name!r}, which the targets lack. Add it to the grid as a variable without time, "
        "or to the points as a coordinate, or pass covariates=."
    )


def wanted_days(targets: xr.DataArray, time: Any) -> np.ndarray:
    """The indices of the days that `time` selects, as in ``.sel(time=...)``."""
    index = xr.DataArray(np.arange(targets.sizes["time"]), {"time": targets["time"].values})
    try:
        chosen = np.unique(index.values if time is None else index.sel(time=time).values)
    except (KeyError, TypeError, ValueError):
        chosen = np.array([], int)
    if not len(chosen):
        days = days_of(targets)
        raise InputError(
            f"time={time!r} selects no day of the background, which runs from {days[0]} to {days[-1]}. "
            "Give a date, a list of dates, or slice('2020-01-01', '2020-01-31')."
        )
    return chosen


def new_readings(source: xr.Dataset, fit: Fit, variable: str | None, stations: Any) -> xr.Dataset:
    """`stations` as pairs in the fit's units."""
    if isinstance(stations, xr.Dataset):
        pairs = standard_pairs(stations)
    elif not holds_points(source):
        method, coverage = fit.data.attrs.get("collocation", "nearest"), fit.data.attrs.get("day_coverage", 0.75)
        variable = grid_variable(source, fit, variable)
        pairs = collocate(source, stations, variable, method=method, min_coverage=0, day_coverage=coverage)
    else:
        pairs = _paired_by_name(source, fit, variable or "background", daily_mean(standardise_stations(stations)))
    if NO_UNITS not in (fit.units, pairs["observed"].attrs["units"]):
        pairs = pairs.assign({name: convert_units(pairs[name], fit.units) for name in ("observed", "background")})
    return pairs


def _paired_by_name(points: xr.Dataset, fit: Fit, name: str, observed: xr.DataArray) -> xr.Dataset:
    """Without a grid, a reading's background must come from a target or a fitted station of the same name."""
    own = standard_points(points, (name,))[name]
    if own.attrs.get("units") and fit.units != NO_UNITS:
        own = convert_units(own, fit.units)
    known = [
        a.reset_coords(drop=True).assign_coords(station=a["station"].astype(str)) for a in (own, fit.data["background"])
    ]
    background = known[0].combine_first(known[1]).reindex_like(observed).assign_attrs(units=fit.units)
    lacking = background.isnull().all("time").values
    if lacking.any():
        raise InputError(
            f"There is no background for the new readings at {name_some(observed['station'].values[lacking])}. "
            "Pass stations= as pairs, from grid.exdf.collocate(stations, min_coverage=0)."
        )
    return standard_pairs(xr.Dataset({"observed": observed, "background": background}))
