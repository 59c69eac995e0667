"""ExDF behind the model interface."""

import numpy as np
import xarray as xr

from xexdf.models.base import Estimate, FitOptions, Model, Predictor, Request
from xexdf.models.exdf.occurrence import TERMS
from xexdf.models.exdf.predictor import ExdfPredictor
from xexdf.models.exdf.sampler import ExdfSampler
from xexdf.models.fit import Fit
from xexdf.models.hierarchy.layout import choose_layout, sample_posterior
from xexdf.models.priors import Priors

SPLINES_PER_YEAR = 6


class ExdfModel(Model):
    """Censored exceedances, with the stations' GPD scale tied to the background's."""

    name = "exdf"
    whole_distribution = False
    options = frozenset({"priors", "basis_size", "range_km", "beta_range_km"})

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        excess = np.array([pairs["observed_excess"].values, pairs["background_excess"].values])
        levels = np.log([source[source > 0].mean() for source in excess])
        layout = choose_layout(pairs, excess, levels, options.priors or Priors(), options, SPLINES_PER_YEAR)
        return sample_posterior(ExdfSampler(excess, layout), layout, pairs, options, {"term": list(TERMS)})

    def predictor(self, fit: Fit, request: Request) -> Predictor:
        return ExdfPredictor(fit, request)
