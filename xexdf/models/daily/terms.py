"""The terms of the two regressions, and their priors. Fitting and prediction build them with the same code.

The *fallback* regression knows the background and a place's usual level. The *main* one also knows the day's
neighbouring stations. Everything is on the square-root scale, where a usual reading and a usual background are
both near one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xexdf.models.daily.levels import DAYS_TO_TRUST_A_MEAN
from xexdf.models.daily.network import Network
from xexdf.stats.local_kriging import Covariance, LocalKriging, nearest_first

NEIGHBOURS = 16
_SEASONS = ("january", "march", "may", "july", "september", "november")
_YEAR_DAYS = 365.2425
_LARGE_CONTRAST = 0.3  # beyond it the background sees a plume that the neighbours do not, or the reverse
_LOW_LEVEL = 0.2  # keeps the log of a level finite on clean or dry days

Prior = dict[str, tuple[float, float]]  # term: (mean, sd)
SITE_TERMS: Prior = {"site_level": (0.8, 0.2), "site_background": (-0.5, 0.3)}


class Terms(NamedTuple):
    """location = offset + `location` @ coefficients, and log scale = `scale` @ coefficients, for each row."""

    offset: np.ndarray
    location: np.ndarray
    scale: np.ndarray

    def rows(self, index: np.ndarray) -> Terms:
        return Terms(*(part[index] for part in self))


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
        """The fallback's terms on every day at one place. A missing background gives those of a usual one."""
        today = np.where(np.isfinite(background), background, 1.0)
        change = np.diff(background)
        change = np.where(self._follows & np.isfinite(change), change, 0.0)
        ones = np.ones(len(today))
        location = [ones, today - 1.0, np.append(0.0, -change), np.append(change, 0.0), self._seasons]
        location.append(np.tile(np.append(levels, covariates), (len(today), 1)))
        scale = [ones, _log_level(today), self._seasons]
        return Terms(np.zeros(len(today)), np.column_stack(location), np.column_stack(scale))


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
        self,
        distance_km: np.ndarray,
        days: np.ndarray,
        background: np.ndarray,
        covariates: np.ndarray,
        fallback: np.ndarray,
        without: int = -1,
    ) -> Terms:
        """The main terms at one place on `days`, each of which has a background there and a station other than
        `without`. `background` and the fallback's location `fallback` are given on those days.
        """
        field = self._field
        kriged = self._kriging.at(distance_km, nearest_first(distance_km, without), days)
        offset = kriged.fields[0] + field.slope * kriged.fields[1] + (1.0 - kriged.weight) * fallback
        level = np.maximum(offset, 0.0)
        # The background's contrast with the neighbours has a lasting part, which tells of the place, and a daily
        # part, which often tells only of the background's errors.
        contrast = kriged.weight * background - kriged.fields[1]
        lasting = contrast.sum() / (len(days) + DAYS_TO_TRUST_A_MEAN)
        ones = np.ones(len(days))
        location = [ones, level - 1.0, np.maximum(level - 1.0, 0.0), lasting * level, contrast - lasting]
        for own, theirs in zip(covariates, kriged.fields[2:], strict=True):
            difference = kriged.weight * own - theirs
            location += [difference, difference * (level - 1.0)]
        roughness = (kriged.roughness / field.sill + 1.0) / (kriged.freedom + 1.0)
        scale = [ones, np.log(kriged.variance / field.usual_variance), _log_level(level), np.log(roughness)]
        scale.append(np.log1p(((contrast - lasting) / _LARGE_CONTRAST) ** 2))
        return Terms(offset, np.column_stack(location), np.column_stack(scale))
