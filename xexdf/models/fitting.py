"""From pairs to a `Fit`: the checks, and the steps that every model shares."""

import json
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xexdf._version import __version__
from xexdf.arguments import number, whole_number
from xexdf.errors import ConvergenceWarning, InputError, warn
from xexdf.models.base import FitOptions
from xexdf.models.fit import Fit
from xexdf.models.priors import Priors
from xexdf.models.registry import get_model
from xexdf.models.report import concerns, diagnose
from xexdf.prepare.censor import censored_for_fit
from xexdf.prepare.pairs import SOURCES, name_some
from xexdf.stats.basis import ORDER
from xexdf.stats.geometry import cartesian_km
from xexdf.stats.threshold_surface import ThresholdSurface

FEWEST_STATIONS, FEWEST_DAYS, FEWEST_EXCEEDANCES = 3, 3, 20
_FEWEST_DRAWS = 8  # R-hat and ESS need four in each half of a chain


def fit_pairs(pairs: xr.Dataset, **options: Any) -> Fit:
    """Fit pairs, and warn if the chains are in doubt. The accessor's `fit` describes the options."""
    fit = fit_without_verdict(pairs, **options)
    for message in concerns(fit.diagnostics):
        warn(message, ConvergenceWarning)
    return fit


def fit_without_verdict(
    pairs: xr.Dataset,
    *,
    model: str = "exdf",
    quantile: float | None = None,
    threshold: float | None = None,
    priors: Priors | None = None,
    basis_size: int | None = None,
    range_km: float | None = None,
    beta_range_km: float | None = None,
    covariates: str | Sequence[str] = (),
    chains: int = 4,
    draws: int | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Fit:
    """Fit `model` to pairs, leaving `Fit.diagnostics` for the caller to judge."""
    chosen = get_model(model)
    if priors is not None and not isinstance(priors, Priors):
        raise InputError(f"priors must be an xexdf.Priors, such as Priors.paper(), not a {type(priors).__name__}.")
    options = FitOptions(
        seed=secrets.randbits(31) if seed is None else whole_number("seed", seed, 0),
        chains=whole_number("chains", chains, 1),
        draws=None if draws is None else whole_number("draws", draws, _FEWEST_DRAWS),
        priors=priors,
        basis_size=None if basis_size is None else whole_number("basis_size", basis_size, ORDER),
        range_km=None if range_km is None else number("range_km", range_km, 0),
        beta_range_km=None if beta_range_km is None else number("beta_range_km", beta_range_km, 0),
        covariates=(covariates,) if isinstance(covariates, str) else tuple(covariates or ()),
        progress=bool(progress),
    )
    for name in sorted({"priors", "basis_size", "range_km", "beta_range_km", "covariates"} - chosen.options):
        if getattr(options, name):
            raise InputError(f"The model {model!r} takes no {name}=. Leave it out, or choose another model.")

    data = _usable(censored_for_fit(pairs, quantile, threshold))
    _check_covariates(data, options.covariates)
    estimate = chosen.estimate(data, options)
    settings = estimate.settings | {
        "seed": options.seed,
        "covariates": options.covariates,
        "thresholds": _threshold_settings(data),
        "diagnostics": diagnose(estimate),
        "xexdf_version": __version__,
    }
    return Fit(model, estimate.posterior, data, estimate.constants, json.dumps(settings))


def _usable(data: xr.Dataset) -> xr.Dataset:
    """A private copy of the stations that can be fitted, or an error that says why too little is left."""
    days = (data["observed"].notnull() & data["background"].notnull()).sum("time").values
    if not days.any():
        raise InputError("The stations and the background share no day. Use sources that overlap in time.")
    if (days < FEWEST_DAYS).any():
        names = name_some(data["station"].values[days < FEWEST_DAYS])
        warn(f"Left out of the fit, with fewer than {FEWEST_DAYS} days in both sources: {names}.")
    data = data.isel(station=days >= FEWEST_DAYS).copy(deep=True)
    if data.sizes["station"] < FEWEST_STATIONS:
        raise InputError(
            f"Too few stations: {data.sizes['station']}, and a fit needs at least {FEWEST_STATIONS}. "
            "Widen the region, or lower min_coverage= to keep more."
        )
    for source in SOURCES:
        constant = (data[source].max("time") == data[source].min("time")).values
        if constant.any():
            names = name_some(data["station"].values[constant])
            raise InputError(
                f"The {source} series is constant at {names}. Mend it, or drop it with .drop_sel(station=...)."
            )
    for source in SOURCES:
        count = int((data[f"{source}_excess"] > 0).sum())
        if count < FEWEST_EXCEEDANCES:
            raise InputError(
                f"Too few exceedances: {count} in the {source} series, and a fit needs at least {FEWEST_EXCEEDANCES}. "
                "Lower quantile= or threshold=, or use a longer period."
            )
    return data.drop_vars(
        [name for name, values in data.coords.items() if values.dims not in [("station",), ("time",)]]
    )


def _check_covariates(data: xr.Dataset, names: tuple[str, ...]) -> None:
    numeric = [str(name) for name, c in data.coords.items() if c.dims == ("station",) and c.dtype.kind in "fiub"]
    for name in names:
        if name not in numeric:
            raise InputError(
                f"The stations have no numeric coordinate {name!r}; they have {', '.join(numeric)}. "
                "Add it as a column of the site table."
            )
        unknown = ~np.isfinite(data[name].values)
        if unknown.any():
            raise InputError(f"{name!r} is missing at {name_some(data['station'].values[unknown])}. Fill it in.")


def _threshold_settings(data: xr.Dataset) -> dict[str, object]:
    """How prediction finds both thresholds at a new place."""
    level = data["background_threshold"].attrs.get("quantile")
    if level is None:  # the user's own thresholds
        level = 1 - (data["background_excess"] > 0).sum() / data["background"].count()
    excess = data["observed_excess"].values
    position = cartesian_km(data["longitude"], data["latitude"])
    cuts = [data[f"{source}_threshold"].values for source in SOURCES]
    unit = float(excess[excess > 0].mean()) / 4
    surface = ThresholdSurface(position, cuts[0], cuts[1], unit)
    return {"background_quantile": float(level), "surface": {"unit": unit, "candidates": surface.candidates}}
