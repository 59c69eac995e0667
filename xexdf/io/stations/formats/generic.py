"""A table from no known provider: telling its layout."""

from dataclasses import replace

import numpy as np
import pandas as pd

from xexdf.conventions.species import species_of
from xexdf.io.stations.choice import matching, rows_of_variable, with_parameter_role
from xexdf.io.stations.coordinates import has_coordinates
from xexdf.io.stations.formats import across, long, wide
from xexdf.io.stations.numbers import holds_numbers
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table
from xexdf.io.stations.timing import with_time_roles
from xexdf.io.stations.vocabulary import is_row_number, key_of

_WEATHER = {"temp", "temperature", "airtemp", "humidity", "pressure", "windspeed", "precipitation", "rainfall"}


def read(table: Table) -> Readings:
    table = with_parameter_role(_without_counters(table))
    if dates := across.date_columns(table):
        table.options.found("Layout", "a column for each date")
        if table.find("station") is None and 0 not in (*dates, table.find("parameter")):
            table = table.pin(station=0)
        stacked = across.melt(table, {column: table.names[column] for column in dates}, "time")
        return long.read(stacked.pin(clock=None), Conventions())
    if hours := across.hour_columns(table):
        table.options.found("Layout", "a column for each hour")
        return long.read(across.melt(table, hours, "clock"), Conventions())
    if days := across.day_columns(table):
        table.options.found("Layout", "a column for each day of the month")
        return long.read(across.real_days(across.melt(table, days, "day")), Conventions())
    table = with_time_roles(table)
    rows, variable = table, None
    if (parameter := table.find("parameter")) is not None and _has_station_columns(table):
        rows, variable = rows_of_variable(table, parameter)
    if variable or _is_wide(table):
        table.options.found("Layout", "wide, with a column for each station")
        return wide.read(rows, variable)
    table.options.found("Layout", "long, with a row for each station and time")
    return long.read(table, Conventions(), any_site_column=True)


def _without_counters(table: Table) -> Table:
    """Take the headings from the first columns if they number the rows, since "No" would pass for nitric oxide."""
    names, top = list(table.names), table.rows(np.arange(min(len(table), 50)))
    for column, name in enumerate(table.names[:2]):
        if (key_of(name) in ("no", "nr") or name.isdigit()) and name not in table.options.columns.values():
            texts = top.texts(column)
            if all(text.isdecimal() and len(text) < 8 for text in texts):
                steps = np.diff(texts.astype(int))
                if (steps > 0).all() if name.startswith(("No", "Nr")) else steps.size and (steps == 1).all():
                    names[column] = ""
        if not is_row_number(names[column]):
            break
    return replace(table, names=names)


def _names_stations(table: Table) -> bool:
    stations = [column for column in table.all_for("station") if key_of(table.names[column]) != "id"]
    has_degrees = table.all_for("longitude") and table.all_for("latitude")
    return bool(stations or has_degrees or (has_coordinates(table) and table.all_for("value")))


def _has_station_columns(table: Table) -> bool:
    """Whether a table that has its pollutants in rows has its stations in columns."""
    if _names_stations(table) or table.all_for("value") or matching(table.names, table.options):
        return False
    return sum(holds_numbers(table, column) for column in long.spare_columns(table)) > 1


def _is_wide(table: Table) -> bool:
    if _names_stations(table) or _WEATHER & set(map(key_of, table.names)):  # weather is one station's variables
        return False
    pollutants = [species_of(name) for name in table.names if species_of(name) and key_of(name) not in ("no", "co")]
    quantities = [*pollutants, *(table.names[column] for column in table.all_for("value"))]
    if len(set(quantities)) < len(quantities) and (table.above or table.below):  # a row of stations beside them
        return True
    values = [column for column in table.all_for("value") if key_of(table.names[column]) not in ("mean", "average")]
    is_long = pollutants or values or matching(table.names, table.options) or table.find("parameter") is not None
    return not (is_long or _repeats_times(table))


def _repeats_times(table: Table) -> bool:
    """Whether rows share times, as they do in a long table whose station column has an unknown heading."""
    columns = [table.find(role) for role in ("time", "clock", "minute")]
    stamps = pd.DataFrame({column: table.texts(column) for column in columns if column is not None})
    stamps = stamps[stamps.iloc[:, 0] != ""]
    return table.options.repeats is None and stamps.duplicated().sum() > len(stamps) / 4
