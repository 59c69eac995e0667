"""Tables from DataFrames and from binary files: Excel, Parquet, RData and vector formats."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xexdf.errors import InputError, XexdfError
from xexdf.io.archive import Archive, unzipped_size
from xexdf.io.stations.coordinates import centroids, to_degrees
from xexdf.io.stations.delimited import tables_from_rows
from xexdf.io.stations.options import NotATableError, Options
from xexdf.io.stations.table import Table, cell_text
from xexdf.io.stations.vocabulary import roles_of
from xexdf.limits import check_size

SPLIT = "Split it into smaller files"


@contextmanager
def reading(label: str, kind: str, error_type: type[InputError] = InputError) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except XexdfError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise error_type(f"{label} cannot be read as {kind} ({cause}). Download or save it again.") from error


def table_from_frame(frame: pd.DataFrame, label: str, stem: str, options: Options) -> Table:
    """A table that shares the frame's columns and never writes to them. An index that means something is a column."""
    names = [" ".join(map(cell_text, name)).strip() if isinstance(name, tuple) else cell_text(name) for name in frame]
    columns = [(name, frame.iloc[:, position]) for position, name in enumerate(names)]
    geometry = getattr(frame, "active_geometry_name", None)
    if geometry is not None:
        places = {"longitude", "latitude", "geometry"}
        columns = [
            (name, cells) for name, cells in columns if cells.dtype != "geometry" and not roles_of(name) & places
        ]
        centres = centroids(np.asarray(frame.geometry), label, options)
        points = to_degrees(*centres, frame.crs or options.crs, label, options)
        columns += zip(("longitude", "latitude"), map(pd.Series, points), strict=True)
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if cell_text(name) not in ("", *names) or (name is None and not pd.api.types.is_integer_dtype(index.dtype)):
            columns.insert(level, (cell_text(name), pd.Series(index)))
    cells = pd.DataFrame({i: cells.reset_index(drop=True) for i, (_, cells) in enumerate(columns)}, copy=False)
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    return Table(label, stem, [name for name, _ in columns], cells, options)


def read_parquet(path: Path, label: str, options: Options) -> Iterator[Table]:
    from pyarrow import parquet

    with reading(label, "Parquet"), parquet.ParquetFile(path) as file:
        details = file.metadata
        unpacked = sum(details.row_group(group).total_byte_size for group in range(details.num_row_groups))
        check_size("memory", max(unpacked, 8 * details.num_rows * details.num_columns), label, SPLIT)
        if b"geo" in (details.metadata or {}):
            frame = import_module("geopandas").read_parquet(path)
        else:
            decimals = {
                field.type: pd.ArrowDtype(field.type) for field in file.schema_arrow if "decimal" in str(field.type)
            }
            frame = file.read().to_pandas(types_mapper=decimals.get)
    yield table_from_frame(frame, label, path.stem, options)


def read_vector(path: Path, label: str, options: Options) -> Iterator[Table]:
    import geopandas

    with reading(label, "a vector file", NotATableError):
        layers = geopandas.list_layers(path)
        points = layers[layers["geometry_type"].astype(str).str.contains("Point")]
        frames = [geopandas.read_file(path, layer=name) for name in (points if len(points) else layers)["name"]]
    for frame in frames:
        yield table_from_frame(frame, label, path.stem, options)


def read_rdata(path: Path, label: str, options: Options) -> Iterator[Table]:
    rdata = _extra("rdata", "rdata", label)

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "POSIXct": _r_times, "Date": lambda days, _: _utc(days * 86400.0)}
    with reading(label, "R data"):
        parsed = rdata.parser.parse_data(path.read_bytes())
        content = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(name): frame for name, frame in objects.items() if isinstance(frame, pd.DataFrame)}
    if not frames:
        raise NotATableError(f"{label} holds no data frame. Save one with save() or saveRDS().")
    for name, frame in frames.items():
        # openair stores daily and running means of the table X beside it, as X_daily_mean and so on.
        if not any(name.startswith(f"{other}_") and name.endswith(("mean", "max")) for other in frames):
            yield table_from_frame(frame, label, name, options)


def _utc(seconds: Any) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(seconds, dtype=float), np.nan), unit="s").array


def _r_times(seconds: Any, attrs: Any) -> Any:
    return _utc(seconds).tz_localize("UTC").tz_convert(str(np.ravel(attrs.get("tzone", ""))[0]) or "UTC")


def read_xlsx(path: Path, label: str, options: Options) -> Iterator[Table]:
    import openpyxl

    sheets = {}
    with reading(label, "an Excel workbook"), path.open("rb") as file:
        with Archive(file) as archive:
            size = unzipped_size(archive.infolist())
        check_size("unzipped", size, label, SPLIT)
        check_size("table", size, label, SPLIT)
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # the stated extent is often wrong, and may be the whole sheet
            sheets[sheet.title] = [_trimmed(row) for row in sheet.iter_rows(values_only=True)]
    return _sheet_tables(sheets, path, label, options)


def read_xls(path: Path, label: str, options: Options) -> Iterator[Table]:
    _extra("xlrd", "xls", label)
    with reading(label, "an Excel 97 workbook"):
        frames = pd.read_excel(path, sheet_name=None, header=None, dtype=object, engine="xlrd", na_filter=False)
    sheets = {str(name): [_trimmed(row) for row in frame.to_numpy()] for name, frame in frames.items()}
    return _sheet_tables(sheets, path, label, options)


def _trimmed(row: Any) -> list[str]:
    cells = ["" if cell is None else cell_text(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _sheet_tables(sheets: dict[str, list[list[str]]], path: Path, label: str, options: Options) -> Iterator[Table]:
    """The sheets that hold a table. Each of several may be named after its station or pollutant."""
    sheets = {name: rows for name, rows in sheets.items() if any(rows)}
    failures = []
    for name, rows in sheets.items():
        where = f"{label}, sheet {name!r}"
        check_size("memory", 16 * len(rows) * max(map(len, rows)), where, "Remove stray cells far from the table")
        own_name = len(sheets) > 1 and name.lower().rstrip("0123456789 ") not in ("", "sheet", "data")
        try:
            yield from tables_from_rows(rows, where, name if own_name else path.stem, options)
        except NotATableError as error:
            failures.append(error)
    if len(failures) == len(sheets):
        raise failures[0] if failures else NotATableError(f"{label} is empty. Download or export it again.")


def _extra(module: str, extra: str, label: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"Reading {label} needs the {extra!r} extra: pip install 'xexdf[{extra}]'.") from None
