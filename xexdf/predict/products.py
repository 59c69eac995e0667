"""What is made of a place's forecast: the cube's summaries, or draws."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from xexdf.models.base import Forecast, ValueForecast
from xexdf.stats.jit import kernel


class Variable(NamedTuple):
    """One output, apart from its space dimensions. Units of None are those of the data."""

    dims: tuple[str, ...]
    long_name: str
    units: str | None = None


class Site(NamedTuple):
    """What is known of a place apart from its forecast."""

    position_km: np.ndarray
    present: np.ndarray  # (day,), the days that have a forecast
    threshold: float
    threshold_sd: float
    station_distance: float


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


class Product(ABC):
    """A set of output variables, and how to get them at one place."""

    @abstractmethod
    def variables(self) -> dict[str, Variable]:
        """The outputs by name."""

    @abstractmethod
    def labels(self) -> dict[str, np.ndarray]:
        """The coordinate of each dimension other than time and space."""

    @abstractmethod
    def at(self, forecast: Forecast, site: Site) -> dict[str, Any]:
        """Each output at one place. The caller blanks the days that are not present."""


@dataclass(frozen=True)
class Draws(Product):
    """Predictive draws, from a stream that the seed and the position alone decide."""

    draws: int
    seed: int

    def variables(self) -> dict[str, Variable]:
        return DRAWS

    def labels(self) -> dict[str, np.ndarray]:
        return {"draw": np.arange(self.draws)}

    def at(self, forecast: Forecast, site: Site) -> dict[str, Any]:
        metres = np.round(site.position_km * 1000).astype(np.int64) % 2**32
        return dict(zip(DRAWS, forecast.draw(np.random.default_rng([self.seed, *metres.tolist()])), strict=True))


@dataclass(frozen=True)
class Cube(Product):
    """Summaries of the predictive distribution."""

    quantiles: np.ndarray
    limits: np.ndarray
    return_periods: np.ndarray
    days_a_year: float  # that the time axis covers: 90 for a record of winters
    whole_distribution: bool
    seed: int

    def labels(self) -> dict[str, np.ndarray]:
        asked = {"quantile": self.quantiles, "limit": self.limits, "return_period": self.return_periods}
        return {dim: values for dim, values in asked.items() if len(values)}

    def variables(self) -> dict[str, Variable]:
        dims = {"time", *self.labels()}
        return {
            name: variable
            for name, variable in CUBE.items()
            if set(variable.dims) <= dims and (self.whole_distribution or not name.startswith("value"))
        }

    def at(self, forecast: Forecast, site: Site) -> dict[str, Any]:
        probability, mean = forecast.exceedance()
        expected_days = probability[site.present].sum()
        excess, _ = forecast.draw(np.random.default_rng([self.seed, 3]))  # the same stream everywhere: a smooth map
        result = {
            "threshold": site.threshold,
            "threshold_sd": site.threshold_sd,
            "station_distance": site.station_distance,
            "expected_shortfall": mean[site.present].sum() / expected_days if expected_days > 0 else np.nan,
            "excess_range": _mean_range(excess.T, site.present),
            "exceedance_probability": probability,
            "excess_mean": mean,
        }
        if len(self.quantiles):
            result["excess_quantile"] = forecast.excess_quantile(self.quantiles)
        if isinstance(forecast, ValueForecast):
            result["value_mean"] = forecast.value_mean()
            if len(self.quantiles):
                result["value_quantile"] = forecast.value_quantile(self.quantiles)
        if len(self.limits):
            unknown = np.full(len(probability), np.nan)
            answerable = self.whole_distribution | (self.limits >= site.threshold)
            chances = np.array(
                [forecast.survival(x) if ok else unknown for x, ok in zip(self.limits, answerable, strict=True)]
            )
            result |= {"limit_probability": chances, "days_over_limit": chances[:, site.present].sum(1)}
        if len(self.return_periods):
            width = np.nan_to_num(result["expected_shortfall"]) or max(abs(site.threshold), 1e-9)
            result["return_level"] = [self._return_level(forecast, site, years, width) for years in self.return_periods]
        return result

    def _return_level(self, forecast: Forecast, site: Site, years: float, width: float) -> float:
        """The level with one expected exceedance in `years`, or NaN where that lies below a censored model's reach."""
        known: dict[float, float] = {}

        def surplus(level: float) -> float:  # nearly linear in the level, which suits the root finder
            if level not in known:
                known[level] = np.log(forecast.survival(level)[site.present].mean() * self.days_a_year * years + 1e-30)
            return known[level]

        near = site.threshold
        upward = surplus(near) >= 0
        if not (upward or self.whole_distribution):
            return np.nan
        reach = width * (1 + abs(surplus(near))) * (1 if upward else -1)
        for _ in range(40):
            far = near + reach
            if (surplus(far) >= 0) != upward:
                return brentq(surplus, near, far, xtol=1e-4 * width)
            near, reach = far, 2 * reach
        return np.nan


@kernel
def _mean_range(excess: np.ndarray, present: np.ndarray) -> float:
    """The largest minus the smallest positive entry of `excess` (day, draw), averaged over the draws that have one."""
    draws = excess.shape[1]
    smallest, largest = np.full(draws, np.inf), np.zeros(draws)
    for day in range(len(excess)):
        if present[day]:
            for draw in range(draws):
                value = excess[day, draw]
                largest[draw] = value if value > largest[draw] else largest[draw]
                positive = value if value > 0 else np.inf
                smallest[draw] = positive if positive < smallest[draw] else smallest[draw]
    total, count = 0.0, 0
    for draw in range(draws):
        if largest[draw] > 0:
            total, count = total + largest[draw] - smallest[draw], count + 1
    return total / count if count else 0.0
