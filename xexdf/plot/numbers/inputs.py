"""Checks and choices that the figures share."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from xexdf.conventions.horizontal import find_horizontal
from xexdf.errors import InputError
from xexdf.models.fit import Fit
from xexdf.predict.inputs import wanted_days
from xexdf.prepare.pairs import name_some, standard_pairs
from xexdf.prepare.stations import standardise_stations


def check_fit(fit: Any) -> None:
    """Refuse anything but a `Fit`."""
    if not isinstance(fit, Fit):
        raise InputError(f"This figure needs a Fit, not a {type(fit).__name__}. Make one with .exdf.fit.")


def as_pairs(pairs: Any) -> xr.Dataset:
    """`observed` and `background` in memory, from pairs or from a fit."""
    if not isinstance(pairs, xr.Dataset | Fit):
        raise InputError(f"This figure needs pairs, not a {type(pairs).__name__}. Use grid.exdf.collocate(stations).")
    return standard_pairs(pairs.data if isinstance(pairs, Fit) else pairs)


def station_array(stations: Any) -> xr.DataArray:
    """Station series, which may be the `observed` of pairs."""
    is_pairs = isinstance(stations, xr.Dataset) and "observed" in stations
    return standardise_stations(stations["observed"] if is_pairs else stations)


def choose(what: str, wanted: Any, known: Iterable[Any]) -> list[str]:
    """One name or several as a list without repeats, each of which must be `known`."""
    several = np.iterable(wanted) and not isinstance(wanted, str)
    names = list(dict.fromkeys(map(str, np.ravel(list(wanted) if several else wanted))))
    offered = np.array([str(name) for name in known])
    if unknown := [name for name in names if name not in offered]:
        raise InputError(f"There is no {what} {unknown[0]!r}. Choose from: {name_some(offered, 20)}.")
    if not names:
        raise InputError(f"Name at least one {what}, from: {name_some(offered, 20)}.")
    return names


def choose_stations(data: xr.Dataset, stations: Any, most: int) -> list[str]:
    """The stations named; or else all of them, or `most` spread evenly from the westernmost to the easternmost."""
    names = data["station"].values
    if stations is not None:
        return choose("station", stations, names)
    if len(names) > most:
        order = np.argsort(data["longitude"].values, kind="stable") if "longitude" in data.coords else range(len(names))
        names = names[order][np.linspace(0, len(names) - 1, most).round().astype(int)]
    return [str(name) for name in names]


def map_of(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """A variable on the standard, ascending axes, with its other dims first and its values and units untouched."""
    horizontal, field = find_horizontal(dataset), dataset[name].variable
    others = [dim for dim in field.dims if dim not in horizontal.source_dims]
    values = field.transpose(*others, *(dim for dim in horizontal.source_dims if dim is not None)).values
    shape = [dataset.sizes[dim] if dim is not None else 1 for dim in (*others, *horizontal.source_dims)]
    values = values.reshape(shape)[..., horizontal.orders[0][:, None], horizontal.orders[1]]
    labels = {dim: dataset[dim].variable for dim in others}
    return xr.DataArray(values, horizontal.coords | labels, (*others, *horizontal.dims), name, field.attrs)


def select_days(data: xr.Dataset, time: Any) -> xr.Dataset:
    """The days that `time` selects, as in ``.sel(time=...)``."""
    return data.isel(time=wanted_days(data["observed"], time))
