"""Classical estimates from a sample of excesses, with standard errors, for choosing a threshold."""

import numpy as np
from scipy.optimize import minimize_scalar

# Candidates for log(1 + shape * largest excess / scale). The count is even, so none is zero.
_GRID = np.linspace(-12.0, 16.0, 64)


def mean_with_error(excess: np.ndarray, cluster: np.ndarray | None = None) -> tuple[float, float]:
    """The mean and its standard error. Excesses with the same `cluster` number may depend on each other."""
    influence = (excess - excess.mean())[None] / len(excess)
    return excess.mean(), np.sqrt(_covariance(influence, np.arange(len(excess)) if cluster is None else cluster)[0, 0])


def fit_gpd(excess: np.ndarray) -> tuple[float, float]:
    """Maximum-likelihood shape and scale, or NaN if the likelihood has no peak at a shape above -1.

    Given shape / scale, the best shape is the mean of log(1 + excess * shape / scale), so one dimension is searched.
    """
    unit = excess.max()
    values, counts = np.unique(excess / unit, return_counts=True)

    def profile(at: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        slope = np.where(at == 0, 1e-12, np.expm1(at))
        shape = np.log1p(slope[..., None] * values) @ counts / len(excess)
        return np.log(shape / slope) + shape, shape, shape / slope

    loss, shape, _ = profile(_GRID)
    peaks = 1 + np.flatnonzero((loss[1:-1] <= loss[:-2]) & (loss[1:-1] <= loss[2:]) & (shape[1:-1] > -1))
    if not len(peaks):
        return np.nan, np.nan
    best = peaks[np.argmin(loss[peaks])]
    found = minimize_scalar(lambda at: profile(at)[0], bounds=_GRID[[best - 1, best + 1]], options={"xatol": 1e-7})
    _, shape, scale = profile(found.x)
    return float(shape), float(scale * unit)


def gpd_covariance(excess: np.ndarray, shape: float, scale: float, cluster: np.ndarray | None = None) -> np.ndarray:
    """The covariance of the estimated (shape, scale): inverse Fisher information or, given clusters, the sandwich.

    It is NaN for a shape of -0.5 or less, where the estimates are not asymptotically normal.
    """
    if not shape > -0.5:
        return np.full((2, 2), np.nan)
    inverse = (1 + shape) / len(excess) * np.array([[1 + shape, -scale], [-scale, 2 * scale**2]])
    if cluster is None:
        return inverse
    shape = shape if abs(shape) > 1e-5 else 1e-5  # the score divides by it
    ratio = excess / scale
    damped = (1 + shape) * ratio / (1 + shape * ratio)
    score = np.array([np.log1p(shape * ratio) / shape**2 - damped / shape, (damped - 1) / scale])
    return _covariance(inverse @ score, cluster)


def _covariance(influence: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    index = np.unique(cluster, return_inverse=True)[1]
    sums = np.array([np.bincount(index, row) for row in influence])
    count = sums.shape[1]
    return sums @ sums.T * (count / (count - 1) if count > 1 else np.nan)
