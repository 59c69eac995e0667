"""ExDF behind the model interface, and its kernel set up for one data set."""

import dataclasses

import numpy as np
import xarray as xr

from xexdf.errors import InputError
from xexdf.models.base import Estimate, FitOptions, Predictor, Request
from xexdf.models.chains import Draws, Sampler, pilot_means
from xexdf.models.exdf.clusters import plan_clusters, station_tree
from xexdf.models.exdf.eigenmoves import list_entries, plan_eigenmoves
from xexdf.models.exdf.kernel import ExdfState, advance
from xexdf.models.exdf.moves import Y, flatten_tail, plan_moves
from xexdf.models.exdf.occurrence import TERMS, find_regions, plan_occurrence, start_occurrence
from xexdf.models.exdf.predictor import ExdfPredictor
from xexdf.models.fit import Fit
from xexdf.models.hierarchy.layout import HierarchyModel, Layout, choose_layout, sample_posterior
from xexdf.models.hierarchy.parameters import FIELDS, VARIANCES, Fields, start_fields
from xexdf.models.priors import PAPER_SHAPE_SCALE, Priors
from xexdf.prepare.pairs import SOURCES
from xexdf.stats.basis import ORDER
from xexdf.stats.geometry import cartesian_km
from xexdf.stats.gpd import SHAPE_BOUND
from xexdf.stats.lanes import WIDTH, new_stream

SCALARS = ("shape_y", "shape_x", *VARIANCES)
SPLINES_PER_YEAR = 48
FEWEST_EXCEEDANCES = 20
_PILOT_SWEEPS, _PILOT_DRAWS = 150, 40
_LOWEST_SHAPE, _SHRINK, _MOST_SHRINKS = -0.42, 0.75, 5
_NEAR_BOUND, _SHARE_AT_BOUND = 0.48, 0.1


class ExdfSampler(Sampler):
    """Chains for `excess` on (source, station, day), whose stations lie in `region`."""

    warm_up = 500
    thin = 2

    def __init__(self, excess: np.ndarray, layout: Layout, region: np.ndarray) -> None:
        self.levels, priors, rows = layout.levels, layout.priors, layout.rows
        excess = excess / np.exp(self.levels)[:, None, None]
        laplace = [[priors.shape_y_location, priors.shape_y_scale], [priors.shape_x_location, priors.shape_x_scale]]
        self.tail = flatten_tail(excess, rows, np.array(laplace))
        self.prior = layout.hierarchy_prior(excess[Y] > 0)
        self.moves = plan_moves(excess > 0, rows, self.tail, self.prior)
        self.eigenmoves = plan_eigenmoves(excess[Y] > 0, rows, self.prior)
        order, runs = station_tree(layout.distance_km)
        self.entries = list_entries(self.tail, layout.size, order)
        self.clusters = plan_clusters(excess[Y] > 0, rows, self.entries, order, runs, self.prior)
        self.occurrence = plan_occurrence(layout.days, excess, rows, layout.size, region, priors)
        # Scales above these put every excess inside the support, whatever the shape.
        largest = np.nan_to_num(excess).max(2)
        self.safe_levels = np.log(SHAPE_BOUND * np.where(largest > 0, largest, largest.max(1, keepdims=True)))
        stations, size = excess.shape[1], layout.size
        self.shapes = dict.fromkeys(SCALARS, ()) | dict.fromkeys(FIELDS, (stations, size))
        self.shapes["occurrence"] = (stations, 4)
        if priors.occurrence_curve_variance:
            self.shapes["occurrence_curve"] = (region.max() + 1, size)

    def start(self, seed: int, chains: range) -> tuple[Fields, ExdfState]:
        rngs = [np.random.default_rng([seed, chain, 1]) for chain in chains]
        fields = start_fields(self.safe_levels, len(self.prior.linked), rngs, new_stream(seed, chains))
        exceedances = len(self.tail.excess)
        return fields, ExdfState(
            shape=np.stack([rng.uniform(-0.4, 0.4, 2) for rng in rngs], axis=-1),
            occurrence=start_occurrence(self.occurrence, rngs),
            ratio=np.zeros((exceedances, WIDTH)),
            tried=np.zeros((exceedances, WIDTH)),
            move_steps=np.ones((len(self.moves.start), WIDTH)),
            eigen_steps=np.ones((*self.eigenmoves.shape[:3], WIDTH)),
            cluster_steps=np.ones((*self.clusters.spans.shape[:2], WIDTH)),
            global_steps=np.full((3, 4, WIDTH), 0.05),
            iteration=np.zeros(1, np.int64),
        )

    def advance(self, state: tuple[Fields, ExdfState], sweeps: int, tune: bool, out: Draws) -> None:
        outputs = tuple(out[name] for name in FIELDS), tuple(out[name] for name in SCALARS)
        occurrence = out["occurrence"], out.get("occurrence_curve", np.empty((0, 0, 0, 0), np.float32))
        tables = self.tail, self.moves, self.entries, self.eigenmoves, self.clusters, self.occurrence, self.prior
        advance(*tables, *state, sweeps, tune, self.levels, *outputs, occurrence)


class ExdfModel(HierarchyModel):
    """Censored exceedances, with the stations' GPD scale tied to the background's."""

    whole_distribution = False
    bound_advice = (
        "The posterior of {} sits at the bound of -0.5 or 0.5. At the lower bound the splines are following single "
        "episodes: lower basis_size=. At the upper one, look for faulty readings, or try another threshold."
    )

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        excess = self.variogram_series(pairs)[0]
        _check_exceedances(pairs)
        region = find_regions(cartesian_km(pairs["longitude"], pairs["latitude"]), np.isfinite(excess).all(0).mean(1))
        levels = np.log([np.mean(source[source > 0]) for source in excess])
        priors = _with_shape_scales(options.own.get("priors", Priors()), excess > 0)
        layout = choose_layout(pairs, excess, levels, priors, options, SPLINES_PER_YEAR)
        sampler = ExdfSampler(excess, layout, region)
        # More splines predict better, until they trace single episodes and the shape runs into its bound.
        for _ in range(0 if "basis_size" in options.own else _MOST_SHRINKS):
            if (
                layout.size == ORDER
                or pilot_means(sampler, options.seed, _PILOT_SWEEPS, _PILOT_DRAWS)["shape_y"] > _LOWEST_SHAPE
            ):
                break
            layout = dataclasses.replace(layout, size=max(ORDER, round(_SHRINK * layout.size)))
            sampler = ExdfSampler(excess, layout, region)
        estimate = sample_posterior(sampler, layout, pairs, options, {"term": list(TERMS)})
        shapes = estimate.posterior[["shape_y", "shape_x"]].items()
        at_bound = [str(name) for name, draws in shapes if (abs(draws) > _NEAR_BOUND).mean() > _SHARE_AT_BOUND]
        constants = xr.Dataset({"station_region": ("station", region, {"long_name": "region of the occurrence curve"})})
        return dataclasses.replace(estimate, constants=constants, at_bound=at_bound)

    def predictor(self, fit: Fit, request: Request) -> Predictor:
        return ExdfPredictor(fit, request)

    def variogram_series(self, pairs: xr.Dataset) -> tuple[np.ndarray, str]:
        excess = np.array([pairs["observed_excess"].values, pairs["background_excess"].values])
        return excess, pairs["observed"].attrs["units"]


def _check_exceedances(pairs: xr.Dataset) -> None:
    for source in SOURCES:
        if (count := int((pairs[f"{source}_excess"] > 0).sum())) < FEWEST_EXCEEDANCES:
            low, high = (f"{float(cut):.4g}" for cut in pairs[f"{source}_threshold"].quantile([0, 1]))
            raise InputError(
                f"Too few exceedances: {count} in the {source} series, and 'exdf' needs at least {FEWEST_EXCEEDANCES}. "
                f"The threshold is {low if low == high else f'{low} to {high}'} and the largest value "
                f"{float(pairs[source].max()):.4g} {pairs[source].attrs['units']}. Lower quantile= or threshold=, use "
                "a longer period, or fit model='exdf-daily'."
            )


def _with_shape_scales(priors: Priors, exceeds: np.ndarray) -> Priors:
    """The likelihood counts an episode once for each station, so the shapes' priors are weighted up to match."""
    y, x = PAPER_SHAPE_SCALE * exceeds.any(1).sum(1) / exceeds.sum((1, 2))
    return dataclasses.replace(priors, shape_y_scale=priors.shape_y_scale or y, shape_x_scale=priors.shape_x_scale or x)
