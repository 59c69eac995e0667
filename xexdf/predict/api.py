"""`predict` and `sample`: check the request, build the lazy arrays, and label them."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xexdf._version import __version__
from xexdf.arguments import numbers, whole_number
from xexdf.errors import InputError, warn
from xexdf.grid.standard import as_dataset
from xexdf.limits import check_size
from xexdf.models.base import Model, Request
from xexdf.models.fit import Fit
from xexdf.models.registry import get_model
from xexdf.predict.blocks import BELOW_THRESHOLD, Job, lazy_outputs
from xexdf.predict.inputs import new_readings, static_fields, target_series, wanted_days
from xexdf.predict.products import Cube, Draws, Product
from xexdf.predict.thresholds import Thresholds
from xexdf.prepare.pairs import days_of

CUBE_FORMAT_VERSION = 1
_LABEL_ATTRS = {
    "quantile": {"long_name": "quantile level", "units": "1"},
    "limit": {"long_name": "limit"},
    "return_period": {"long_name": "return period", "units": "year"},
    "draw": {"long_name": "predictive draw", "units": "1"},
}


def predict(
    source: xr.Dataset | xr.DataArray,
    fit: Fit,
    *,
    limits: Any = (),
    quantiles: Any = (),
    return_periods: Any = (),
    **request: Any,
) -> xr.Dataset:
    """The lazy cube. The accessor's `predict` describes the arguments."""
    levels = np.unique(numbers("quantiles", quantiles, 0, 1))
    bounds = np.unique(numbers("limits", limits))
    periods = np.unique(numbers("return_periods", return_periods, 0))

    def cube(model: Model, request: Request) -> Cube:
        return Cube(
            levels, bounds, periods, _days_a_year(request.days[request.wanted]), model.whole_distribution, request.seed
        )

    return _run(source, fit, cube, "predict", **request)


def sample(source: xr.Dataset | xr.DataArray, fit: Fit, **request: Any) -> xr.Dataset:
    """Lazy predictive draws. The accessor's `sample` describes the arguments."""
    return _run(source, fit, lambda model, request: Draws(request.draws, request.seed), "sample", **request)


def _run(
    source: xr.Dataset | xr.DataArray,
    fit: Fit,
    make_product: Callable[[Model, Request], Product],
    verb: str,
    *,
    draws: int,
    seed: int | None,
    variable: str | None,
    time: Any,
    stations: Any,
    covariates: Any,
    **where: Any,
) -> xr.Dataset:
    if not isinstance(fit, Fit):
        raise InputError(f"{verb} needs a Fit, not a {type(fit).__name__}. Make one with .exdf.fit or xexdf.load_fit.")
    model = get_model(fit.model)
    draws = whole_number("draws", draws, 1)
    seed = fit.settings["seed"] if seed is None else whole_number("seed", seed, 0)
    if stations is not None and not model.uses_same_day_readings:
        raise InputError(
            f"{fit.model!r} does not use the day's readings. Leave stations= out, or fit model='exdf-daily'."
        )
    if covariates is not None and not fit.settings["covariates"]:
        raise InputError("The fit has no covariates. Leave covariates= out, or name them in fit(covariates=...).")

    if isinstance(source, xr.DataArray):
        source = as_dataset(source)
        variable = variable or str(next(iter(source.data_vars)))
    targets = target_series(source, fit, variable, where)
    days, wanted = days_of(targets), wanted_days(targets, time)
    if not model.uses_same_day_readings:
        _check_period(fit, days[wanted])
    per_draw = 40 * len(wanted) + 16 * fit.data.sizes["station"] * fit.settings.get("basis_size", 1)
    check_size("memory", float(draws) * per_draw, f"A prediction with draws={draws}", "Ask for fewer draws")
    readings = None if stations is None else new_readings(source, fit, variable, stations)
    request = Request(days, wanted, draws, seed, readings)
    statics = static_fields(targets, fit, [covariates, where["like"], source])

    product, thresholds = make_product(model, request), Thresholds(fit, request)
    if thresholds.borrowed and not model.uses_same_day_readings:
        warn(
            "The background covers only part of the fitted period, so its thresholds are borrowed from the cells of "
            "nearby stations. For a better map, pass the whole period and choose days with time=."
        )
    lowest_limit = np.inf if model.whole_distribution else float(min(product.labels().get("limit", [np.inf])))
    if lowest_limit < thresholds.surface.observed.max():
        warn(BELOW_THRESHOLD)
        lowest_limit = np.inf  # the tiles need not say it again
    job = Job(model.predictor(fit, request), thresholds, request, product, lowest_limit)
    return _labelled(lazy_outputs(job, targets.data, statics), job, targets, fit, verb, source.attrs)


def _check_period(fit: Fit, days: np.ndarray) -> None:
    first, last = days_of(fit.data)[[0, -1]]
    if days[0] < first or days[-1] > last:
        raise InputError(
            f"The background runs from {days[0]} to {days[-1]}, outside the fitted period of {first} to {last}, and "
            f"splines do not extrapolate. Pass time=slice('{first}', '{last}'), or fit model='exdf-daily'."
        )


def _days_a_year(days: np.ndarray) -> float:
    """How many dates of the calendar `days` holds: return periods count years of the seasons that it covers."""
    months = days.astype("datetime64[M]")
    dates = set(zip((months.astype(int) % 12).tolist(), (days - months).astype(int).tolist(), strict=True))
    return len(dates - {(1, 28)}) + 0.25 * ((1, 27) in dates or (1, 28) in dates)


def _labelled(outputs: dict[str, Any], job: Job, targets: xr.DataArray, fit: Fit, verb: str, given: dict) -> xr.Dataset:
    coords = dict(targets.coords.to_dataset().isel(time=job.request.wanted).coords.variables)
    for dim, labels in job.product.labels().items():
        coords[dim] = xr.Variable(dim, labels, {"units": fit.units} | _LABEL_ATTRS[dim])
    call = f"{verb} with model={fit.model!r}, draws={job.request.draws}, seed={job.request.seed}"
    # On each variable too, since a single map is often exported alone.
    origin = {"source": f"xexdf {__version__}: {call}"} | {key: given[key] for key in ["comment"] if key in given}
    variables = {
        name: (
            (*variable.dims, *targets.dims[1:]),
            outputs[name],
            {"long_name": variable.long_name, "units": variable.units or fit.units, **origin},
        )
        for name, variable in job.product.variables().items()
    }
    first, last = days_of(fit.data)[[0, -1]]
    attrs = origin | {
        "title": f"Fusion of stations with the background: {given.get('title') or targets.name}",
        "history": f"{given.get('history', '')}\n{origin['source']}".strip(),
        "references": "Cuba, Wilkie, Scott and Castro-Camilo, arXiv:2504.20268",
        "format_version": CUBE_FORMAT_VERSION,
        "model": fit.model,
        "fitted_stations": fit.data.sizes["station"],
        "fitted_period": f"{first} to {last}",
        "fit_settings": json.dumps(fit.settings),
    }
    return xr.Dataset(variables, coords, attrs)
