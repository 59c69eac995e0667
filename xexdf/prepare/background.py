"""The daily means of a grid, against which stations are paired and on which predictions are made."""

import xarray as xr

from xexdf.conventions.units import NO_UNITS, convert_units, is_concentration, normalise_units
from xexdf.conventions.variables import may_be_trace
from xexdf.errors import warn
from xexdf.grid.standard import background_field, checked_magnitudes
from xexdf.grid.tiles import as_tiles
from xexdf.prepare.daily import daily_mean


def daily_background(
    grid: xr.Dataset | xr.DataArray,
    variable: str | None = None,
    *,
    units: str | None = None,
    min_coverage: float = 0.75,
) -> xr.DataArray:
    """The daily means of one variable of a grid: lazy, float64, in spatial tiles that hold the whole of time.

    The grid may have any layout. The result is in `units`, and a grid that states none is taken to be in these.
    `variable` is as in the accessor's `collocate`, and `min_coverage` as in `daily_mean`.
    """
    return daily_field(background_field(grid, variable), units, min_coverage)


def daily_field(field: xr.DataArray, units: str | None, min_coverage: float) -> xr.DataArray:
    """The same for a variable that is already standardised."""
    daily = daily_mean(field, min_coverage)
    if units is not None and daily.attrs.get("units"):
        daily = convert_units(daily, units)
    elif units is not None:
        daily.attrs["units"] = normalise_units(units)
        if units != NO_UNITS:
            warn(f"The grid's {daily.name!r} has no units and is taken to be in {units}. Set its attrs['units'].")
    tiles = as_tiles(daily.data)
    if is_concentration(daily.attrs.get("units")):  # checked as it is read, since nothing may be computed here
        trace = may_be_trace(daily.name, daily.attrs)
        tiles = tiles.map_blocks(checked_magnitudes, daily.attrs["units"], str(daily.name), trace, meta=tiles._meta)
    return daily.copy(deep=False, data=tiles)
