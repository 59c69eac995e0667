"""Joining files that hold different periods or variables of one grid."""

from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr

from xexdf.conventions.horizontal import crs_of
from xexdf.conventions.steps import usual_steps_per_day
from xexdf.conventions.times import newest_steps
from xexdf.conventions.units import convert_units
from xexdf.conventions.variables import pollutant
from xexdf.errors import InputError, warn
from xexdf.grid.cells import space_dims
from xexdf.grid.standard import Source, take
from xexdf.io.grid.rivals import check_one_origin, find_rivals
from xexdf.prepare.daily import STEPS_PER_DAY


def combine(sources: list[Source]) -> xr.Dataset:
    """One Dataset on the union of the sources' times."""
    first = sources[0].dataset
    if len(sources) == 1:
        return first
    for other in sources[1:]:
        _check_same_grid(sources[0], other)
    coords = {name: coord.variable for name, coord in first.coords.items()}
    stamps = [source.dataset["time"].values for source in sources if "time" in source.dataset.dims]
    if stamps:
        coords["time"] = xr.Variable("time", np.unique(np.concatenate(stamps)), {"standard_name": "time"})

    variables, disputes, repeats = {}, [], {}
    for name in dict.fromkeys(name for source in sources for name in source.dataset.data_vars):
        holders = _nearest_the_ground(name, [each for each in sources if name in each.dataset.data_vars])
        timed = [each for each in holders if "time" in each.dataset[name].dims]
        check_one_origin(name, timed)
        holders = sorted(timed, key=lambda each: tuple(each.dataset["time"].values[[0, -1]])) or holders
        is_pollutant = pollutant(name, holders[0].dataset[name].attrs)
        if not timed and (len(holders) == 1 or (stamps and not is_pollutant)):  # such as the terrain in each file
            variables[name] = holders[0].dataset[name].variable
            continue
        fields = _in_common_units(name, holders)
        if dispute := find_rivals(name, holders, fields):
            if is_pollutant:
                raise InputError(dispute)
            disputes.append(dispute)
        elif timed:
            joined, times, repeats[name] = _join_in_time(holders, fields)
            variables[name] = _on_axis(joined, times, coords["time"].values)
        else:
            variables[name] = fields[0].variable
    if repeated := [name for name, count in repeats.items() if count]:
        names = f"{repeated[0]!r}" + (f" and {len(repeated) - 1} more" if repeated[1:] else "")
        count = repeats[repeated[0]]
        warn(f"{count} time steps of {names} are in more than one file; the file that starts later is used.")
    for dispute in disputes:
        if not any("time" in variable.dims for variable in variables.values()):
            raise InputError(dispute)
        warn(f"Left out a variable. {dispute}")
    attrs = {
        key: value
        for key, value in first.attrs.items()
        if all(np.array_equal(value, source.dataset.attrs.get(key, value)) for source in sources)
    }
    return xr.Dataset(variables, coords, attrs)


def _check_same_grid(first: Source, second: Source) -> None:
    one, other = first.dataset, second.dataset
    same = crs_of(one) == crs_of(other) and all(
        one.sizes[dim] == other.sizes[dim] and np.allclose(one[dim].values, other[dim].values, rtol=2e-7, atol=1e-4)
        for dim in space_dims(one)
    )
    if not same:
        raise InputError(
            f"The files are on different grids: {first.label} has {_extent(one)}, but {second.label} has "
            f"{_extent(other)}. Download them with the same area, or open each by itself and align them with "
            ".interp_like."
        )


def _extent(grid: xr.Dataset) -> str:
    axes = (grid[dim] for dim in space_dims(grid))
    return " and ".join(f"{axis.size} x {axis.name} from {axis.values[0]:g} to {axis.values[-1]:g}" for axis in axes)


def _nearest_the_ground(name: Hashable, holders: list[Source]) -> list[Source]:
    """Leave out a source whose whole period another one has at a lower level."""
    if len({source.levels[name] for source in holders}) == 1:
        return holders

    def covered(source: Source) -> bool:
        lower = [other.dataset for other in holders if other.levels[name] < source.levels[name]]
        if "time" not in source.dataset.dims or not lower:
            return bool(lower)
        times = source.dataset["time"].values
        spans = (other["time"].values[[0, -1]] for other in lower if "time" in other.dims)
        return any(start <= times[-1] and times[0] <= end for start, end in spans)

    kept = [each for each in holders if not covered(each)]
    used = "the one nearest the ground is used" if len(kept) < len(holders) else "they differ between periods"
    warn(f"The files hold {name!r} at several levels; {used}.")
    return kept


def _in_common_units(name: Hashable, holders: list[Source]) -> list[xr.DataArray]:
    fields = [source.dataset[name] for source in holders]
    units = fields[0].attrs.get("units")
    for index, source in enumerate(holders):
        if fields[index].attrs.get("units") != units:
            try:
                fields[index] = convert_units(fields[index], units or "no units")
            except InputError as error:
                problem = f"{name!r} has other units in {source.label} than in {holders[0].label}"
                raise InputError(f"{problem}. {error}") from None
    return fields


def _join_in_time(holders: list[Source], fields: list[xr.DataArray]) -> tuple[xr.Variable, np.ndarray, int]:
    """The joined field, its times, and how many steps were there twice."""
    times = np.concatenate([field["time"].values for field in fields])
    leads = np.concatenate([source.leads for source in holders])
    order = newest_steps(times, leads)
    repeats = int(np.isnan(np.delete(leads, order)).sum())  # forecasts are meant to overlap
    joined = xr.Variable(fields[0].dims, da.concatenate([field.data for field in fields]), fields[0].attrs)
    return take(joined, "time", order), times[order], repeats


def _on_axis(field: xr.Variable, own: np.ndarray, times: np.ndarray) -> xr.Variable:
    """`field` on the common axis, NaN at the times that only other variables have."""
    if own.size == times.size:
        return field
    spread = xr.DataArray(field, {"time": own}).reindex(time=times).variable
    # Without this, a 3-hourly gas beside hourly particles would seem to lack two thirds of every day.
    if usual_steps_per_day(own) < usual_steps_per_day(times):
        spread.attrs = field.attrs | {STEPS_PER_DAY: usual_steps_per_day(own)}
    return spread
