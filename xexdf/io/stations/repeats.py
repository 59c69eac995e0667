"""Several readings for one station and time: refusing those that are different things, and combining the rest."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.conventions.steps import HOUR, NO_TIME
from xexdf.errors import InputError, warn
from xexdf.io.stations.options import Options, listing
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.vocabulary import roles_of

COMBINE = "pass repeats='mean' if they are instruments for one quantity at one site"
_STRAY = 0.02  # up to this share, repeats are slips, such as the hour that comes twice in autumn
_MOST_ROWS = 50_000


def clashing(station: np.ndarray, start: np.ndarray, value: np.ndarray) -> pd.DataFrame:
    """The readings that differ from another for their station and time, unless they are a stray few.

    They are indexed by position. In a long record, only some of the hours are looked at.
    """
    held = np.isfinite(value) & (start != NO_TIME)
    if len(value) > _MOST_ROWS:
        some = held & (start // HOUR % 97 == 0)
        held = some if some.sum() > 100 else held
    rows = np.flatnonzero(held)
    frame = pd.DataFrame({"station": station[rows], "start": start[rows], "value": value[rows]}, index=rows)
    frame = frame[frame.duplicated(["station", "start"], keep=False)]
    if len(frame):
        frame = frame.drop_duplicates()
        frame = frame[frame.duplicated(["station", "start"], keep=False)]
    return frame if len(frame) > _STRAY * len(rows) else frame[:0]


def refuse_mixtures(table: Table, clashes: pd.DataFrame, columns: Iterable[int]) -> None:
    """Refuse to average readings that one of `columns` tells apart."""
    times = clashes.groupby(["station", "start"]).ngroup().to_numpy()
    found = {}
    for column in columns:
        codes, texts = distinct(table[column].iloc[clashes.index.to_numpy()])
        is_place = bool(roles_of(table.names[column]) & {"longitude", "latitude", "x", "y"})
        # A label comes again and again, unlike another measurement. In a few rows, only decimals tell them apart.
        is_measured = any("." in text and text.replace(".", "").lstrip("-").isdigit() for text in texts)
        is_label = 2 * len(texts) <= len(codes) or not (
            is_measured or (len(codes) > 8 and any(map(str.isdigit, texts)))
        )
        apart = pd.Series(codes).groupby(times).nunique() > 1
        if (is_place or is_label) and apart.mean() > 0.9:
            found[table.names[column]] = texts
    if found:
        name = min(found, key=lambda name: len(found[name]))
        others = [other for other in found if other != name]
        raise table.error(
            f"readings for one station and time differ in the column {name!r} ({listing(found[name], limit=4)})"
            f"{f' and in {listing(others, limit=3)}' if others else ''}, so they may be different pollutants or "
            f"stations. Name the column that tells which, as columns={{'parameter': {name!r}}} or as 'station'; "
            f"or {COMBINE}."
        )


def fill(array: xr.DataArray, cells: np.ndarray, values: np.ndarray, options: Options, unsure: list[str]) -> None:
    """Write `values` into their flat `cells`, combining those that share one.

    The files `unsure` do not themselves name both their station and their variable.
    """
    flat = array.data.reshape(-1)
    flat[cells] = values
    clashes = np.zeros(flat.size, dtype=bool)
    clashes[cells[(flat[cells] != values) & ~np.isnan(values)]] = True
    if not clashes.any():
        return
    station, time = np.unravel_index(clashes.argmax(), array.shape)
    example = f"{array['station'].item(station)!r} at {pd.Timestamp(array['time'].to_numpy()[time])}"
    message = f"{clashes.sum()} of the stations' times have several different readings, such as {example}."
    if options.repeats == "error":
        raise InputError(f"{message} Remove the extra rows, or pass repeats='mean', 'first', 'last' or 'max'.")
    if options.repeats is None:
        shares = clashes.reshape(array.shape).sum(axis=1) / np.isfinite(array.data).sum(axis=1).clip(1)
        if unsure and shares.max() > 0.5:
            raise InputError(
                f"{message} The files {listing(unsure, limit=3, quote=False)} may hold different pollutants or "
                f"stations. Name each file after its own, read them apart, or {COMBINE}."
            )
        warn(f"{message} They were averaged; pass repeats= to choose otherwise.")
    shared = clashes[cells]
    combined = pd.Series(values[shared]).groupby(cells[shared]).agg(options.repeats or "mean")
    options.drop(f"repeats, combined by {options.repeats or 'mean'!r}", shared.sum() - len(combined))
    flat[combined.index] = combined.to_numpy()
