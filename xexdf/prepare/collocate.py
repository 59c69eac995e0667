"""Pairing each station's daily means with the grid's at its position."""

import numpy as np
import xarray as xr

from xexdf.conventions.horizontal import WGS84
from xexdf.conventions.units import NO_UNITS, check_magnitudes, convert_units, normalise_units
from xexdf.conventions.variables import may_be_trace, pollutant
from xexdf.errors import InputError, warn
from xexdf.grid.cells import Cells, reproject
from xexdf.grid.interpolate import Stencil, check_method, gather
from xexdf.grid.standard import background_field
from xexdf.limits import check_size
from xexdf.prepare.daily import check_fraction, daily_mean
from xexdf.prepare.stations import standardise_stations

_ABSURD_RATIO = 100  # no model is this far from the measurements on average, but a wrong prefix (1000) is


def collocate(
    grid: xr.Dataset | xr.DataArray,
    stations: xr.DataArray,
    variable: str | None = None,
    *,
    method: str = "nearest",
    min_coverage: float = 0.75,
    day_coverage: float = 0.75,
) -> xr.Dataset:
    """Pair the stations' daily means with the grid's. The accessor's `collocate` describes the arguments."""
    check_method(method)
    check_fraction(min_coverage, "min_coverage")
    check_fraction(day_coverage, "day_coverage")
    stations = standardise_stations(stations)
    pairs = collocate_field(background_field(grid, variable), stations, method, min_coverage, day_coverage)
    return pairs.assign_attrs({key: grid.attrs[key] for key in ("title", "comment") if key in grid.attrs})


def collocate_field(
    field: xr.DataArray, stations: xr.DataArray, method: str, min_coverage: float, day_coverage: float
) -> xr.Dataset:
    """The same for a grid variable and stations that are already standardised."""
    measured = daily_mean(stations, day_coverage).compute()
    sampled = measured["time"].values[np.isfinite(measured.values).any(axis=0)].astype("datetime64[D]")
    grid_days = np.unique(field["time"].values.astype("datetime64[D]"))
    _check_periods(sampled, grid_days)

    cells = Cells.of(field)
    longitude, latitude = stations["longitude"].values, stations["latitude"].values
    placed = np.isfinite(longitude) & np.isfinite(latitude)
    stencil = Stencil.of(cells, *reproject(longitude, latitude, WGS84, cells.crs), method)
    if not stencil.inside.any():
        raise InputError(
            f"The stations and the grid do not overlap in space. The grid covers {cells.describe()}, and the stations "
            f"lie at longitude {longitude[placed].min():g} to {longitude[placed].max():g}, latitude "
            f"{latitude[placed].min():g} to {latitude[placed].max():g}. Check that the two are not swapped."
        )
    series = _daily_cells(field, grid_days, stencil, day_coverage)
    observed = measured.reindex(time=series["time"])
    units = _common_units(observed, series)
    values = stencil.apply(series.values if not series.attrs.get("units") else convert_units(series, units).values).T

    reasons = {"without a position": ~placed, "outside the grid": ~stencil.inside}
    keep = _choose_stations(observed, np.isfinite(values), reasons, min_coverage, sampled[[0, -1]])
    described = {"observed": "daily mean at the station", "background": "daily mean of the grid at the station"}
    pairs = xr.Dataset(
        {
            name: (("station", "time"), np.ascontiguousarray(data), {"long_name": described[name], "units": units})
            for name, data in {"observed": observed.values, "background": values}.items()
        },
        coords=observed.coords,
        attrs={"collocation": method, "background_variable": str(field.name), "day_coverage": float(day_coverage)},
    ).isel(station=keep)
    _check_agreement(pairs, stations, field)
    return pairs


def _daily_cells(field: xr.DataArray, days: np.ndarray, stencil: Stencil, day_coverage: float) -> xr.DataArray:
    """The daily means of the cells that the stations need, in memory."""
    size = 8 * days.size * (stencil.needed.size + 3 * stencil.inside.size)
    check_size("memory", size, "Collocating these stations", "Select a shorter period or fewer stations")
    if days.size > 2 and np.diff(days).min() >= np.timedelta64(28, "D"):
        warn(
            "The grid's steps are a month or more apart. Each is paired with one day, which is wrong for monthly means."
        )
    series = xr.DataArray(
        gather(field.data, stencil.needed), {"time": field["time"].variable}, ("time", "cell"), attrs=field.attrs
    )
    return daily_mean(series.rename(field.name), day_coverage).compute()


def _check_periods(sampled: np.ndarray, days: np.ndarray) -> None:
    """Refuse unless the days with a value at any station include one of the grid's `days`."""
    if not sampled.size:
        raise InputError("No station has a day with enough values for a daily mean. Check them, or lower day_coverage.")
    if not np.isin(sampled, days).any():
        raise InputError(
            f"The stations and the grid do not overlap in time: the stations have values from {sampled[0]} to "
            f"{sampled[-1]}, and the grid from {days[0]} to {days[-1]}, with no day in common. Get both for one period."
        )


def _common_units(observed: xr.DataArray, series: xr.DataArray) -> str:
    """The stations' units, or else the grid's, once each source's values fit them."""
    stated = [normalise_units(each.attrs.get("units") or "") for each in (observed, series)]
    units = stated[0] or stated[1] or NO_UNITS
    trace = may_be_trace(series.name, series.attrs)
    check_magnitudes(observed.values, stated[0], "the stations", may_be_trace=trace)
    check_magnitudes(series.values, stated[1], f"the grid's {series.name!r}", may_be_trace=trace)
    return units


def _choose_stations(
    observed: xr.DataArray,
    has_background: np.ndarray,
    reasons: dict[str, np.ndarray],
    min_coverage: float,
    span: np.ndarray,
) -> np.ndarray:
    """Which stations to keep. The others are reported, each under the first reason that applies."""
    if not has_background.any():
        raise InputError(
            "The grid has no daily mean at any station: their cells are empty, or no day has enough time steps. "
            "Check the variable, or lower day_coverage if the grid covers only part of each day."
        )
    days = observed["time"].values
    shared = has_background.any(axis=0) & (days >= span[0]) & (days <= span[1])
    paired = (np.isfinite(observed.values) & has_background).sum(axis=1)
    sparse = f"with values on under {100 * min_coverage:g}% of the {shared.sum()} days that both sources span"
    reasons = reasons | {
        "in a cell without data": ~has_background.any(axis=1),
        "without a value on any of the grid's days": paired == 0,
        f"{sparse} (lower min_coverage to keep them)": paired < min_coverage * shared.sum() - 1e-9,
    }
    names = observed["station"].values
    keep, parts = np.ones(names.size, bool), []
    for reason, applies in reasons.items():
        if (dropped := keep & applies).any():
            parts.append(f"{dropped.sum()} {reason}: {', '.join(names[dropped])}")
        keep &= ~applies
    if not keep.any():
        raise InputError(f"No station is left to pair with the grid. {'; '.join(parts)}.")
    if parts:
        warn(f"Dropped {(~keep).sum()} of {keep.size} stations. {'; '.join(parts)}.")
    return keep


def _check_agreement(pairs: xr.Dataset, stations: xr.DataArray, field: xr.DataArray) -> None:
    """Report what suggests that the two sources are not the same quantity in the same units."""
    units = pairs["observed"].attrs["units"]
    both = np.isfinite(pairs["observed"].values) & np.isfinite(pairs["background"].values)
    observed, background = (float(np.abs(pairs[name].values[both]).mean()) for name in ("observed", "background"))
    absurd = min(observed, background) > 0 and max(observed, background) > _ABSURD_RATIO * min(observed, background)
    absurd = absurd or (units in ("K", "degC") and abs(observed - background) > 150)
    sizes = f"the stations average {observed:.3g} and the grid {background:.3g}"
    mends = {
        "The stations have no units": (stations, "Pass units= to read_stations, or set their attrs['units']."),
        f"The grid's {field.name!r} has no units": (field, "Set its attrs['units']."),
    }
    unstated = [(problem, mend) for problem, (source, mend) in mends.items() if not source.attrs.get("units")]
    if unstated:
        problem, mend = unstated[0]
        taken = "the same as the other source's" if units == NO_UNITS else units
        if absurd:
            raise InputError(f"{problem}, and they cannot be {taken}: {sizes}. {mend}")
        warn(f"{problem}, so they are taken to be {taken}. {mend}")
    elif absurd:
        warn(f"In {units}, {sizes}. Check the units of both.")
    measured, modelled = pollutant(stations.name, stations.attrs), pollutant(field.name, field.attrs)
    if measured and modelled and measured != modelled:
        warn(f"The stations measure {measured}, but the grid's {field.name!r} is {modelled}. Check variable=.")
