"""Both thresholds at the places of a prediction."""

import numpy as np
from scipy.special import ndtri

from xexdf.models.base import Places, Request
from xexdf.models.fit import Fit
from xexdf.prepare.censor import series_quantile
from xexdf.prepare.pairs import days_of
from xexdf.stats.geometry import cartesian_km, chord_km
from xexdf.stats.threshold_surface import ThresholdSurface

_ENOUGH_DAYS = 0.9  # the share of the fitted days from which a background gives its own quantile


class Thresholds:
    """Completes a block of targets into `Places`."""

    def __init__(self, fit: Fit, request: Request) -> None:
        data, settings = fit.data, fit.settings["thresholds"]
        position = cartesian_km(data["longitude"], data["latitude"])
        cuts = data["observed_threshold"].values, data["background_threshold"].values
        self.surface = ThresholdSurface(position, *cuts, **settings["surface"])
        self.level = settings["background_quantile"]
        self.fitted_days = np.isin(request.days, days_of(data))
        # The quantile of a few weeks, or of another year, is not the threshold that the model was fitted with.
        self.borrowed = bool(self.fitted_days.sum() < _ENOUGH_DAYS * data.sizes["time"])
        ranks = np.random.default_rng([request.seed, 4]).permutation(request.draws)
        self.scores = ndtri((ranks + 0.5) / request.draws)

    def places(
        self, position_km: np.ndarray, background: np.ndarray, covariates: np.ndarray, station: np.ndarray
    ) -> Places:
        """A target that is a fitted station keeps that station's own thresholds."""
        surface = self.surface
        closeness = 1 / (chord_km(position_km, surface.position_km) ** 2 + 1e-6)
        cut = (closeness * surface.background).sum(1) / closeness.sum(1)
        if not self.borrowed:
            own = series_quantile(background[:, self.fitted_days], self.level)
            cut = np.where(np.isnan(own), cut, own)
        known = station >= 0
        cut[known] = surface.background[station[known]]
        threshold, draws = surface.at(position_km, cut, self.scores)
        threshold[known] = surface.observed[station[known]]
        draws[known] = threshold[known, None]
        return Places(position_km, background, covariates, cut, threshold, draws, station)
