"""Rearrange chunks into strips of rows, through a scratch file."""

import math
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from xexdf.io.stream import Region


class Spool:
    """Computed chunks, parked in a scratch file.

    They come with all their days but few cells, and a compressed GeoTIFF wants whole tiles of one day. Writing them
    straight in would unpack, pack and append each tile once for every chunk that touches it.
    """

    def __init__(self, path: Path, maps: dict[Hashable, xr.DataArray], dtype: np.dtype) -> None:
        self.path, self.dtype = path, dtype
        self.count = 0
        self.band_numbers = {}
        for name, array in maps.items():
            *leading, self.height, self.width = array.shape
            self.band_numbers[name] = self.count + np.arange(math.prod(leading)).reshape(leading)
            self.count += math.prod(leading)
        self.chunks: list[tuple[int, Hashable, Region]] = []  # each with its offset in the file

    def add(self, name: Hashable, region: Region, values: np.ndarray) -> None:
        with self.path.open("ab") as file:
            self.chunks.append((file.tell(), name, region))
            file.write(np.ascontiguousarray(values, self.dtype).data)

    def strips(self, rows: int, most_bytes: int) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield the first band, the top row and the values of a few bands across the whole width."""
        at_once = max(most_bytes // (min(rows, self.height) * self.width * self.dtype.itemsize), 1)
        for top in range(0, self.height, rows):
            bottom = min(top + rows, self.height)
            touching = [
                (offset, np.ravel(self.band_numbers[name][region[:-2]]), region[-2], region[-1])
                for offset, name, region in self.chunks
                if region[-2].start < bottom and region[-2].stop > top
            ]
            for first in range(0, self.count, at_once):
                strip = np.empty((min(at_once, self.count - first), bottom - top, self.width), self.dtype)
                for offset, bands, down, across in touching:
                    start, stop = bands.searchsorted([first, first + len(strip)])
                    if start < stop:
                        shape = (bands.size, down.stop - down.start, across.stop - across.start)
                        chunk = np.memmap(self.path, self.dtype, "r", offset, shape)
                        upper, lower = max(down.start, top), min(down.stop, bottom)
                        part = chunk[start:stop, upper - down.start : lower - down.start]
                        strip[bands[start:stop] - first, upper - top : lower - top, across] = part
                yield first, top, strip
