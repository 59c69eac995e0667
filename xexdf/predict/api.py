"""`predict` and `sample`: check the request, build the lazy arrays, and label them."""

import json
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xexdf._version import __version__
from xexdf.arguments import numbers, whole_number
from xexdf.errors import InputError, warn
from xexdf.limits import check_size
from xexdf.models.base import Request
from xexdf.models.fit import Fit
from xexdf.models.registry import get_model
from xexdf.models.thresholds import ThresholdRule
from xexdf.predict.blocks import lazy_outputs
from xexdf.predict.cube import (
    BELOW_THRESHOLD,
    BORROWED,
    CUBE,
    DRAWS,
    ENOUGH_DAYS,
    GAPS,
    CensoredRecipe,
    Recipe,
    ValueRecipe,
)
from xexdf.predict.inputs import Source, days_asked_for, stations_used, wanted_days
from xexdf.predict.return_levels import ReturnLevels
from xexdf.prepare.days import DayRule, warn_of_unlike_days
from xexdf.prepare.pairs import days_of

CUBE_FORMAT_VERSION = 1
_LABEL_ATTRS = {
    "quantile": {"long_name": "quantile level", "units": "1"},
    "limit": {"long_name": "limit"},
    "return_period": {"long_name": "return period", "units": "year"},
    "draw": {"long_name": "predictive draw", "units": "1"},
}
_STATIONS_USED = {"long_name": "number of stations with a reading on the day", "units": "1"}
CENSORED_VALUE = (
    "NaN where a draw is at or below the threshold, so it cannot be averaged: its mean is that of the exceedances "
    "alone. Average excess instead, or use model='exdf-daily'."
)


def predict(data: Any, fit: Fit, limits: Any, quantiles: Any, return_periods: Any, **request: Any) -> xr.Dataset:
    """The lazy cube. The accessor's `predict` describes the arguments."""
    asked = {
        "quantile": numbers("quantiles", quantiles, 0, 1),
        "limit": numbers("limits", limits),
        "return_period": numbers("return_periods", return_periods, 0),
    }
    return run(
        data, fit, {dim: np.unique(values) for dim, values in asked.items() if len(values)}, "predict", **request
    )


def run(
    data: xr.Dataset | xr.DataArray,
    fit: Fit,
    labels: dict[str, np.ndarray],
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
    """The cube with these `labels` or, if `verb` is "sample", lazy predictive draws."""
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

    source = Source(data, fit, variable)
    targets = source.targets(**where)
    warn_of_unlike_days({"the background": targets, "the fit": fit.data["background"]})
    days, wanted = days_of(targets), wanted_days(targets, time)
    if not model.uses_same_day_readings:
        _check_period(fit, days[wanted])
    per_draw = 40 * len(wanted) + 2 * fit.posterior.isel(chain=0, draw=0).nbytes
    check_size("memory", float(draws) * per_draw, f"A prediction with draws={draws}", "Ask for fewer draws")
    request = Request(
        days, wanted, draws, seed, verb == "predict", None if stations is None else source.pairs_with(stations)
    )
    statics = source.static_fields(targets, covariates, where["like"])

    rule = ThresholdRule(fit, request)
    period_days = days_asked_for(days, wanted, time)
    censored, lowest = not model.whole_distribution, min(labels.get("limit", [np.inf]))
    known = {  # from the time axis alone; the blocks say what only the values show
        BORROWED: censored and rule.borrows(np.zeros((1, len(days)))).item(),
        BELOW_THRESHOLD: censored and lowest < rule.surface.observed.max(),
        GAPS: "limit" in labels and len(wanted) < ENOUGH_DAYS * period_days,
    }
    for message in filter(known.get, known):
        warn(message)
    warned = frozenset(filter(known.get, known)) | ({BORROWED} if model.whole_distribution else set())
    returns = ReturnLevels(fit.data, labels["return_period"], days[wanted]) if "return_period" in labels else None
    if returns and model.return_level_caveat:
        warn(model.return_level_caveat)
    labels = {"draw": np.arange(draws)} if verb == "sample" else labels
    kind = CensoredRecipe if censored else ValueRecipe
    recipe = kind(model.predictor(fit, request), rule, request, labels, warned, period_days, returns)
    variables = {
        name: variable
        for name, variable in (DRAWS if verb == "sample" else CUBE).items()
        if set(variable.dims) <= {"time", *labels} and hasattr(recipe, name)
    }
    outputs = lazy_outputs(recipe, variables, targets.data, statics)
    result = _labelled(outputs, recipe, targets, fit, verb, source.data.attrs)
    if verb == "predict":
        # Not a coordinate, which would keep two predictions from different stations from being merged.
        counts = da.from_array(stations_used(fit, request, model.set_aside(fit.settings)), chunks=-1)
        return result.assign(stations_used=("time", counts, _STATIONS_USED | {"source": result.attrs["source"]}))
    if censored:
        result["value"].attrs["comment"] = f"{CENSORED_VALUE} {result['value'].attrs.get('comment', '')}".strip()
    return result


def _check_period(fit: Fit, days: np.ndarray) -> None:
    first, last = days_of(fit.data)[[0, -1]]
    if days[0] < first or days[-1] > last:
        raise InputError(
            f"The background runs from {days[0]} to {days[-1]}, outside the fitted period of {first} to {last}, and "
            f"splines do not extrapolate. Pass time=slice('{first}', '{last}'), or fit model='exdf-daily'."
        )


def _labelled(
    outputs: dict[str, Any], recipe: Recipe, targets: xr.DataArray, fit: Fit, verb: str, given: dict
) -> xr.Dataset:
    coords = dict(targets.coords.to_dataset().isel(time=recipe.request.wanted).coords.variables)
    for dim, labels in recipe.labels.items():
        coords[dim] = xr.Variable(dim, labels, {"units": fit.units} | _LABEL_ATTRS[dim])
    call = f"{verb} with model={fit.model!r}, draws={recipe.request.draws}, seed={recipe.request.seed}"
    # On each variable too, since a single map is often exported alone.
    origin = {"source": f"xexdf {__version__}: {call}"} | {key: given[key] for key in ["comment"] if key in given}
    rule = DayRule.of(fit.data)
    daily = rule.labels_of_daily(fit.data["observed"].attrs)
    days, variables = recipe.request.days[recipe.request.wanted], {}
    period = f"{len(days)} days from {days[0]} to {days[-1]}"
    for name, values in outputs.items():
        dims, long_name, units, over_period = (CUBE | DRAWS)[name]
        attrs = {"long_name": long_name, "units": units or fit.units, **origin, **(daily if "time" in dims else {})}
        variables[name] = (*dims, *targets.dims[1:]), values, attrs | ({"period": period} if over_period else {})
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
        **rule.attrs,
    }
    return xr.Dataset(variables, coords, attrs)
