"""Kriging of each day's field from the nearest stations that reported on that day.

The work is linear in the number of stations, and missing readings cost nothing extra.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xexdf.stats.jit import kernel

# The farthest few neighbours fade out, so that a map shows no seam where one neighbour replaces another.
_FADING = 4


@dataclass(frozen=True)
class Covariance:
    """common + exp(-km / range_km) + nugget, in units of the variance of the exponential part."""

    range_km: float
    common: float
    nugget: float

    def between(self, distance_km: np.ndarray) -> np.ndarray:
        """The covariance of two distinct instruments, even if they stand at one spot."""
        return self.common + np.exp(-distance_km / self.range_km)

    @property
    def total(self) -> float:
        """The variance of one reading."""
        return self.common + 1.0 + self.nugget


class Kriged(NamedTuple):
    """What the neighbours say of one place, with days on the last axis."""

    fields: np.ndarray  # (field, day), the weighted sum of each field
    weight: np.ndarray  # the sum of the weights, zero on a day without neighbours
    variance: np.ndarray  # of a reading at the place, in the units of `Covariance`
    roughness: np.ndarray  # the neighbours' whitened sum of squares in field 0, about their own mean
    freedom: np.ndarray  # its degrees of freedom


class LocalKriging:
    """Simple kriging of `fields` (day, station, field), which are read only where `reporting` (day, station)."""

    def __init__(
        self, covariance: Covariance, distance_km: np.ndarray, fields: np.ndarray, reporting: np.ndarray, size: int
    ) -> None:
        self._covariance, self._size = covariance, size
        self._between = covariance.between(distance_km)
        self._fields, self._reporting = np.ascontiguousarray(fields), np.ascontiguousarray(reporting)

    def at(self, distance_km: np.ndarray, candidates: np.ndarray, days: np.ndarray) -> Kriged:
        """Krige a place that lies `distance_km` from each station, from `candidates` (nearest first), on `days`."""
        distance_km = distance_km[candidates]
        to_place, total = self._covariance.between(distance_km), self._covariance.total
        out = np.zeros((self._fields.shape[2] + 4, len(days)))
        _krige(
            candidates,
            distance_km,
            to_place,
            self._between,
            total,
            self._fields,
            self._reporting,
            days,
            self._size,
            out,
        )
        return Kriged(out[4:], out[0], out[1], out[2], out[3])


def nearest_first(distance_km: np.ndarray, without: int = -1) -> np.ndarray:
    """The stations in order of distance, less the one numbered `without`."""
    order = np.argsort(distance_km, kind="stable")
    return order[order != without]


@kernel
def _whiten(factor: np.ndarray, vector: np.ndarray, count: int) -> None:
    """Forward substitution in place. The diagonal of `factor` holds reciprocals."""
    for row in range(count):
        rest = vector[row]
        for column in range(row):
            rest -= factor[row, column] * vector[column]
        vector[row] = rest * factor[row, row]


@kernel
def _factorise(
    stations: np.ndarray, fade: np.ndarray, count: int, between: np.ndarray, total: float, factor: np.ndarray
) -> None:
    """Cholesky factor of the neighbours' covariance, column by column so that the inner sums are independent."""
    for column in range(count):
        pivot = total
        for inner in range(column):
            pivot -= factor[column, inner] ** 2
        reciprocal = 1.0 / np.sqrt(pivot)
        factor[column, column] = reciprocal
        for row in range(column + 1, count):
            rest = fade[row] * fade[column] * between[stations[column], stations[row]]
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            factor[row, column] = rest * reciprocal


@kernel
def _fade(ranks: np.ndarray, found: int, size: int, distance_km: np.ndarray, fade: np.ndarray) -> None:
    """Factors that fall from one to zero at the distance of the first station left out."""
    edge = distance_km[ranks[size]] if found > size else 0.0
    width = edge - distance_km[ranks[size - _FADING]] if found > size else 0.0
    for slot in range(min(found, size)):
        fade[slot] = min(1.0, (edge - distance_km[ranks[slot]]) / width) if width > 0.0 else 1.0


@kernel
def _krige(
    candidates: np.ndarray,
    distance_km: np.ndarray,
    to_place: np.ndarray,
    between: np.ndarray,
    total: float,
    fields: np.ndarray,
    reporting: np.ndarray,
    days: np.ndarray,
    size: int,
    out: np.ndarray,
) -> None:
    ranks, stations = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    factor = np.zeros((size, size))
    fade, weights, ones, whitened = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    previous, variance, freedom = -1, total, 0.0
    for index in range(len(days)):
        day, found, changed = days[index], 0, False
        for rank in range(len(candidates)):
            if reporting[day, candidates[rank]]:
                changed |= ranks[found] != rank
                ranks[found], stations[found] = rank, candidates[rank]
                found += 1
                if found > size:
                    break
        count = min(found, size)
        if changed or found != previous:  # most days have the same neighbours as the day before
            previous, variance, freedom = found, total, -1.0
            _fade(ranks, found, size, distance_km, fade)
            _factorise(stations, fade, count, between, total, factor)
            for slot in range(count):
                weights[slot], ones[slot] = fade[slot] * to_place[ranks[slot]], fade[slot]
                freedom += fade[slot] ** 2
            _whiten(factor, weights, count)
            _whiten(factor, ones, count)
            for row in range(count - 1, -1, -1):
                variance -= weights[row] ** 2
            for row in range(count - 1, -1, -1):
                weights[row] *= factor[row, row]
                for column in range(row):
                    weights[column] -= factor[row, column] * weights[row]
        out[1, index] = variance
        if count == 0:
            continue
        for slot in range(count):
            weight = weights[slot] * fade[slot]
            out[0, index] += weight
            for field in range(fields.shape[2]):
                out[4 + field, index] += weight * fields[day, stations[slot], field]
            whitened[slot] = fade[slot] * fields[day, stations[slot], 0]
        _whiten(factor, whitened, count)
        squares, cross, norm = 0.0, 0.0, 0.0
        for slot in range(count):
            squares += whitened[slot] ** 2
            cross += whitened[slot] * ones[slot]
            norm += ones[slot] ** 2
        out[2, index], out[3, index] = max(squares - cross**2 / norm, 0.0), freedom
