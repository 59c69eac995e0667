"""The terms of the two regressions, and their priors. Fitting and prediction build them with the same code.

The *fallback* regression knows the background and a place's usual level. The *main* one also knows the day's
neighbouring stations. Everything is on the square-root scale, where a usual reading and a usual background are
both near one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xexdf.models.daily.network import Network
from xexdf.stats.kriging import Covariance, LocalKriging, Neighbours
from xexdf.stats.spliced_mixture import Terms
from xexdf.stats.vecchia import usual_covariance

PRIOR_DAYS = 10  # a mean over this many days counts half
_MOST_A_DAY = 1.0  # in roots: some days in a plume must not pass for a station's usual level
NEIGHBOURS = 16
_SEASONS = ("january", "march", "may", "july", "september", "november")
_YEAR_DAYS = 365.2425
_LARGE_CONTRAST = 0.3  # beyond it the background sees a plume that the neighbours do not, or the reverse
_LOW_LEVEL = 0.2  # keeps the log of a level finite on clean or dry days

Prior = dict[str, tuple[float, float]]  # term: (mean, sd)
SITE_TERMS: Prior = {"site_level": (0.8, 0.2), "site_background": (-0.5, 0.3)}


class SiteLevels:
    """Each fitted station's mean departure from the network, in readings and in background, kriged to a place.

    That is all that the stations can say of a day without them.
    """

    def __init__(self, network: Network) -> None:
        self.position_km = network.position_km
        reporting, distance_km = network.reporting, network.distance_km
        shared = reporting & (reporting.sum(axis=1, keepdims=True) > 1)
        levels = []
        for values in (network.observed, network.background):
            departure = np.where(shared, values - network.daily_mean(values), 0.0).clip(-_MOST_A_DAY, _MOST_A_DAY)
            levels.append(departure.sum(axis=0) / (shared.sum(axis=0) + PRIOR_DAYS))
        self._levels = np.column_stack(levels)
        everyone = np.ones((1, len(distance_km)), bool)
        covariance = usual_covariance(distance_km)
        self._kriging = LocalKriging(covariance, distance_km, self._levels[None], everyone, NEIGHBOURS)

    def at(self, neighbours: Neighbours) -> np.ndarray:
        """The two levels, on (place, 2)."""
        kriged, used = self._kriging.at(neighbours), np.isfinite(neighbours.distance_km)
        # Departures sum to zero, so without this centring the others would give away a held-out station's own.
        centre = np.column_stack([(used * level).sum(axis=1) / used.sum(axis=1) for level in self._levels.T])
        return kriged.fields[:, 0] - kriged.weight * centre


def fallback_priors(covariates: Sequence[str]) -> tuple[Prior, Prior]:
    """The priors of the location and of the log scale, in the order of `Calendar.terms`."""
    location = {"intercept": (1.0, 1.0), "background": (0.7, 0.5), "day_before": (0.0, 0.3), "day_after": (0.0, 0.3)}
    location |= dict.fromkeys(_SEASONS, (0.0, 0.3)) | SITE_TERMS
    location |= {f"covariate_{name}": (0.0, 0.1) for name in covariates}
    return location, {"intercept": (-1.5, 2.0), "background": (0.1, 0.3)} | dict.fromkeys(_SEASONS, (0.0, 0.3))


def main_priors(covariates: Sequence[str]) -> tuple[Prior, Prior]:
    """The priors of the location and of the log scale, in the order of `Neighbourhood.terms`."""
    location = {"intercept": (0.0, 0.1), "level": (0.0, 0.1), "high_level": (0.0, 0.1)}
    location |= {"lasting_contrast": (0.7, 0.35), "daily_contrast": (0.3, 0.3)}
    for name in covariates:
        location |= {f"covariate_{name}": (0.0, 0.1), f"gain_{name}": (0.0, 0.1)}
    scale = {"intercept": (-2.0, 2.0), "variance": (0.5, 0.1), "level": (0.1, 0.3), "roughness": (0.3, 0.3)}
    return location, scale | {"daily_contrast": (0.1, 0.2)}


class Calendar:
    """What the fallback needs of a time axis."""

    def __init__(self, days: np.ndarray) -> None:
        self._follows = np.diff(days) == np.timedelta64(1, "D")
        # Tents that peak in the middle of every other month. One that no data touch keeps its prior, which is what
        # widens the forecast for a season never seen.
        count = len(_SEASONS)
        phase = (days.astype(float)[:, None] - 15.0) / _YEAR_DAYS * count - np.arange(count)
        self._seasons = np.maximum(1.0 - np.abs((phase + count / 2) % count - count / 2), 0.0)

    def terms(self, background: np.ndarray, levels: np.ndarray, covariates: np.ndarray) -> Terms:
        """The fallback's terms, from `background` (place, day). A missing background gives those of a usual one."""
        today = np.where(np.isfinite(background), background, 1.0)
        change = np.zeros((len(today), today.shape[1] + 1))
        change[:, 1:-1] = np.where(self._follows, np.nan_to_num(np.diff(background)), 0.0)
        static = np.hstack([levels, covariates]).T[..., None]
        location = [1.0, today - 1.0, -change[:, :-1], change[:, 1:], *self._seasons.T, *static]
        return _stacked(np.zeros(today.shape), location, [1.0, _log_level(today), *self._seasons.T])


def _stacked(offset: np.ndarray, *designs: list[Any]) -> Terms:
    return Terms(offset, *(np.stack(np.broadcast_arrays(*columns), axis=-1) for columns in designs))


def _log_level(root: np.ndarray) -> np.ndarray:
    return np.log((root**2 + _LOW_LEVEL) / (1.0 + _LOW_LEVEL))


@dataclass(frozen=True)
class Field:
    """The daily field that is left of the stations once `slope` times the background is taken off."""

    covariance: Covariance
    sill: float
    slope: float
    usual_variance: float = 1.0  # the kriging variance at a usual held-out station


class Neighbourhood:
    """What the main regression needs of the stations."""

    def __init__(self, network: Network, field: Field) -> None:
        self._field = field
        residual = network.observed - field.slope * network.background
        covariates = np.broadcast_to(network.covariates, (len(network.days), *network.covariates.shape))
        fields = np.concatenate([residual[..., None], network.background[..., None], covariates], axis=2)
        self._kriging = LocalKriging(field.covariance, network.distance_km, fields, network.reporting, NEIGHBOURS)

    def terms(
        self, near: Neighbours, days: np.ndarray, background: np.ndarray, covariates: np.ndarray, trend: np.ndarray
    ) -> Terms:
        """The main terms on `days`, each of which has a station that reports.

        `background` and the fallback's location `trend` lie on (place, those days).
        """
        field, kriged = self._field, self._kriging.at(near, days)
        residual, their_background, *their_covariates = np.moveaxis(kriged.fields, -1, 0)
        offset = residual + field.slope * their_background + (1.0 - kriged.weight) * trend
        level = np.maximum(offset, 0.0)
        # The background's contrast with the neighbours has a lasting part, which tells of the place, and a daily
        # part, which often tells only of the background's errors.
        present = np.isfinite(background)
        contrast = np.where(present, kriged.weight * background - their_background, 0.0)
        lasting = contrast.sum(axis=1, keepdims=True) / (present.sum(axis=1, keepdims=True) + PRIOR_DAYS)
        location = [1.0, level - 1.0, np.maximum(level - 1.0, 0.0), lasting * level, contrast - lasting]
        for own, theirs in zip(covariates.T, their_covariates, strict=True):
            difference = kriged.weight * own[:, None] - theirs
            location += [difference, difference * (level - 1.0)]
        roughness = (kriged.roughness / field.sill + 1.0) / (kriged.freedom + 1.0)
        scale = [1.0, np.log(kriged.variance / field.usual_variance), _log_level(level), np.log(roughness)]
        return _stacked(offset, location, [*scale, np.log1p(((contrast - lasting) / _LARGE_CONTRAST) ** 2)])
