"""Sets the ExDF kernel up for one data set."""

import numpy as np

from xexdf.models.chains import Draws, Sampler
from xexdf.models.exdf.eigenmoves import plan_eigenmoves
from xexdf.models.exdf.kernel import ExdfState, advance
from xexdf.models.exdf.moves import Y, flatten_tail, plan_moves
from xexdf.models.exdf.occurrence import count_occurrence
from xexdf.models.hierarchy.layout import Layout
from xexdf.models.hierarchy.parameters import FIELDS, VARIANCES, Fields, start_fields
from xexdf.stats.gpd import SHAPE_BOUND
from xexdf.stats.lanes import WIDTH, new_stream

SCALARS = ("shape_y", "shape_x", *VARIANCES)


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
