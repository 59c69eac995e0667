"""Models given as ``function(training_pairs, targets, draws, seed)``, of which the raw background is one."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from xexdf.errors import InputError

ModelFunction = Callable[[xr.Dataset, xr.Dataset, int, int], Any]

_DIMS = ("draw", "station", "time")


def raw_background(training_pairs: xr.Dataset, targets: xr.Dataset, draws: int, seed: int) -> xr.DataArray:
    """The grid's own values, as a forecast of one draw."""
    return targets["background"].assign_coords(threshold=targets["background_threshold"]).expand_dims("draw")


def function_draws(
    function: ModelFunction, training: xr.Dataset, targets: xr.Dataset, draws: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The excess over the function's own threshold, and the value, at each target on (draw, day)."""
    try:  # on copies, since the folds and the caller share these arrays
        result = function(training.copy(deep=True), targets.copy(deep=True), draws, seed)
        result = result.compute() if hasattr(result, "__dask_graph__") else result
    except Exception as error:
        raise InputError(
            f"The function raised {type(error).__name__}: {error}. Correct it; it is called as "
            "function(training_pairs, targets, draws, seed), and hold_out= runs this fold alone."
        ) from error
    forecast = _on_targets(result, targets)
    exceedance_rate = (training["observed_excess"] > 0).sum() / training["observed"].count()
    level = training["observed_threshold"].attrs.get("quantile", 1 - float(exceedance_rate))
    for station in forecast.transpose("station", ...):
        value = station.values.astype(float)
        days = ~np.isnan(value).all(0)
        if not np.isfinite(value[:, days]).all():
            raise InputError(
                f"The function returned infinite values, or NaN in only some of a day's draws, at "
                f"{station['station'].item()}. Return finite values, or NaN in every draw of a day without a forecast."
            )
        if "threshold" in station.coords:
            threshold = float(station["threshold"])
        else:
            threshold = np.quantile(value[:, days], level, axis=1).mean() if days.any() else np.nan
        yield np.maximum(value - threshold, 0), value


def _on_targets(result: Any, targets: xr.Dataset) -> xr.DataArray:
    """What a function returned, on (draw, station, time) in the order of `targets`."""
    shape = (targets.sizes["station"], targets.sizes["time"])

    def refused(fault: str) -> InputError:
        return InputError(
            f"The function returned {fault}. Return a DataArray or an array of numbers on (draw, station, time), with "
            f"one draw or more for the {shape[0]} stations and {shape[1]} days of targets."
        )

    if not isinstance(result, xr.DataArray | np.ndarray):
        raise refused(f"a {type(result).__name__}")
    if result.dtype.kind not in "fiu":
        raise refused(f"values of type {result.dtype}")
    if isinstance(result, xr.DataArray):
        if set(result.dims) != set(_DIMS):
            raise refused(f"the dimensions {result.dims}")
        result = result.transpose(*_DIMS)
    if result.shape[1:] != shape or not result.size:
        raise refused(f"the shape {result.shape}")
    forecast = result if isinstance(result, xr.DataArray) else xr.DataArray(result, dims=_DIMS)
    for dim in _DIMS[1:]:
        if dim not in forecast.indexes:
            forecast = forecast.assign_coords({dim: targets[dim].values})
        elif set(forecast.indexes[dim]) != set(targets.indexes[dim]):
            raise refused(f"other labels along {dim!r} than targets has")
    if (cut := forecast.coords.get("threshold")) is not None and (
        set(cut.dims) - {"station"} or cut.dtype.kind not in "fiu" or not np.isfinite(cut).all()
    ):
        raise InputError("The function's coordinate 'threshold' must be one number a station. Correct it, or drop it.")
    return forecast.reindex(station=targets["station"].values, time=targets["time"].values, copy=False)
