"""Files that hold several tables, one under the other, each with its own titles and header."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate, pairwise

from xexdf.conventions.species import species_of
from xexdf.io.stations.dates import parse_moment
from xexdf.io.stations.header import Header, is_date
from xexdf.io.stations.numbers import parse_number
from xexdf.io.stations.table import Table

_NO_NAME = re.compile(r"(?:page|sheet|part) ?\d.*|[a-z]+\.? \d{4}|[\d\W]{9,}|(?:19|20)\d\d", re.IGNORECASE)


def block_starts(row_at: Callable[[int], list[str]], headers: list[int], titles: int) -> list[int]:
    """The first row of each table, from the rows `headers` and the number of rows over the first of them."""
    starts = [0]
    for previous, header in pairwise(headers):
        start = header
        while start > max(previous + 1, header - titles) and not _is_data(row_at(start - 1), len(row_at(previous))):
            start -= 1
        starts.append(start)
    return starts


def is_header_again(row: list[str], first: list[str]) -> bool:
    """Whether `row` is another header, though perhaps of other columns."""
    column = next(column for column, name in enumerate(first) if name)
    is_alike = len(row) > column + 1 and row[column] == first[column]
    return is_alike and (row == first or not any(is_date(cell) or parse_number(cell) for cell in row))


def holds_readings(rows: list[list[str]], header: Header) -> bool:
    return any(parse_moment(cell) for row in rows[header.first_data_row :][:1] for cell in row) or any(
        cell.lower() == "year" for cell in rows[header.row]
    )


def _is_data(row: list[str], width: int) -> bool:
    return sum(bool(is_date(cell) or parse_number(cell)) for cell in row) > 1 or (
        len(row) >= width - 1 and any(map(is_date, row[:1]))
    )


def named_by_titles(tables: list[Table]) -> list[Table]:
    """Each table under the name in which its titles differ from the others', as a sheet goes by its own.

    A table without titles goes on from the one before.
    """
    tables = list(accumulate(tables, _continued))
    # Titles are compared upwards from the header, since the first table may have more.
    for rows in zip(*(table.above[::-1] for table in tables), strict=False):
        shared = set.intersection(*map(set, rows))
        names = [next((cell for cell in row if cell not in shared and _is_a_name(cell)), "") for row in rows]
        if all(names):
            return [replace(table, stem=name) for table, name in zip(tables, names, strict=True)]
    return tables


def _continued(last: Table, table: Table) -> Table:
    if table.above:
        return table
    return replace(table, above=last.above, below=table.below or (last.below if table.names == last.names else []))


def _is_a_name(cell: str) -> bool:
    return bool(cell) and not (_NO_NAME.fullmatch(cell) or is_date(cell) or species_of(cell))
