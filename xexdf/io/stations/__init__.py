"""Station measurements and site tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.errors import InputError
from xexdf.prepare.species import species_of

_NAMES = {"site": "station", "date": "time", "lon": "longitude", "lat": "latitude"}


def _table(source: Any) -> pd.DataFrame:
    if isinstance(source, list | tuple):
        return pd.concat([_table(each) for each in source])
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    if hasattr(table, "to_crs"):
        points = table.geometry.to_crs(4326) if table.crs else table.geometry
        table = pd.DataFrame(table.drop(columns=points.name)).assign(longitude=points.x, latitude=points.y)
    table = table.rename(columns=_NAMES)
    return table.assign(station=table["station"].astype(str))


def read_sites(source: Any) -> pd.DataFrame:
    """Read a site table."""
    return _table(source).drop_duplicates("station").set_index("station")


def read_stations(paths: Any, variable: str | None = None, sites: Any = None, units: str | None = None) -> xr.DataArray:
    """Read a tidy table of measurements as a DataArray on (station, time)."""
    from xexdf.prepare.units import conversion_factor, normalise_units

    table = _table(paths)
    wanted = species_of(variable or "")
    columns = [c for c in table if c == variable or (wanted and species_of(c) == wanted)] or ["value"]
    if columns[0] not in table:
        raise InputError(f"No column holds {variable!r}. Pass variable= with one of {list(table)}.")
    table["time"] = pd.to_datetime(table["time"]).astype("datetime64[ns]")
    wide = table.pivot_table(index="station", columns="time", values=columns[0]).reindex(table["station"].unique())
    places = read_sites(table[["station", "longitude", "latitude"]] if sites is None else sites).reindex(wide.index)
    coords = {"station": np.array(wide.index, dtype=str), "time": wide.columns.to_numpy()}
    result = xr.DataArray(wide.to_numpy(copy=True), coords, ("station", "time"), name=wanted or variable or "value")
    result = result.assign_coords({name: ("station", places[name].to_numpy()) for name in places})
    result["longitude"].attrs.update(standard_name="longitude", units="degrees_east")
    result["latitude"].attrs.update(standard_name="latitude", units="degrees_north")
    if units is not None:
        units = normalise_units(units)
        if units.endswith("g m-3"):
            result, units = result * conversion_factor(units, "ug m-3"), "ug m-3"
        result.attrs["units"] = units
    return result
