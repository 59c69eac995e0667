"""Finding grid files, telling their format from their content, and opening them."""

import glob
import os
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import xarray as xr

from xexdf.errors import InputError
from xexdf.grid.integrity import HDF5_MAGIC, NETCDF3_MAGIC, check_complete, damaged
from xexdf.io.archive import ZIP_MAGIC, Archive, unzipped_size
from xexdf.limits import check_size

_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf", ".grib", ".grb", ".grib1", ".grib2", ".grb2", ".zip")
_HEAD_BYTES = 1024


@dataclass(frozen=True)
class GridFile:
    """One NetCDF or GRIB file on disk."""

    path: Path
    label: str  # what the user knows it as
    kind: str
    named: bool  # asked for by name, and not just found in a folder or an archive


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
            raise InputError(f"{entry} holds no NetCDF or GRIB file.")
        files |= {file.path: file for file in found}
    return list(files.values())


def open_file(file: GridFile) -> list[xr.Dataset]:
    """The lazy datasets in a file, with times left as stored."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the libraries remark on attributes that are mended later
            datasets = _open_grib(file) if file.kind == "grib" else [_open_netcdf(file)]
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
        return _among(path.glob("*"), path) or _among(path.glob("*/*"), path)
    matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]  # noqa: PTH207
    if not matches:
        raise InputError(f"There is no file or folder {path}. Check the path.")
    files = [file for match in matches if match.is_file() for file in _classify(match, named=False)]
    return files or [file for match in matches if match.is_dir() for file in _among(match.glob("*"), match)]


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
    start = head.find(b"GRIB")  # a bulletin header may come first; the eighth byte is the edition
    return "grib" if start >= 0 and head[start + 7 : start + 8] in (b"\x01", b"\x02") else None


def _classify(path: Path, *, named: bool) -> list[GridFile]:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    kind = _kind(head)
    if kind == "zip":
        return _unzip(path)
    if kind is not None:
        return [GridFile(path.resolve(), str(path), kind, named)]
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
    return InputError(f"{label} is not a NetCDF, GRIB or zip file. {mend}")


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
                if (kind := _kind(head)) in ("netcdf", "grib"):
                    members[member] = str(kind)
                elif kind == "zip" and name.suffix.lower() in _SUFFIXES:
                    raise InputError(f"{path} holds another archive, {name}. Unzip the outer one and open the folder.")
                elif name.suffix.lower() in _SUFFIXES:
                    raise _unknown(f"{name} in {path}", head)
            check_size("unzipped", unzipped_size(members), f"Unzipping {path}", "Unzip it yourself and open the folder")
            return [
                GridFile(archive.extract_until_exit(member), f"{member.filename} in {path}", kind, named=False)
                for member, kind in members.items()
            ]
    except InputError:
        raise
    except Exception as error:  # zipfile and each decompressor have errors of their own
        raise InputError(
            f"{path} cannot be unzipped ({error}). Download it again, or check the space in {tempfile.gettempdir()}."
        ) from error


def _open_netcdf(file: GridFile) -> xr.Dataset:
    check_complete(file.path, file.label)
    store = xr.backends.NetCDF4DataStore.open(str(file.path))
    try:
        if store.ds.data_model.startswith("NETCDF4"):
            # Blocks are whole chunks, read once, so a cache would only hold tens of MB for each open file.
            for variable in store.ds.variables.values():
                variable.set_var_chunk_cache(size=2**18)
        return xr.open_dataset(store, decode_times=False, decode_timedelta=False, cache=False)
    except Exception:
        store.close()
        raise


def _open_grib(file: GridFile) -> list[xr.Dataset]:
    try:
        import cfgrib
    except (ImportError, RuntimeError):  # the second if the ecCodes library is missing
        raise InputError(
            f"{file.label} is GRIB, which needs an extra: pip install 'xexdf[grib]'. Or download it as NetCDF."
        ) from None
    with file.path.open("rb") as stream:
        stream.seek(max(file.path.stat().st_size - 2**16, 0))
        if not stream.read().rstrip(b"\0\r\n\x03").endswith(b"7777"):
            raise damaged(file.label, "its last message is cut short")
    # One Dataset for each kind of field, since cfgrib refuses a file that mixes levels, steps or editions.
    keys = ("paramId", "typeOfLevel", "stepType", "dataType", "edition")
    messages = cfgrib.FileStream(str(file.path), errors="raise").items()
    groups = dict.fromkeys(tuple(message.get(key) for key in keys) for _, message in messages)
    if not groups:
        raise damaged(file.label, "it holds no message")
    with tempfile.TemporaryDirectory(prefix="xexdf-") as folder:  # else cfgrib writes its index beside the file
        return [
            xr.open_dataset(
                file.path,
                engine="cfgrib",
                decode_times=False,
                decode_timedelta=False,
                cache=False,
                errors="raise",
                indexpath=str(Path(folder, "{short_hash}.idx")),
                filter_by_keys={key: value for key, value in zip(keys, group, strict=True) if value is not None},
            )
            for group in groups
        ]
