"""The fixed arrays and the state of the hierarchy, in the form that its kernels take."""

from typing import NamedTuple

import numpy as np

from xexdf.models.priors import Priors
from xexdf.stats.kriging import JITTER
from xexdf.stats.lanes import WIDTH

ALPHA, BETA, NOISE = 0, 1, 2  # rows of `Fields.variance`
VARIANCES = ("variance_alpha", "variance_beta", "variance_c")
FIELDS = ("alpha", "beta", "c", "d")


class HierarchyPrior(NamedTuple):
    """The correlation of alpha and of beta between stations, factorised once, and the priors."""

    precision: np.ndarray  # (2, station, station)
    precision_sums: np.ndarray  # (station,), the row sums of alpha's
    modes: np.ndarray  # (2, mode, station), eigenvectors, the smoothest first
    loadings: np.ndarray  # (2, station, mode), the same, transposed
    spectrum: np.ndarray  # (2, mode), eigenvalues
    same_range: bool
    # Whether any station has data under each spline. Where none has, alpha, beta and c keep their prior: they are
    # left out of the sweeps, which they would only slow, and drawn afresh for each stored draw.
    linked: np.ndarray
    gamma: np.ndarray  # (3, 2), shape and rate for each precision
    d_mean: float
    d_variance: float


class Fields(NamedTuple):
    """The state of the hierarchy. Every array ends in the lane axis."""

    alpha: np.ndarray  # (basis, station, lane), like beta, c and d
    beta: np.ndarray
    c: np.ndarray
    d: np.ndarray
    variance: np.ndarray  # (3, lane)
    stream: np.ndarray
    work: np.ndarray  # (3, basis, station, lane), scratch
    sums: np.ndarray  # (3, station, lane), scratch
    centre: np.ndarray  # (basis, lane): the mean of one station's alpha given the others'


def build_prior(distance_km: np.ndarray, ranges_km: list[float], linked: np.ndarray, priors: Priors) -> HierarchyPrior:
    """Factorise exp(-km / range) for alpha's and beta's range: the only step that is cubic in stations."""
    identity = np.eye(len(distance_km))
    factors = {km: np.linalg.eigh(np.exp(-distance_km / km) + JITTER * identity) for km in set(ranges_km)}
    spectrum = np.array([factors[km].eigenvalues[::-1] for km in ranges_km])
    loadings = np.ascontiguousarray([factors[km].eigenvectors[:, ::-1] for km in ranges_km])
    modes = np.ascontiguousarray(loadings.swapaxes(1, 2))
    gamma = np.array([priors.precision_alpha, priors.precision_beta, priors.precision_c])
    precision = (loadings / spectrum[:, None, :]) @ modes
    correlation = precision, precision[ALPHA].sum(1), modes, loadings, spectrum, len(factors) == 1
    return HierarchyPrior(*correlation, linked, gamma, priors.d_mean, priors.d_variance)


def start_fields(levels: np.ndarray, size: int, rngs: list[np.random.Generator], stream: np.ndarray) -> Fields:
    """Scatter c and d above `levels` (2, station), and the variances over two orders of magnitude."""
    shape = (size, levels.shape[1], WIDTH)
    c, d = np.stack([levels[:, None] + rng.uniform(0, 1, (2, *shape[:2])) for rng in rngs], axis=-1)
    variance = np.stack([10 ** rng.uniform(-1.5, 0.5, 3) for rng in rngs], axis=-1)
    scratch = np.zeros((3, *shape)), np.zeros((3, *shape[1:])), np.zeros((size, WIDTH))
    return Fields(np.zeros(shape), np.ones(shape), c, d, variance, stream, *scratch)
