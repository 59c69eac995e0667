"""ExDF behind the model interface."""

import dataclasses

import numpy as np
import xarray as xr

from xexdf.models.base import Estimate, FitOptions, Model, Predictor, Request
from xexdf.models.chains import pilot_means
from xexdf.models.exdf.occurrence import TERMS
from xexdf.models.exdf.predictor import ExdfPredictor
from xexdf.models.exdf.sampler import ExdfSampler
from xexdf.models.fit import Fit
from xexdf.models.hierarchy.layout import choose_layout, sample_posterior
from xexdf.models.priors import PAPER_SHAPE_SCALE, Priors
from xexdf.stats.basis import ORDER

SPLINES_PER_YEAR = 48
_PILOT_SWEEPS, _PILOT_DRAWS = 150, 40
_LOWEST_SHAPE, _SHRINK, _MOST_SHRINKS = -0.42, 0.75, 5


class ExdfModel(Model):
    """Censored exceedances, with the stations' GPD scale tied to the background's."""

    name = "exdf"
    whole_distribution = False
    options = frozenset({"priors", "basis_size", "range_km", "beta_range_km"})

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        excess = np.array([pairs["observed_excess"].values, pairs["background_excess"].values])
        levels = np.log([np.median(source[source > 0]) for source in excess])
        priors = _with_shape_scales(options.priors or Priors(), excess > 0)
        layout = choose_layout(pairs, excess, levels, priors, options, SPLINES_PER_YEAR)
        sampler = ExdfSampler(excess, layout)
        # More splines predict better, until they trace single episodes and the shape runs into its bound.
        for _ in range(0 if options.basis_size else _MOST_SHRINKS):
            if (
                layout.size == ORDER
                or pilot_means(sampler, options.seed, _PILOT_SWEEPS, _PILOT_DRAWS)["shape_y"] > _LOWEST_SHAPE
            ):
                break
            layout = dataclasses.replace(layout, size=max(ORDER, round(_SHRINK * layout.size)))
            sampler = ExdfSampler(excess, layout)
        return sample_posterior(sampler, layout, pairs, options, {"term": list(TERMS)})

    def predictor(self, fit: Fit, request: Request) -> Predictor:
        return ExdfPredictor(fit, request)


def _with_shape_scales(priors: Priors, exceeds: np.ndarray) -> Priors:
    """The likelihood counts an episode once for each station, so the shapes' priors are weighted up to match."""
    y, x = PAPER_SHAPE_SCALE * exceeds.any(1).sum(1) / exceeds.sum((1, 2))
    return dataclasses.replace(priors, shape_y_scale=priors.shape_y_scale or y, shape_x_scale=priors.shape_x_scale or x)
