"""Cutting (time, row, column) Dask arrays into spatial tiles that hold the whole of time."""

import itertools
import os
import tempfile
import weakref
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

TILE_BYTES = 16 * 2**20


def tile_shape(rows: int, columns: int, cells: int) -> tuple[int, int]:
    """A tile of at most `cells`: a band of whole rows if one fits, since a file holds rows in one piece."""
    return min(max(cells // columns, 1), rows), min(max(cells, 1), columns)


def windows(chunks: tuple[tuple[int, ...], ...]) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
    """The index and the slices of each block."""
    indices = itertools.product(*(range(len(sizes)) for sizes in chunks))
    return zip(indices, da.core.slices_from_chunks(chunks), strict=True)


def from_tasks(name: str, tasks: dict, source: da.Array, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """The float64 array whose blocks are the `tasks` called `name`, which read blocks of `source`."""
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[source])  # type: ignore[list-item]
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks)))


def as_tiles(data: da.Array) -> da.Array:
    """`data` with whole time in tiles of about `TILE_BYTES`, made without holding more than a few of them."""
    series_bytes = data.shape[0] * data.dtype.itemsize
    column_bytes = series_bytes * data.chunksize[1] * data.chunksize[2]  # one spatial chunk through all of time
    if column_bytes <= 2 * TILE_BYTES and (column_bytes >= TILE_BYTES / 4 or data.numblocks[1:] == (1, 1)):
        return data.rechunk({0: -1})
    shape = tile_shape(data.shape[1], data.shape[2], TILE_BYTES // series_bytes)
    if column_bytes <= 2 * TILE_BYTES or data.numblocks[0] == 1:
        return data.rechunk((-1, *shape))
    return _tiles_through_disk(data.astype(float), da.core.normalize_chunks((-1, *shape), data.shape))


def _tiles_through_disk(data: da.Array, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """Each tile needs a piece of every time block. Dask's rechunk would keep them all in memory; this parks them."""
    name = f"tile-{tokenize(data, chunks)}"
    blocks = list(windows(data.chunks))
    tasks: dict = {(f"park-{name}", *index): (_Parked, (data.name, *index)) for index, _ in blocks}
    for tile_index, tile in windows(chunks):
        keys, places = [], []
        for index, block in blocks:
            shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(tile, block, strict=True)]
            if all(start < stop for start, stop in shared):
                keys.append((f"park-{name}", *index))
                places.append((_relative(shared, tile), _relative(shared, block)))
        shape = tuple(part.stop - part.start for part in tile)
        tasks[name, *tile_index] = (partial(_assemble, shape, places), keys)
    return from_tasks(name, tasks, data, chunks)


def _relative(spans: list[tuple[int, int]], origin: tuple[slice, ...]) -> tuple[slice, ...]:
    return tuple(slice(start - at.start, stop - at.start) for (start, stop), at in zip(spans, origin, strict=True))


class _Parked:
    """A block in a temporary file, which goes when Dask releases the block."""

    def __init__(self, block: np.ndarray) -> None:
        handle, name = tempfile.mkstemp(prefix="xexdf-", suffix=".block")
        self.path, self.shape = Path(name), block.shape
        weakref.finalize(self, self.path.unlink, missing_ok=True)
        with os.fdopen(handle, "wb") as file:
            np.ascontiguousarray(block.transpose(1, 2, 0)).tofile(file)  # rows first, so that a band is one read

    def read(self, window: tuple[slice, ...]) -> np.ndarray:
        times, rows, columns = window
        row_size = self.shape[2] * self.shape[0]
        band = np.fromfile(self.path, count=(rows.stop - rows.start) * row_size, offset=8 * rows.start * row_size)
        return band.reshape(-1, self.shape[2], self.shape[0])[:, columns, times].transpose(2, 0, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another worker may be on another machine, so it gets the numbers and parks them itself.
        return _Parked, (self.read(tuple(slice(0, size) for size in self.shape)),)


def _assemble(shape: tuple[int, ...], places: list, blocks: list[_Parked]) -> np.ndarray:
    tile = np.empty(shape)
    for (in_tile, in_block), block in zip(places, blocks, strict=True):
        tile[in_tile] = block.read(in_block)
    return tile
