"""Cubic B-splines on equally spaced knots, kept as the four that are not zero at each point."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

ORDER = 4


class BasisRows(NamedTuple):
    """Row j of the basis matrix holds ``weights[j]`` in columns ``first[j]`` to ``first[j] + 3``."""

    first: np.ndarray
    weights: np.ndarray


def basis_rows(position: np.ndarray, size: int) -> BasisRows:
    """Evaluate `size` splines at positions from 0 (the first day) to 1 (the last)."""
    knots = np.pad(np.linspace(0, 1, size - ORDER + 2), ORDER - 1, mode="edge")
    matrix = BSpline.design_matrix(position, knots, ORDER - 1)
    return BasisRows(matrix.indices[::ORDER].astype(np.int64), matrix.data.reshape(-1, ORDER))


def gram_bands(rows: BasisRows, present: np.ndarray, size: int) -> np.ndarray:
    """B'WB, with each series' weights W in `present`: ``bands[series, r, k]`` is its entry (r, r + k)."""
    series, point = np.nonzero(present)
    bands = np.zeros((len(present) * size, ORDER))
    for row in range(ORDER):
        slot = series * size + rows.first[point] + row
        for column in range(row, ORDER):
            products = rows.weights[point, row] * rows.weights[point, column] * present[series, point]
            bands[:, column - row] += np.bincount(slot, products, len(bands))
    return bands.reshape(len(present), size, ORDER)


def project(rows: BasisRows, values: np.ndarray, size: int) -> np.ndarray:
    """B'y for each series in `values` (series, point), skipping NaN."""
    series, point = np.nonzero(np.isfinite(values))
    slots = (series * size + rows.first[point])[:, None] + np.arange(ORDER)
    terms = rows.weights[point] * values[series, point, None]
    return np.bincount(slots.ravel(), terms.ravel(), len(values) * size).reshape(len(values), size)
