"""A table from no known provider: telling long from wide, and melting dates or hours that run across."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xexdf.conventions.species import species_of
from xexdf.io.stations.choice import matching
from xexdf.io.stations.coordinates import has_coordinates
from xexdf.io.stations.formats import long, wide
from xexdf.io.stations.header import is_date
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.table import Table
from xexdf.io.stations.timing import with_time_roles
from xexdf.io.stations.vocabulary import key_of
from xexdf.limits import check_size

_WEATHER = {"temp", "temperature", "airtemp", "humidity", "pressure", "windspeed", "precipitation", "rainfall"}
_HOUR_HEADING = re.compile(r"\d\d?:00(?::00)?|h\d\d?", re.IGNORECASE)


def read(table: Table) -> Readings:
    if dates := date_columns(table):
        if table.find("station") is None and 0 not in dates:
            table = table.pin(station=0)
        return long.read(melt(table, dates, "time").pin(clock=None), Conventions())
    if hours := hour_columns(table):
        return long.read(melt(table, hours, "clock"), Conventions())
    table = with_time_roles(table)
    return wide.read(table) if _is_wide(table) else long.read(table, Conventions(), any_site_column=True)


def date_columns(table: Table) -> list[int]:
    """The columns that are headed by dates. Eight digits under a time column are station codes."""
    dates = [column for column, name in enumerate(table.names) if is_date(name)]
    return dates if len(dates) > 1 and not (table.all_for("time") and table.names[dates[0]].isdigit()) else []


def hour_columns(table: Table) -> list[int]:
    hours = [column for column, name in enumerate(table.names) if _HOUR_HEADING.fullmatch(name)]
    return hours if len(hours) == 24 or (len(hours) > 1 and ":" in table.names[hours[0]]) else []


def melt(table: Table, across: list[int], role: str) -> Table:
    """The columns `across` stacked as one of values, with their headings in a column that plays `role`."""
    others = [column for column in range(len(table.names)) if column not in across]
    check_size("memory", 16 * len(table) * len(across) * (len(others) + 2), table.label, "Remove unused columns")
    rows = np.tile(np.arange(len(table)), len(across))
    cells = table.cells[others].iloc[rows].set_axis(range(len(others)), axis=1)
    pinned = {name: None if column is None else others.index(column) for name, column in table.pinned.items()}
    stacked = replace(table, names=[table.names[column] for column in others], cells=cells, pinned=pinned, below=[])
    headings = pd.Categorical([table.names[column] for column in across]).repeat(len(table))
    return stacked.with_column(role, headings).with_column("value", pd.concat([table[i] for i in across]).array)


def _is_wide(table: Table) -> bool:
    stations = [column for column in table.all_for("station") if key_of(table.names[column]) != "id"]
    has_degrees = table.all_for("longitude") and table.all_for("latitude")
    if stations or has_degrees or (has_coordinates(table) and table.all_for("value")):
        return False
    if _WEATHER & set(map(key_of, table.names)):  # then the columns are one station's variables
        return False
    pollutants = [species_of(name) for name in table.names if species_of(name) and key_of(name) not in ("no", "co")]
    if len(set(pollutants)) < len(pollutants) and table.above:  # a row of stations over a row of pollutants
        return True
    values = [column for column in table.all_for("value") if key_of(table.names[column]) not in ("mean", "average")]
    return not (pollutants or values or matching(table.names, table.options) or _repeats_times(table))


def _repeats_times(table: Table) -> bool:
    """Whether rows share times, as they do in a long table whose station column has an unknown heading."""
    columns = [table.find(role) for role in ("time", "clock", "minute")]
    stamps = pd.DataFrame({column: table.texts(column) for column in columns if column is not None})
    stamps = stamps[stamps.iloc[:, 0] != ""]
    return table.options.repeats is None and stamps.duplicated().sum() > len(stamps) / 4
