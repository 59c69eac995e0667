"""Both thresholds at places without a station."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xexdf.models.base import Places, Request, Thresholds
from xexdf.models.fit import Fit
from xexdf.prepare.censor import series_quantile
from xexdf.prepare.pairs import SOURCES, days_of
from xexdf.stats.geometry import cartesian_km, chord_km
from xexdf.stats.threshold_surface import ThresholdSurface

_ENOUGH_DAYS = 0.9  # the share of the fitted days from which a background gives its own quantile


class ThresholdRule:
    """How a fit's thresholds carry over to other places."""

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
        self.place_bytes = 32 * (request.draws + len(position))

    def at(self, places: Places) -> Thresholds:
        """A target that is a fitted station keeps that station's own thresholds."""
        surface, position_km, background, station = self.surface, places.position_km, places.background, places.station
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
        return Thresholds(cut, threshold, draws)


def rule_settings(data: xr.Dataset) -> dict[str, object]:
    """What a fit to the censored pairs `data` stores of its rule."""
    level = data["background_threshold"].attrs.get("quantile")
    if level is None:  # the user's own thresholds
        level = 1 - (data["background_excess"] > 0).sum() / data["background"].count()
    excess = data["observed_excess"].values
    position = cartesian_km(data["longitude"], data["latitude"])
    cuts = [data[f"{source}_threshold"].values for source in SOURCES]
    unit = float(excess[excess > 0].mean()) / 4
    surface = ThresholdSurface(position, cuts[0], cuts[1], unit)
    return {"background_quantile": float(level), "surface": {"unit": unit, "candidates": surface.candidates}}
