"""exdf-daily behind the common interface."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr
from threadpoolctl import threadpool_limits

from xexdf.models.base import Estimate, FitOptions, Model, Predictor, Request
from xexdf.models.daily.estimate import estimate
from xexdf.models.daily.forecast import DailyPredictor

if TYPE_CHECKING:
    from xexdf.models.fit import Fit


class DailyModel(Model):
    """The whole distribution, with a generalised Pareto tail, given the background and the day's stations."""

    name = "exdf-daily"
    whole_distribution = True
    uses_same_day_readings = True
    options = frozenset({"covariates"})

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        with threadpool_limits(1):  # the matrices are thin, and threads would change the last bits of their sums
            return estimate(pairs, options)

    def predictor(self, fit: Fit, request: Request) -> Predictor:
        return DailyPredictor(fit, request)
