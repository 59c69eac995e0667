"""Cutting (time, row, column) Dask arrays into spatial tiles that hold the whole of time."""

import itertools
from collections.abc import Iterator
from functools import partial

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xexdf.grid.spill import SpilledChunk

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
    """Each tile needs a piece of every time block. Dask's rechunk would keep them all in memory; this spills them."""
    name = f"tile-{tokenize(data, chunks)}"
    blocks = list(windows(data.chunks))
    tasks: dict = {(f"spill-{name}", *index): (_spill, (data.name, *index)) for index, _ in blocks}
    for tile_index, tile in windows(chunks):
        keys, places = [], []
        for index, block in blocks:
            shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(tile, block, strict=True)]
            if all(start < stop for start, stop in shared):
                keys.append((f"spill-{name}", *index))
                places.append((_relative(shared, tile), _relative(shared, block)))
        shape = tuple(part.stop - part.start for part in tile)
        tasks[name, *tile_index] = (partial(_assemble, shape, places), keys)
    return from_tasks(name, tasks, data, chunks)


def _relative(spans: list[tuple[int, int]], origin: tuple[slice, ...]) -> tuple[slice, ...]:
    return tuple(slice(start - at.start, stop - at.start) for (start, stop), at in zip(spans, origin, strict=True))


def _spill(block: np.ndarray) -> SpilledChunk:
    return SpilledChunk(block.transpose(1, 2, 0))  # rows first, so that a band of them is one read


def _assemble(shape: tuple[int, ...], places: list, blocks: list[SpilledChunk]) -> np.ndarray:
    tile = np.empty(shape)
    for (in_tile, (times, rows, columns)), block in zip(places, blocks, strict=True):
        tile[in_tile] = block.read((rows, columns, times)).transpose(2, 0, 1)
    return tile
