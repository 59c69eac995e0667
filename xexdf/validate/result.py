"""The Dataset that `cross_validate` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xexdf.errors import InputError
from xexdf.stats.scores import largest
from xexdf.validate.candidates import Candidate
from xexdf.validate.folds import Fold
from xexdf.validate.inputs import described
from xexdf.validate.scoring import INTERVALS, scores_from
from xexdf.validate.study import FoldResult, Study

# Long names. These have the data's units...
_AMOUNTS = {
    "rmse": "RMSE of the mean excess, day by day",
    "mae": "MAE of the mean excess, day by day",
    "crps": "CRPS of the excess, day by day",
    "qq_rmse": "RMSE between sorted excesses",
    "qq_mae": "MAE between sorted excesses",
    "qq_crps": "CRPS of the sorted excesses",
    "tail_rmse": "RMSE above the tail threshold",
    "tail_mae": "MAE above the tail threshold",
    "tail_crps": "tail-weighted CRPS",
    "value_rmse": "RMSE of the mean value",
    "value_mae": "MAE of the mean value",
    "value_crps": "CRPS of the value",
    "width": "mean width of the central interval of the excess",
    "value_width": "mean width of the central interval of the value",
    "observed": "observed value",
    "observed_threshold": "threshold of the station",
    "observed_excess": "observed excess over the threshold, on the scored days",
    "tail_threshold": "threshold of the tail scores",
    "excess_mean": "held-out mean excess",
    "excess_lower": "held-out 2.5% quantile of the excess",
    "excess_upper": "held-out 97.5% quantile of the excess",
    "value_mean": "held-out mean value",
    "value_lower": "held-out 2.5% quantile of the value",
    "value_upper": "held-out 97.5% quantile of the value",
    "qq_observed": "observed excess of this rank",
    "qq_predicted": "held-out median of the excess of this rank",
    "qq_lower": "held-out 2.5% quantile of the excess of this rank",
    "qq_upper": "held-out 97.5% quantile of the excess of this rank",
}
# ...and these have none.
_NUMBERS = {
    "coverage": "coverage of the central interval of the excess",
    "value_coverage": "coverage of the central interval of the value",
    "brier": "Brier score of exceedance",
    "frequency_bias": "expected over observed exceedances",
    "tail_frequency_bias": "expected over observed days above the tail threshold",
    "accuracy": "accuracy of exceedance",
    "precision": "precision of exceedance",
    "recall": "recall of exceedance",
    "specificity": "specificity of exceedance",
    "f1": "F1 score of exceedance",
    "exceedance_probability": "held-out probability of exceedance",
    "converged": "whether the fold's fit converged",
    "at_bound": "whether a shape or range of the fold's fit sits at its bound",
    "days": "number of days scored",
    "exceedances": "number of observed exceedances",
    "fold": "fold that held the station out",
    "interval": "nominal coverage",
    "rank": "rank of the excess, from the largest",
}
_WITHOUT_MODEL = ("observed", "qq_observed", "days", "exceedances", "fold", "station_distance")  # starts of names


def build_scores(
    study: Study, candidates: Sequence[Candidate], folds: Sequence[Fold], outcomes: Sequence[Sequence[FoldResult]]
) -> xr.Dataset:
    """Label `outcomes`, which lie on (candidate, fold), with the stations in their given order."""
    held_out = np.concatenate([fold.held_out for fold in folds])
    pairs = study.pairs.isel(station=held_out)
    variables = _observations(pairs)
    variables["tail_threshold"] = ((), study.tail_threshold)
    ranks = variables["qq_observed"][1].shape[1]
    cells = [[cell for outcome in row for cell in outcome.station_scores] for row in outcomes]
    first, site = cells[0][0], ("model", "station")

    totals = {name: np.array([[cell.totals[name] for cell in row] for row in cells], float) for name in first.totals}
    scores = {name: ((*site, "interval")[: values.ndim], values) for name, values in scores_from(totals).items()}
    for name, values in scores_from({name: values.sum(1) for name, values in totals.items()}).items():
        scores[f"pooled_{name}"] = (("model", "interval")[: values.ndim], values)
    for name in first.daily:
        variables[name] = ((*site, "time"), np.array([[cell.daily[name] for cell in row] for row in cells]))
    for name in first.ranked:
        padded = [[_padded(cell.ranked[name], ranks) for cell in row] for row in cells]
        variables[name] = ((*site, "rank"), np.array(padded))
    checks = [
        [fit.verdict.diagnostics if fit.verdict else {} for fit in row for _ in fit.station_scores] for row in outcomes
    ]
    variables["converged"] = (site, np.array([[one.get("converged", True) for one in row] for row in checks]))
    variables["at_bound"] = (site, np.array([[bool(one.get("at_bound")) for one in row] for row in checks]))
    variables["fold"] = ("station", np.array([fold.number for fold in folds for _ in fold.held_out], np.int32))

    coords = {"interval": INTERVALS, "rank": np.arange(1, ranks + 1, dtype=np.int32)}
    result = xr.Dataset(scores | variables, coords)
    for key, variable in result.variables.items():
        score = str(key).removeprefix("pooled_")
        variable.attrs["long_name"] = (_AMOUNTS | _NUMBERS)[score] + ("" if score == key else ", over all stations")
        variable.attrs["units"] = pairs["observed"].attrs["units"] if score in _AMOUNTS else "1"
    distance = np.concatenate([fold.distance_km for fold in folds])
    result["station_distance"] = described("station", distance, "distance to the nearest fitted station", "km")
    inherited = [name for name in pairs.coords if name not in {*result.variables, "model", "method"}]
    result.coords.update({name: pairs[name].variable for name in inherited})
    result.coords["model"] = ("model", [each.label for each in candidates], {"long_name": "model"})
    result.coords["method"] = ("model", [each.model for each in candidates], {"long_name": "model behind the label"})
    return result.isel(station=np.argsort(held_out))


def _observations(pairs: xr.Dataset) -> dict[str, Any]:
    excess = pairs["observed_excess"].where(pairs["background"].notnull()).values
    counts = (excess > 0).sum(1)
    ranked = [_padded(largest(row[row > 0], len(row)), max(counts.max(), 1)) for row in excess]
    return {
        "observed": (("station", "time"), pairs["observed"].values),
        "observed_excess": (("station", "time"), excess),
        "observed_threshold": ("station", pairs["observed_threshold"].values),
        "qq_observed": (("station", "rank"), np.array(ranked)),
        "days": ("station", np.isfinite(excess).sum(1, np.int32)),
        "exceedances": ("station", counts.astype(np.int32)),
    }


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([values, np.full(size - len(values), np.nan)])


def checked_scores(scores: xr.Dataset) -> xr.Dataset:
    """`scores` with its labels, also if it was read back from NetCDF, or had one model or station selected."""
    if not isinstance(scores, xr.Dataset) or "pooled_rmse" not in scores:
        raise InputError("This needs the Dataset of scores that pairs.exdf.cross_validate() returns.")
    for dim, stored in (("model", "model_name"), ("station", "station_id")):
        if dim not in scores.coords and stored in scores.variables:
            scores = scores.assign_coords({dim: scores[stored].variable.astype(str)}).drop_vars(stored)
    for dim, unrelated in (("station", ("pooled_",)), ("model", _WITHOUT_MODEL)):
        if dim not in scores.dims:
            apart = [name for name in scores.data_vars if str(name).startswith((*unrelated, "tail_threshold"))]
            scores = scores.drop_vars(apart).expand_dims(dim).assign({name: scores[name].variable for name in apart})
    return scores.transpose("model", "station", ...)
