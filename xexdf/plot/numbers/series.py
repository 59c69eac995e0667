"""The numbers behind the figures of stations against the background."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xexdf.errors import InputError
from xexdf.models.fit import Fit
from xexdf.plot.numbers.inputs import as_pairs, choose, choose_stations, select_days
from xexdf.prepare.censor import series_quantile
from xexdf.prepare.pairs import SOURCES

Names = str | Sequence[str] | None
_BOX = {"minimum": 0.0, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "maximum": 1.0}


def station_series_data(pairs: xr.Dataset | Fit, stations: Names = None, *, time: Any = None) -> xr.Dataset:
    """The two daily series. The arguments are those of `station_series`, but by default all stations and days.

    Returns
    -------
    xarray.Dataset
        `observed` and `background` on (station, time), in one unit.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case()
    >>> station_series_data(grid.exdf.collocate(stations), time="2022-03")["observed"].shape
    (12, 31)
    """
    data = as_pairs(pairs)
    return select_days(data.sel(station=choose_stations(data, stations, data.sizes["station"])), time)


def daily_boxplots_data(pairs: xr.Dataset | Fit, months: Names = None) -> xr.Dataset:
    """Each day's spread of the background over the stations' cells. The arguments are those of `daily_boxplots`.

    Returns
    -------
    xarray.Dataset
        `background` on (statistic, time), with the minimum, the quartiles and the maximum, and `observed` on
        (station, time), in the stations' units.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case()
    >>> daily_boxplots_data(grid.exdf.collocate(stations), "2022-02")["background"].shape
    (5, 28)
    """
    data = as_pairs(pairs)
    month = np.datetime_as_string(data["time"].values, "M")
    if months is None:
        if data["observed"].isnull().all():
            raise InputError("The stations have no values. Check the selection that made these pairs.")
        months = month[np.nanargmax(data["observed"].values) % len(month)]
    data = data.isel(time=np.isin(month, choose("month", months, np.unique(month))))
    box = [series_quantile(data["background"].values.T, level) for level in _BOX.values()]
    attrs = {"long_name": "background over the stations' cells", "units": data["background"].attrs["units"]}
    return data.assign(background=(("statistic", "time"), np.array(box), attrs)).assign_coords(statistic=list(_BOX))


def station_qq_data(pairs: xr.Dataset | Fit, stations: Names = None) -> xr.Dataset:
    """Both sources' sorted values. The arguments are those of `station_qq`, but all stations by default.

    Returns
    -------
    xarray.Dataset
        `observed` and `background` on (station, rank), over the days that have both, in the stations' units. Rank 1 is
        the largest, and ranks beyond a station's days are NaN.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case()
    >>> station_qq_data(grid.exdf.collocate(stations))["observed"].dims
    ('station', 'rank')
    """
    data = station_series_data(pairs, stations)
    both = (data["observed"].notnull() & data["background"].notnull()).values
    ranks = max(int(both.sum(axis=1).max()), 1)
    descending = {name: -np.sort(np.where(both, -data[name].values, np.nan))[:, :ranks] for name in SOURCES}
    return (
        data.drop_dims("time")
        .assign({name: (("station", "rank"), values, data[name].attrs) for name, values in descending.items()})
        .assign_coords(rank=np.arange(1, ranks + 1))
    )
