"""Prediction with exdf-daily: at each place and day, a mixture of spliced distributions over the posterior."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xexdf.models.base import Extremes, Places, Predictor, Request, Thresholds, ValueForecast
from xexdf.models.daily.hyperparameters import Hyperparameters
from xexdf.models.daily.network import Network, conditioning_network, root
from xexdf.models.daily.posterior import FALLBACK, MAIN, MEMBERS, members_of
from xexdf.models.daily.terms import Calendar, Neighbourhood, SiteLevels
from xexdf.models.fit import Fit
from xexdf.stats import spliced_mixture
from xexdf.stats.geometry import chord_km
from xexdf.stats.jit import kernel
from xexdf.stats.kriging import Neighbours
from xexdf.stats.spliced_mixture import Members, Terms


class Regime(NamedTuple):
    """One of the two regressions, and the wanted days that it serves."""

    days: np.ndarray
    members: Members
    draw_table: np.ndarray


class Copula(NamedTuple):
    """How errors last, as those at held-out stations did. Both lie on the wanted days."""

    site_share: np.ndarray  # of a normal score's variance, which is the same on all days
    autocorrelation: np.ndarray  # of the rest, with the wanted day before


class DailyPredictor(Predictor):
    def __init__(self, fit: Fit, request: Request) -> None:
        self._fitted = fitted = Hyperparameters.of(fit.settings)
        spread = fitted.covariate_spread
        network = conditioning_network(fit.data, request.readings, request.days, fitted.scales, spread.names)
        network = network.without(fitted.set_aside)
        network = replace(network, covariates=spread.standardise(network.covariates))
        self._position_km, self._measured = network.position_km, np.flatnonzero(network.reporting.any(axis=1))
        self._calendar, self._neighbourhood = Calendar(request.days), Neighbourhood(network, fitted.field)
        self._levels = SiteLevels(Network.of(fit.data, fitted.scales).without(fitted.set_aside))
        self._wanted, self._draws = request.wanted, request.draws

        alone = ~np.isin(request.wanted, self._measured)
        self._regimes = {}
        for name, days in {MAIN: ~alone, FALLBACK: alone}.items():
            if days.any():
                members = members_of(fit.posterior, name)
                self._regimes[name] = Regime(np.flatnonzero(days), members, members.draw_table())
        gaps = np.abs(np.diff(request.days[request.wanted].astype(float), prepend=np.inf))
        self._copula = Copula(np.take(fitted.site_share, alone), np.take(fitted.autocorrelation, alone) ** gaps)
        self.place_bytes = (320 + 48 * len(spread.names)) * len(request.days) + 16 * len(network.names)

    def forecast(self, places: Places, thresholds: Thresholds | None) -> ValueForecast:
        fitted, measured = self._fitted, self._measured
        background = root(places.background, fitted.scales.background)
        covariates = fitted.covariate_spread.standardise(places.covariates)
        levels = np.zeros((len(background), 2))  # on a day with stations they have no weight
        if FALLBACK in self._regimes:
            levels = self._levels.at(Neighbours.at(chord_km(places.position_km, self._levels.position_km)))
        fallback = self._calendar.terms(background, levels, covariates)
        parts = []
        for name, regime in self._regimes.items():
            terms, days = fallback, self._wanted[regime.days]
            if name == MAIN:
                # einsum, unlike BLAS, gives the same bits whichever other places and days are asked for.
                trend = np.einsum("pdt,t->pd", fallback.location, fitted.trend).take(measured, axis=1)
                neighbours = Neighbours.at(chord_km(places.position_km, self._position_km))
                terms = self._neighbourhood.terms(neighbours, measured, background.take(measured, 1), covariates, trend)
                days = np.searchsorted(measured, days)
            parts.append((regime, Terms(*(part.take(days, axis=1) for part in terms))))
        return DailyForecast(parts, self._copula, fitted.scales.observed, self._draws)


@dataclass(frozen=True)
class DailyForecast(ValueForecast):
    parts: list[tuple[Regime, Terms]]
    copula: Copula
    unit: float
    draws: int

    def _joined(self, summary: Callable[[Terms, Members, np.ndarray], np.ndarray], argument: np.ndarray) -> np.ndarray:
        values = np.concatenate([summary(terms, regime.members, argument) for regime, terms in self.parts], axis=-1)
        return values.take(np.argsort(np.concatenate([regime.days for regime, _ in self.parts])), axis=-1)

    def survival(self, limit: np.ndarray) -> np.ndarray:
        return np.where(limit[:, None] < 0, 1.0, self._joined(spliced_mixture.survival, root(limit, self.unit)))

    def mean_excess(self, limit: np.ndarray) -> np.ndarray:
        above_zero = self.unit * self._joined(spliced_mixture.mean_excess, root(limit, self.unit))
        return above_zero - np.minimum(limit, 0.0)[:, None]

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self.unit * self._joined(spliced_mixture.quantile, levels)

    def _standard_draws(self, rng: np.random.Generator) -> Iterator[tuple[Regime, Terms, np.ndarray, np.ndarray]]:
        """Each part with its standard draws, and their seats. A series keeps one member throughout."""
        seats = spliced_mixture.seats(rng.integers(MEMBERS, size=self.draws), MEMBERS)
        site, normal = rng.standard_normal(self.draws), rng.standard_normal((len(self.copula.site_share), self.draws))
        _correlate(normal, site, self.copula)
        for regime, terms in self.parts:
            standard = spliced_mixture.standard_draws(
                normal[regime.days], seats, regime.members.shape, regime.draw_table
            )
            yield regime, terms, standard, seats

    def draw(self, rngs: list[np.random.Generator]) -> np.ndarray:
        values = np.empty((len(rngs), len(self.copula.site_share), self.draws))
        for place, rng in enumerate(rngs):
            for regime, terms, standard, seats in self._standard_draws(rng):
                seated = spliced_mixture.draw(terms, regime.members, place, standard)
                values[place, regime.days] = self.unit * seated.reshape(len(seated), -1).take(seats, axis=1)
        return np.moveaxis(values, 2, 0)

    def extreme_excesses(self, rng: np.random.Generator, threshold: np.ndarray, present: np.ndarray) -> Extremes:
        found = []
        for regime, terms, standard, seats in self._standard_draws(rng):
            days = present.take(regime.days, axis=1)
            ends = spliced_mixture.extreme_excesses(terms, regime.members, standard, threshold / self.unit, days)
            found.append([self.unit * end.reshape(len(end), -1).take(seats, axis=1) for end in ends])
        smallest, largest = zip(*found, strict=True)
        return np.min(smallest, axis=0), np.max(largest, axis=0)


@kernel
def _correlate(normal: np.ndarray, site: np.ndarray, copula: Copula) -> None:
    """Turn independent normals on (day, draw), and one more for each draw, into the copula's scores, in place."""
    passing = np.zeros(len(site))
    for day in range(len(normal)):
        kept, share = copula.autocorrelation[day] if day else 0.0, copula.site_share[day]
        fresh, of_site, of_day = np.sqrt(1.0 - kept**2), np.sqrt(share), np.sqrt(1.0 - share)
        for draw in range(len(site)):
            passing[draw] = kept * passing[draw] + fresh * normal[day, draw]
            normal[day, draw] = of_site * site[draw] + of_day * passing[draw]
