"""Prediction with exdf-daily: at each place and day, a mixture of spliced distributions over the posterior."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from xexdf.models.base import Places, Predictor, Request, ValueForecast
from xexdf.models.daily.levels import SiteLevels
from xexdf.models.daily.network import Network, conditioning_network, root
from xexdf.models.daily.posterior import FALLBACK, MAIN, MEMBERS, Members
from xexdf.models.daily.state import State
from xexdf.models.daily.terms import Calendar, Neighbourhood
from xexdf.stats import spliced, spliced_mixture
from xexdf.stats.geometry import chord_km

if TYPE_CHECKING:
    from xexdf.models.fit import Fit


class DailyPredictor(Predictor):
    def __init__(self, fit: Fit, request: Request) -> None:
        self._state = state = State.of(fit.settings)
        spread = state.covariate_spread
        network = conditioning_network(fit.data, request.readings, request.days, state.scales, spread.names)
        network = network.without(state.set_aside)
        network = replace(network, covariates=spread.standardise(network.covariates))
        self._position_km, self._has_stations = network.position_km, network.reporting.any(axis=1)
        self._calendar, self._neighbourhood = Calendar(request.days), Neighbourhood(network, state.field)
        self._levels = SiteLevels(Network.of(fit.data, state.scales).without(state.set_aside))
        self._main, self._fallback = Members.of(fit.posterior, MAIN), Members.of(fit.posterior, FALLBACK)
        self._wanted, self._draws = request.wanted, request.draws
        self._scores = np.stack([spliced_mixture.body_scores(one.lower_share) for one in (self._main, self._fallback)])
        self._gaps = np.abs(np.diff(request.days[request.wanted].astype(float), prepend=np.inf))
        self.unit = state.scales.observed

    def forecasts(self, places: Places) -> Iterator[DailyForecast]:
        for index, threshold in enumerate(places.threshold):
            place = (places.position_km[index], places.background[index], places.covariates[index])
            yield DailyForecast(self, *self._mixture(*place), float(threshold))

    def _mixture(
        self, position_km: np.ndarray, background: np.ndarray, covariates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mixture's table on the wanted days, and which of them fall back on the background."""
        state, wanted = self._state, self._wanted
        background = root(background.astype(float), state.scales.background)
        covariates = state.covariate_spread.standardise(covariates)
        informed = self._has_stations & np.isfinite(background)
        days, alone = np.flatnonzero(informed), ~informed[wanted]
        table = np.empty((len(wanted), MEMBERS, spliced.WIDTH))

        levels = self._levels.at(chord_km(position_km[None], self._levels.position_km)[0])
        fallback = self._calendar.terms(background, levels, covariates)
        if alone.any():
            self._fallback.fill(table, np.flatnonzero(alone), fallback.rows(wanted[alone]))
        if not alone.all():
            expected = np.einsum("dt,t->d", fallback.location[days], state.trend)
            distance_km = chord_km(position_km[None], self._position_km)[0]
            terms = self._neighbourhood.terms(distance_km, days, background[days], covariates, expected)
            self._main.fill(table, np.flatnonzero(~alone), terms.rows(np.searchsorted(days, wanted[~alone])))
        return table, alone.astype(np.int64)

    def draw(self, table: np.ndarray, kind: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Series of values on (draw, day), in which errors last as those at held-out stations did."""
        site_share, memory = np.take(self._state.site_share, kind), np.take(self._state.memory, kind) ** self._gaps
        values = spliced_mixture.draw(table, self._scores, kind, site_share, memory, self._draws, rng)
        values *= self.unit
        return values


class DailyForecast(ValueForecast):
    def __init__(self, predictor: DailyPredictor, table: np.ndarray, kind: np.ndarray, threshold: float) -> None:
        self._predictor, self._table, self._kind, self._unit = predictor, table, kind, predictor.unit
        self._quantiles: dict[float, np.ndarray] = {}
        self.threshold = threshold

    def _mean_excess(self, limit: float) -> np.ndarray:
        above_zero = spliced_mixture.mean_excess(self._table, np.sqrt(max(limit, 0.0) / self._unit))
        return self._unit * above_zero - min(limit, 0.0)

    def survival(self, limit: float) -> np.ndarray:
        if limit < 0:
            return np.ones(len(self._table))
        return spliced_mixture.survival(self._table, np.sqrt(float(limit) / self._unit))

    def exceedance(self) -> tuple[np.ndarray, np.ndarray]:
        return self.survival(self.threshold), self._mean_excess(self.threshold)

    def value_mean(self) -> np.ndarray:
        return self._mean_excess(0.0)

    def value_quantile(self, levels: np.ndarray) -> np.ndarray:
        out = np.empty((len(levels), len(self._table)))
        for index, level in enumerate(map(float, levels)):
            if level not in self._quantiles:  # each is asked for twice: as a value and as an excess
                self._quantiles[level] = self._unit * spliced_mixture.quantile(self._table, level)
            out[index] = self._quantiles[level]
        return out

    def draw_values(self, rng: np.random.Generator) -> np.ndarray:
        return self._predictor.draw(self._table, self._kind, rng)
