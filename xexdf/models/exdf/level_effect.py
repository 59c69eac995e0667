"""Under one threshold for all, how the odds of exceeding it rise with a place's background.

Each background is cut at its own quantile, so its exceedances say when a place is high but not how high. The cut does,
and the stations' logits are regressed on it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xexdf.models.exdf.occurrence import PATTERNS, lag_patterns
from xexdf.prepare.pairs import days_of

# Raising an exponential tail by its mean excess multiplies its rate by e. Given the week and the lags, the logit moves
# by about twice as much. That is the prior of the slope, for a network whose backgrounds hardly differ.
_SLOPE_MEAN, _SLOPE_SD = 2.0, 1.0
_RESIDUAL_VARIANCE = 0.5  # of the logits about the line, with the weight of two stations


@dataclass(frozen=True)
class LevelEffect:
    cuts: np.ndarray  # (station,), the background's
    unit: float  # its mean excess
    slope: np.ndarray  # (draw,)

    @classmethod
    def of(cls, data: xr.Dataset, logit: np.ndarray, region: np.ndarray, seed: int) -> LevelEffect | None:
        """From the stations' `logit` (station, pattern, draw), or None if their thresholds follow their levels."""
        if np.ptp(data["observed_threshold"].values) > 0:
            return None
        excess = data["background_excess"].values
        cuts, unit = data["background_threshold"].values, float(excess[excess > 0].mean())
        patterns = lag_patterns(days_of(data), excess > 0)[np.isfinite(excess)]
        usual = np.einsum("spd,p->sd", logit, np.bincount(patterns, minlength=len(PATTERNS)) / len(patterns))
        level = _level(cuts, cuts, unit)
        for members in (region == k for k in np.unique(region)):  # each region's curve has a level of its own
            level[members] -= level[members].mean()
            usual[members] -= usual[members].mean(0)
        squares, cross = level @ level, level @ usual
        residual = (usual**2).sum(0) - cross**2 / max(squares, 1e-12)
        variance = (residual + 2 * _RESIDUAL_VARIANCE) / (len(level) - region.max())
        precision = squares / variance + _SLOPE_SD**-2
        mean = (cross / variance + _SLOPE_MEAN / _SLOPE_SD**2) / precision
        return cls(cuts, unit, mean + np.random.default_rng([seed, 5]).standard_normal(len(mean)) / np.sqrt(precision))

    def shift(self, cuts: np.ndarray, donor: np.ndarray) -> np.ndarray:
        """What to add to the logits of the stations `donor` (place, draw), at places with background `cuts`."""
        own, theirs = (_level(values, self.cuts, self.unit) for values in (cuts, self.cuts))
        return self.slope * (own[:, None] - theirs[donor])


def _level(cuts: np.ndarray, stations: np.ndarray, unit: float) -> np.ndarray:
    """Nearly the logarithm, scaled so that about the stations' usual cut it counts mean excesses."""
    return np.arcsinh(cuts / unit) * np.hypot(np.median(stations) / unit, 1.0)
