"""Site tables: codes, names, places and any further columns."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from xexdf.errors import InputError
from xexdf.io.stations.coordinates import has_coordinates, read_coordinates
from xexdf.io.stations.numbers import is_empty, parse_number, read_numbers
from xexdf.io.stations.options import listing
from xexdf.io.stations.readings import ALIASES
from xexdf.io.stations.table import Table, cell_text, distinct
from xexdf.io.stations.vocabulary import POSITION_ROLES, fold, is_row_number, key_of, names_a_code, roles_of
from xexdf.prepare.codes import is_fill, is_no_altitude

# Names that a station array, or what is made from it, needs for itself.
_RESERVED = {"station", "station_id", "time", "value", "observed", "background", "x", "y", "spatial_ref", "geometry"}
_RESERVED |= {"quantile", "limit", "draw", "chain", "threshold", "model", "name", "altitude"}


def site_rows(table: Table) -> pd.DataFrame:
    """A site table, indexed by station. A site may have several rows, as it has for each pollutant in some tables."""
    if not len(table):
        raise table.error("the site table has no rows. Check the file.")
    if not has_coordinates(table):
        raise table.lacks("latitude" if table.find("longitude") is not None else "longitude")
    table = _without_notes(table)
    keys = [column for column in table.all_for("station") if table.sample(column)]
    code = table.named("code")
    if code in keys and key_of(table.names[keys[0]]) in ("site", "station") and "station" not in table.options.columns:
        keys.insert(0, code or 0)  # openair's `site` is the name
    keys = keys or _unnamed_keys(table)
    if "name" in roles_of(table.names[keys[0]]) and "station" not in table.options.columns:
        keys = [*_code_for_shared_names(table, keys[0]), *keys]
    table = table.pin(station=keys[0])
    table.used(station=keys[0])
    texts = [table.texts(column) for column in keys]
    names = np.array([next(filter(None, row), "") for row in zip(*texts, strict=True)], dtype=object)
    is_site = ~np.isin(names, ["", table.names[keys[0]]]) & ~np.isin([fold(name) for name in names], ["total", "sum"])
    if not is_site.any():
        raise table.lacks("station")
    sites = site_details(table.rows(is_site), range(len(table.names)))
    sites[ALIASES] = list(zip(*(column[is_site] for column in texts), strict=True))
    return sites.set_axis(pd.Index(names[is_site], dtype=object, name="station"))


def _without_notes(table: Table) -> Table:
    """Without totals, and the legend or footnotes under the last site that has a position."""
    places = [column for group in POSITION_ROLES for role in group for column in table.all_for(role)[:1]]
    is_total = np.isin([fold(text) for text in table.texts(0)], ["total", "sum"])
    table = table if is_total.all() else table.rows(~is_total)
    last = len(table) - 1
    while last and not any(map(str.isdigit, "".join(cell_text(table[column].iloc[last]) for column in places))):
        last -= 1
    for row in range(last + 1, len(table)):
        column, text = next(
            ((i, text) for i, cell in enumerate(table.cells.iloc[row]) if (text := cell_text(cell))), (0, "")
        )
        is_prose = re.match(r"\W|(?:note|source|definition|legend|key)s?\b|.*[:.]$", text, re.IGNORECASE)
        if is_prose or text in table.names or (cell_text(table[column].iloc[last]).isdigit() and " " in text):
            table.options.drop("lines of notes under the sites", len(table) - row)
            return table.rows(np.arange(row))
    return table


def _code_for_shared_names(table: Table, name: int) -> list[int]:
    """A column of codes that tells apart sites of one name, if there are such sites."""
    codes = [column for column, heading in enumerate(table.names) if names_a_code(heading) and column != name]
    if not codes or len(set(table.texts(name))) == len(table):
        return []
    places = pd.DataFrame(dict(zip(("longitude", "latitude"), read_coordinates(table), strict=True)))
    if not far_apart(places.set_axis(table.texts(name))):
        return []
    return [column for column in codes if table.sample(column) and not far_apart(places.set_axis(table.texts(column)))][
        :1
    ]


def _unnamed_keys(table: Table) -> list[int]:
    """With no known heading, any column of text or whole numbers that differs on every row may hold the codes."""
    keys = []
    for column, name in enumerate(table.names):
        texts = [text for text in table.texts(column) if text]
        is_code = not any(parse_number(text) and not text.isdigit() for text in texts)
        if not roles_of(name) and is_code and len(set(texts)) == len(texts) > len(table) / 2:
            keys.append((all(map(str.isdigit, texts)) and is_row_number(name), column))
    if not keys:
        raise table.lacks("station")
    return [column for _, column in sorted(keys)]


def site_details(table: Table, further: Iterable[int]) -> pd.DataFrame:
    """Longitude, latitude, name and altitude of each row, and the columns `further` under names fit for variables."""
    longitude, latitude = read_coordinates(table)
    details = {"longitude": longitude, "latitude": latitude}
    key, altitude = table.find("station"), table.find("altitude")
    name = next((column for column in table.all_for("name") if column != key), None)
    if name is not None:
        details["name"] = table.texts(name)
    if altitude is not None:
        details["altitude"] = _typed(table, altitude)
    for column in further:
        heading = table.names[column]
        roles = roles_of(heading)
        if column in (key, name, altitude) or is_row_number(heading) or roles & {"longitude", "latitude", "geometry"}:
            continue
        if table.sample(column) and (variable := _variable_name(heading)):
            details.setdefault(variable, table.texts(column) if "station" in roles else _typed(table, column))
    return without_codes(pd.DataFrame({key: pd.Series(each, dtype=each.dtype) for key, each in details.items()}), table)


def without_codes(sites: pd.DataFrame, table: Table) -> pd.DataFrame:
    """`sites` with NaN for the codes, such as -999, that stand for an unknown altitude or other number."""
    for name, values in sites.select_dtypes("float").items():
        if (coded := (is_no_altitude if name == "altitude" else is_fill)(values.to_numpy())).any():
            table.note(f"{listing(values[coded].unique().tolist(), limit=4)} in {name!r} was taken as unknown.")
            sites = sites.assign(**{str(name): values.mask(coded)})
    return sites


def _variable_name(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    name = "_".join(filter(None, map(fold, re.split(r"[\W_]+", spaced))))
    return f"site_{name}" if name in _RESERVED or name[:1].isdigit() else name


def _typed(table: Table, column: int) -> np.ndarray:
    """Numbers if every cell is one, else text. Leading zeros mark a code."""
    texts = [text for text in distinct(table[column])[1] if not is_empty(text) and not text.startswith("#")]
    if all(parse_number(text) and not re.match(r"0\d", text) for text in texts):
        with suppress(InputError):  # an unclear 1,234 in a column that is not needed refuses nothing
            return read_numbers(table, column)
    return table.texts(column)


def one_row_each(rows: pd.DataFrame) -> pd.DataFrame:
    """The first row of each site, without the columns that describe its pollutants or instruments."""
    if rows.index.is_unique:
        return rows
    by_site = rows.groupby(level=0, sort=False)
    essential = ("longitude", "latitude", "name", "altitude", ALIASES)
    varying = [name for name in rows if name not in essential and by_site[name].nunique().max() > 1]
    return by_site.first().drop(columns=varying)


def far_apart(rows: pd.DataFrame) -> str:
    """The sites that have rows over about a kilometre apart, for a message."""
    by_site = rows[["longitude", "latitude"]].groupby(level=0)
    moved = ((by_site.max() - by_site.min()) > 0.01).any(axis=1)
    return listing(moved.index[moved], limit=5)
