"""What `xexdf inspect` says of one input, as lines of a subject and a text."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xexdf
from xexdf.cli.inputs import describe_fit
from xexdf.conventions.steps import DAY, HOUR
from xexdf.errors import XexdfError, collected_warnings
from xexdf.grid.cells import Cells
from xexdf.grid.integrity import HDF5_MAGIC, NETCDF3_MAGIC
from xexdf.io.stations.options import NotATableError, OnlySitesError, Options, SeveralVariablesError, as_texts, listing
from xexdf.io.stations.read import sites_with, stations_with

Lines = Iterator[tuple[str, str]]

_SUBJECTS = ("Layout", "Columns", "Zone", "Stamps")
_MOST_VARIABLES = 12
_MOST_VALUES = 2**25  # of one variable; a larger one's range comes from some of its steps


def describe(
    path: str, variable: str | None, arguments: dict[str, Any], choice: dict[str, str]
) -> list[tuple[str, str]]:
    """The findings on `path`, then any warnings, then the refusal if there is one."""
    attrs, names = _netcdf_header(path)
    if attrs.get("title") == "xexdf fit":
        return _gathered(partial(_fit, path))[0]
    if "xexdf_version" in attrs or attrs.get("source", "").startswith("xexdf") or {"observed", "background"} <= names:
        return _gathered(partial(_result, path))[0]
    lines, error = _gathered(partial(_stations, path, variable, arguments))
    if isinstance(error, OnlySitesError):
        return _gathered(partial(_sites, path, arguments))[0]
    if isinstance(error, SeveralVariablesError):
        lines = [("Variables", f"{listing(error.names, limit=40)}; fit needs one of them as --variable")]
        for name in error.names[:_MOST_VARIABLES]:
            own, failure = _gathered(partial(_stations, path, name, arguments))
            lines += [("", ""), *([("Unusable", f"{name!r}: {failure}")] if failure else own)]
    elif isinstance(error, NotATableError):
        grid, failure = _gathered(partial(_grid, path, choice))
        if failure is None or "open_grid" in str(error) or _is_tiff(path):
            return grid
    return lines


def _gathered(lines: Callable[[], Lines]) -> tuple[list[tuple[str, str]], XexdfError | None]:
    found, error = [], None
    with collected_warnings() as warnings:
        try:
            for line in lines():
                found.append(line)
        except XexdfError as refusal:
            error = refusal
    found += [("Warning", message) for message in dict.fromkeys(warnings)]
    return found + ([("Refused", str(error))] if error else []), error


def _start(path: str) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(8)
    except (OSError, RuntimeError, ValueError):  # the readers say what is wrong
        return b""


def _is_tiff(path: str) -> bool:
    return re.match(rb"II[*+]\0|MM\0[*+]", _start(path)) is not None


def _netcdf_header(path: str) -> tuple[dict[str, str], set[str]]:
    """The attributes and the names of the variables; nothing for any other file."""
    import netCDF4

    if not _start(path).startswith((*NETCDF3_MAGIC, HDF5_MAGIC)):
        return {}, set()
    try:
        with netCDF4.Dataset(Path(path).expanduser().resolve()) as file:
            return {name: str(file.getncattr(name)) for name in file.ncattrs()}, set(file.variables)
    except (OSError, RuntimeError):
        return {}, set()


def _stations(path: str, variable: str | None, arguments: dict[str, Any]) -> Lines:
    settings: dict[str, Any] = {
        key: as_texts(value) if key in ("missing", "reject_flags") else value for key, value in arguments.items()
    }
    sites = settings.pop("sites", None)
    options = Options(variable=variable, **settings)
    try:
        stations = stations_with(path, sites, options)
    except XexdfError:
        yield from _understood(options)
        if options.headings:
            yield "Headings", listing(sorted(options.headings - {""}), limit=30)
        yield from _dropped(options)
        options.warn_of_notes()
        raise
    yield "Kind", f"station readings of {stations.name}"
    yield from _understood(options)
    yield "Units", stations.attrs.get("units") or "none stated; --units sets them"
    yield from _places("Stations", stations["station"].to_dataframe())
    yield "Period", _period(stations["time"].values)
    yield "Values", _range(stations.values)
    yield from _dropped(options) if options.dropped else [("Dropped", "nothing")]


def _sites(path: str, arguments: dict[str, Any]) -> Lines:
    options = Options(**{key: arguments[key] for key in ("crs", "columns", "decimal", "encoding") if key in arguments})
    yield "Kind", "a site table"
    try:
        sites = sites_with(path, options)
    finally:
        yield from _understood(options)
    yield from _places("Sites", sites)
    if "altitude" in sites and sites["altitude"].dtype == float:
        yield "Altitude", _range(sites["altitude"].to_numpy())
    yield from _dropped(options)


def _understood(options: Options) -> Lines:
    for subject in _SUBJECTS:
        if findings := options.findings.get(subject):
            yield subject, listing(findings, limit=16, quote=False)


def _dropped(options: Options) -> Lines:
    for reason, count in options.dropped.items():
        yield "Dropped", f"{count:,} {reason}"


def _places(subject: str, sites: pd.DataFrame) -> Lines:
    yield subject, f"{len(sites):,}: {listing(map(str, sites.index), limit=6)}"
    placed = sites.dropna(subset=["longitude", "latitude"])
    spans = [f"{name} {placed[name].min():g} to {placed[name].max():g}" for name in ("longitude", "latitude")]
    unknown = [f"unknown for {len(sites) - len(placed):,}"] * (len(placed) < len(sites))
    yield "Positions", ", ".join(spans + unknown) if len(placed) else "unknown; --sites gives them"
    if details := [str(name) for name in sites if name not in ("station", "longitude", "latitude")]:
        yield "Details", listing(details, limit=20, quote=False)


def _period(times: np.ndarray) -> str:
    seconds = times.astype("datetime64[s]").astype(np.int64)
    is_dated = not (seconds % DAY).any()
    first, last = (text.replace("T", " ") for text in np.datetime_as_string(times[[0, -1]], "D" if is_dated else "m"))
    text = f"{first} to {last}{'' if is_dated else ' UTC'}, {len(times):,} step{'s' * (len(times) > 1)}"
    if len(times) < 2:
        return text
    step = int(pd.Series(np.diff(seconds)).mode()[0])
    size, unit = next(pair for pair in ((DAY, "d"), (HOUR, "h"), (60, "min"), (1, "s")) if step % pair[0] == 0)
    return f"{text}, usually {step // size} {unit} apart"


def _range(values: np.ndarray) -> str:
    held = values[np.isfinite(values)]
    if not held.size:
        return "all missing"
    gaps = f", {1 - held.size / values.size:.1%} missing" if held.size < values.size else ""
    return (
        f"{held.min():.6g} to {held.max():.6g}, median {np.median(held.astype(float)):.4g}; {held.size:,} values{gaps}"
    )


def _variables(data: xr.Dataset, with_dims: bool = False) -> Lines:
    for name, variable in data.data_vars.items():
        if variable.dtype.kind not in "fiub" or not variable.ndim:
            continue
        along = "time" if "time" in variable.dims else variable.dims[0]
        every = min(1 + variable.size // _MOST_VALUES, variable.sizes[along]) or 1
        sample = variable.isel({along: slice(None, None, every)})
        part = f" in {sample.sizes[along]:,} of its {variable.sizes[along]:,} steps" if every > 1 else ""
        dims = f" on ({', '.join(map(str, variable.dims))})" if with_dims else ""
        yield (
            "Variable",
            f"{name}{dims} in {variable.attrs.get('units') or 'no stated unit'}: {_range(sample.values)}{part}",
        )


def _grid(path: str, choice: dict[str, str]) -> Lines:
    with xexdf.open_grid(path, **choice) as grid:
        field = next(iter(grid.values()))
        cells = Cells.of(field)
        yield "Kind", "a grid"
        yield "Layout", f"{field.shape[-2]} x {field.shape[-1]} cells over {cells.describe()}"
        yield "CRS", cells.crs.name if cells.crs.to_authority() else cells.crs.to_wkt()
        yield "Period", _period(grid["time"].values) if "time" in grid.dims else "none: the fields do not vary in time"
        yield from _variables(grid)


def _fit(path: str) -> Lines:
    fit = xexdf.load_fit(path)
    yield "Kind", "a saved fit"
    yield "Model", describe_fit(fit).removeprefix("Fit: ")
    yield "Settings", _assignments(fit.data.attrs | dict(fit.settings))
    yield from _contents(fit.data[["observed", "background"]])


def _result(path: str) -> Lines:
    with xr.open_dataset(Path(path).expanduser(), engine="netcdf4", decode_timedelta=False) as data:
        yield "Kind", "pairs" if {"observed", "background"} <= set(data) else "a result of xexdf"
        yield "Layout", ", ".join(f"{dim}: {size:,}" for dim, size in data.sizes.items())
        yield "Settings", _assignments(data.attrs)
        yield from _contents(data)


def _contents(data: xr.Dataset) -> Lines:
    if "station" in data.dims and {"longitude", "latitude"} <= set(data.coords):
        if "station" not in data.coords and "station_id" in data.variables:
            data = data.set_index(station="station_id")
        yield from _places("Stations", data["station"].to_dataframe())
    if "time" in data.dims and data["time"].dtype.kind == "M":
        yield "Period", _period(data["time"].values)
    yield from _variables(data, with_dims=True)


def _assignments(settings: dict[Any, Any]) -> str:
    """Those that are short."""
    shown = {key: str(value) for key, value in settings.items() if key not in ("xexdf_version", "history")}
    return ", ".join(f"{key} = {text}" for key, text in shown.items() if len(text) <= 60) or "none"
