"""exdf-daily behind the common interface."""

from types import MappingProxyType

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from xexdf.errors import InputError
from xexdf.models.base import Estimate, FitOptions, Model, Predictor, Request
from xexdf.models.daily.estimate import estimate
from xexdf.models.daily.forecast import DailyPredictor
from xexdf.models.fit import Fit
from xexdf.prepare.pairs import name_some


class DailyModel(Model):
    """The whole distribution, with a generalised Pareto tail, given the background and the day's stations."""

    whole_distribution = True
    uses_same_day_readings = True
    options = MappingProxyType({"covariates": lambda _, names: (names,) if isinstance(names, str) else tuple(names)})

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        _check_covariates(pairs, options.own.get("covariates", ()))
        with threadpool_limits(1):  # the matrices are thin, and threads would change the last bits of their sums
            return estimate(pairs, options)

    def predictor(self, fit: Fit, request: Request) -> Predictor:
        return DailyPredictor(fit, request)


def _check_covariates(data: xr.Dataset, names: tuple[str, ...]) -> None:
    numeric = [str(name) for name, c in data.coords.items() if c.dims == ("station",) and c.dtype.kind in "fiub"]
    for name in names:
        if name not in numeric:
            raise InputError(
                f"The stations have no numeric coordinate {name!r}; they have {', '.join(numeric)}. "
                "Add it as a column of the site table."
            )
        unknown = ~np.isfinite(data[name].values)
        if unknown.any():
            raise InputError(f"{name!r} is missing at {name_some(data['station'].values[unknown])}. Fill it in.")
