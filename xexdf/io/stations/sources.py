"""From paths, patterns, folders and archives to the tables in them. A file's kind is told by its first bytes."""

import bz2
import glob
import gzip
import lzma
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from xexdf.errors import InputError
from xexdf.grid.integrity import HDF5_MAGIC, NETCDF3_MAGIC
from xexdf.io.archive import ZIP_MAGIC, Archive, unzipped_size
from xexdf.io.stations import containers
from xexdf.io.stations.containers import SPLIT, reading
from xexdf.io.stations.delimited import tables_from_text
from xexdf.io.stations.formats.cf import StationDataset, is_grid
from xexdf.io.stations.options import NotATableError, Options
from xexdf.io.stations.table import Table
from xexdf.limits import check_size

Found = Iterator[Table | StationDataset]

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_READERS = {
    rb"PAR1": containers.read_parquet,
    rb"RD[XAB][23]\n|X\n\0\0\0": containers.read_rdata,
    rb"\xd0\xcf\x11\xe0": containers.read_xls,
    rb"SQLite format|\0\0\x27\x0a|fgb\x03|(\xef\xbb\xbf)?\s*(\{|<\?xml|<kml)": containers.read_vector,
}
_VECTOR_SUFFIXES = (".tab", ".mif", ".gdb", ".ods")
# The sidecars of vector files, and prose and code, in which a line can look like a header.
_NO_TABLES: tuple[str, ...] = (".dbf", ".shx", ".prj", ".cpg", ".qmd", ".sbn", ".sbx", ".xsd", ".gfs", ".idx", ".mid")
_NO_TABLES += (".md", ".rst", ".html", ".pdf", ".docx", ".log", ".py", ".r", ".ipynb", ".sh", ".png", ".tif")
_MAX_NESTING = 3
_MAX_MEMBERS = 100_000
_BLOCK = 2**22
_TEXT_OVERHEAD = 3  # bytes in memory for each byte of a text table


def load(sources: Any, options: Options) -> Found:
    """Everything in `sources`, one table at a time."""
    if isinstance(sources, pd.Series):
        sources = sources.to_frame(sources.name or "value")
    if isinstance(sources, xr.DataArray):
        sources = sources.to_dataset(name=sources.name or "value")
    if isinstance(sources, pd.DataFrame):
        yield containers.table_from_frame(sources, f"the {type(sources).__name__}", "station", options)
    elif isinstance(sources, xr.Dataset):
        yield StationDataset("the Dataset", "station", sources)
    elif isinstance(sources, str | os.PathLike):
        yield from _Walk(options).expand(os.fsdecode(sources))
    elif hasattr(sources, "read"):
        data = sources.read()
        with TemporaryDirectory() as folder:
            path = Path(folder, Path(str(getattr(sources, "name", "station"))).name)
            path.write_bytes(data.encode() if isinstance(data, str) else data)
            yield from _Walk(options).file(path, "the open file")
    elif isinstance(sources, Iterable) and not isinstance(sources, bytes | dict):
        for source in sources:
            yield from load(source, options)
    else:
        raise InputError(f"Expected a path, a list of paths or a DataFrame, not {type(sources).__name__}.")


class _Walk:
    """A walk through folders and archives, which counts what an archive unpacks to at all its depths."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.unpacked = 0

    def expand(self, text: str) -> Found:
        path = Path(os.path.expanduser(text))  # noqa: PTH111, since Path.expanduser refuses "~$lock.xlsx"
        if text and os.path.exists(path):  # noqa: PTH110, since Path.exists raises on a name that is too long
            if path.is_dir() and path.suffix.lower() != ".gdb":
                yield from self.several({file: str(file) for file in sorted(path.rglob("*"))}, text, path)
            else:
                yield from self.file(path, text)
        elif "\0" not in text and (matches := sorted(glob.glob(str(path), recursive=True))) and text:  # noqa: PTH207
            files = [file for match in map(Path, matches) for file in (match, *sorted(match.rglob("*")))]
            yield from self.several({file: str(file) for file in files}, text)
        else:
            mend = "Download it first" if "://" in text else "Check the path"
            raise InputError(f"No file or folder matches {text[:200]!r}. {mend}.")

    def several(self, labels: dict[Path, str], whole: str, root: Path | None = None, depth: int = 0) -> Found:
        """The files that are tables. Downloads come with read-me files and grids, which are passed over."""
        failures, found = {}, False
        for path, label in labels.items():
            parts = path.relative_to(root).parts if root else [path.name]
            hidden = any(part.lower().startswith((".", "~$", "__macosx", "readme", "licen")) for part in parts)
            if path.is_file() and not hidden and path.suffix.lower() not in _NO_TABLES:
                try:
                    yield from self.file(path, label, depth)
                    found = True
                except NotATableError as error:
                    failures[label] = error
        if not found:
            raise next(iter(failures.values()), NotATableError(f"{whole} holds no files. Check the path."))
        for label in failures:
            self.options.note(label, "passed over, as neither measurements nor sites.")

    def file(self, path: Path, label: str, depth: int = 0) -> Found:
        if depth > _MAX_NESTING:
            raise InputError(f"{label} is an archive within {_MAX_NESTING} others. Unpack it first.")
        if depth == 0:
            self.unpacked = 0
        suffix = path.suffix.lower()
        if suffix in _VECTOR_SUFFIXES and (suffix != ".tab" or path.with_suffix(".map").exists()):
            yield from containers.read_vector(path, label, self.options)
            return
        with reading(label, "a file"), path.open("rb") as file:
            start, size = file.read(64), path.stat().st_size
        if start.startswith((*NETCDF3_MAGIC, HDF5_MAGIC)):
            yield from self.netcdf(path, label)
            return
        if start.startswith(b"GRIB"):
            raise NotATableError(f"{label} is a GRIB grid, not station data. Open it with open_grid.")
        check_size("table", size, label, SPLIT)
        if start.startswith(ZIP_MAGIC):
            yield from self.archive(path, label, depth)
        elif opener := next((opener for magic, opener in _COMPRESSED.items() if start.startswith(magic)), None):
            yield from self.compressed(path, label, depth, opener)
        elif reader := next((reader for magic, reader in _READERS.items() if re.match(magic, start)), None):
            yield from reader(path, label, self.options)
        else:
            check_size("memory", _TEXT_OVERHEAD * size, f"Reading {label}", SPLIT)
            yield from tables_from_text(path.read_bytes(), label, path.stem, self.options)

    def netcdf(self, path: Path, label: str) -> Iterator[StationDataset]:
        with reading(label, "NetCDF"):
            dataset = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
        with dataset:
            if is_grid(dataset):
                raise NotATableError(f"{label} holds no station time series. If it is a grid, open it with open_grid.")
            yield StationDataset(label, path.stem, dataset)

    def archive(self, path: Path, label: str, depth: int) -> Found:
        with TemporaryDirectory() as folder:
            with reading(label, "a zip archive"), Archive(path) as archive:
                is_workbook = "xl/workbook.xml" in archive.namelist()
                members = [] if is_workbook else archive.files()
                if len(members) > _MAX_MEMBERS:
                    raise InputError(f"{label} holds over {_MAX_MEMBERS} files. Unpack the ones that you need.")
                self.unpacked += unzipped_size(members)
                check_size("unzipped", self.unpacked, label, "Unpack the files that you need")
                for member in members:
                    check_size("table", member.file_size, f"{member.filename} in {label}", SPLIT)
                labels = {
                    Path(archive.extract(member, folder)): f"{PurePosixPath(member.filename)} in {label}"
                    for member in sorted(members, key=lambda member: member.filename)
                }
            if is_workbook:
                yield from containers.read_xlsx(path, label, self.options)
            else:
                yield from self.several(labels, label, Path(folder), depth + 1)

    def compressed(self, path: Path, label: str, depth: int, opener: Any) -> Found:
        with TemporaryDirectory() as folder:
            inner = Path(folder, path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name)
            with (
                reading(label, "a compressed file"),
                path.open("rb") as raw,
                opener(raw) as source,
                inner.open("wb") as out,
            ):
                while block := source.read(_BLOCK):
                    self.unpacked += out.write(block)
                    # These formats state no size, so it is projected from the share read so far.
                    expected = out.tell() * path.stat().st_size / raw.tell()
                    check_size("unzipped", max(expected, self.unpacked), label, SPLIT)
                    check_size("table", expected, label, SPLIT)
            yield from self.file(inner, label, depth + 1)
