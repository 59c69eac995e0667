"""From draws at one held-out station to totals, and from totals to scores.

Every score is a function of totals over days, so the same function of the stations' summed totals pools it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xexdf.stats.scores import central_interval, coverage, crps, largest, quantiles

INTERVALS = np.array([0.5, 0.9, 0.95, 0.99])
_BAND = np.array([0.95])  # the interval that is kept for figures

Arrays = dict[str, Any]


class Observations(NamedTuple):
    """What a held-out station is scored against."""

    observed: np.ndarray  # (day,)
    paired: np.ndarray  # (day,), both the reading and the background exist
    threshold: float
    tail_threshold: float


class StationScores(NamedTuple):
    """One model at one held-out station."""

    totals: Arrays
    daily: Arrays  # each on (day,)
    ranked: Arrays  # each on (rank,), the largest first


def score_station(
    excess: np.ndarray, value: np.ndarray, truth: Observations, whole_distribution: bool
) -> StationScores:
    """Score draws on (draw, day). `excess` is NaN on days without a forecast, and `value` also where it is censored."""
    paired = truth.paired & ~np.isnan(excess[0])
    observed = np.maximum(truth.observed[paired] - truth.threshold, 0)
    ordered, ordered_value = np.sort(excess, 0), np.sort(value if whole_distribution else value[:1] * np.nan, 0)
    chance = np.where(np.isnan(excess[0]), np.nan, (excess > 0).mean(0))

    count = int((observed > 0).sum())
    ranked_observed, ranked = largest(observed, count), np.sort(largest(excess[:, paired], count), 0)
    median = quantiles(ranked, np.array([0.5]))[0]

    totals = {
        **_errors("", ordered[:, paired], observed),
        **_intervals("", ordered[:, paired], observed),
        **_errors("value_", ordered_value[:, paired], truth.observed[paired]),
        **_intervals("value_", ordered_value[:, paired], truth.observed[paired]),
        **_errors("qq_", ranked, ranked_observed, median),
        **_events(chance[paired], observed > 0),
        **_tail(value, truth),
    }
    daily = {
        "exceedance_probability": chance,
        "excess_mean": ordered.mean(0),
        "value_mean": ordered_value.mean(0),
        **_band("excess", ordered),
        **_band("value", ordered_value),
    }
    qq = {"qq_predicted": median, **_band("qq", ranked)}
    return StationScores(totals, {name: values.astype(np.float32) for name, values in daily.items()}, qq)


def _errors(prefix: str, ordered: np.ndarray, observed: np.ndarray, point: np.ndarray | None = None) -> Arrays:
    error = (ordered.mean(0) if point is None else point) - observed
    return {
        f"{prefix}count": len(observed),
        f"{prefix}squared": (error**2).sum(),
        f"{prefix}absolute": abs(error).sum(),
        f"{prefix}crps": crps(ordered, observed).sum(),
    }


def _intervals(prefix: str, ordered: np.ndarray, observed: np.ndarray) -> Arrays:
    if len(ordered) == 1:  # a single value has no interval
        return dict.fromkeys([f"{prefix}coverage", f"{prefix}width"], np.full(len(INTERVALS), np.nan))
    lower, upper = central_interval(ordered, INTERVALS)
    covered = coverage(ordered, observed, INTERVALS)
    return {f"{prefix}coverage": covered.sum(1), f"{prefix}width": (upper - lower).sum(1)}


def _band(prefix: str, ordered: np.ndarray) -> Arrays:
    lower, upper = central_interval(ordered if len(ordered) > 1 else ordered * np.nan, _BAND)
    return {f"{prefix}_lower": lower[0], f"{prefix}_upper": upper[0]}


def _events(chance: np.ndarray, happened: np.ndarray) -> Arrays:
    called = chance > 0.5
    return {
        "brier": ((chance - happened) ** 2).sum(),
        "expected": chance.sum(),
        "hits": (called & happened).sum(),
        "misses": (~called & happened).sum(),
        "false_alarms": (called & ~happened).sum(),
        "correct_negatives": (~called & ~happened).sum(),
    }


def _tail(value: np.ndarray, truth: Observations) -> Arrays:
    """Over every day with a reading. A censored or absent forecast says "no higher than the tail threshold"."""
    seen, level = ~np.isnan(truth.observed), truth.tail_threshold
    ordered, observed = np.sort(np.fmax(value[:, seen], level), 0), np.maximum(truth.observed[seen], level)
    events = {"tail_expected": (ordered > level).mean(0).sum(), "tail_happened": (observed > level).sum()}
    return _errors("tail_", ordered, observed) | events


def scores_from(totals: Mapping[str, np.ndarray]) -> Arrays:
    """Each score, with the totals' shape. One with nothing to divide by is NaN."""
    days, hits, misses = totals["count"], totals["hits"], totals["misses"]
    false_alarms, negatives = totals["false_alarms"], totals["correct_negatives"]
    scores = {}
    for prefix in ("", "qq_", "tail_", "value_"):
        count = totals[f"{prefix}count"]
        scores[f"{prefix}rmse"] = np.sqrt(ratio(totals[f"{prefix}squared"], count))
        scores[f"{prefix}mae"] = ratio(totals[f"{prefix}absolute"], count)
        scores[f"{prefix}crps"] = ratio(totals[f"{prefix}crps"], count)
    for name in ("coverage", "width", "value_coverage", "value_width"):
        scores[name] = ratio(totals[name], days[..., None])
    return scores | {
        "tail_frequency_bias": ratio(totals["tail_expected"], totals["tail_happened"]),
        "brier": ratio(totals["brier"], days),
        "frequency_bias": ratio(totals["expected"], hits + misses),
        "accuracy": ratio(hits + negatives, days),
        "precision": ratio(hits, hits + false_alarms),
        "recall": ratio(hits, hits + misses),
        "specificity": ratio(negatives, negatives + false_alarms),
        "f1": ratio(2 * hits, 2 * hits + misses + false_alarms),
    }


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """`top` over `bottom`, and NaN where that is zero."""
    return top / np.where(bottom > 0, bottom, np.nan)
