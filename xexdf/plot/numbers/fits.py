"""The numbers behind the figures of a fit at its own stations, and of its posterior."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import gaussian_kde

from xexdf.arguments import number
from xexdf.errors import InputError
from xexdf.models.fit import Fit
from xexdf.plot.numbers.inputs import check_fit, choose, choose_stations, select_days
from xexdf.plot.numbers.series import Names
from xexdf.prepare.pairs import SOURCES

Fits = Fit | Sequence[Fit] | Mapping[str, Fit]
_DENSITY_POINTS, _MOST_PARAMETERS = 200, 64


def fitted_series_data(
    fit: Fit, stations: Names = None, *, time: Any = None, kind: str = "excess", interval: float = 0.95
) -> xr.Dataset:
    """A fit at its own stations. The arguments are those of `fitted_series`, but by default all stations and days.

    Returns
    -------
    xarray.Dataset
        On (station, time), in the fit's units: `observed`, `background`, the predictive mean `fitted`, and the
        predictive interval from `lower` to `upper`.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, days=120)
    >>> fit = grid.exdf.fit(stations, seed=1, progress=False)
    >>> list(fitted_series_data(fit, "synthetic-1", time="2022-01"))
    ['observed', 'background', 'fitted', 'lower', 'upper']
    """
    check_fit(fit)
    (kind,), interval = choose("kind", [str(kind)], ("excess", "value")), number("interval", interval, 0, 1)
    data = fit.data.sel(station=choose_stations(fit.data, stations, fit.data.sizes["station"]))
    cube = data.exdf.predict(fit, quantiles=[(1 - interval) / 2, (1 + interval) / 2], time=time)
    if f"{kind}_mean" not in cube:
        raise InputError(f"{fit.model!r} knows nothing of the values below its threshold. Use kind='excess'.")
    data, cube = select_days(data, time), cube[[f"{kind}_mean", f"{kind}_quantile"]].compute()
    lower, upper = cube[f"{kind}_quantile"].transpose("quantile", "station", "time").values
    series = {name: data[name if kind == "value" else f"{name}_excess"].values for name in SOURCES}
    series |= {"fitted": cube[f"{kind}_mean"].transpose("station", "time").values, "lower": lower, "upper": upper}
    result = xr.Dataset(coords=data.coords, attrs={"model": fit.model, "kind": kind, "interval": interval})
    for name, values in series.items():
        result[name] = (("station", "time"), values, {"long_name": f"{name} {kind}", "units": fit.units})
    return result


def fitted_exceedances_data(fits: Fits, stations: Names = None) -> xr.Dataset:
    """Observed excesses, and what each model has on those days. The arguments are those of `fitted_exceedances`.

    Returns
    -------
    xarray.Dataset
        `observed` on (station, time), and `fitted` on (model, station, time), in the fits' units and NaN on the days
        without an exceedance. The first model is "background": the grid's excess over its own threshold.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, days=120)
    >>> fit = grid.exdf.fit(stations, seed=1, progress=False)
    >>> fitted_exceedances_data(fit)["model"].values.tolist()
    ['background', 'exdf']
    """
    labelled = _labelled(fits)
    first = next(iter(labelled.values()))
    names = choose_stations(first.data, stations, first.data.sizes["station"])
    data = first.data.sel(station=names)
    means = {"background": data["background_excess"].values}
    for label, fit in labelled.items():
        if not fit.data["observed_excess"].equals(first.data["observed_excess"]):
            raise InputError("The fits differ in their stations, days or thresholds. Fit each to the same pairs.")
        cube = fit.data.sel(station=names).exdf.predict(fit, quantiles=())
        means[label] = cube["excess_mean"].transpose("station", "time").values
    observed = data["observed_excess"].where(data["observed_excess"] > 0)
    fitted = np.where(observed.notnull().values, list(means.values()), np.nan)
    attrs = {"long_name": "mean excess on the days of an observed exceedance", "units": first.units}
    variables = {"observed": observed, "fitted": (("model", "station", "time"), fitted, attrs)}
    return xr.Dataset(variables, {"model": list(means)})


def _labelled(fits: Any) -> dict[str, Fit]:
    listed = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, list | tuple) else [fits])
    for fit in listed:
        check_fit(fit)
    labels = [str(label) for label in fits] if isinstance(fits, Mapping) else [fit.model for fit in listed]
    if not labels or len({"background", *labels}) <= len(labels):
        raise InputError("Each fit needs a label of its own, other than 'background', as in {'a': fit, 'b': other}.")
    return dict(zip(labels, listed, strict=True))


def posterior_data(fit: Fit, names: Names = None, *, select: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Draws and their densities, behind `traces` and `densities`, whose arguments these are.

    Returns
    -------
    xarray.Dataset
        `draws` on (parameter, chain, draw); each chain's `density` on (parameter, chain, point), at `value` on
        (parameter, point); and the `mean` and the central 95% interval from `lower` to `upper` on `parameter`.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, days=120)
    >>> fit = grid.exdf.fit(stations, seed=1, progress=False)
    >>> posterior_data(fit, ["shape_y", "shape_x"])["density"].shape
    (2, 4, 200)
    """
    check_fit(fit)
    chosen = _elements(fit.posterior, names, select or {})
    draws = np.array(list(chosen.values()), float)
    values = np.linspace(draws.min(axis=(1, 2)), draws.max(axis=(1, 2)), _DENSITY_POINTS, axis=-1)
    density = [[_density(chain, at) for chain in chains] for chains, at in zip(draws, values, strict=True)]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(1, 2))
    variables = {
        "draws": (("parameter", "chain", "draw"), draws),
        "value": (("parameter", "point"), values),
        "density": (("parameter", "chain", "point"), np.array(density)),
        "mean": ("parameter", draws.mean(axis=(1, 2))),
        "lower": ("parameter", lower),
        "upper": ("parameter", upper),
    }
    coords = {"parameter": list(chosen), "chain": fit.posterior["chain"].values, "draw": fit.posterior["draw"].values}
    return xr.Dataset(variables, coords, {"model": fit.model})


def _elements(posterior: xr.Dataset, names: Names, select: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Each chosen number's draws on (chain, draw), under labels such as "c[A, 3]"."""
    scalars = [name for name, values in posterior.items() if values.ndim == 2]
    posterior = posterior[choose("parameter", scalars if names is None else names, posterior)]
    try:
        posterior = posterior.sel({dim: at if isinstance(at, slice) else np.ravel(at) for dim, at in select.items()})
    except (AttributeError, KeyError, TypeError, ValueError):
        dims = [dim for dim in posterior.dims if dim not in ("chain", "draw")]
        raise InputError(f"select={select!r} matches nothing. These parameters have the dimensions {dims}.") from None
    elements: dict[str, np.ndarray] = {}
    for name, values in posterior.items():
        values = values.transpose(..., "chain", "draw")
        axes = [values[dim].values for dim in values.dims[:-2]]
        labels = [f"[{', '.join(map(str, at))}]" for at in pd.MultiIndex.from_product(axes)] if axes else [""]
        flat = values.values.reshape(-1, *values.shape[-2:])
        elements |= {f"{name}{label}": draws for label, draws in zip(labels, flat, strict=True)}
    if not 0 < len(elements) <= _MOST_PARAMETERS:
        raise InputError(
            f"That is {len(elements)} parameters, and a figure takes 1 to {_MOST_PARAMETERS}. "
            "Choose among an array's elements with select=, such as select={'station': name}."
        )
    return elements


def _density(draws: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A Gaussian kernel estimate, mirrored at both ends so that a posterior piled against a bound shows as such."""
    if np.ptp(draws) == 0:
        return np.full(len(at), np.nan)
    estimate = gaussian_kde(draws)
    return estimate(at) + estimate(2 * at[0] - at) + estimate(2 * at[-1] - at)
