"""The two public readers."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xexdf.conventions.species import species_of
from xexdf.errors import InputError
from xexdf.io.stations.assemble import assemble, of_one_variable, with_sites
from xexdf.io.stations.choice import matching
from xexdf.io.stations.coordinates import has_coordinates
from xexdf.io.stations.formats import across, cf, eea, epa, generic, london_air, openair, openaq, ukair
from xexdf.io.stations.join import join_sites
from xexdf.io.stations.options import NoDaysError, NotATableError, NotMeasuredError, OnlySitesError, Options, as_texts
from xexdf.io.stations.readings import ALIASES, Readings
from xexdf.io.stations.site_table import far_apart, one_row_each, site_rows
from xexdf.io.stations.sources import load
from xexdf.io.stations.table import Table
from xexdf.io.stations.vocabulary import key_of
from xexdf.limits import check_size

_PROVIDERS = {
    "EEA": eea,
    "US EPA": epa,
    "OpenAQ": openaq,
    "London Air": london_air,
    "openair": openair,
    "UK-AIR": ukair,
}
_OPENING_DATES = {"startdate", "enddate", "start", "end", "datestart", "dateend", "stopdate", "datestop"}
_OPENING_DATES |= {"dateon", "dateoff", "ondate", "offdate", "datainizio", "datafine", "fechainicio", "fechafin"}
_BYTES_PER_READING = 56


def read_stations(
    paths: Any,
    variable: str | None = None,
    sites: Any = None,
    units: str | None = None,
    *,
    timezone: str | None = None,
    stamp: Literal["start", "end"] | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    missing: Iterable[float | str] | None = None,
    reject_flags: Iterable[int | str] | None = None,
    negative: Literal["keep", "zero", "missing"] = "keep",
    repeats: Literal["mean", "first", "last", "max", "error"] | None = None,
    columns: Mapping[str, str] | None = None,
    crs: Any = None,
) -> xr.DataArray:
    """Read one variable measured at stations.

    Files are recognised by their content: UK-AIR, openair, London Air, EEA, OpenAQ, US EPA, CF timeSeries NetCDF,
    and any long or wide table in CSV, Excel or Parquet. docs/stations.md gives the rules that the options override.

    Parameters
    ----------
    paths
        A file, folder, zip, glob pattern, DataFrame, GeoDataFrame or Dataset, or a list of them.
    variable
        A pollutant in any spelling ("pm25", "PM2.5"), or a column's name. Not needed if there is only one.
    sites
        A table or vector file with the stations' places, joined by code or name. Anything that `paths` can be.
    units
        The unit of files that state none.
    timezone
        The zone of stamps that carry no offset, such as "Europe/Rome" or "UTC+1". By default the file's or the
        provider's, else UTC.
    stamp
        Whether stamps mark the "start" or the "end" of each interval. By default as the file or provider has it.
    dayfirst
        Whether 01/02/2022 is 1 February. Needed only if no date in a file settles it.
    decimal
        The decimal mark. Needed only if no number in a file settles what 1,234 means.
    encoding
        The encoding of text that is neither UTF-8 nor marked, such as "cp1251".
    missing
        The numbers and texts that stand for a gap, in place of the usual -999, -9999 and the like.
    reject_flags
        The status flags whose readings are dropped, in place of the provider's invalid ones. ``[]`` keeps all.
    negative
        Whether to "keep" negative readings, set them to "zero", or treat them as "missing".
    repeats
        How to combine different readings for one station and time. By default they are refused if they may be
        different pollutants or stations, and else averaged with a warning.
    columns
        The names of columns that are not recognised, by role: ``{"station": "Messpunkt", "time": "Tag"}``.
    crs
        The CRS of x and y, or easting and northing, in a table that states none.

    Returns
    -------
    xarray.DataArray
        On (station, time) at the files' own time step, stamped in UTC at the start of each interval. `longitude` and
        `latitude` (degrees; NaN if unknown) and other site columns are coordinates on `station`. Mass concentrations
        are in ug m-3.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"Date": ["30/01/2022", "31/01/2022"], "Camden": [11.0, 14.5], "Bexley": [9.0, None]})
    >>> sites = pd.DataFrame({"name": ["Bexley", "Camden"], "lon": [0.18, -0.18], "lat": [51.47, 51.54]})
    >>> stations = read_stations(table, variable="pm25", sites=sites, units="µg/m3")
    >>> stations.sel(station="Camden", time="2022-01-31").item(), stations.attrs["units"]
    (14.5, 'ug m-3')
    """
    options = Options(
        variable=variable,
        units=units,
        timezone=timezone,
        stamp=stamp,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        missing=as_texts(missing),
        reject_flags=as_texts(reject_flags),
        negative=negative,
        repeats=repeats,
        columns=columns or {},
        crs=crs,
    )
    return stations_with(paths, sites, options)


def stations_with(paths: Any, sites: Any, options: Options) -> xr.DataArray:
    """`read_stations`, which leaves its findings in `options`."""
    given_sites = None if sites is None else _all_site_rows(sites, options)
    batches, found_sites = _read_all(paths, options)
    options.check_columns()
    array, stations = assemble(*of_one_variable(batches, options), options)
    if given_sites is not None:
        stations = join_sites(stations, given_sites, must_match=True)
    elif found_sites:
        stations = join_sites(stations, pd.concat(map(_site_rows, found_sites)), must_match=False)
    options.warn_of_notes()
    return with_sites(array, stations)


def read_sites(
    paths: Any,
    *,
    crs: Any = None,
    columns: Mapping[str, str] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table or vector file of monitoring sites.

    Parameters
    ----------
    paths
        A CSV, Excel, Parquet, RData or vector file, a zip, a DataFrame or GeoDataFrame, or a list of them.
    crs, columns, decimal, encoding
        As for `read_stations`.

    Returns
    -------
    pandas.DataFrame
        One row for each site, indexed by its code, with `longitude` and `latitude` in degrees and the table's other
        columns. It can be filtered and passed to `read_stations` as `sites`. Polygons and lines are taken at their
        centroids, with a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"Site Code": ["MY1"], "Easting": [528126], "Northing": [182015]})
    >>> read_sites(table, crs="EPSG:27700").loc["MY1", ["longitude", "latitude"]].round(2).tolist()
    [-0.15, 51.52]
    """
    return sites_with(paths, Options(crs=crs, columns=columns or {}, decimal=decimal, encoding=encoding))


def sites_with(paths: Any, options: Options) -> pd.DataFrame:
    """`read_sites`, which leaves its findings in `options`."""
    rows = _all_site_rows(paths, options)
    options.check_columns()
    if moved := far_apart(rows):
        options.note("The site table", f"there are several places for {moved}. The first was used.")
    options.warn_of_notes()
    return one_row_each(rows).drop(columns=ALIASES)


def _read_all(paths: Any, options: Options) -> tuple[list[Readings], list[Table]]:
    """The measurements in `paths`, and any site tables that lie among them."""
    batches, site_tables, lacking, count = [], [], {}, 0
    for source in load(paths, options):
        if isinstance(source, Table) and _lists_sites(source):
            site_tables.append(source)
            continue
        try:
            batches.append(_read_one(source, options))
        except (NotMeasuredError, NotATableError) as error:
            lacking[source.label] = error
            continue
        count += len(batches[-1].value)
        check_size("memory", _BYTES_PER_READING * count, f"Holding {count} readings", "Read fewer files at once")
    if not batches:
        if lacking:
            raise next(iter(lacking.values()))
        if site_tables:
            raise site_tables[0].error("lists sites, but has no dated measurements. Pass it as sites=.", OnlySitesError)
        raise InputError("No station files were given. Pass a path, a list of paths or a DataFrame.")
    for label, cause in lacking.items():
        absent = f"there are no readings of {options.variable or 'any variable'}"
        options.note(
            label, f"passed over, as {'samples last longer than a day' if isinstance(cause, NoDaysError) else absent}."
        )
    return batches, site_tables


def _read_one(source: Table | cf.StationDataset, options: Options) -> Readings:
    if isinstance(source, cf.StationDataset):
        options.found("Layout", "CF time series")
        return cf.read(source, options)
    if not len(source):
        raise source.error("the table has a header but no rows. Download or export it again.", NotMeasuredError)
    for name, provider in _PROVIDERS.items():
        if provider.recognise(source):
            options.found("Layout", name)
            return provider.read(source)
    return generic.read(source)


def _lists_sites(table: Table) -> bool:
    """Whether a table has places but no measurements. The dates on which sites opened and closed do not count."""
    if not has_coordinates(table) or across.date_columns(table) or across.day_columns(table):
        return False
    times = {key_of(table.names[column]) for column in table.all_for("time")}
    if times - _OPENING_DATES or all(table.all_for(part) for part in ("year", "month", "day")):
        return False
    if not (table.all_for("value") or matching(table.names, table.options) or any(map(species_of, table.names))):
        return True
    # A site table may mark which pollutants are measured, but then each site comes once.
    station = table.find("station")
    return not times and station is not None and table[station].is_unique


def _all_site_rows(paths: Any, options: Options) -> pd.DataFrame:
    options = replace(options, missing=None)
    tables = [each if isinstance(each, Table) else cf.sites_of(each, options) for each in load(paths, options)]
    if not tables:
        raise InputError("No site table was given. Pass a path or a DataFrame.")
    return pd.concat(map(_site_rows, [table for table in tables if has_coordinates(table)] or tables))


def _site_rows(table: Table) -> pd.DataFrame:
    return site_rows(epa.with_site_ids(table) if epa.has_site_parts(table) else table)
