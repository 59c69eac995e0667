"""Finding the header among the first rows of a file, by their content."""

import re
from typing import NamedTuple

from xexdf.io.stations.dates import parse_moment
from xexdf.io.stations.numbers import parse_number
from xexdf.io.stations.options import Options
from xexdf.io.stations.vocabulary import POSITION_ROLES, roles_of

TOP_ROWS = 200


class Header(NamedTuple):
    score: tuple[int, int]  # compares readings of one file with different separators
    row: int
    first_data_row: int


def find_header(rows: list[list[str]], options: Options) -> Header | None:
    """The row that names the columns of a station table or a site table."""
    chosen = {str(name).casefold(): role for role, name in options.columns.items()}
    filled = [number for number, row in enumerate(rows) if any(row)]
    candidates = []
    for position, number in enumerate(filled):
        row, following = rows[number], [rows[later] for later in filled[position + 1 : position + 9]]
        if len(row) < 2:
            continue
        roles = set().union(*map(roles_of, row), (chosen[cell.casefold()] for cell in row if cell.casefold() in chosen))
        if _names_columns(row, roles, following):
            candidates.append(((len(roles), sum(map(bool, row))), -number))
        if candidates and number > 30 - max(candidates)[1]:
            break
    if not candidates:
        return None
    # "Date,Exported by" in a title is narrower than the header, and a header that is repeated counts the first time.
    score, number = max(candidates, key=lambda candidate: (candidate[0][0] > 0, candidate[0][::-1], candidate[1]))
    first = 1 - number
    while first < len(rows) and first < 9 - number and _describes_columns(rows[first]):
        first += 1
    return Header(score, -number, first)


def is_date(text: str) -> bool:
    """Whether `text` is spelled as a date, rather than being a number that might count days or seconds."""
    return parse_moment(text) is not None and (
        parse_number(text) is None or len(text) == 8 == sum(map(str.isdigit, text))
    )


def _names_columns(row: list[str], roles: set[str], following: list[list[str]]) -> bool:
    dates = sum(is_date(cell) and not cell.isdigit() for cell in row)
    if dates:  # a row for each station and a column for each date
        return dates > 1 and 2 * dates >= len(row) - 4 and not _is_data(row) and bool(following)
    if any(place <= roles for place in POSITION_ROLES) or {"year", "month", "day"} <= roles:
        return True
    if {"year", "month"} <= roles and len(row) > 31:  # a column for each day
        return True
    if "time" in roles:
        return sum(map(bool, row)) > 1
    if roles & {"longitude", "latitude", "altitude", "units"} and "station" not in roles:
        return False
    # No known name for the time column: the row stands over the first date.
    over_dates = bool(following) and any(map(is_date, following[0][: len(row)]))
    return over_dates and not any(map(is_date, row)) and sum(map(bool, row)) >= len(following[0]) - 2 and any(row[1:])


def _is_data(row: list[str]) -> bool:
    return any(parse_number(cell) and not is_date(cell) for cell in row) or not (
        row[0] == "" or any("station" in roles_of(cell) for cell in row)
    )


def _describes_columns(row: list[str]) -> bool:
    """Whether a row under the header holds units, pollutants or coordinates instead of data."""
    if any(is_date(cell) for cell in row):
        return False
    if row and roles_of(row[0]) & {"longitude", "latitude", "altitude"}:
        return True
    return not any(
        parse_number(cell) or re.search(r"\d[°º ]+\d|\d ?[NSEW]$|\(-?\d|\d[-/]\d+[-/]\d", cell) for cell in row
    )
