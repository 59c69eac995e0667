"""Finding the time at which each field of a grid is valid, whatever the provider's layout."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.conventions.horizontal import bounds_name
from xexdf.conventions.small import read_now
from xexdf.errors import InputError, warn

_VALID_NAMES = ("valid_time", "time", "date", "datetime", "times", "t", "day", "dates", "timestamp")
_RUN_NAMES = ("forecast_reference_time", "reftime", "init_time", "run")
_LEAD_NAMES = ("forecast_period", "step", "leadtime", "lead_time", "leadtime_hour", "lead")
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86400, "day": 86400}
_FIRST, _LAST = np.datetime64("1678-01-01", "s"), np.datetime64("2262-01-01", "s")  # what datetime64[ns] holds
_LONGEST_SECONDS = 4e11  # 12,000 years: a larger offset is a fill value
_HOUR = np.timedelta64(3600, "s")
_PERIOD = r"(?:period|interval|averag|accumulat|day|hour|(?:time ?)?step)"
_END = re.compile(rf"\bend(?:ing)? (?:(?:time |date )?of (?:\w+ ){{0,2}}{_PERIOD}|time)|{_PERIOD}\w*[ -]end(?:ing)?\b")
_TEXT_DATE = re.compile(r"\s*[12]\d{3}-\d\d-\d\d")


@dataclass(frozen=True)
class TimeAxis:
    """How to lay a source's fields along one ascending time axis."""

    dims: tuple[Hashable, ...]  # the source's time dims: none, one, or run and lead
    order: np.ndarray  # for each step, its position in those dims flattened
    times: np.ndarray  # datetime64[ns]
    leads: np.ndarray  # hours since the start of the forecast, NaN where it is not a forecast


def find_time_axis(dataset: xr.Dataset) -> TimeAxis | None:
    """The time axis of `dataset`, or None if it has none. Where forecast runs overlap, the newest wins."""
    dataset = _with_joined_characters(dataset)
    run, lead = _find(dataset, _RUN_NAMES), _find(dataset, _LEAD_NAMES)
    valid = _find_valid(dataset, exclude=(run, lead))
    if lead in dataset.dims and valid is not None and dataset.variables[valid].chunks:
        # The same times follow from run and lead, without computing anything.
        valid = None if run is not None else _find_valid(dataset, exclude=(valid, lead)) or valid
    if run is None and valid is not None and lead in dataset.dims and lead not in dataset.variables[valid].dims:
        run, valid = valid, None  # a plain "time" beside a lead axis is the run
    leads = None if lead is None else _as_offsets(dataset.variables[lead])

    if valid is not None and _is_offset(dataset.variables[valid]):
        stamps, leads = _from_bare_offsets(dataset, valid)
    elif valid is not None:
        stamps = _interval_starts(dataset, valid)
    elif run is not None:
        stamps = _as_stamps(dataset.variables[run])
        if leads is not None:
            stamps = stamps + leads
        elif lead is not None:
            raise InputError(f"The lead times {lead!r} have no units. Set their attrs['units'], such as 'hours'.")
    else:
        return None

    if stamps.ndim == 2 and leads is not None:
        stamps = stamps.transpose(..., *leads.dims, missing_dims="ignore")  # a run's steps stay together
    hours = np.full(stamps.size, np.nan)
    if leads is not None and set(leads.dims) <= set(stamps.dims):
        hours = leads.set_dims(dict(stamps.sizes)).transpose(*stamps.dims).values.ravel() / np.timedelta64(1, "h")
    times = stamps.values.ravel().astype("datetime64[ns]")
    usable = usable_steps(times)
    order = usable[newest_steps(times[usable], hours[usable])]
    if order.size < usable.size and stamps.ndim == 1 and lead is None:
        warn(f"{usable.size - order.size} time steps of the grid are repeated; the last of each is used.")
    return TimeAxis(stamps.dims, order, times[order], hours[order])


def newest_steps(times: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """One index for each distinct time, ascending: that of the shortest lead, and the last among equals."""
    ranked = np.lexsort((-np.arange(times.size), np.nan_to_num(leads, nan=-1.0), times))
    return ranked[np.unique(times[ranked], return_index=True)[1]]


def usable_steps(times: np.ndarray) -> np.ndarray:
    """The indices of the steps that have a date; the others are reported."""
    usable = np.flatnonzero(~np.isnat(times))
    if not usable.size:
        raise InputError("The time axis holds no real date between the years 1678 and 2261. Check the selection.")
    if usable.size < times.size:
        warn(
            f"Left out {times.size - usable.size} of {times.size} time steps whose date is missing, does not exist "
            "in the real calendar (30 February), or lies outside the years 1678 to 2261."
        )
    return usable


def real_times(variable: xr.Variable) -> np.ndarray:
    """Naive UTC datetime64[ns] from datetimes, model calendars, CF numbers or ISO text; NaT where there is none."""
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(variable.to_index()).tz_convert(None).to_numpy()
    else:
        values = np.asarray(read_now(variable)).ravel()
    try:
        if values.dtype.kind in "iuf":
            values = _decode_numbers(values, variable.attrs)
        if values.dtype.kind != "M":
            values = _from_objects(values)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"The times cannot be read as dates ({error}). Give the time axis real datetimes.") from None
    seconds = values.astype("datetime64[s]")
    inside = (seconds >= _FIRST) & (seconds < _LAST)
    times = np.where(inside, values, np.datetime64("NaT", "s")).astype("datetime64[ns]")
    # Times stored as fractions of a day decode a hair before midnight.
    return pd.DatetimeIndex(times).round("s").to_numpy().reshape(variable.shape)


def _decode_numbers(values: np.ndarray, attrs: dict) -> np.ndarray:
    units = str(attrs.get("units", ""))
    if units.startswith("day as %Y%m%d"):  # the absolute time axis of CDO
        days = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        return (days + pd.to_timedelta(values % 1, "D").round("min")).to_numpy()
    if " since " not in units.lower():
        raise InputError(
            f"The time axis holds plain numbers (units {units!r}). Give it real datetimes, or units such as "
            "'hours since 2020-01-01'."
        )
    real = np.abs(values.astype(float)) * _seconds_in(units.split()[0], default=0) < _LONGEST_SECONDS
    units = re.sub(r" since +(\d{1,4})(?=-)", lambda year: f" since {year[1]:0>4}", units, flags=re.I)
    encoded = {"units": re.sub(" since ", " since ", units, flags=re.I), "calendar": attrs.get("calendar", "standard")}
    numbers = xr.Variable("step", values[real].astype(float) if values.dtype.kind == "f" else values[real], encoded)
    try:
        decoded = xr.coders.CFDatetimeCoder(use_cftime=False).decode(numbers).values
    except (ValueError, OverflowError):  # xarray would fall back by itself, but with a warning
        decoded = xr.coders.CFDatetimeCoder(use_cftime=True).decode(numbers).values
    times = np.full(values.shape, np.datetime64("NaT", "s"), "datetime64[us]")
    times[real] = decoded if decoded.dtype.kind == "M" else _from_objects(decoded)
    return times


def _from_objects(values: np.ndarray) -> np.ndarray:
    """Dates of a model calendar keep their year, month and day."""
    text = [value.decode() if isinstance(value, bytes) else str(value) for value in values]
    text = [each.strip().replace("_", "T") for each in text]  # WRF and CHIMERE write 2021-03-15_01:00:00
    stamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    return stamps.tz_convert(None).to_numpy()


def _as_stamps(variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, real_times(variable))


def _interval_starts(dataset: xr.Dataset, name: Hashable) -> xr.Variable:
    """A mean that is stamped at its end belongs to the interval before."""
    variable = dataset.variables[name]
    stamps = _as_stamps(variable)
    edges = time_bounds(dataset, name)
    if edges is None and variable.ndim <= 1 and _marks_the_end(dataset, variable):
        ends = stamps.values.ravel()
        steps = np.diff(np.unique(ends[~np.isnat(ends)]))
        if not steps.size:
            raise InputError(
                f"{name!r} marks the end of a period whose length the file does not give. Give it bounds, or join "
                "the files with xr.open_mfdataset, so that the step shows."
            )
        edges = np.column_stack([ends - steps.min(), ends])
        # Attributes outlive resampling and shifting, so this one may no longer be true.
        warn(
            f"The attributes of {name!r} say that it marks the end of each period, so the grid is moved back by "
            f"{steps.min() / _HOUR:g} hours. If it has been resampled or shifted, clear them with .attrs.clear()."
        )
    if edges is None:
        return stamps
    # One mean may be a static field, and intervals from one start are running totals.
    if np.unique(edges[:, 0]).size > 1 and (days := np.nanmin(np.diff(edges) / _HOUR) / 24) > 1.5:
        warn(
            f"By the bounds of {name!r}, each step covers {days:.0f} days or more, but it counts for one day only. "
            "Use daily or finer steps."
        )
    return stamps.copy(data=interval_stamps(stamps.values.ravel(), edges).reshape(stamps.shape))


def _marks_the_end(dataset: xr.Dataset, time: xr.Variable) -> bool:
    texts = [str(time.attrs.get(key, "")).lower().replace("_", " ") for key in ("long_name", "description", "comment")]
    if not any(_END.search(text) and not re.search("start|begin", text) for text in texts):
        return False
    methods = [str(each.attrs.get("cell_methods")) for each in dataset.data_vars.values() if each.ndim > 2]
    return not methods or not all(re.search(r"time: *point", method) for method in methods)


def time_bounds(dataset: xr.Dataset, name: Hashable) -> np.ndarray | None:
    """The start and end of each step of the time axis `name`, on (step, 2), if the dataset holds them."""
    time = dataset.variables[name]
    bounds = dataset.variables.get(bounds_name(time))
    if bounds is None or time.ndim > 1 or not set(time.dims) <= set(bounds.dims) or bounds.size != 2 * time.size:
        return None
    values = read_now(bounds.transpose(*time.dims, ...)).reshape(-1, 2)
    counted = {key: time.encoding[key] for key in ("units", "calendar") if key in time.encoding}
    return np.sort(real_times(xr.Variable(("step", "end"), values, counted | time.attrs | bounds.attrs)), axis=1)


def interval_stamps(stamps: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Stamps that fall on the day which each interval covers. `edges` is as from `time_bounds`."""
    start, end = edges.T
    moved = np.where(stamps == end, start, stamps)
    if np.unique(moved).size < np.unique(stamps).size - 1:  # totals since one start, beyond an empty first interval
        return stamps
    # A day that is cut near midnight, as a local day is in UTC, belongs to the date that holds most of it.
    midnight = moved.astype("datetime64[D]").astype(moved.dtype)
    held = np.minimum(end, midnight + 24 * _HOUR) - np.maximum(start, midnight)
    misdated = (np.abs(end - start - 24 * _HOUR) <= _HOUR) & (2 * held < end - start)
    return np.where(misdated, (start + (end - start) / 2).astype("datetime64[D]"), moved)


def _from_bare_offsets(dataset: xr.Dataset, name: Hashable) -> tuple[xr.Variable, xr.Variable | None]:
    """CAMS Europe counts hours from a date that only the attributes give."""
    variable = dataset.variables[name]
    offsets = _as_offsets(variable)
    texts = [str(variable.attrs.get("long_name", ""))]
    texts += [f"{key} {dataset.attrs[key]}" for key in ("FORECAST", "ANALYSIS") if key in dataset.attrs]
    found = next(
        filter(None, (re.search(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)(?!\d)", text) for text in texts)), None
    )
    start = pd.to_datetime("-".join(found.groups()), errors="coerce") if found else pd.NaT
    if offsets is None or pd.isna(start):
        raise InputError(
            f"{name!r} counts time from a date that the file does not give. Give it real datetimes, or units such as "
            "'hours since 2020-01-01'."
        )
    if np.unique(offsets.values).size < offsets.size:
        raise InputError(
            f"{name!r} repeats its hours, as when files that each count from their own date are joined. "
            "Open the files with xexdf.open_grid, which dates each one first."
        )
    stamps = xr.Variable(offsets.dims, np.datetime64(start, "ns") + offsets.values)
    return stamps, offsets if "FORECAST" in " ".join(texts) else None


def _seconds_in(unit: str, default: int) -> int:
    unit = unit.strip().lower()
    return _SECONDS.get(unit, _SECONDS.get(unit.removesuffix("s") if len(unit) > 2 else unit, default))


def _is_offset(variable: xr.Variable) -> bool:
    counted = variable.dtype.kind in "iuf" and _seconds_in(str(variable.attrs.get("units", "")), default=0) > 0
    return variable.dtype.kind == "m" or counted


def _as_offsets(variable: xr.Variable) -> xr.Variable | None:
    if not _is_offset(variable):
        return None
    values = np.asarray(variable.values)
    if values.dtype.kind != "m":
        seconds = np.round(values.astype(float) * _seconds_in(variable.attrs["units"], default=0))
        values = np.where(np.abs(seconds) < 3e9, seconds, np.nan).astype("timedelta64[s]")
    return xr.Variable(variable.dims, values.astype("timedelta64[ns]"))


def _find(dataset: xr.Dataset, names: tuple[str, ...]) -> Hashable | None:
    """The variable whose standard name is the first of `names`, or else whose own name is among them."""
    small = {name: variable for name, variable in dataset.variables.items() if variable.ndim <= 1}
    found = [name for name, variable in small.items() if str(variable.attrs.get("standard_name")) == names[0]]
    found += [name for name in small if str(name).lower() in names]
    return found[0] if found else None


def _find_valid(dataset: xr.Dataset, exclude: tuple[Hashable | None, ...]) -> Hashable | None:
    ranks = {}
    exclude += tuple(map(bounds_name, dataset.variables.values()))
    for name, variable in dataset.variables.items():
        if name in exclude or variable.ndim > 2:
            continue
        label, is_coordinate = str(name).lower(), name in dataset.coords
        marked = str(variable.attrs.get("standard_name")) == "time" or str(variable.attrs.get("axis")) == "T"
        dated = variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units", ""))
        dated = dated or (variable.dtype.kind == "O" and variable.size > 0 and _holds_dates(variable))
        dated = dated or (label in _VALID_NAMES and variable.ndim == 1 and _spells_dates(variable))
        named = label in _VALID_NAMES and (is_coordinate or dated)
        if label == "valid_time" or (variable.ndim < 2 and (named or marked or (dated and is_coordinate))):
            ranks[name] = (label == "valid_time", dated, variable.ndim, marked, named, name in dataset.dims)
    return max(ranks, key=lambda name: ranks[name], default=None)


def _with_joined_characters(dataset: xr.Dataset) -> xr.Dataset:
    """Undecoded, a time in text has a dimension for its characters."""
    for name, variable in dataset.variables.items():
        if variable.dtype == "S1" and variable.ndim == 2 and variable.size and str(name).lower() in _VALID_NAMES:
            text = np.ascontiguousarray(read_now(variable)).view(f"S{variable.shape[1]}")[:, 0]
            return dataset.assign({name: (variable.dims[0], text)})
    return dataset


def _spells_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind not in "SUO" or not variable.size:
        return False
    first = read_now(variable[:1])[0]
    return bool(_TEXT_DATE.match(first.decode(errors="replace") if isinstance(first, bytes) else str(first)))


def _holds_dates(variable: xr.Variable) -> bool:
    return not variable.chunks and hasattr(variable.values.flat[0], "year")
