"""Rearrange chunks into strips of rows, through the disk."""

import math
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from xexdf.grid.spill import SpilledChunk
from xexdf.io.stream import Region


class Spool:
    """Computed chunks, spilled to `folder`.

    They come with all their days but few cells, and a compressed GeoTIFF wants whole tiles of one day. Writing them
    straight in would unpack, pack and append each tile once for every chunk that touches it.
    """

    def __init__(self, folder: Path, maps: dict[Hashable, xr.DataArray], dtype: np.dtype) -> None:
        self.folder, self.dtype = folder, dtype
        self.count = 0
        self.band_numbers = {}
        for name, array in maps.items():
            *leading, self.height, self.width = array.shape
            self.band_numbers[name] = self.count + np.arange(math.prod(leading)).reshape(leading)
            self.count += math.prod(leading)
        self.chunks: list[tuple[SpilledChunk, Hashable, Region]] = []

    def add(self, name: Hashable, region: Region, values: np.ndarray) -> None:
        bands = np.asarray(values, self.dtype).reshape(-1, *values.shape[-2:])
        self.chunks.append((SpilledChunk(bands, self.folder), name, region))

    def strips(self, rows: int, most_bytes: int) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield the first band, the top row and the values of a few bands across the whole width."""
        at_once = max(most_bytes // (min(rows, self.height) * self.width * self.dtype.itemsize), 1)
        for top in range(0, self.height, rows):
            bottom = min(top + rows, self.height)
            touching = [
                (chunk, np.ravel(self.band_numbers[name][region[:-2]]), region[-2], region[-1])
                for chunk, name, region in self.chunks
                if region[-2].start < bottom and region[-2].stop > top
            ]
            for first in range(0, self.count, at_once):
                strip = np.empty((min(at_once, self.count - first), bottom - top, self.width), self.dtype)
                for chunk, bands, down, across in touching:
                    start, stop = bands.searchsorted([first, first + len(strip)])
                    if start < stop:
                        upper, lower = max(down.start, top), min(down.stop, bottom)
                        part = chunk.read(np.s_[start:stop, upper - down.start : lower - down.start])
                        strip[bands[start:stop] - first, upper - top : lower - top, across] = part
                yield first, top, strip
