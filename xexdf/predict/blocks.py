"""The Dask graph of a prediction: a task for each step of a recipe and each tile of places."""

import inspect
import math
from functools import cache
from typing import Any

import dask
import dask.array as da
import numpy as np

from xexdf.models.base import Places
from xexdf.predict.cube import Recipe, Variable
from xexdf.stats.geometry import cartesian_km
from xexdf.stats.noise import Noise

_TILE_BYTES = 64e6
_RETURN_BYTES = 30_000  # for the draws of one return level
_MOST_PLACES = 4096
_FEWEST_TILES, _FEWEST_PLACES = 16, 8  # so that no core idles for long at the end of a small grid


def _places(recipe: Recipe, background: np.ndarray, statics: np.ndarray) -> Places:
    """From `background` (time, *space) and `statics` (longitude, latitude, station, covariates...)."""
    series, fixed = (np.array(part.reshape(len(part), -1).T, float, order="C") for part in (background, statics))
    series[~np.isfinite(series)] = np.nan
    present = ~np.isnan(series.take(recipe.request.wanted, axis=1))
    usable = present.any(1) & np.isfinite(fixed).all(1)
    longitude, latitude, station = fixed[usable, :3].T.copy()
    where = cartesian_km(longitude, latitude), series[usable], fixed[usable, 3:], station.astype(int)
    noise = Noise.of(recipe.request.seed, None if recipe.request.common_noise else where[0])
    return Places(*where, present[usable], usable.reshape(background.shape[1:]), noise)


def _run_step(recipe: Recipe, name: str, tile: Places, *inputs: Any) -> Any:
    return getattr(recipe, name)(*inputs) if tile.usable.any() else None


def _on_tile(values: np.ndarray | None, tile: Places, axes: dict[str, int]) -> np.ndarray:
    """A step's result on (*axes, *space), with NaN at the other places and on days without a background."""
    out = np.full((*axes.values(), tile.usable.size), np.nan, np.float32)
    if values is not None:
        values = values.astype(np.float32)
        if "time" in axes:
            values[..., ~tile.present] = np.nan
            values = values.swapaxes(-1, -2)
        out[..., slice(None) if tile.usable.all() else tile.usable.ravel()] = values
    return out.reshape(*axes.values(), *tile.usable.shape)


def lazy_outputs(
    recipe: Recipe, variables: dict[str, Variable], background: da.Array, statics: da.Array
) -> dict[str, da.Array]:
    """The steps named in `variables`, over tiles that hold the whole of time."""
    sizes = {"time": len(recipe.request.wanted)} | {dim: len(labels) for dim, labels in recipe.labels.items()}
    axes = {name: {dim: sizes[dim] for dim in variable.dims} for name, variable in variables.items()}
    place_bytes = recipe.predictor.place_bytes + recipe.rule.place_bytes + 16 * len(background)
    place_bytes += 12 * sum(math.prod(shape.values()) for shape in axes.values())
    place_bytes += _RETURN_BYTES * sizes.get("return_period", 0)
    chunks = _tile_chunks(background.chunks[1:], place_bytes)
    space = tuple(f"space{axis}" for axis in range(len(chunks)))
    shared, objects = dask.delayed(recipe, traverse=False), np.empty((0,) * len(space), object)

    @cache
    def node(name: str) -> da.Array:
        if name == "places":
            inputs = background.rechunk((-1, *chunks)), ("day", *space), statics.rechunk((-1, *chunks)), ("row", *space)
            return da.blockwise(_places, space, shared, None, *inputs, concatenate=True, meta=objects, token=name)
        needs = ["places", *inspect.signature(getattr(recipe, name)).parameters]
        indexed = [part for need in needs for part in (node(need), space)]
        return da.blockwise(_run_step, space, shared, None, name, None, *indexed, meta=objects, token=name)

    outputs = {}
    for name, shape in axes.items():
        meta = np.empty((0,) * (len(shape) + len(space)), np.float32)
        inputs = node(name), space, node("places"), space, shape, None
        outputs[name] = da.blockwise(_on_tile, (*shape, *space), *inputs, new_axes=shape, meta=meta, token="xexdf")
    return outputs


def _tile_chunks(chunks: tuple[tuple[int, ...], ...], place_bytes: int) -> tuple[tuple[int, ...], ...]:
    """Squarish tiles, no larger than the background's chunks, and all of one size as Zarr needs them."""
    share = max(math.ceil(math.prod(map(sum, chunks)) / _FEWEST_TILES), _FEWEST_PLACES)
    places = max(1, min(_MOST_PLACES, int(_TILE_BYTES / place_bytes), share))
    rows = min(int(places ** (1 / len(chunks))), max(chunks[0]))
    return tuple(
        tuple(_split(sum(axis), _split(max(axis), side)[0]))
        for axis, side in zip(chunks, (rows, places // rows), strict=False)
    )


def _split(size: int, longest: int) -> list[int]:
    """Equal parts, and then what is left."""
    part = math.ceil(size / math.ceil(size / longest))
    return [min(part, size - start) for start in range(0, size, part)]
