"""Any table with a row for each station and time, and the pollutants in columns or in rows."""

import numpy as np
import pandas as pd

from xexdf.conventions.species import species_of
from xexdf.conventions.steps import NO_TIME
from xexdf.io.stations.choice import choose_one, hinted_species, matching, rows_of_variable, station_code, station_in
from xexdf.io.stations.coordinates import has_coordinates, read_coordinates
from xexdf.io.stations.formats.headings import details_of
from xexdf.io.stations.intervals import interval_starts
from xexdf.io.stations.numbers import holds_numbers
from xexdf.io.stations.quality import ancillary_columns, read_measurements
from xexdf.io.stations.readings import ALIASES, Conventions, Readings
from xexdf.io.stations.repeats import clashing, refuse_mixtures
from xexdf.io.stations.site_table import site_details
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.timing import table_stamps, with_time_roles
from xexdf.io.stations.vocabulary import is_row_number, key_of, names_a_code, roles_of


def read(table: Table, conventions: Conventions, *, any_site_column: bool = False) -> Readings:
    table = with_time_roles(table)
    table, column, variable = _pick_variable(table)
    table.used(value=column)
    value, units = read_measurements(table, column, *ancillary_columns(table, column), conventions, variable)
    stamps = table_stamps(table, conventions, np.isfinite(value))
    station, names = _stations(table, stamps.local)
    is_named_by_file = not names
    names = names or [details_of(table, 1).get("name") or station_in(table.stem)]
    start, daily = interval_starts(table, conventions, stamps, station, value)
    if "" in names:
        nameless = (station == names.index("")) & (start != NO_TIME)
        table.leave_out("rows with a value but no station", np.isfinite(value[nameless]).sum())
        start = np.where(nameless, NO_TIME, start)
    labels = _labels(table, column, conventions) if table.options.repeats is None else []
    if labels and len(clashes := clashing(station, start, value)):
        refuse_mixtures(table, clashes, labels)
    sites = _sites(table, station, names, start != NO_TIME, column if any_site_column else None)
    hint = None if variable else hinted_species(table)
    rank = table[table.pinned["rank"] or 0].to_numpy() if "rank" in table.pinned else None
    return Readings(table.label, sites, station, start, value, units, variable, hint, daily, rank, is_named_by_file)


def _labels(table: Table, value: int, conventions: Conventions) -> list[int]:
    """The columns that may show rows to belong to different stations or pollutants."""
    places = [column for role in ("longitude", "latitude", "x", "y") for column in table.all_for(role)[:1]]
    if conventions.is_provider:
        return [] if "rank" in table.pinned else places
    known = [*table.all_for("station")[1:], *table.all_for("parameter")]
    spare = [column for column in spare_columns(table) if column != value and not species_of(table.names[column])]
    return [*known, *spare, *places]


def _pick_variable(table: Table) -> tuple[Table, int, str | None]:
    """The rows and the column of the variable, and the table's name for it."""
    options, value, parameter = table.options, table.find("value"), table.find("parameter")
    named = matching(table.names, options)
    pollutants = [name for name in table.names if species_of(name)]
    if value is None and parameter is not None and not named and not pollutants:
        numeric = [column for column in spare_columns(table) if holds_numbers(table, column)]
        value = numeric[0] if len(numeric) == 1 else None
    if value is not None and parameter is not None and (not named or "value" in table.pinned):
        rows, variable = rows_of_variable(table, parameter)
        if variable is not None:
            return rows, value, variable
    if value is not None and ("value" in options.columns or "value" in table.pinned or not (named or pollutants)):
        if value not in table.derived and table.names.count(table.names[value]) > 1:
            raise table.error(f"several columns are named {table.names[value]!r}. Rename or remove all but one.")
        return table, value, None
    if named or (pollutants and options.variable is None):
        candidates = named or pollutants
    else:
        candidates = [table.names[column] for column in spare_columns(table) if holds_numbers(table, column)]
    name = choose_one(candidates, table.label, options)
    if table.names.count(name) > 1:
        raise table.error(f"several columns are named {name!r}. Rename or remove all but one.")
    return table, table.names.index(name), name


def spare_columns(table: Table) -> list[int]:
    """The columns that play no known role."""
    taken = {table.find(role) for role in (*table.pinned, *table.options.columns)}
    spare = [i for i, name in enumerate(table.names) if not roles_of(name) - {"value"} and not is_row_number(name)]
    return [column for column in spare if column not in taken]


def _stations(table: Table, local: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each row's position in the list of stations, and that list, which is empty if the rows name none."""
    columns = table.all_for("station")
    column = next((column for column in columns if table.sample(column)), None)
    if column is None and columns:
        raise table.error(f"the station column {table.names[columns[0]]!r} is empty. Fill it in.")
    if column is not None:
        codes, texts = distinct(table[column])
        is_guess = key_of(table.names[column]) == "id" and "station" not in table.options.columns
        if is_guess and len(texts) == len(table) and len(pd.unique(local)) > 2:
            return _stations(table.pin(station=None), local)  # it numbers the rows
        table.used(station=column)
        merged, names = pd.factorize(np.array([station_code(text) for text in texts], dtype=object))
        return merged.astype(np.int32)[codes], list(names)
    if has_coordinates(table):
        longitude, latitude = read_coordinates(table)
        codes, places = pd.factorize(longitude + 1j * latitude, use_na_sentinel=False)
        if len(places) > 1:
            for column in spare_columns(table):  # a code for each place, under a heading such as NAPS_ID
                if names_a_code(table.names[column]) and (distinct(table[column])[0] == codes).all():
                    return _stations(table.pin(station=column), local)
            return codes, ["" if np.isnan(place) else f"{place.real:.5f},{place.imag:.5f}" for place in places]
    dated = local[local != NO_TIME]
    if len(pd.unique(dated)) < 0.75 * len(dated) and table.options.repeats is None:
        # Times repeat, so there are several stations, under a heading that is not known.
        for column in spare_columns(table):
            pairs = pd.DataFrame({"station": distinct(table[column])[0], "time": local})[local != NO_TIME]
            if not holds_numbers(table, column) and pairs.duplicated().mean() < 0.1:
                return _stations(table.pin(station=column), local)
        raise table.lacks("station")
    return np.zeros(len(table), dtype=np.int32), []


def _sites(table: Table, station: np.ndarray, names: list[str], dated: np.ndarray, value: int | None) -> pd.DataFrame:
    """What the rows say of each station. With `value`, also any other column that is constant for each."""
    firsts = np.zeros(len(names), dtype=np.int64)
    rows = np.flatnonzero(dated)[::-1]
    firsts[station[rows]] = rows
    further = [] if value is None else _site_columns(table, station, firsts, dated, value)
    top = table.rows(firsts)
    sites = site_details(top, further).set_axis(pd.Index(names, dtype=object))
    if has_coordinates(table):
        places = _places(table.rows(dated), station[dated], names)
        sites[["longitude", "latitude"]] = places.reindex(range(len(names))).to_numpy()
    elif len(names) == 1:
        details = details_of(table, 1)
        sites["longitude"], sites["latitude"] = details.get("longitude", np.nan), details.get("latitude", np.nan)
    others = [top.texts(column) for column in table.all_for("station")]
    sites[ALIASES] = [tuple(texts[row] for texts in others) for row in range(len(names))]
    return sites


def _places(table: Table, station: np.ndarray, names: list[str]) -> pd.DataFrame:
    """Each station's first known place. Sheets often give it on one row only."""
    by_station = pd.DataFrame(dict(enumerate(read_coordinates(table))), copy=False).groupby(station)
    moved = ((by_station.max() - by_station.min()) > 0.01).any(axis=1)
    for position in moved.index[moved][:3]:
        table.note(f"station {names[position]!r} is given places far apart. The first was used.")
    return by_station.first()


def _site_columns(table: Table, station: np.ndarray, firsts: np.ndarray, dated: np.ndarray, value: int) -> list[int]:
    if dated.sum() < 2 * len(firsts):
        return []
    rows = np.flatnonzero(dated)
    found = []
    for column in spare_columns(table):
        if column != value and not species_of(table.names[column]):
            for picked in (rows[:: 1 + len(rows) // 1000], rows):  # a sample rules out most columns cheaply
                codes = distinct(table[column].iloc[np.concatenate([firsts, picked])])[0]
                if (codes[len(firsts) :] != codes[station[picked]]).any() or np.ptp(codes[len(firsts) :]) == 0:
                    break
            else:
                found.append(column)
    return found
