"""Results at stations as tables and GeoDataFrames."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.conventions.horizontal import WGS84
from xexdf.errors import InputError
from xexdf.io.atomic import PathLike, atomic_path
from xexdf.io.metadata import as_result, bounds_of, grid_mappings
from xexdf.limits import check_size

if TYPE_CHECKING:
    import geopandas

TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet")

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SHEET_ROWS, _SHEET_COLUMNS = 2**20 - 1, 2**14
_BYTES_PER_CELL = 24


def to_table(data: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """Tidy rows of anything on `station`: one for each station and each combination of the other labels."""
    dataset = as_result(data)
    dataset = dataset.drop_vars([*grid_mappings(dataset), *bounds_of(dataset)])
    if "station" not in dataset.dims:
        if "station" not in dataset.coords:
            raise InputError(
                f"A table needs data on `station`, but this is on ({', '.join(map(str, dataset.dims))}). "
                "Collocate the grid with stations first, or write NetCDF or GeoTIFF."
            )
        dataset = dataset.expand_dims("station")
    used = {dim for array in dataset.data_vars.values() for dim in array.dims} | {"station"}
    dataset = dataset.drop_dims(set(dataset.dims) - used)
    cells = np.prod(list(dataset.sizes.values()), dtype=float) * len(dataset.variables)
    check_size("memory", cells * _BYTES_PER_CELL, "This table", "Select fewer variables or days")
    dims = sorted(dataset.dims, key=lambda dim: {"station": 0, "time": 1}.get(str(dim), 2))
    columns = list(dict.fromkeys([*dims, *dataset.coords, *dataset.data_vars]))
    table = dataset.compute().to_dataframe(dim_order=dims).reset_index()[columns]
    table.attrs = {
        "units": {str(name): dataset[name].attrs["units"] for name in columns if "units" in dataset[name].attrs}
    }
    return table


def to_geodataframe(data: xr.Dataset | xr.DataArray) -> geopandas.GeoDataFrame:
    """`to_table` as points in EPSG:4326. A station of unknown position has no geometry."""
    import geopandas

    table = to_table(data)
    if not {"longitude", "latitude"} <= set(table.columns):
        raise InputError("The stations have no `longitude` and `latitude`. Read them with a site table, as `sites=`.")
    points = geopandas.points_from_xy(table["longitude"], table["latitude"], crs=WGS84)
    points[table[["longitude", "latitude"]].isna().any(axis=1).to_numpy()] = None
    frame = geopandas.GeoDataFrame(table, geometry=points)
    frame.attrs = table.attrs
    return frame


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table as CSV, Excel or Parquet, by the suffix of `path`. A named index becomes columns.

    Text that a spreadsheet would run as a formula stays text: Excel cells are typed, and in a CSV file, which has no
    types, it gets a leading apostrophe.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End the name with one of {', '.join(TABLE_SUFFIXES)}.")
    frame = frame.reset_index(drop=all(name is None or name in frame.columns for name in frame.index.names))
    if suffix != ".parquet" and hasattr(frame, "to_wkt"):
        frame = frame.to_wkt()
    with atomic_path(path) as temporary:
        if suffix == ".csv":
            _write_csv(frame, temporary)
        elif suffix == ".xlsx":
            _write_excel(frame, temporary)
        else:
            frame.rename(columns=str).to_parquet(temporary, index=False)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    safe = frame.apply(lambda column: column.map(_as_text) if column.dtype.kind in "OU" else column)
    # Some spreadsheets split at semicolons and tabs too, which would start a new cell in the middle of a name.
    text = frame.select_dtypes(exclude=["number", "datetime", "bool"])
    splits = any(column.drop_duplicates().astype(str).str.contains("[;\t]").any() for _, column in text.items())
    safe.rename(columns=_as_text).to_csv(
        path, index=False, quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
    )


def _write_excel(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl.utils.exceptions import IllegalCharacterError

    if len(frame) > _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise InputError(f"A table of {len(frame):,} by {frame.shape[1]:,} is too large for Excel. Use CSV or Parquet.")
    with path.open("wb") as file:
        book = pd.ExcelWriter(file, engine="openpyxl")
        try:
            frame.to_excel(book, index=False)
        except IllegalCharacterError:
            raise InputError("Excel cannot hold the control characters in this table. Use CSV or Parquet.") from None
        for row in book.book.active.iter_rows():
            for cell in row:
                if isinstance(cell.value, str) and cell.value.startswith((*_FORMULA_STARTS, "#")):
                    cell.data_type, cell.quotePrefix = "s", True  # the prefix keeps it text when the cell is edited
        book.close()
