"""A GRIB file as one lazy Dataset for each kind of field in it."""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xexdf.conventions.times import interval_stamps, real_times
from xexdf.conventions.variables import pollutant
from xexdf.errors import InputError, warn
from xexdf.grid.integrity import damaged
from xexdf.io.grid.grib_codes import model_name, parameter_name

# cfgrib refuses a file in which some of these keys vary, and lays fields that differ in the others over one another.
_PARAMETER = ("paramId", "discipline", "parameterCategory", "parameterNumber", "table2Version", "indicatorOfParameter")
_CONSTITUENT = ("constituentType", "aerosolType", "scaledValueOfFirstSize", "scaledValueOfFirstWavelength")
_VARIANT = (*_CONSTITUENT, "derivedForecast", "percentileValue", "stepType")
_SOURCE = ("edition", "centre:int", "subCentre", "dataType", "typeOfLevel", "md5GridSection")
_KEYS = (*_PARAMETER, *_VARIANT, *_SOURCE)
_ABSENT = "undef"
_OVER_AN_INTERVAL = ("avg", "max", "min")

Entries = list[tuple[float, float, list]]  # the run, the lead and the messages of each field


def open_grib(path: Path, label: str) -> list[xr.Dataset]:
    """The datasets in a GRIB file, each with one variable, with times left as stored."""
    try:
        import cfgrib.dataset
    except (ImportError, RuntimeError):  # the second if the ecCodes library is missing
        raise InputError(
            f"{label} is GRIB, which needs an extra: pip install 'xexdf[grib]'. Or download it as NetCDF."
        ) from None
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 2**16, 0))
        if not stream.read().rstrip(b"\0\r\n\x03").endswith(b"7777"):
            raise damaged(label, "its last message is cut short")
    with tempfile.TemporaryDirectory(prefix="xexdf-") as folder:  # else cfgrib writes its index beside the file
        indexpath = str(Path(folder, "{short_hash}.idx"))  # made once, and found again for each dataset
        wanted = cfgrib.dataset.compute_index_keys(filter_by_keys=dict.fromkeys(_KEYS))
        index = cfgrib.dataset.open_fileindex(cfgrib.FileStream(str(path), errors="raise"), indexpath, wanted)
        groups: dict[tuple, Entries] = defaultdict(list)
        for values, messages in index.iter_index():
            header = dict(zip(index.index_keys, values, strict=True))
            groups[tuple(header[key] for key in _KEYS)].append((header["time"], header["step"], messages))

        datasets = []
        named: dict[str, list[tuple[dict, set]]] = defaultdict(list)
        for group, entries in groups.items():
            query = dict(zip(_KEYS, group, strict=True))
            keys = {key: None if value == _ABSENT else value for key, value in query.items()}
            parts = [_open(path, indexpath, query | {"time": runs}) for runs in _runs_by_leads(entries)]
            ((given, field),) = parts[0].data_vars.items()
            name, attrs = parameter_name(keys, str(given), field.attrs)
            name = _distinct(name, keys, {entry[:2] for entry in entries}, named)
            if _repeats_differ(index, entries):
                problem = (
                    f"{label} holds different fields of {name!r} for one time and level, as from two experiments. "
                    "Download one of them, or split the file with grib_copy."
                )
                if len(groups) == 1 or pollutant(name, field.attrs | attrs):
                    raise InputError(problem)
                warn(f"Left out a variable. {problem}")
                continue
            hours = _interval_hours(index, entries) if keys["stepType"] in _OVER_AN_INTERVAL else 0.0
            for part in parts:
                part.variables[given].attrs |= attrs
                part = _stamped_at_the_start(_placed(part.rename_vars({given: name}), name), hours)
                datasets.append(part.assign_coords(model=model) if (model := model_name(keys)) else part)
    if not datasets:
        raise InputError(f"{label} holds no field that can be told from the others. Split it with grib_copy.")
    return datasets


def _open(path: Path, indexpath: str, query: dict[str, Any]) -> xr.Dataset:
    return xr.open_dataset(
        path,
        engine="cfgrib",
        decode_times=False,
        decode_timedelta=False,
        cache=False,
        errors="raise",
        indexpath=indexpath,
        filter_by_keys=query,
        read_keys=["projString", *(("parameterName", "parameterUnits") if query["edition"] == 2 else ())],
    )


def _runs_by_leads(entries: Entries) -> list[list[float]]:
    """The runs that have the same leads. Opened together, a short run would be padded and hide an earlier one."""
    leads, runs = defaultdict(set), defaultdict(list)
    for run, lead, _ in entries:
        leads[run].add(lead)
    for run, own in leads.items():
        runs[frozenset(own)].append(run)
    return list(runs.values())


def _distinct(name: str, keys: dict[str, Any], steps: set, named: dict[str, list[tuple[dict, set]]]) -> str:
    """`name`, extended by what sets the field apart from another that already has it."""
    suffix = ""
    for other, other_steps in named[name]:
        # The first step of an accumulation may be marked as an instant, and the two are then one series.
        apart = [key for key in _VARIANT if keys[key] != other[key] and (key != "stepType" or steps & other_steps)]
        if not apart:
            return other["name"]
        suffix = suffix or "".join(f"_{keys[key]}" for key in apart)
    named[name].append((keys | {"name": name + suffix}, steps))
    return name + suffix


def _repeats_differ(index: Any, entries: Entries) -> bool:
    repeated = [messages for _, _, messages in entries if len(messages) > 1]
    return any(
        not np.array_equal(index.get_field(messages[0])["values"], index.get_field(other)["values"])
        for messages in repeated[:1] + repeated[1:][-1:]
        for other in messages[1:]
    )


def _interval_hours(index: Any, entries: Entries) -> float:
    """The length of the interval that each field sums up, or 0 if it changes with the lead."""
    from cfgrib.cfmessage import from_grib_step

    fields = (index.fieldset[messages[0]] for messages in {lead: messages for _, lead, messages in entries}.values())
    lengths = {from_grib_step(field) - from_grib_step(field, "startStep:int") for field in fields}
    return lengths.pop() if len(lengths) == 1 else 0.0


def _stamped_at_the_start(dataset: xr.Dataset, hours: float) -> xr.Dataset:
    """GRIB dates a mean by the end of its interval."""
    if not hours:
        return dataset
    valid = dataset.variables["valid_time"]
    ends, where = np.unique(real_times(valid), return_inverse=True)
    starts = interval_stamps(ends, np.column_stack([ends - np.timedelta64(round(3600 * hours), "s"), ends]))
    return dataset.assign_coords(valid_time=(valid.dims, starts[where].reshape(valid.shape)))


def _placed(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """With what cfgrib does not say, or says wrongly, about where the cells are."""
    attrs = dataset.variables[name].attrs
    grib = {key.removeprefix("GRIB_"): value for key, value in attrs.items()}
    if grib.get("jPointsAreConsecutive"):
        raise InputError(f"{name!r} is stored column by column, which cfgrib misreads. Convert the file with CDO.")
    if grib["gridType"] == "rotated_ll":
        pole = f"+o_lat_p={-grib['latitudeOfSouthernPoleInDegrees']} +lon_0={grib['longitudeOfSouthernPoleInDegrees']}"
        attrs["GRIB_projString"] = f"+proj=ob_tran +o_proj=longlat +o_lon_p=0 {pole} +R=6371229"
    if grib["gridType"] == "lambert" and (grib["iScansNegatively"] or not grib["jScansPositively"]):
        # ecCodes gives the positions as if the first point were the south-western one.
        first = grib["longitudeOfFirstGridPointInDegrees"], grib["latitudeOfFirstGridPointInDegrees"]
        x, y = pyproj.Proj(grib["projString"])(*first)
        x += grib["DxInMetres"] * np.arange(grib["Nx"]) * (-1 if grib["iScansNegatively"] else 1)
        y += grib["DyInMetres"] * np.arange(grib["Ny"]) * (1 if grib["jScansPositively"] else -1)
        return dataset.drop_vars(["latitude", "longitude"]).assign_coords(x=x, y=y)
    return dataset
