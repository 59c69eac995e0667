"""Finding grid files, telling their format from their content, and opening them."""

import glob
import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np
import xarray as xr

from xexdf.errors import InputError
from xexdf.grid.fields import with_one_fill
from xexdf.grid.integrity import HDF5_MAGIC, NETCDF3_MAGIC, check_complete, damaged
from xexdf.io.archive import ZIP_MAGIC, Archive, unzipped_size
from xexdf.io.grid.grib import open_grib
from xexdf.io.grid.raster import TIFF_MAGIC, open_raster, split_date
from xexdf.limits import check_size

_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf", ".grib", ".grb", ".grib1", ".grib2", ".grb2", ".zip")
_RASTERS = {".tif": "geotiff", ".tiff": "geotiff"}
_HEAD_BYTES = 1024


@dataclass(frozen=True)
class GridFile:
    """One NetCDF, GRIB or GeoTIFF file on disk."""

    path: Path
    label: str  # what the user knows it as
    kind: str
    named: bool  # asked for by name, and not just found in a folder or an archive
    stem: str  # a raster may have no other name, and no other date
    date: np.datetime64 | None = None


def find_files(paths: object) -> list[GridFile]:
    """Every grid file that `paths` names or holds, with archives unpacked."""
    entries = [paths] if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable) else list(paths)
    if not entries:
        raise InputError("No grid file was given. If the list came from a glob, check its pattern.")
    files: dict[Path, GridFile] = {}
    for entry in entries:
        if not isinstance(entry, str | os.PathLike) or not os.fspath(entry):
            raise InputError(f"A grid is opened from paths, not from {entry!r:.60}.")
        try:
            found = _expand(Path(entry).expanduser())
        except OSError as error:
            raise InputError(f"{entry} cannot be opened: {error.strerror or error}.") from None
        if not found:
            raise InputError(f"{entry} holds no NetCDF, GRIB or GeoTIFF file.")
        files |= {file.path: file for file in found}
    return _dated_by_name(list(files.values()))


def _dated_by_name(files: list[GridFile]) -> list[GridFile]:
    """Rasters whose names differ only in a date are the steps of one variable."""
    parts = {file: split_date(file.stem) for file in files if file.kind == "geotiff"}
    counts = Counter(stem for stem, date in parts.values() if date is not None)
    series = {file: part for file, part in parts.items() if part[1] is not None and counts[part[0]] > 1}
    return [
        replace(file, stem=series[file][0] or "value", date=series[file][1]) if file in series else file
        for file in files
    ]


def open_file(file: GridFile) -> list[xr.Dataset]:
    """The lazy datasets in a file, with times left as stored."""
    try:
        if file.kind == "geotiff":
            datasets = open_raster(file.path, file.label, file.stem, file.date)
        else:
            datasets = open_grib(file.path, file.label) if file.kind == "grib" else [_open_netcdf(file)]
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise damaged(file.label, getattr(error, "strerror", None) or error) from error
    for dataset in datasets:
        dataset.encoding["source"] = file.label  # what errors name, also those of a later, lazy read
        for variable in dataset.variables.values():
            variable.encoding.pop("source", None)
    return datasets


def _expand(path: Path) -> list[GridFile]:
    if path.is_file():
        return _classify(path, named=True)
    if path.is_dir():
        # Downloads that were unzipped one by one each sit in a folder of their own.
        return _first_with_grids(_among(path.glob(pattern), path) for pattern in ("*", "*/*"))
    matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]  # noqa: PTH207
    if not matches:
        raise InputError(f"There is no file or folder {path}. Check the path.")

    def places() -> Iterator[list[GridFile]]:
        yield [file for match in matches if match.is_file() for file in _classify(match, named=False)]
        yield [file for match in matches if match.is_dir() for file in _among(match.glob("*"), match)]

    return _first_with_grids(places())


def _first_with_grids(places: Iterable[list[GridFile]]) -> list[GridFile]:
    """Rasters count only where there is nothing else: beside downloads they are terrain, or maps made from them."""
    rasters: list[GridFile] = []
    for files in places:
        if grids := [file for file in files if file.kind != "geotiff"]:
            return grids
        rasters = rasters or files
    return rasters


def _among(paths: Iterable[Path], folder: Path) -> list[GridFile]:
    visible = [path for path in sorted(paths) if path.is_file() and not _is_hidden(path.relative_to(folder).parts)]
    return [file for path in visible for file in _classify(path, named=False)]


def _is_hidden(parts: tuple[str, ...]) -> bool:
    return any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts)


def _kind(head: bytes) -> str | None:
    if head[:4] in NETCDF3_MAGIC or HDF5_MAGIC in (head[:4], head[512:516]):
        return "netcdf"
    if head[:4] in ZIP_MAGIC:
        return "zip"
    if head[:4] in TIFF_MAGIC:
        return "geotiff"
    start = head.find(b"GRIB")  # a bulletin header may come first; the eighth byte is the edition
    return "grib" if start >= 0 and head[start + 7 : start + 8] in (b"\x01", b"\x02") else None


def _classify(path: Path, *, named: bool) -> list[GridFile]:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    kind = _kind(head) or _RASTERS.get(path.suffix.lower())  # a broken one of a series is not to be passed over
    if kind == "zip":
        return _unzip(path)
    if kind is not None:
        return [GridFile(path.resolve(), str(path), kind, named, path.stem)]
    if named or path.suffix.lower() in _SUFFIXES:
        raise _unknown(str(path), head)
    return []


def _unknown(label: str, head: bytes) -> InputError:
    if not head:
        mend = "It is empty: download it again."
    elif head.startswith(b"\x1f\x8b") or head[257:262] == b"ustar":
        mend = "It is a gzip or tar archive: unpack it first."
    elif head.lstrip().startswith((b"<", b"{")):
        mend = "It looks like a web page or an error message saved in place of the data: download it again."
    else:
        mend = "Read station tables with read_stations; open other grids with xarray and pass the Dataset."
    return InputError(f"{label} is not a NetCDF, GRIB, GeoTIFF or zip file. {mend}")


def _unzip(path: Path) -> list[GridFile]:
    try:
        with Archive(path) as archive:
            members = {}
            for member in archive.files():
                name = PurePosixPath(member.filename)
                if _is_hidden(name.parts):
                    continue
                with archive.open(member) as file:
                    head = file.read(_HEAD_BYTES)
                if (kind := _kind(head) or _RASTERS.get(name.suffix.lower())) in ("netcdf", "grib", "geotiff"):
                    members[member] = str(kind)
                elif kind == "zip" and name.suffix.lower() in _SUFFIXES:
                    raise InputError(f"{path} holds another archive, {name}. Unzip the outer one and open the folder.")
                elif name.suffix.lower() in _SUFFIXES:
                    raise _unknown(f"{name} in {path}", head)
            members = {member: kind for member, kind in members.items() if kind != "geotiff"} or members
            check_size("unzipped", unzipped_size(members), f"Unzipping {path}", "Unzip it yourself and open the folder")
            return [
                GridFile(
                    archive.extract_until_exit(member),
                    f"{member.filename} in {path}",
                    kind,
                    False,
                    PurePosixPath(member.filename).stem,
                )
                for member, kind in members.items()
            ]
    except InputError:
        raise
    except Exception as error:  # zipfile and each decompressor have errors of their own
        raise InputError(
            f"{path} cannot be unzipped ({error}). Download it again, or check the space in {tempfile.gettempdir()}."
        ) from error


class _Store(xr.backends.NetCDF4DataStore):
    def open_store_variable(self, name: str, var: object) -> xr.Variable:
        return with_one_fill(super().open_store_variable(name, var))


def _open_netcdf(file: GridFile) -> xr.Dataset:
    check_complete(file.path, file.label)
    store = _Store.open(str(file.path))
    try:
        if store.ds.data_model.startswith("NETCDF4"):
            # Blocks are whole chunks, read once, so a cache would only hold tens of MB for each open file.
            for variable in store.ds.variables.values():
                variable.set_var_chunk_cache(size=2**18)
        return xr.open_dataset(store, decode_times=False, decode_timedelta=False, cache=False)
    except Exception:
        store.close()
        raise
