"""The Dask graph of a prediction: one task makes every variable of one tile."""

import math
import operator
from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np

from xexdf.errors import warn
from xexdf.models.base import Predictor, Request
from xexdf.predict.products import Product, Site
from xexdf.predict.thresholds import Thresholds
from xexdf.stats.geometry import cartesian_km, chord_km

_MOST_PLACES = 256  # about a second's work
_TILE_BYTES = 32e6
_FEWEST_TILES, _FEWEST_PLACES = 32, 8  # so that no core idles for long at the end of a small grid
BELOW_THRESHOLD = (
    "A limit lies below the threshold at some places. A censored model says nothing there, so limit_probability and "
    "days_over_limit are NaN. Fit with threshold= at or below the limit, or use model='exdf-daily'."
)


@dataclass(frozen=True)
class Job:
    """All that the tiles share. It is one node of the graph, so a cluster receives it once."""

    predictor: Predictor
    thresholds: Thresholds
    request: Request
    product: Product
    lowest_limit: float  # to warn of, should a threshold turn out to lie above it

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each output at one place."""
        sizes = {"time": len(self.request.wanted)} | {dim: len(labels) for dim, labels in self.product.labels().items()}
        return {name: tuple(sizes[dim] for dim in variable.dims) for name, variable in self.product.variables().items()}


def run_tile(job: Job, background: np.ndarray, statics: np.ndarray) -> dict[str, np.ndarray]:
    """Every output, from `background` (time, *space) and `statics` (longitude, latitude, station, covariates...)."""
    space = background.shape[1:]
    series, fixed = (np.array(part.reshape(len(part), -1).T, float, order="C") for part in (background, statics))
    series[~np.isfinite(series)] = np.nan
    present = ~np.isnan(series[:, job.request.wanted])
    usable = np.flatnonzero(present.any(1) & np.isfinite(fixed).all(1))
    out = {name: np.full((len(series), *shape), np.nan, np.float32) for name, shape in job.shapes().items()}
    if len(usable):
        position = cartesian_km(fixed[usable, 0], fixed[usable, 1])
        places = job.thresholds.places(position, series[usable], fixed[usable, 3:], fixed[usable, 2].astype(int))
        if (places.threshold > job.lowest_limit).any():
            warn(BELOW_THRESHOLD)
        nearest = chord_km(position, job.thresholds.surface.position_km).min(1)
        spread = (places.threshold_draws - places.threshold[:, None]).std(1)
        for k, (at, forecast) in enumerate(zip(usable, job.predictor.forecasts(places), strict=True)):
            site = Site(position[k], present[at], places.threshold[k], spread[k], nearest[k])
            for name, values in job.product.at(forecast, site).items():
                out[name][at] = values
    for name, variable in job.product.variables().items():
        if "time" in variable.dims:
            np.moveaxis(out[name], -1, 1)[~present] = np.nan
    return {name: np.moveaxis(values, 0, -1).reshape(*values.shape[1:], *space) for name, values in out.items()}


def lazy_outputs(job: Job, background: da.Array, statics: da.Array) -> dict[str, da.Array]:
    """`run_tile` over tiles that hold the whole of time."""
    shapes = job.shapes()
    place_bytes = 8 * len(background) + 4 * sum(int(np.prod(shape)) for shape in shapes.values())
    chunks = _tile_chunks(background.chunks[1:], place_bytes)
    space = tuple(f"space{axis}" for axis in range(len(chunks)))
    tiles = da.blockwise(
        run_tile,
        space,
        *(dask.delayed(job, traverse=False), None),
        *(background.rechunk((-1, *chunks)), ("day", *space)),
        *(statics.rechunk((-1, *chunks)), ("static", *space)),
        concatenate=True,
        meta=np.empty((0,) * len(space), object),
        token="xexdf-predict",
    )
    outputs = {}
    for name, variable in job.product.variables().items():
        axes = dict(zip(variable.dims, shapes[name], strict=True))
        meta = np.empty((0,) * (len(axes) + len(space)), np.float32)
        outputs[name] = da.blockwise(
            operator.getitem, (*axes, *space), tiles, space, name, None, new_axes=axes, meta=meta
        )
    return outputs


def _tile_chunks(chunks: tuple[tuple[int, ...], ...], place_bytes: int) -> tuple[tuple[int, ...], ...]:
    """Split the background's chunks into squarish tiles, so that each tile comes from just one of them."""
    share = max(math.ceil(math.prod(map(sum, chunks)) / _FEWEST_TILES), _FEWEST_PLACES)
    places = max(1, min(_MOST_PLACES, int(_TILE_BYTES / place_bytes), share))
    rows = min(int(places ** (1 / len(chunks))), max(chunks[0]))
    return tuple(
        tuple(part for size in axis for part in _split(size, side))
        for axis, side in zip(chunks, (rows, places // rows), strict=False)
    )


def _split(size: int, longest: int) -> list[int]:
    """Equal parts, and then what is left."""
    part = math.ceil(size / math.ceil(size / longest))
    return [min(part, size - start) for start in range(0, size, part)]
