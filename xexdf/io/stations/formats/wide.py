"""Any table with a row for each time and a column for each station."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from xexdf.conventions.degrees import MOST_DEGREES, POSITION_ATTRS, longitude_near
from xexdf.conventions.species import species_of
from xexdf.conventions.units import conversion_factor
from xexdf.io.stations.choice import choose, hinted_species, split_species, station_code
from xexdf.io.stations.coordinates import parse_degrees
from xexdf.io.stations.numbers import holds_numbers, is_empty
from xexdf.io.stations.options import NotMeasuredError
from xexdf.io.stations.quality import ancillary_columns, read_measurements
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table
from xexdf.io.stations.timing import interval_starts, table_stamps
from xexdf.io.stations.vocabulary import is_row_number, key_of, roles_of, unit_in, without_unit

_ANCILLARY = re.compile(r"flag|status|valid|unit|qc", re.IGNORECASE)
_NO_STATION = {"time", "clock", "flag", "units", "timezone"}
_NO_STATION_KEYS = {"year", "month", "day", "minute", "weekday", "total", "sum", "mean", "average"}


def read(table: Table) -> Readings:
    """Read a table whose time columns are settled."""
    skipped = {table.find("time"), table.find("clock")}
    if table.names[-1] == "time" and table.find("time") == len(table.names) - 1:  # joined from year, month and day
        skipped |= {table.find(part) for part in ("year", "month", "day")}
    if _has_ancillaries(table):
        skipped |= {each for column in range(len(table.names)) for each in ancillary_columns(table, column)}
    columns = [
        column
        for column, name in enumerate(table.names)
        if not (column in skipped or is_row_number(name) or roles_of(name) & _NO_STATION)
        and key_of(name) not in _NO_STATION_KEYS
        and (holds_numbers(table, column) or all(map(is_empty, table.sample(column))))
    ]
    after_time = range(table.all_for("time")[0] + 1, len(table.names))
    if any(not table.names[column] and holds_numbers(table, column) for column in after_time):
        table.note("a column of numbers has no station name over it, and was left out.")
    if not columns:
        raise table.error("no column holds numbers. Check the file.", NotMeasuredError)
    headings = {column: _heading(table, column) for column in columns}
    pollutants = [species for species, _ in headings.values() if species]
    variable = choose(pollutants, table.label, table.options)[0] if pollutants else None
    stations = {column: station_code(name) for column, (species, name) in headings.items() if species == variable}
    readings = read_columns(table, stations, Conventions(), variable)
    return readings if variable else replace(readings, hint=hinted_species(table))


def _heading(table: Table, column: int) -> tuple[str | None, str]:
    """The pollutant and the station of a column, from its name and from a second header row."""
    name = without_unit(table.names[column])
    if species := species_of(name) if key_of(name) not in ("no", "co") else None:
        return species, details_of(table, column, sites_above=True).get("name") or name
    for row in (*table.below, *table.above[-1:]):
        if len(row) > 2 and (species := species_of(_spanning(row, column))):
            return species, name
    species, rest = split_species(name)
    return (species, rest) if rest else (None, name)


def read_columns(table: Table, stations: dict[int, str], conventions: Conventions, variable: str | None) -> Readings:
    """Read the columns that `stations` names."""
    value = np.empty((len(stations), len(table)))
    units = None
    has_ancillaries = _has_ancillaries(table)
    for position, column in enumerate(stations):
        flag, unit = ancillary_columns(table, column) if has_ancillaries else (None, None)
        value[position], own = read_measurements(table, column, flag, unit, conventions)
        if own and np.isfinite(value[position]).any():
            units = units or own
            value[position] *= conversion_factor(own, units)
    stamps = table_stamps(table, conventions, np.asarray(np.isfinite(value).any(axis=0)))
    codes, names = pd.factorize(np.array(list(stations.values()), dtype=object))
    station = np.repeat(codes.astype(np.int32), len(table))
    start = interval_starts(table, conventions, stamps, station, value.ravel())
    details = {name: details_of(table, i, sites_above=name != table.names[i]) for i, name in stations.items()}
    sites = pd.DataFrame([details[name] for name in names], index=pd.Index(names, dtype=object))
    sites = sites.reindex(columns=[*POSITION_ATTRS, *sites.columns.difference([*POSITION_ATTRS, "name"])])
    return Readings(table.label, sites, station, start, value.ravel(), units, variable)


def _has_ancillaries(table: Table) -> bool:
    return any(roles_of(name) & {"flag", "units"} or _ANCILLARY.search(name) for name in table.names)


def details_of(table: Table, column: int, *, sites_above: bool = False) -> dict[str, Any]:
    """The name and place that rows such as "Latitude,51.5" over or under the header give for a column.

    With `sites_above` the header names pollutants, so that a row over it needs no label to be one of site names.
    """
    details: dict[str, Any] = {}
    rows = [*table.above, *table.below]
    unlabelled = [row for row in table.above if sites_above and not row[0] and not any(map(unit_in, row))]
    names = next((row for row in rows if "name" in roles_of(row[0]) and any(row[1:])), next(iter(unlabelled[-1:]), []))
    # A name stands over the first of its site's columns, and so do that site's other details.
    first = max((i for i, cell in enumerate(names[: column + 1]) if i and cell), default=None)
    is_one_site = sum(map(bool, names[1:])) == 1
    if is_one_site or first is not None:
        details["name"] = next(filter(None, names[1:])) if is_one_site else names[first or 0]
    for row in rows:
        if is_one_site or (len(row) == 2 and not names):
            cell = next(filter(None, row[1:]), "")
        else:
            cell = next(iter(row[first or column :]), "")
        for role in roles_of(row[0]) & {"longitude", "latitude", "altitude"}:
            degrees = parse_degrees(cell)
            if degrees is None or abs(degrees) > MOST_DEGREES.get(role, np.inf):
                raise table.error(f"{cell[:40]!r} in the {row[0]!r} row is not a {role}. Correct it.")
            details[role] = float(longitude_near(degrees)) if role == "longitude" else degrees
        if key_of(row[0]) == "sitetype":
            details["site_type"] = cell
    return details


def _spanning(row: list[str], column: int) -> str:
    """The cell over `column` in a row of merged cells."""
    return next(filter(None, reversed(row[1 : column + 1])), "")
