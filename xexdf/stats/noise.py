"""Random numbers that are a pure function of a seed, a place, a counter such as the date, and the draw's number.

So a draw does not depend on chunks, or on which other places and days were asked for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xexdf.stats.jit import kernel
from xexdf.stats.lanes import WIDTH, normal, store, uniform

_ONCE = np.array([2**40])  # a counter that is no date
_FORGOTTEN = 1e-8  # the correlation with the day on which an autoregression starts


def _mix(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """New keys, by the finaliser of SplitMix64."""
    bits = keys + np.uint64(0x9E3779B97F4A7C15) * (values.astype(np.int64).astype(np.uint64) + np.uint64(1))
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


class Noise(NamedTuple):
    """The random numbers of a block of places. Results have a first axis for the place, of length one if `common`."""

    keys: np.ndarray
    common: bool

    @classmethod
    def of(cls, seed: int, position_km: np.ndarray | None = None) -> Noise:
        """Independent numbers at each position, or without positions the same everywhere, for a map without speckle."""
        keys = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        for metres in () if position_km is None else np.round(position_km.T * 1000):
            keys = _mix(keys, metres)
        return cls(keys, position_km is None)

    def at(self, places: int | np.ndarray) -> Noise:
        """That of some of the places."""
        return self if self.common else Noise(self.keys[np.atleast_1d(places)], False)

    def _fill(self, counters: np.ndarray, count: int, normals: bool) -> np.ndarray:
        streams = _mix(_mix(self.keys[:, None], counters)[..., None], np.arange(4 * WIDTH)).reshape(-1, 4, WIDTH)
        values = _generate(streams, -(-count // WIDTH), normals)
        return values.reshape(len(self.keys), len(counters), -1)[..., :count]

    def uniform(self, counters: np.ndarray, count: int) -> np.ndarray:
        """On (place, counter, draw). Each counter gives the same numbers as in `normal`, so use it in only one."""
        return self._fill(counters, count, False)

    def normal(self, counters: np.ndarray, count: int) -> np.ndarray:
        """Standard normals on (place, counter, draw)."""
        return self._fill(counters, count, True)

    def lasting(self, count: int) -> np.ndarray:
        """Standard normals that belong to no day, on (place, 1, draw)."""
        return self.normal(_ONCE, count)

    def persistent(self, days: np.ndarray, count: int, correlation: float) -> np.ndarray:
        """A stationary first-order autoregression of unit variance, on (place, ascending `days`, draw)."""
        lead = int(np.ceil(np.log(_FORGOTTEN) / np.log(correlation))) if correlation > 0 else 0
        dates = days.astype(np.int64)
        needed = np.unique(dates[:, None] - np.arange(lead + 1))
        return _autoregress(self.normal(needed, count), correlation).take(np.searchsorted(needed, dates), axis=1)

    def shuffled(self, draws: np.ndarray) -> np.ndarray:
        """`draws` (place or 1, ..., draw) in an order of each place's own, which unties numbers that places share."""
        if self.common:
            return draws
        order = np.argsort(self.uniform(_ONCE + 1, draws.shape[-1])[:, 0], axis=1)
        return np.take_along_axis(draws, np.expand_dims(order, tuple(range(1, draws.ndim - 1))), axis=-1)


@kernel
def _generate(streams: np.ndarray, groups: int, normals: bool) -> np.ndarray:
    out = np.empty((len(streams), groups, WIDTH))
    for at in range(len(streams)):
        stream = streams[at]
        for group in range(groups):
            store(out, (at, group), normal(stream) if normals else uniform(stream))
    return out


@kernel
def _autoregress(shocks: np.ndarray, correlation: float) -> np.ndarray:
    fresh = np.sqrt(1.0 - correlation**2)
    for place in range(len(shocks)):
        for day in range(1, shocks.shape[1]):
            before, today = shocks[place, day - 1], shocks[place, day]
            for draw in range(len(today)):
                today[draw] = correlation * before[draw] + fresh * today[draw]
    return shocks
