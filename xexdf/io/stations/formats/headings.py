"""What the header of a wide table, and the rows over and under it, say of each column."""

import re
from typing import Any

import numpy as np

from xexdf.conventions.degrees import MOST_DEGREES, longitude_near
from xexdf.conventions.species import PERIOD, species_of
from xexdf.io.stations.choice import split_species, station_code
from xexdf.io.stations.coordinates import parse_degrees
from xexdf.io.stations.numbers import parse_number
from xexdf.io.stations.table import Table
from xexdf.io.stations.vocabulary import key_of, rank_in, roles_of, unit_in, without_unit

_PERIOD = re.compile(rf"(?:{PERIOD}|(?:1|24) ?[gd]|\d\d? ?min)(?: mean| average)?", re.IGNORECASE)


def variables_of(table: Table, columns: list[int]) -> dict[int, str | None]:
    """The variable of each column, from a row of pollutants or from within its heading."""
    for row in (table.names, *table.below, *table.above[::-1]):
        cells = _cells(table, row, columns)
        is_title = len(row) <= 2 and not (len(table.above) + len(table.below) > 1 and len(columns) == 1)
        named = [
            cell for cell in cells.values() if species_of(cell) and (row is not table.names or not _is_a_word(cell))
        ]
        if row is not table.names and len(set(cells.values())) == 1:  # such as BaP(PM10), which the headings repeat
            named += [cell for column, cell in cells.items() if split_species(cell)[0] and cell in table.names[column]]
        if named and (row is table.names or not is_title):
            return {column: species_of(cell) or without_unit(cell) or None for column, cell in cells.items()}
    split = {column: split_species(without_unit(table.names[column])) for column in columns}
    return {column: species if rest else None for column, (species, rest) in split.items()}


def _is_a_word(heading: str) -> bool:
    """NO and CO are also the codes of places."""
    return key_of(heading) in ("no", "co")


def stations_of(table: Table, columns: list[int], chosen: list[int]) -> dict[int, str]:
    """The station of each of the columns `chosen`, from the row that tells them apart best."""
    own = {column: _without_variable(table.names[column]) for column in columns}
    rows = [(row, _cells(table, row, columns)) for row in (*table.above, *table.below)]
    rows = [(row, cells) for row, cells in rows if _may_name_stations(row, cells)]

    def label_rank(row: list[str]) -> int | None:
        ranks = (rank_in("station", cell) for cell in row[: columns[0]])
        return min((rank for rank in ranks if rank is not None), default=None)

    def is_distinct(cells: dict[int, str]) -> bool:
        return len({cells[column] for column in chosen} - {""}) == len(chosen)

    # A heading that is the same over all columns, such as "Computed" or "1h", names none of them.
    varies = len(set(own.values())) > 1 or (len(columns) == 1 and not _PERIOD.fullmatch(own[columns[0]]))
    labelled = sorted((row for row in rows if label_rank(row[0]) is not None), key=lambda row: label_rank(row[0]) or 0)
    within = [cells for _, cells in rows if all(cells[column] in table.names[column] for column in columns)]
    others = [cells for row, cells in rows if len(row) > 2 or _PERIOD.fullmatch(own[columns[0]])]
    if varies and all(own[column] for column in chosen):
        has_variable = any(own[column] != without_unit(table.names[column]) for column in chosen)
        ranked = [*(within if has_variable else ()), own, *(cells for _, cells in labelled)]
    else:
        ranked = [*(cells for _, cells in labelled), *(others[::-1] if not any(own.values()) else others), own]
    best = next((cells for cells in ranked if is_distinct(cells)), ranked[0])
    return {column: station_code(best[column] or without_unit(table.names[column])) for column in chosen}


def _without_variable(heading: str) -> str:
    name = without_unit(heading)
    return "" if species_of(name) and not _is_a_word(name) else split_species(name)[1] or name


def _may_name_stations(row: list[str], cells: dict[int, str]) -> bool:
    texts = [text for text in cells.values() if text]
    if not texts or roles_of(row[0]) & {"longitude", "latitude", "altitude"}:
        return False
    if all(map(parse_number, texts)):  # codes if so labelled, else a count of the columns
        return any("station" in roles_of(cell) for cell in row[: min(cells)])
    return not any(species_of(text) or not without_unit(text) or _PERIOD.fullmatch(text) for text in texts)


def _cells(table: Table, row: list[str], columns: list[int]) -> dict[int, str]:
    """The cell over each column, where a merged cell stands over the first of its columns only."""
    if row is table.names:
        return {column: row[column] for column in columns}
    time = table.all_for("time")[0]
    first = time + 1 if time < columns[0] else 0
    cells, last = {}, ""
    for column in range(first, columns[-1] + 1):
        last = cells[column] = (row[column] if column < len(row) else "") or last
    return {column: cells[column] for column in columns}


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
