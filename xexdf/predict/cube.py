"""What is made of a block of places: the cube's summaries, and draws.

Each method of a `Recipe` is one step, and its arguments name the steps that it needs. `blocks` turns them into tasks,
so a step runs once for a block, and only if a variable that is computed depends on it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xexdf.errors import warn
from xexdf.models.base import CensoredForecast, Forecast, Places, Predictor, Request, Thresholds, ValueForecast
from xexdf.models.thresholds import ThresholdRule
from xexdf.predict.return_levels import days_a_year, level_exceeded
from xexdf.stats.geometry import chord_km

BELOW_THRESHOLD = (
    "A limit lies below the threshold at some places. A censored model says nothing there, so limit_probability and "
    "days_over_limit are NaN. Fit with threshold= at or below the limit, or use model='exdf-daily'."
)


class Variable(NamedTuple):
    """One output, apart from its space dimensions. Units of None are those of the data."""

    dims: tuple[str, ...]
    long_name: str
    units: str | None = None


CUBE = {
    "threshold": Variable((), "threshold that a station here would have"),
    "threshold_sd": Variable((), "standard deviation of the threshold"),
    "expected_shortfall": Variable((), "expected shortfall: mean excess over the threshold on days that exceed it"),
    "excess_range": Variable((), "expected difference between the largest and the smallest excess"),
    "station_distance": Variable((), "distance to the nearest fitted station", "km"),
    "exceedance_probability": Variable(("time",), "probability of exceeding the threshold", "1"),
    "excess_mean": Variable(("time",), "mean excess over the threshold, counting no exceedance as zero"),
    "excess_quantile": Variable(("quantile", "time"), "quantile of the excess, counting no exceedance as zero"),
    "value_mean": Variable(("time",), "predictive mean"),
    "value_quantile": Variable(("quantile", "time"), "predictive quantile"),
    "limit_probability": Variable(("limit", "time"), "probability of exceeding the limit", "1"),
    "days_over_limit": Variable(("limit",), "expected number of days over the limit", "1"),
    "return_level": Variable(("return_period",), "level exceeded on one day, on average, in the return period"),
}
DRAWS = {
    "excess": Variable(("draw", "time"), "predictive draw of the excess over the threshold"),
    "value": Variable(("draw", "time"), "predictive draw of the value"),
}


@dataclass(frozen=True)
class Recipe:
    """All that the blocks share. It is one node of the graph, so a cluster receives it once.

    A variable's step returns its leading dimensions, then place, then day if it has one.
    """

    predictor: Predictor
    rule: ThresholdRule
    request: Request
    labels: dict[str, np.ndarray]  # of each dimension other than time and space
    warned: bool  # of a limit below the threshold, which the blocks then need not repeat

    def thresholds(self, places: Places) -> Thresholds:
        return self.rule.at(places)

    def threshold(self, thresholds: Thresholds) -> np.ndarray:
        return thresholds.median

    def threshold_sd(self, thresholds: Thresholds) -> np.ndarray:
        return (thresholds.draws - thresholds.median[:, None]).std(1)

    def station_distance(self, places: Places) -> np.ndarray:
        return chord_km(places.position_km, self.rule.surface.position_km).min(1)

    def expected_shortfall(
        self, places: Places, exceedance_probability: np.ndarray, excess_mean: np.ndarray
    ) -> np.ndarray:
        days = _total(exceedance_probability, places)
        return _total(excess_mean, places) / np.where(days > 0, days, np.nan)

    def excess_range(self, places: Places, forecast: Forecast, threshold: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng([self.request.seed, 3])  # the same stream everywhere: a smooth map
        smallest, largest = forecast.extreme_excesses(rng, threshold, places.present)
        return np.where(largest > 0, largest - smallest, 0.0).sum(1) / np.maximum((largest > 0).sum(1), 1)

    def limit_probability(self, places: Places, forecast: Forecast) -> np.ndarray:
        limits = self.labels["limit"]
        chances = np.array([forecast.survival(np.full(len(places.present), limit)) for limit in limits])
        if not self.warned and np.isnan(chances[:, places.present]).any():
            warn(BELOW_THRESHOLD)
        return chances

    def days_over_limit(self, places: Places, limit_probability: np.ndarray) -> np.ndarray:
        return _total(limit_probability, places)

    def return_level(
        self, places: Places, forecast: Forecast, threshold: np.ndarray, expected_shortfall: np.ndarray
    ) -> np.ndarray:
        def share_above(level: np.ndarray) -> np.ndarray:
            return _total(forecast.survival(level), places) / places.present.sum(1)

        width = np.where(expected_shortfall > 0, expected_shortfall, np.maximum(abs(threshold), 1e-9))
        days = self.labels["return_period"] * days_a_year(self.request.days[self.request.wanted])
        return np.array([level_exceeded(share_above, 1 / count, threshold, width) for count in days])

    def _generators(self, places: Places) -> list[np.random.Generator]:
        """A stream for each place, which the seed and the position alone decide."""
        metres = np.round(places.position_km * 1000).astype(np.int64) % 2**32
        return [np.random.default_rng([self.request.seed, *position]) for position in metres.tolist()]


class CensoredRecipe(Recipe):
    """For a model of the excess."""

    def forecast(self, places: Places, thresholds: Thresholds) -> Forecast:
        return self.predictor.forecast(places, thresholds)

    def exceedance_probability(self, forecast: CensoredForecast) -> np.ndarray:
        return forecast.exceedance_probability()

    def excess_mean(self, forecast: CensoredForecast) -> np.ndarray:
        return forecast.excess_mean()

    def excess_quantile(
        self, forecast: CensoredForecast, exceedance_probability: np.ndarray, excess_mean: np.ndarray
    ) -> np.ndarray:
        return forecast.excess_quantile(self.labels["quantile"], exceedance_probability, excess_mean)

    def excess(self, places: Places, forecast: CensoredForecast) -> np.ndarray:
        return forecast.draw_excess(self._generators(places))

    def value(self, excess: np.ndarray, thresholds: Thresholds) -> np.ndarray:
        return np.where(excess > 0, excess + thresholds.draws.T[..., None], np.nan)


class ValueRecipe(Recipe):
    """For a model of the whole distribution, whose excesses follow from its values."""

    def forecast(self, places: Places) -> Forecast:
        return self.predictor.forecast(places, None)

    def exceedance_probability(self, forecast: ValueForecast, threshold: np.ndarray) -> np.ndarray:
        return forecast.survival(threshold)

    def excess_mean(self, forecast: ValueForecast, threshold: np.ndarray) -> np.ndarray:
        return forecast.mean_excess(threshold)

    def excess_quantile(self, value_quantile: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        return np.maximum(value_quantile - threshold[:, None], 0.0)

    def excess(self, value: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        return np.maximum(value - threshold[:, None], 0.0)

    def value_mean(self, places: Places, forecast: ValueForecast) -> np.ndarray:
        return forecast.mean_excess(np.zeros(len(places.present)))

    def value_quantile(self, forecast: ValueForecast) -> np.ndarray:
        return forecast.quantile(self.labels["quantile"])

    def value(self, places: Places, forecast: ValueForecast) -> np.ndarray:
        return forecast.draw(self._generators(places))


def _total(daily: np.ndarray, places: Places) -> np.ndarray:
    """The sum over the days that have a background."""
    return np.where(places.present, daily, 0.0).sum(-1)
