"""Reading a variable from disk or memory in bounded Dask blocks."""

import uuid
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xexdf.conventions.missing import Markers, float_type
from xexdf.conventions.small import read_now
from xexdf.grid.integrity import damaged
from xexdf.grid.tiles import TILE_BYTES, tile_shape

_TILE_CELLS = TILE_BYTES // (366 * 8)  # a year of daily means for so many cells fills one tile
_FILTERS = ("zlib", "szip", "zstd", "bzip2", "blosc", "compression", "fletcher32")


class Reader:
    """A variable that is read when indexed, as floats with NaN for its gaps, and whose failures name the file."""

    def __init__(self, variable: xr.Variable, source: str, markers: Markers) -> None:
        self.variable, self.source, self.markers = variable, source, markers
        self.shape, self.dtype, self.ndim = variable.shape, float_type(variable.dtype), variable.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        try:
            return self.markers.blank(read_now(self.variable[key]))
        except MemoryError:
            raise
        except Exception as error:  # each backend has errors of its own
            raise damaged(self.source, error) from error


def as_dask(
    reader: Reader, time: tuple[Hashable, ...] | None, space: tuple[Hashable | None, ...], chunks: tuple | None = None
) -> da.Array:
    """The variable in `chunks`; or else in those it has, or in bands of rows of about a tile, cut in time."""
    variable, meta = reader.variable, np.empty((0,) * reader.ndim, reader.dtype)
    if variable.chunks:
        data = variable.data.map_blocks(reader.markers.blank, meta=meta)
        return data if chunks is None else data.rechunk(chunks)
    name = f"read-grid-{uuid.uuid4().hex}"  # a token of the variable would read all of it
    chunks = _read_chunks(variable, time, space) if chunks is None else chunks
    return da.from_array(reader, chunks=chunks, name=name, meta=meta, fancy=False)


def _read_chunks(
    variable: xr.Variable, time: tuple[Hashable, ...] | None, space: tuple[Hashable | None, ...]
) -> tuple[int, ...]:
    # A compressed chunk can only be read whole, so a block never cuts one: else each band would unpack it again.
    compressed = any(variable.encoding.get(key) for key in _FILTERS)
    unit = dict(variable.encoding.get("preferred_chunks", {})) if compressed else {}
    if "GRIB_paramId" in variable.attrs and "chunksizes" not in variable.encoding:
        unit = {dim: variable.sizes[dim] for dim in space if dim is not None}  # a GRIB message is a whole field
    unit = {dim: min(unit.get(dim, 1), size) for dim, size in variable.sizes.items()}

    inner, outer = sorted(space, key=lambda dim: -1 if dim is None else variable.get_axis_num(dim), reverse=True)
    sizes = {None: 1, **variable.sizes}
    cells = _TILE_CELLS if time is not None else TILE_BYTES // 8
    wanted = dict(zip((outer, inner), tile_shape(sizes[outer], sizes[inner], cells), strict=True))
    block = dict(unit)
    for dim in (inner, outer, *reversed(time or ())):
        if dim is not None:
            room = TILE_BYTES // (variable.dtype.itemsize * int(np.prod(list(block.values()))))
            most = wanted.get(dim, sizes[dim])
            count = min(room, -(-most // unit[dim]) if most == sizes[dim] else most // unit[dim])
            block[dim] = min(max(count, 1) * unit[dim], sizes[dim])
    return tuple(block[dim] for dim in variable.dims)
