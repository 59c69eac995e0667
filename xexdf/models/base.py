"""The interface between a model and the rest of the package: prediction, validation and export never ask which."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from xexdf.models.fit import Fit
    from xexdf.models.priors import Priors
    from xexdf.stats.convergence import Convergence

GOOD_RHAT, GOOD_ESS = 1.01, 400


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of `fit`. None leaves the choice to the model."""

    seed: int
    chains: int = 4
    draws: int | None = None
    priors: Priors | None = None
    basis_size: int | None = None
    range_km: float | None = None
    beta_range_km: float | None = None  # where beta's range differs from alpha's
    covariates: tuple[str, ...] = ()  # numeric coordinates on `station`
    progress: bool = False


@dataclass(frozen=True)
class Estimate:
    """What a model learned. All of it goes into a saved fit."""

    posterior: xr.Dataset  # on (chain, draw, ...)
    settings: dict[str, Any]  # plain JSON
    constants: xr.Dataset = field(default_factory=xr.Dataset)  # fitted arrays that have no draws
    convergence: Convergence | None = None  # if the model has already checked it


@dataclass(frozen=True)
class Request:
    """What is the same for every place of one prediction."""

    days: np.ndarray  # datetime64[D], ascending, perhaps with gaps: the time axis of `Places.background`
    wanted: np.ndarray  # indices into `days` of the days to predict; the others only lend context, such as lags
    draws: int
    seed: int
    # Pairs (`observed` and `background` on station and time) from `stations=`, in the fit's units. They replace the
    # fitted readings on the days that they cover.
    readings: xr.Dataset | None = None


@dataclass(frozen=True)
class Places:
    """A block of target places, each with a background on at least one day."""

    position_km: np.ndarray  # (place, 3), Earth-centred
    background: np.ndarray  # (place, day) in the fit's units, NaN where missing
    covariates: np.ndarray  # (place, covariate), finite, in the order of `FitOptions.covariates`
    background_threshold: np.ndarray  # (place,)
    threshold: np.ndarray  # (place,), the central estimate of the threshold that a station there would have
    threshold_draws: np.ndarray  # (place, draw), its uncertainty
    station: np.ndarray | None = None  # (place,), the fitted station of the same name and position, or -1


class Forecast(ABC):
    """The predictive distribution at one place, on the wanted days.

    Days run along the last axis of every result. The caller blanks days whose background is missing, so a model may
    return anything there.
    """

    @abstractmethod
    def exceedance(self) -> tuple[np.ndarray, np.ndarray]:
        """The probability of exceeding the threshold, and the mean excess over it (zeros included)."""

    @abstractmethod
    def excess_quantile(self, levels: np.ndarray) -> np.ndarray:
        """Quantiles of the excess (zeros included), on (level, day)."""

    @abstractmethod
    def survival(self, limit: float) -> np.ndarray:
        """The probability of a value strictly above `limit`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """`Request.draws` draws of the excess and of the value (NaN where censored), each on (draw, day)."""


class ValueForecast(Forecast):
    """A forecast of the whole distribution, whose excesses follow from its values."""

    threshold: float

    @abstractmethod
    def value_mean(self) -> np.ndarray:
        """The mean value."""

    @abstractmethod
    def value_quantile(self, levels: np.ndarray) -> np.ndarray:
        """Quantiles of the value, on (level, day)."""

    @abstractmethod
    def draw_values(self, rng: np.random.Generator) -> np.ndarray:
        """`Request.draws` draws of the value, on (draw, day)."""

    def excess_quantile(self, levels: np.ndarray) -> np.ndarray:
        return np.maximum(self.value_quantile(levels) - self.threshold, 0.0)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        values = self.draw_values(rng)
        return np.maximum(values - self.threshold, 0.0), values


class Predictor(ABC):
    """A fit made ready for one request: plain arrays, sent to each worker once and shared between its threads."""

    @abstractmethod
    def forecasts(self, places: Places) -> Iterator[Forecast]:
        """One forecast for each place, in order. Not one bit of it may depend on the other places in the block."""


class Model(ABC):
    """A way to fuse stations with a background."""

    name: ClassVar[str]
    whole_distribution: ClassVar[bool]  # its forecasts are `ValueForecast`s
    uses_same_day_readings: ClassVar[bool] = False  # takes `stations=`, and predicts outside the fitted period
    options: ClassVar[frozenset[str]]  # the fields of `FitOptions` from `priors` to `covariates` that it takes

    @abstractmethod
    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        """Fit checked, censored pairs: float64 on (station, time), with ascending days that may have gaps."""

    @abstractmethod
    def predictor(self, fit: Fit, request: Request) -> Predictor:
        """Prepare to predict, without Dask."""
