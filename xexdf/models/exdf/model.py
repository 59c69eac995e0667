"""ExDF behind the model interface, and its kernel set up for one data set."""

import dataclasses

import numpy as np
import xarray as xr

from xexdf.models.base import Estimate, FitOptions, Predictor, Request
from xexdf.models.chains import Draws, Sampler, pilot_means
from xexdf.models.exdf.eigenmoves import plan_eigenmoves
from xexdf.models.exdf.kernel import ExdfState, advance
from xexdf.models.exdf.moves import Y, flatten_tail, plan_moves
from xexdf.models.exdf.occurrence import TERMS, count_occurrence
from xexdf.models.exdf.predictor import ExdfPredictor
from xexdf.models.fit import Fit
from xexdf.models.hierarchy.layout import HierarchyModel, Layout, choose_layout, sample_posterior
from xexdf.models.hierarchy.parameters import FIELDS, VARIANCES, Fields, start_fields
from xexdf.models.priors import PAPER_SHAPE_SCALE, Priors
from xexdf.stats.basis import ORDER
from xexdf.stats.gpd import SHAPE_BOUND
from xexdf.stats.lanes import WIDTH, new_stream

SCALARS = ("shape_y", "shape_x", *VARIANCES)
SPLINES_PER_YEAR = 48
_PILOT_SWEEPS, _PILOT_DRAWS = 150, 40
_LOWEST_SHAPE, _SHRINK, _MOST_SHRINKS = -0.42, 0.75, 5
_NEAR_BOUND, _SHARE_AT_BOUND = 0.48, 0.1


class ExdfSampler(Sampler):
    """Chains for `excess` on (source, station, day)."""

    warm_up = 500
    thin = 2

    def __init__(self, excess: np.ndarray, layout: Layout) -> None:
        self.levels, priors, rows = layout.levels, layout.priors, layout.rows
        excess = excess / np.exp(self.levels)[:, None, None]
        laplace = [[priors.shape_y_location, priors.shape_y_scale], [priors.shape_x_location, priors.shape_x_scale]]
        self.tail = flatten_tail(excess, rows, np.array(laplace))
        self.prior = layout.hierarchy_prior(excess[Y] > 0)
        self.moves = plan_moves(excess > 0, rows, self.tail, self.prior)
        self.eigenmoves = plan_eigenmoves(excess[Y] > 0, rows, self.tail, self.prior)
        moments = np.array(priors.occurrence_mean), np.array(priors.occurrence_variance)
        self.occurrence = count_occurrence(layout.days, excess[0], excess[1], *moments)
        # Scales above these put every excess inside the support, whatever the shape.
        largest = np.nan_to_num(excess).max(2)
        self.safe_levels = np.log(SHAPE_BOUND * np.where(largest > 0, largest, largest.max(1, keepdims=True)))
        stations, size = excess.shape[1], layout.size
        self.shapes = dict.fromkeys(SCALARS, ()) | dict.fromkeys(FIELDS, (stations, size))
        self.shapes["occurrence"] = (stations, 4)

    def start(self, seed: int, chains: range) -> tuple[Fields, ExdfState]:
        rngs = [np.random.default_rng([seed, chain, 1]) for chain in chains]
        fields = start_fields(self.safe_levels, len(self.prior.linked), rngs, new_stream(seed, chains))
        stations, exceedances = len(self.occurrence.days), len(self.tail.excess)
        return fields, ExdfState(
            shape=np.stack([rng.uniform(-0.4, 0.4, 2) for rng in rngs], axis=-1),
            occurrence=np.stack([rng.normal(size=(stations, 4)) for rng in rngs], axis=-1),
            ratio=np.zeros((exceedances, WIDTH)),
            tried=np.zeros((exceedances, WIDTH)),
            move_steps=np.ones((len(self.moves.start), WIDTH)),
            eigen_steps=np.ones((*self.eigenmoves.direction.shape[:3], WIDTH)),
            occurrence_steps=np.ones((4 * stations, WIDTH)),
            global_steps=np.full((3, 4, WIDTH), 0.05),
            iteration=np.zeros(1, np.int64),
        )

    def advance(self, state: tuple[Fields, ExdfState], sweeps: int, tune: bool, out: Draws) -> None:
        outputs = tuple(out[name] for name in FIELDS), tuple(out[name] for name in SCALARS), out["occurrence"]
        tables = self.tail, self.moves, self.eigenmoves, self.occurrence, self.prior
        advance(*tables, *state, sweeps, tune, self.levels, *outputs)


class ExdfModel(HierarchyModel):
    """Censored exceedances, with the stations' GPD scale tied to the background's."""

    whole_distribution = False
    bound_advice = (
        "The posterior of {} sits at the bound of -0.5 or 0.5. At the lower bound the splines are following single "
        "episodes: lower basis_size=. At the upper one, look for faulty readings, or try another threshold."
    )

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        excess = self.variogram_series(pairs)[0]
        levels = np.log([np.median(source[source > 0]) for source in excess])
        priors = _with_shape_scales(options.own.get("priors", Priors()), excess > 0)
        layout = choose_layout(pairs, excess, levels, priors, options, SPLINES_PER_YEAR)
        sampler = ExdfSampler(excess, layout)
        # More splines predict better, until they trace single episodes and the shape runs into its bound.
        for _ in range(0 if "basis_size" in options.own else _MOST_SHRINKS):
            if (
                layout.size == ORDER
                or pilot_means(sampler, options.seed, _PILOT_SWEEPS, _PILOT_DRAWS)["shape_y"] > _LOWEST_SHAPE
            ):
                break
            layout = dataclasses.replace(layout, size=max(ORDER, round(_SHRINK * layout.size)))
            sampler = ExdfSampler(excess, layout)
        return sample_posterior(sampler, layout, pairs, options, {"term": list(TERMS)})

    def predictor(self, fit: Fit, request: Request) -> Predictor:
        return ExdfPredictor(fit, request)

    def at_bound(self, estimate: Estimate) -> list[str]:
        shapes = estimate.posterior[["shape_y", "shape_x"]]
        return [str(name) for name, draws in shapes.items() if (abs(draws) > _NEAR_BOUND).mean() > _SHARE_AT_BOUND]

    def variogram_series(self, pairs: xr.Dataset) -> tuple[np.ndarray, str]:
        excess = np.array([pairs["observed_excess"].values, pairs["background_excess"].values])
        return excess, pairs["observed"].attrs["units"]


def _with_shape_scales(priors: Priors, exceeds: np.ndarray) -> Priors:
    """The likelihood counts an episode once for each station, so the shapes' priors are weighted up to match."""
    y, x = PAPER_SHAPE_SCALE * exceeds.any(1).sum(1) / exceeds.sum((1, 2))
    return dataclasses.replace(priors, shape_y_scale=priors.shape_y_scale or y, shape_x_scale=priors.shape_x_scale or x)
