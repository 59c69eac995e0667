"""GausDF behind the model interface."""

import numpy as np
import xarray as xr

from xexdf.conventions.seasons import days_covered
from xexdf.errors import InputError, warn
from xexdf.models.base import Estimate, FitOptions, Predictor, Request
from xexdf.models.chains import Draws, Sampler
from xexdf.models.fit import Fit
from xexdf.models.gausdf.kernel import GausdfState, Regressions, advance
from xexdf.models.gausdf.predictor import GausdfPredictor
from xexdf.models.hierarchy.layout import HierarchyModel, Layout, choose_layout, sample_posterior
from xexdf.models.hierarchy.parameters import FIELDS, VARIANCES, Fields, start_fields
from xexdf.models.priors import Priors
from xexdf.prepare.pairs import days_of
from xexdf.stats.basis import ORDER, gram_bands, project
from xexdf.stats.lanes import WIDTH, new_stream

SCALARS = ("variance_y", "variance_x", *VARIANCES)
SPLINES_PER_YEAR = 60
_READINGS_PER_SPLINE = 5  # networks that sample only some days get a coarser basis
_NOTABLE_SHARE = 0.02
# The paper's model in a unit that makes the typical value e^3. With d about zero, beta's sign would not be identified.
_DEFAULT_PRIORS = Priors.paper(centred=True, d_mean=3.0, d_variance=1.0)


class GausdfSampler(Sampler):
    """Chains for `logs` on (source, station, day)."""

    warm_up = 500
    thin = 3

    def __init__(self, logs: np.ndarray, layout: Layout) -> None:
        self.levels, rows, size = layout.levels, layout.rows, layout.size
        logs = logs - self.levels[:, None, None]
        present = np.isfinite(logs)
        self.prior = layout.hierarchy_prior(present[0])
        self.data = Regressions(
            np.array([gram_bands(rows, source, size) for source in present]),
            np.array([project(rows, source, size) for source in logs]),
            np.nansum(logs**2, axis=(1, 2)),
            present.sum((1, 2)),
            np.array([layout.priors.precision_y, layout.priors.precision_x]),
        )
        self.means = np.nanmean(logs, axis=2)
        self.shapes = dict.fromkeys(SCALARS, ()) | dict.fromkeys(FIELDS, (logs.shape[1], size))

    def start(self, seed: int, chains: range) -> tuple[Fields, GausdfState]:
        rngs, size = [np.random.default_rng([seed, chain, 1]) for chain in chains], len(self.prior.linked)
        fields = start_fields(self.means, size, rngs, new_stream(seed, chains))
        precision = np.stack([10 ** rng.uniform(-0.5, 1.5, 2) for rng in rngs], axis=-1)
        scratch = np.zeros((size, ORDER, WIDTH)), np.zeros((size, WIDTH))
        return fields, GausdfState(precision, np.full((3, WIDTH), 0.05), *scratch, np.zeros(1, np.int64))

    def advance(self, state: tuple[Fields, GausdfState], sweeps: int, tune: bool, out: Draws) -> None:
        outputs = tuple(out[name] for name in FIELDS), tuple(out[name] for name in SCALARS)
        advance(self.data, self.prior, *state, sweeps, tune, self.levels, *outputs)


class GausdfModel(HierarchyModel):
    """Log values as smooth curves plus noise, with the stations' curves tied to the background's."""

    whole_distribution = True
    return_level_caveat = (
        "'gausdf' is a lognormal baseline. Where the readings are not lognormal, its return levels can be off by half, "
        "and their intervals do not show it. Use model='exdf' or 'exdf-daily'."
    )

    def estimate(self, pairs: xr.Dataset, options: FitOptions) -> Estimate:
        values = np.array([pairs["observed"].values, pairs["background"].values])
        anomalies, means, floor = log_anomalies(values)
        sampled = float(np.median(np.isfinite(values[0]).sum(1))) / days_covered(days_of(pairs))
        per_year = min(SPLINES_PER_YEAR, 365.25 * sampled / _READINGS_PER_SPLINE)
        priors = options.own.get("priors", _DEFAULT_PRIORS)
        layout = choose_layout(pairs, anomalies, means, priors, options, per_year)
        sampler = GausdfSampler(anomalies + means[:, None, None], layout)
        return sample_posterior(sampler, layout, pairs, options, {}, floor=floor)

    def predictor(self, fit: Fit, request: Request) -> Predictor:
        return GausdfPredictor(fit, request)

    def variogram_series(self, pairs: xr.Dataset) -> tuple[np.ndarray, str]:
        return log_anomalies(np.array([pairs["observed"].values, pairs["background"].values]))[0], "1"


def log_anomalies(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The logarithms of `values` (source, station, day) about each source's mean, those means, and the floor.

    Values below the floor, which is half the first percentile of the positive readings, are raised to it.
    """
    observed = values[0]
    if not (observed > 0).any():
        raise InputError("'gausdf' models logarithms, but no reading is positive. Choose another model.")
    floor = float(np.quantile(observed[observed > 0], 0.01)) / 2
    share = (observed <= 0).sum() / np.isfinite(observed).sum()
    if share > _NOTABLE_SHARE:
        warn(f"'gausdf' raised {share:.0%} of the readings from zero or below to {floor:.3g}. Prefer another model.")
    logs = np.log(np.maximum(values, floor))
    means = np.nanmean(logs, axis=(1, 2))
    return logs - means[:, None, None], means, floor
