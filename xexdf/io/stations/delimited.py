"""Tables from delimited text, or from the rows of a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from xexdf.errors import InputError
from xexdf.io.stations.blocks import block_starts, holds_readings, is_header_again, named_by_titles
from xexdf.io.stations.decoding import to_utf8
from xexdf.io.stations.header import TOP_ROWS, Header, find_header
from xexdf.io.stations.options import NotATableError, Options
from xexdf.io.stations.table import Table, cell_text

_SEPARATORS = ",;\t| "
_BLOCK_ROWS = 50_000
_NASA_AMES = re.compile(r"\s*\d+[ ,\t]+(?:10[012][01]|20[12]0|21[16]0|2310|[34]010)(?:[ ,]+V[\w.]+)?[\s,]*")
_LEGEND = re.compile(r"\W*(?:(?:col(?:umn)?|field|spalte)\W*(\d+)\W|(\d\d?)(?: ?[:.)=-]+ | {2,}))\W*[^\W\d]", re.I)
_DATAFRAME = "and pass the DataFrame to read_stations"


def tables_from_text(data: bytes, label: str, stem: str, options: Options) -> list[Table]:
    """The table in a text, or the several that stand one under the other."""
    data = to_utf8(data, label, options)
    lines = [line.decode() for line in islice(io.BytesIO(data), TOP_ROWS)]
    if lines and _NASA_AMES.fullmatch(lines[0]):
        raise NotATableError(
            f"{label} is a NASA-Ames or ICARTT file, which has readers of its own. Read it with one, such as nappy or "
            f"icartt, {_DATAFRAME}."
        )
    header, separator, rows, skipped = _layout(lines, label, options, is_empty=not data or data.isspace())
    starts = _text_blocks(data, header, separator, rows) if holds_readings(rows, header) else []
    if len(starts) < 2:
        return [_from_text(data, _empty_table(rows, header, label, stem, options), separator, skipped)]
    tables, line = [], 0
    for start, end in pairwise([*starts, len(data)]):
        block = data[start:end]
        lines = [line.decode() for line in islice(io.BytesIO(block), TOP_ROWS)]
        header, separator, rows, skipped = _layout(lines, label, options, is_empty=False)
        tables.append(_from_text(block, _empty_table(rows, header, label, stem, options), separator, skipped, line))
        line += block.count(b"\n")
    return named_by_titles(tables)


def _text_blocks(data: bytes, header: Header, separator: str, rows: list[list[str]]) -> list[int]:
    """The byte at which each table starts. Nothing if the headers are all alike and have no titles."""
    names = rows[header.row]
    first = next(name for name in names if name).encode()
    top = [line.lstrip(b'" ' + separator.encode()) for line in islice(io.BytesIO(data), TOP_ROWS)]
    own = next((line for line, bare in zip(io.BytesIO(data), top, strict=False) if bare.startswith(first)), b"")
    opening = b"\n" + own[: own.find(first) + len(first)]
    if not own or data.count(opening) + data.startswith(opening[1:]) < 2:
        return []
    starts = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8)[:-1] == ord("\n")) + 1)

    def row_at(number: int) -> list[str]:
        line = data[starts[number] : starts[number + 1] if number + 1 < len(starts) else None].decode()
        return [cell_text(cell) for _, row in _split([line], separator) for cell in row]

    alike = np.searchsorted(starts, [0, *(match.start() + 1 for match in re.finditer(re.escape(opening), data))])
    try:
        headers = [int(number) for number in alike if is_header_again(row_at(number), names)]
        if not header.row and all(row_at(number) == names for number in headers):
            return []
        return starts[block_starts(row_at, headers, header.row)].tolist()
    except csv.Error:
        return []


def _layout(lines: list[str], label: str, options: Options, is_empty: bool) -> tuple[Header, str, list[list[str]], int]:
    """The header, the separator, the first rows, and the number of lines before the data."""
    found: list[tuple[Header, str, list[list[str]], int]] = []
    for separator in _SEPARATORS:
        if sum(separator in line for line in lines) and not (separator == " " and found):
            try:
                numbered = list(_split(lines, separator))
            except csv.Error:
                continue
            rows = [[cell_text(cell) for cell in row] for _, row in numbered]
            if header := find_header(rows, options):
                found.append((header, separator, rows, numbered[header.first_data_row - 1][0]))
    best = max(found, key=lambda reading: (_fits(reading[2], reading[0]), reading[0].score), default=None)
    legend = [int(match[1] or match[2]) for line in lines if (match := _LEGEND.match(line))]
    if legend[:3] in ([0, 1, 2], [1, 2, 3]) and not _has_header(lines, best):
        raise NotATableError(
            f"{label} describes its columns in a numbered legend, in place of a header. Add a header row, or read it "
            f"with pandas.read_csv(names=...) {_DATAFRAME}."
        )
    if best is None:
        raise _no_header(label, is_empty)
    return best


def _has_header(lines: list[str], best: tuple[Header, str, list[list[str]], int] | None) -> bool:
    """Whether the row that was taken for a header is none of the legend's lines, and is as wide as the data."""
    if best is None:
        return False
    header, _, rows, _ = best
    widths = [len(row) for row in rows[header.first_data_row :][:1]]
    return not _LEGEND.match(lines[header.row]) and widths == [len(rows[header.row])]


def _from_text(data: bytes, table: Table, separator: str, header_lines: int, first_line: int = 0) -> Table:
    table, skipped = replace(table, separator=separator), first_line + header_lines
    body = memoryview(data)[sum(map(len, islice(io.BytesIO(data), header_lines))) :]
    if separator != " " and f'{separator} "'.encode() not in data:
        quick = _read_regular(body, table, skipped, first_line + data.count(b"\n") + (not data.endswith(b"\n")))
        if quick is not None:
            return quick
    try:
        return _filled(table, _split(io.TextIOWrapper(io.BytesIO(body), encoding="utf-8"), separator, skipped))
    except csv.Error as error:
        raise table.error(f"the text cannot be split into cells ({error}). Look for a quote left open.") from None


def tables_from_rows(rows: list[list[str]], label: str, stem: str, options: Options) -> list[Table]:
    """The table in a sheet, or the several that stand one under the other."""
    header = find_header(rows[:TOP_ROWS], options)
    starts = [0]
    if header is not None and holds_readings(rows, header):
        headers = [number for number, row in enumerate(rows) if is_header_again(row, rows[header.row])]
        starts = block_starts(rows.__getitem__, headers, header.row)
    blocks = pairwise([*starts, len(rows)])
    return named_by_titles([_from_rows(rows[start:end], label, stem, options, start) for start, end in blocks])


def _from_rows(rows: list[list[str]], label: str, stem: str, options: Options, first_line: int) -> Table:
    header = find_header(rows[:TOP_ROWS], options)
    if header is None:
        raise _no_header(label, is_empty=not rows)
    width = max(map(len, rows))
    rows[header.row] += [""] * (width - len(rows[header.row]))
    body = enumerate(rows[header.first_data_row :], first_line + header.first_data_row + 1)
    return _filled(_empty_table(rows, header, label, stem, options), body)


def _fits(rows: list[list[str]], header: Header) -> bool:
    """Whether the separator splits the data, and not the header alone."""
    return any(len(row) > 1 for row in rows[header.row + 1 :])


def _no_header(label: str, is_empty: bool) -> InputError:
    if is_empty:
        return NotATableError(f"{label} is empty. Download or export it again.")
    return NotATableError(
        f"{label}: no header row was found. Measurements need a date column and sites need longitude and latitude; "
        f"name columns that are spelled otherwise with columns={{'time': ...}}, or read it with pandas {_DATAFRAME}."
    )


def _split(lines: Iterable[str], separator: str, skipped: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its last line."""
    if separator == " ":
        lines = (_spaced(line) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((skipped + reader.line_num, row) for row in reader)


def _spaced(line: str) -> str:
    """A line with spaces for its tabs, which keeps the empty cells between two."""
    if "\t" in line:
        line = re.sub(r"(?<=\t) *(?=\t|$)", '""', line.rstrip("\n")).replace("\t", " ")
    return line.strip()


def _empty_table(rows: list[list[str]], header: Header, label: str, stem: str, options: Options) -> Table:
    names = [re.sub(r"^# *(?=\w)", "", name) for name in rows[header.row]]
    data = [row for row in rows[header.first_data_row :][:20] if any(row)]
    is_numbered = all(len(row) == len(names) + 1 and row[0] == str(number) for number, row in enumerate(data, 1))
    if len(data) > 1 and is_numbered and any(row[-1] for row in data):  # R leaves its row numbers unnamed
        names = ["", *names]
    above, below = (
        [row for row in part if any(row)] for part in (rows[: header.row], rows[header.row + 1 : header.first_data_row])
    )
    return Table(label, stem, names, pd.DataFrame(), options, above, below)


def _read_regular(body: memoryview, table: Table, skipped: int, line_count: int) -> Table | None:
    """Read text with one full row a line, which is nearly all text, quickly. None if it is otherwise."""
    passed_over = []

    def on_odd_row(row: arrow_csv.InvalidRow) -> str:
        passed_over.append(row.number - 1)
        return "error" if table.separator in row.text.strip(table.separator + " ") or row.number < 1 else "skip"

    names = [str(column) for column in range(len(table.names))]
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**23),
            arrow_csv.ParseOptions(delimiter=table.separator, ignore_empty_lines=False, invalid_row_handler=on_odd_row),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    if skipped + len(passed_over) + cells.num_rows != line_count:
        return None
    lines = pd.RangeIndex(skipped + 1, line_count + 1)
    return _with_cells(table, cells.columns, lines.delete(passed_over) if passed_over else lines)


def _filled(table: Table, rows: Iterable[tuple[int, list[str]]]) -> Table:
    """Read rows of any length, a block at a time."""
    width, lines = len(table.names), []
    blocks: list[list[pa.Array]] = [[] for _ in range(width)]
    rows = iter(rows)
    while block := list(islice(rows, _BLOCK_ROWS)):
        kept = [(line, _fitted(table, line, row)) for line, row in block if any(row)]
        lines.append(np.array([line for line, _ in kept], dtype=np.int64))
        for column, cells in enumerate(zip(*(row for _, row in kept), strict=True)):
            blocks[column].append(pa.array(cells, pa.string()))
    index = pd.Index(np.concatenate([np.empty(0, np.int64), *lines]))
    return _with_cells(table, [pa.chunked_array(block, pa.string()) for block in blocks], index)


def _fitted(table: Table, line: int, row: list[str]) -> list[str]:
    width = len(table.names)
    if table.separator:
        if any("\n" in cell and cell.count(table.separator) >= width - 1 for cell in row):
            raise table.error(f"a quote is left open at or before line {line}, and swallows other rows. Close it.")
        if any(cell.strip() for cell in row[width:]) and any(map(str.isdigit, "".join(row))):
            raise table.error(
                f"line {line} has {len(row)} cells under a header of {width}. Put quotes around cells that hold "
                f"{table.separator!r}, such as names and numbers with a decimal comma."
            )
        if 1 < len(row) < width:
            table.note("some rows have fewer cells than the header. Their last columns were taken as empty.")
    return row[:width] + [""] * (width - len(row))


def _with_cells(table: Table, columns: list[pa.ChunkedArray], lines: pd.Index) -> Table:
    arrays = {position: pd.arrays.ArrowExtensionArray(column) for position, column in enumerate(columns)}
    table = replace(table, cells=pd.DataFrame(arrays, index=lines, copy=False))
    # Files that were joined end to end repeat their header.
    named = [column for column, name in enumerate(table.names) if name][:2]
    repeated = [np.asarray(pc.equal(columns[column], table.names[column]), dtype=bool) for column in named]
    return table.rows(~np.all(repeated, axis=0)) if repeated else table
