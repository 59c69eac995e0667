"""From the readings of many tables to one array on (station, time)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.conventions.degrees import POSITION_ATTRS
from xexdf.conventions.species import species_of
from xexdf.conventions.steps import DAY, HOUR, NO_TIME
from xexdf.conventions.units import conversion_factor
from xexdf.errors import InputError, warn
from xexdf.io.stations.options import Options, SeveralVariablesError, listing
from xexdf.io.stations.quality import is_plausible
from xexdf.io.stations.readings import ALIASES, Readings
from xexdf.io.stations.repeats import fill
from xexdf.io.stations.site_table import far_apart
from xexdf.limits import check_size

_STRAY_GAP = 20 * 365 * DAY


def of_one_variable(batches: list[Readings], options: Options) -> tuple[list[Readings], str]:
    """The batches that hold the variable, and its name. Only a file's name may tell pm25.csv from no2.csv."""
    names = [(species_of(batch.variable) or batch.variable) if batch.variable else batch.hint for batch in batches]
    if options.variable is None:
        known = list({name.casefold(): name for name in names if name}.values())
        if len(known) > 1:
            mend = f"Pass variable= with one of {listing(known)}."
            raise SeveralVariablesError(f"The files hold several variables. {mend}", known)
        return batches, next(iter(known), "value")
    others = [batch for batch in batches if options.species and batch.hint not in (None, options.species)]
    if len(others) == len(batches):
        if len({batch.hint for batch in others}) > 1:
            raise InputError(f"The files are named after {listing(dict.fromkeys(names))}. Pass one as variable=.")
        options.note(others[0].label, f"read as {options.variable!r}, though its name or title says {others[0].hint}.")
        others = []
    for batch in others:
        options.note(batch.label, f"passed over, as its name or title says {batch.hint}.")
    kept = [batch for batch in batches if not any(batch is other for other in others)]
    return kept, options.species or options.variable


def assemble(batches: list[Readings], name: str, options: Options) -> tuple[xr.DataArray, pd.DataFrame]:
    """The values on (station, time), and what the tables say of each station."""
    batches = [_part(batch, batch.start != NO_TIME) for batch in batches]
    filled = [batch for batch in batches if np.isfinite(batch.value).any()]
    if not filled:
        where = listing((batch.label for batch in batches), limit=3, quote=False)
        raise InputError(f"{where}: there is no valid value of {name}. All are missing, flagged as invalid or undated.")
    units = _common_units(filled, options)
    batches = [batch for batch in batches if len(batch.value)]
    sites = pd.concat([batch.sites[np.bincount(batch.station, minlength=len(batch.sites)) > 0] for batch in batches])
    if len(batches) > 1 and (moved := far_apart(sites)):
        warn(f"The files give several places for {moved}. The first was used; rename stations that only share a name.")
    sites = sites.groupby(level=0, sort=False).first()
    batches = _of_one_step(batches, sites.index, options)
    times = np.unique(np.concatenate([pd.unique(batch.start) for batch in batches]))
    mend = "Read fewer stations or years at once, or put the stations on common time stamps"
    check_size("memory", 16 * len(sites) * len(times), f"A table of {len(sites)} stations by {len(times)} times", mend)
    _warn_of_odd_times(times)

    cells, values, ranks, time_index = [], [], [], pd.Index(times)
    for batch in batches:
        held = np.isfinite(batch.value)
        rows = sites.index.get_indexer(batch.sites.index)[batch.station[held]]
        cells.append(rows * len(times) + time_index.get_indexer(batch.start[held]))
        factor = conversion_factor(batch.units, units) if batch.units and units and held.any() else 1.0
        values.append(batch.value[held] * factor)
        ranks.append(None if batch.rank is None else batch.rank[held])
        if options.negative in ("zero", "missing"):
            options.drop("negative readings", options.negative == "missing" and (values[-1] < 0).sum())
            values[-1][values[-1] < 0] = 0.0 if options.negative == "zero" else np.nan
    coords = {
        "station": np.array(sites.index, dtype=str),
        "time": times.astype("datetime64[s]").astype("datetime64[ns]"),
    }
    array = xr.DataArray(np.full((len(sites), len(times)), np.nan), coords, ("station", "time"), name)
    cell, value = _joined(cells), _joined(values)
    if options.repeats is None and len(known := [rank for rank in ranks if rank is not None]) == len(ranks):
        order = np.argsort(_joined(known), kind="stable")
        best = order[~pd.Series(cell[order]).duplicated().to_numpy()]
        options.drop("readings of a site's other monitors", len(cell) - len(best))
        cell, value = cell[best], value[best]
    unsure = [batch.label for batch in batches if batch.is_named_by_file or not (batch.variable or batch.hint)]
    fill(array, cell, value, options, unsure if len(batches) > 1 else [])
    _warn_of_weeks(array.to_numpy(), times)
    if not is_plausible(array.to_numpy(), units):
        raise InputError(
            f"The values of {name} contradict their unit: they make a typical concentration of "
            f"{float(array.median()):.3g} ug m-3. Pass the unit that they are really in as units=."
        )
    return array.assign_attrs({"units": units} if units else {}).assign_attrs(_common_days(filled)), sites


def _common_days(batches: list[Readings]) -> dict[str, Any]:
    """What the files say of their daily values, if they agree."""
    first = next((batch for batch in batches if batch.days), batches[0])
    for batch in batches:
        if any(first.days.get(key, value) != value for key, value in batch.days.items()):
            warn(f"The days differ: {first.label} has {first.days}, but {batch.label} {batch.days}. Read them apart.")
            return {}
    return first.days if all(batch.days == first.days for batch in batches) else {}


def with_sites(array: xr.DataArray, sites: pd.DataFrame) -> xr.DataArray:
    coords = {}
    for name, column in sites.drop(columns=[ALIASES, array.name], errors="ignore").infer_objects().items():
        if name in POSITION_ATTRS or pd.api.types.is_numeric_dtype(column.dtype):
            coords[name] = ("station", column.to_numpy(dtype=float, copy=True), dict(POSITION_ATTRS.get(name, {})))
        elif (texts := np.array(column.astype(object).where(column.notna(), ""), dtype=str)).astype(object).any():
            coords[name] = ("station", texts, {})
    return array.assign_coords(coords)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _part(batch: Readings, keep: np.ndarray) -> Readings:
    if keep.all():
        return batch
    arrays = {name: values[keep] for name, values in vars(batch).items() if isinstance(values, np.ndarray)}
    return replace(batch, **arrays)


def _of_one_step(batches: list[Readings], names: pd.Index, options: Options) -> list[Readings]:
    """Where a station has both a daily value and hours of that day, keep the hours if they cover half of it."""
    if all(np.all(batch.daily) for batch in batches) or not any(np.any(batch.daily) for batch in batches):
        return batches
    stations = [names.get_indexer(batch.sites.index)[batch.station] for batch in batches]
    days = [batch.start // DAY * len(names) + station for batch, station in zip(batches, stations, strict=True)]
    held = [np.isfinite(batch.value) for batch in batches]
    whole = np.concatenate([day[own & batch.daily] for batch, day, own in zip(batches, days, held, strict=True)])
    hours = []
    for batch, day, own in zip(batches, days, held, strict=True):
        rivals = own & np.logical_not(batch.daily) & np.isin(day, whole)
        hours.append(day[rivals] * 24 + batch.start[rivals] // HOUR % 24)
    shared, counts = np.unique(np.unique(np.concatenate(hours)) // 24, return_counts=True)
    kept = []
    for batch, day, own in zip(batches, days, held, strict=True):
        loses = np.where(batch.daily, np.isin(day, shared[counts >= 12]), np.isin(day, shared[counts < 12])) & own
        if loses.any():
            options.drop("daily and hourly values for one day", loses.sum())
            options.note(batch.label, "some days have both a daily value and hours. The hours hold if there are 12.")
        kept.append(_part(batch, ~loses))
    return kept


def _common_units(batches: list[Readings], options: Options) -> str | None:
    units = next((batch.units for batch in batches if batch.units), None)
    for batch in batches:
        if units and not batch.units:
            options.note(batch.label, f"no unit is stated, so {units} was taken from the other files.")
        elif units and batch.units:
            try:
                conversion_factor(batch.units, units)
            except InputError as error:
                raise InputError(f"{batch.label} differs in its unit from the other files. {error}") from None
    return units


def _warn_of_weeks(values: np.ndarray, times: np.ndarray) -> None:
    """Report a network that has no two readings of one station within a week, whichever day each is visited on."""
    most = 0
    for series in values:
        gaps = np.diff(times[np.isfinite(series)])
        if (gaps < 7 * DAY).any():
            return
        most = max(most, gaps.size)
    if most > 2 or (len(times) > 3 and np.diff(times).min() >= 7 * DAY):
        warn("The readings are a week or more apart. Each counts for one day, which weekly or monthly means are not.")


def _warn_of_odd_times(times: np.ndarray) -> None:
    gaps = np.diff(times)
    if gaps.size and gaps.max() > _STRAY_GAP:
        before, after = times[gaps.argmax() :][:2].astype("datetime64[s]").astype("datetime64[D]")
        warn(f"There are no readings between {before} and {after}. Is one of these dates mistyped?")
    is_daily = gaps.size > 1 and gaps.min() >= DAY - HOUR
    if is_daily and (times % DAY > 12 * HOUR).any() and not (times % 900).any():
        warn(
            "The daily values start late in the UTC day, as local midnights do, and will count for that day. "
            "If they belong to the next, give plain dates or local times."
        )
