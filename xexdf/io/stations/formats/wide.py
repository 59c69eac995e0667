"""Any table with a row for each time and a column for each station."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xexdf.conventions.degrees import POSITION_ATTRS
from xexdf.conventions.units import conversion_factor
from xexdf.io.stations.choice import choose, hinted_species
from xexdf.io.stations.formats.headings import details_of, stations_of, variables_of
from xexdf.io.stations.intervals import interval_starts
from xexdf.io.stations.numbers import holds_numbers, is_empty
from xexdf.io.stations.options import NotMeasuredError, listing
from xexdf.io.stations.quality import ancillary_columns, read_measurements
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.repeats import COMBINE, clashing
from xexdf.io.stations.site_table import without_codes
from xexdf.io.stations.table import Table
from xexdf.io.stations.timing import table_stamps
from xexdf.io.stations.vocabulary import is_row_number, key_of, roles_of

_ANCILLARY = re.compile(r"flag|status|valid|unit|qc", re.IGNORECASE)
_NO_STATION = {"time", "clock", "flag", "units", "timezone"}
_NO_STATION_KEYS = {"year", "month", "day", "minute", "weekday", "total", "sum", "mean", "average"}


def read(table: Table, variable: str | None = None) -> Readings:
    """Read a table whose time columns are settled, and whose rows may be known to hold `variable`."""
    skipped = {table.find("time"), table.find("clock"), table.find("parameter")}
    if table.names[-1] == "time" and table.find("time") == len(table.names) - 1:  # joined from year, month and day
        skipped |= {table.find(part) for part in ("year", "month", "day")}
    if _has_ancillaries(table):
        skipped |= {each for column in range(len(table.names)) for each in ancillary_columns(table, column)}
    columns = [
        column
        for column, name in enumerate(table.names)
        if not (column in skipped or is_row_number(name) or roles_of(name) & _NO_STATION)
        and (key_of(name) not in _NO_STATION_KEYS or table.names.count(name) > 1)
        and (holds_numbers(table, column) or all(map(is_empty, table.sample(column))))
    ]
    after_time = range(table.all_for("time")[0] + 1, len(table.names))
    if any(not table.names[column] and holds_numbers(table, column) for column in after_time):
        table.note("a column of numbers has no station name over it, and was left out.")
    if not columns:
        raise table.error("no column holds numbers. Check the file.", NotMeasuredError)
    chosen = columns
    if variable is None and any((variables := variables_of(table, columns)).values()):
        variable = choose(filter(None, variables.values()), table.label, table.options)[0]
        chosen = [column for column in columns if variables[column] == variable]
    readings = read_columns(table, stations_of(table, columns, chosen), Conventions(), variable)
    return readings if variable else replace(readings, hint=hinted_species(table))


def read_columns(table: Table, stations: dict[int, str], conventions: Conventions, variable: str | None) -> Readings:
    """Read the columns that `stations` names."""
    value = np.empty((len(stations), len(table)))
    units = None
    has_ancillaries = _has_ancillaries(table)
    for position, column in enumerate(stations):
        flag, unit = ancillary_columns(table, column) if has_ancillaries else (None, None)
        value[position], own = read_measurements(table, column, flag, unit, conventions, variable)
        if own and np.isfinite(value[position]).any():
            units = units or own
            value[position] *= conversion_factor(own, units)
    stamps = table_stamps(table, conventions, np.asarray(np.isfinite(value).any(axis=0)))
    codes, names = pd.factorize(np.array(list(stations.values()), dtype=object))
    station = np.repeat(codes.astype(np.int32), len(table))
    start, daily = interval_starts(table, conventions, stamps, station, value.ravel())
    table.options.found("Columns", f"values = {listing((table.names[column] for column in stations), limit=4)}")
    if len(names) < len(stations) and table.options.repeats is None:
        _refuse_shared_names(table, stations, names[clashing(station, start, value.ravel())["station"].to_numpy()])
    details = {name: details_of(table, i, sites_above=name != table.names[i]) for i, name in stations.items()}
    sites = pd.DataFrame([details[name] for name in names], index=pd.Index(names, dtype=object))
    sites = sites.reindex(columns=[*POSITION_ATTRS, *sites.columns.difference([*POSITION_ATTRS, "name"])])
    return Readings(
        table.label, without_codes(sites, table), station, start, value.ravel(), units, variable, daily=daily
    )


def _refuse_shared_names(table: Table, stations: dict[int, str], clashes: np.ndarray) -> None:
    if len(clashes):
        headings = listing(table.names[column] for column, name in stations.items() if name == clashes[0])
        mend = f"Give each its station's name, or {COMBINE}."
        raise table.error(f"the columns {headings} hold different readings for one station, {clashes[0]!r}. {mend}")


def _has_ancillaries(table: Table) -> bool:
    return any(roles_of(name) & {"flag", "units"} or _ANCILLARY.search(name) for name in table.names)
