"""Kriging, one target at a time, so that no result depends on which other targets share a call."""

import numpy as np

from xexdf.stats.jit import kernel

JITTER = 1e-6  # on a correlation's diagonal, so that two stations may share a spot
NEIGHBOURS = 40  # with exponential correlation, nearer stations screen off the rest


@kernel
def simple_kriging_weights(between: np.ndarray, to_target: np.ndarray) -> np.ndarray:
    """Solve ``(between + JITTER I) w = to_target`` by Cholesky's method, which overwrites `between`."""
    size, weights = len(to_target), to_target.copy()
    for i in range(size):
        for j in range(i + 1):
            rest = between[i, j]
            for k in range(j):
                rest -= between[i, k] * between[j, k]
            between[i, j] = np.sqrt(rest + JITTER) if i == j else rest / between[j, j]
        for k in range(i):
            weights[i] -= between[i, k] * weights[k]
        weights[i] /= between[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            weights[i] -= between[k, i] * weights[k]
        weights[i] /= between[i, i]
    return weights


@kernel
def weighted_sum(rows: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``weights @ rows[chosen]``, without the copy."""
    result = np.zeros(rows.shape[1], rows.dtype)
    rounded = weights.astype(rows.dtype)  # stored draws are float32, which is twice as fast to sum as such
    for k in range(len(chosen)):
        row, weight = rows[chosen[k]], rounded[k]
        for j in range(len(result)):
            result[j] += weight * row[j]
    return result


@kernel
def krige(
    values: np.ndarray, correlation: np.ndarray, near: np.ndarray, distance_km: np.ndarray, range_km: float
) -> tuple[np.ndarray, float]:
    """The mean at a target of zero-mean fields `values` (station, field), and the share of their variance left.

    Only the stations `near`, as `nearest` gives them, are used.
    """
    between, to_target = np.empty((len(near), len(near))), np.empty(len(near))
    for i in range(len(near)):
        to_target[i] = np.exp(-distance_km[near[i]] / range_km)
        for j in range(len(near)):
            between[i, j] = correlation[near[i], near[j]]
    weights, left = simple_kriging_weights(between, to_target), 1.0
    for i in range(len(near)):
        left -= weights[i] * to_target[i]
    return weighted_sum(values, near, weights), max(left, 0.0)


def nearest(distance_km: np.ndarray) -> np.ndarray:
    """The stations to krige from."""
    return np.argsort(distance_km, kind="stable")[:NEIGHBOURS]


@kernel
def condition(covariance: np.ndarray, whitener: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the variance explained, at each target with `covariance` (target, station) to the data.

    `whitener` is the inverse of the data's lower Cholesky factor, and `white` the data multiplied by it.
    """
    mean, explained = np.zeros(len(covariance)), np.zeros(len(covariance))
    for target in range(len(covariance)):
        for i in range(len(white)):
            part = 0.0
            for j in range(i + 1):
                part += whitener[i, j] * covariance[target, j]
            mean[target] += part * white[i]
            explained[target] += part * part
    return mean, explained
