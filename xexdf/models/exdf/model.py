"""ExDF behind the model interface."""

import dataclasses

import numpy as np
import xarray as xr

from xexdf.models.base import Estimate, FitOptions, Predictor, Request
from xexdf.models.chains import pilot_means
from xexdf.models.exdf.occurrence import TERMS
from xexdf.models.exdf.predictor import ExdfPredictor
from xexdf.models.exdf.sampler import ExdfSampler
from xexdf.models.fit import Fit
from xexdf.models.hierarchy.layout import HierarchyModel, choose_layout, sample_posterior
from xexdf.models.priors import PAPER_SHAPE_SCALE, Priors
from xexdf.stats.basis import ORDER

SPLINES_PER_YEAR = 48
_PILOT_SWEEPS, _PILOT_DRAWS = 150, 40
_LOWEST_SHAPE, _SHRINK, _MOST_SHRINKS = -0.42, 0.75, 5
_NEAR_BOUND, _SHARE_AT_BOUND = 0.48, 0.1


class ExdfModel(HierarchyModel):
    """Censored exceedances, with the stations' GPD scale tied to the background's."""

    whole_distribution = False
    bound_advice = (
        "The posterior of {} sits at the bound of -0.5 or 0.5. At the lower bound the splines are following single "
        "episodes: lower basis_size=. At the upper one, look for faulty readings, or try another threshold."
    )

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        excess = self.variogram_series(pairs)[0]
        levels = np.log([np.median(source[source > 0]) for source in excess])
        priors = _with_shape_scales(options.own.get("priors", Priors()), excess > 0)
        layout = choose_layout(pairs, excess, levels, priors, options, SPLINES_PER_YEAR)
        sampler = ExdfSampler(excess, layout)
        # More splines predict better, until they trace single episodes and the shape runs into its bound.
        for _ in range(0 if "basis_size" in options.own else _MOST_SHRINKS):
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

    def at_bound(self, estimate: Estimate) -> list[str]:
        shapes = estimate.posterior[["shape_y", "shape_x"]]
        return [str(name) for name, draws in shapes.items() if (abs(draws) > _NEAR_BOUND).mean() > _SHARE_AT_BOUND]

    def variogram_series(self, pairs: xr.Dataset) -> tuple[np.ndarray, str]:
        excess = np.array([pairs["observed_excess"].values, pairs["background_excess"].values])
        return excess, pairs["observed"].attrs["units"]


def _with_shape_scales(priors: Priors, exceeds: np.ndarray) -> Priors:
    """The likelihood counts an episode once for each station, so the shapes' priors are weighted up to match."""
    y, x = PAPER_SHAPE_SCALE * exceeds.any(1).sum(1) / exceeds.sum((1, 2))
    return dataclasses.replace(priors, shape_y_scale=priors.shape_y_scale or y, shape_x_scale=priors.shape_x_scale or x)
