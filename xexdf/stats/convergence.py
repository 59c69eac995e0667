"""R-hat and effective sample size, fast enough to check every parameter of every fit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_SHORTLIST = 12
_BLOCK = 256


class Convergence(NamedTuple):
    """The largest R-hat among the scalar parameters, and the lowest bulk ESS among all."""

    rhat: float
    rhat_name: str
    ess: float
    ess_name: str


def rhat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat of draws on (chain, draw, ...). A lone chain is compared half with half."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, *draws.shape[2:])
    with np.errstate(invalid="ignore", divide="ignore"):
        return array_stats.rhat(draws, chain_axis=0, draw_axis=1)


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    """Bulk effective sample size of draws on (chain, draw, ...)."""
    from arviz_stats.base import array_stats

    return array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")


def screen_ess(draws: np.ndarray) -> np.ndarray:
    """ESS of (chain, draw, parameter) by Geyer's monotone sequence, without ranks and without unneeded lags."""
    chains, length = 2 * len(draws), draws.shape[1] // 2
    halves = draws[:, : 2 * length].reshape(chains, length, -1)
    means = halves.mean(1, keepdims=True)
    centred = halves - means

    def covariance(lag: int) -> np.ndarray:
        return np.einsum("cdp,cdp->p", centred[:, : length - lag], centred[:, lag:]) / (chains * length)

    at_zero = covariance(0)
    within = at_zero * length / (length - 1)
    variance = np.maximum(at_zero + means.var(0, ddof=1)[0], 1e-30)
    pair = 2 - (within - covariance(1)) / variance
    time = 2 * pair - 1
    live = np.arange(len(time))
    for lag in range(2, length - 1, 2):
        pair = np.clip(2 - (2 * within[live] - covariance(lag) - covariance(lag + 1)) / variance[live], 0, pair)
        time[live] += 2 * pair
        going = pair > 0
        if not going.any():
            break
        if going.mean() < 0.3:
            live, pair, centred = live[going], pair[going], np.compress(going, centred, axis=2)
    return np.where(at_zero > 0, chains * length / np.maximum(time, 0.1), np.inf)


def slowest(draws: np.ndarray) -> np.ndarray:
    """The few columns of (chain, draw, parameter) that seem to have the lowest ESS."""
    rough = np.concatenate([screen_ess(draws[..., at : at + _BLOCK]) for at in range(0, draws.shape[2], _BLOCK)])
    return draws[..., np.argsort(rough)[:_SHORTLIST]]


def check_convergence(posterior: Mapping[str, np.ndarray]) -> Convergence:
    """Screen every parameter, then let ArviZ judge the scalars and the slowest few of each array."""
    rhats, sizes = {}, {}
    for name, draws in posterior.items():
        flat = draws.reshape(*draws.shape[:2], -1)
        if flat.shape[2] == 0:
            continue
        if draws.ndim == 2 and np.ptp(draws) > 0:
            rhats[name] = float(rhat(draws))
        sizes[name] = float(bulk_ess(slowest(flat)).min())
    highest, lowest = max(rhats, key=rhats.__getitem__, default=""), min(sizes, key=sizes.__getitem__)
    return Convergence(rhats.get(highest, 1.0), highest, sizes[lowest], lowest)
