"""One fold's work: fit without the held-out stations, predict at them, and only then look at their readings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xexdf.errors import InputError
from xexdf.models.fit import Fit
from xexdf.models.fitting import fit_without_verdict
from xexdf.prepare.censor import censor_pairs, censored_for_fit, series_quantile
from xexdf.prepare.pairs import name_some
from xexdf.validate.candidates import BACKGROUND, Candidate
from xexdf.validate.folds import Fold
from xexdf.validate.scoring import Assessment, Truth, assess

_DRAWS_AT_ONCE = 2**23  # station-days x draws, which bounds a large block's memory


@dataclass(frozen=True)
class Study:
    """All that the folds share. It is one node of the graph, so a cluster receives it once."""

    pairs: xr.Dataset  # censored as a whole, which sets the thresholds for scoring
    censoring: dict[str, Any]  # how a fold censors afresh; empty if each station's thresholds are its own
    own_thresholds: bool
    tail_threshold: float
    draws: int
    seed: int


class Outcome(NamedTuple):
    """One model in one fold."""

    assessments: list[Assessment]  # of `Fold.held_out`
    diagnostics: dict[str, Any] | None  # None for the background


def fold_censoring(pairs: xr.Dataset, given: xr.Dataset, threshold: float | None) -> dict[str, float]:
    """Under ``threshold=`` the background is cut at the network's exceedance rate, which each fold must find anew.

    `pairs` is `given` after `censored_for_fit`. Thresholds of any other kind depend on their own station alone.
    """
    if threshold is not None:
        return {"threshold": threshold}
    observed, background = pairs["observed_threshold"], pairs["background_threshold"]
    if "quantile" in observed.attrs or np.ptp(observed.values) != 0:
        return {}
    fixed = float(observed[0])
    # Some operations drop attributes, so the numbers are checked too.
    if "quantile" in background.attrs or np.allclose(
        censor_pairs(given, threshold=fixed)["background_threshold"], given["background_threshold"], equal_nan=True
    ):
        return {"threshold": fixed}
    return {}


def run_fold(study: Study, candidate: Candidate, fold: Fold) -> Outcome:
    """Fit, predict and score."""
    training, held_out = study.pairs.isel(station=fold.fitted), study.pairs.isel(station=fold.held_out)
    try:
        if candidate.model == BACKGROUND:
            forecasts, diagnostics = _background(study, training, held_out), None
        else:
            options = ({} if candidate.has_own_censoring else study.censoring) | candidate.options
            seed = study.seed + fold.number
            fit = fit_without_verdict(training, model=candidate.model, seed=seed, progress=False, **options)
            forecasts, diagnostics = _draws(fit, held_out[["background"]], study.draws), fit.diagnostics
        truths = _truths(held_out, study.tail_threshold)
        assessments = [
            assess(_scored_excess(study, excess, value, truth), value, truth, candidate.whole_distribution)
            for (excess, value), truth in zip(forecasts, truths, strict=True)
        ]
    except InputError as error:
        raise InputError(f"{candidate.label!r} without {name_some(held_out['station'].values)}: {error}") from None
    return Outcome(assessments, diagnostics)


def _draws(fit: Fit, targets: xr.Dataset, draws: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The excess and the value at each target, on (draw, day)."""
    step = max(1, _DRAWS_AT_ONCE // (draws * targets.sizes["time"]))
    for start in range(0, targets.sizes["station"], step):
        sampled = targets.isel(station=slice(start, start + step)).exdf.sample(fit, draws=draws)
        sampled = sampled.compute(scheduler="synchronous").transpose("station", "draw", "time")
        for excess, value in zip(sampled["excess"].values, sampled["value"].values, strict=True):
            yield excess.astype(float), value.astype(float)


def _background(study: Study, training: xr.Dataset, held_out: xr.Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The background as a forecast of one draw."""
    series, cuts = held_out["background"].values, held_out["background_threshold"].values
    if study.censoring and study.own_thresholds:
        level = censored_for_fit(training, None, study.censoring["threshold"])["background_threshold"].attrs["quantile"]
        cuts = series_quantile(series, level)
    for value, cut in zip(series, cuts, strict=True):
        yield np.maximum(value[None] - cut, 0), value[None]


def _truths(held_out: xr.Dataset, tail_threshold: float) -> Iterator[Truth]:
    columns = (held_out[name].values for name in ("observed", "background", "observed_threshold"))
    for observed, background, threshold in zip(*columns, strict=True):
        yield Truth(observed, ~np.isnan(observed + background), float(threshold), tail_threshold)


def _scored_excess(study: Study, excess: np.ndarray, value: np.ndarray, truth: Truth) -> np.ndarray:
    """The draws' excess over the station's threshold, where a censored draw is none; or over the model's own."""
    if study.own_thresholds:
        return excess
    return np.where(np.isnan(excess), np.nan, np.fmax(value - truth.threshold, 0))
