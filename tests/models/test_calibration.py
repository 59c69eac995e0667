"""Simulation-based calibration (Talts et al., 2018).

If parameters are drawn from the prior and data from the model, the truth's rank among posterior draws is uniform.
"""

import numpy as np
import pytest
from scipy import stats

from tests.models import simulation
from xexdf import Priors
from xexdf.models.chains import empty_draws
from xexdf.models.exdf import clusters
from xexdf.models.exdf.model import ExdfSampler
from xexdf.models.gausdf.model import GausdfSampler
from xexdf.models.hierarchy.layout import Layout

DAYS, SIZE, SEEN, RANGES = 48, 6, 31, [55.0, 30.0]  # no station sees the last spline, so it keeps its prior
DISTANCE = simulation.distances(np.array([0.0, 0.0, 0.3, 0.9]), np.array([51.0, 51.0, 51.2, 50.9]))  # two at one spot
PRIORS = Priors(
    centred=False,
    d_mean=0.3,
    d_variance=0.6,
    shape_y_location=-0.1,
    shape_y_scale=0.15,
    shape_x_scale=0.05,
    precision_alpha=(3, 1),
    precision_beta=(4, 1),
    precision_c=(3, 0.5),
    precision_y=(3, 1),
    occurrence_mean=(0, 0, 1, 0.5),
    occurrence_variance=(0.5, 1, 1, 2),
    occurrence_curve_variance=1.5,
)
REGION = np.array([1, 1, 0, 1])
LAYOUT = Layout(np.datetime64("2021-01-01") + np.arange(DAYS), SIZE, DISTANCE, RANGES, np.zeros(2), PRIORS)
KEPT = 6  # from each of four chains: with the truth, 25 ranks


def quantities(draws):
    """Single parameters, and functions that a wrong dependence between them would disturb."""
    alpha, beta, c, d = (draws[name] for name in ("alpha", "beta", "c", "d"))
    noise = (c - alpha - beta * d) ** 2
    result = {name: value for name, value in draws.items() if name.startswith(("shape", "variance"))}
    for name in ("alpha", "beta", "c", "d"):
        result |= {f"{name}{at}": draws[name][..., *at] for at in [(0, 1), (3, 2), (2, 5)]}
        result[f"mean {name}"] = draws[name][..., :5].mean((-2, -1))
    result |= {f"size of {name}": abs(draws[name]) for name in draws if name.startswith("shape")}
    result["noise"] = noise.mean((-2, -1)) / draws["variance_c"]
    result["alpha spread"] = (alpha**2).mean((-2, -1)) / draws["variance_alpha"]
    result["beta spread"] = ((beta - 1) ** 2).mean((-2, -1)) / draws["variance_beta"]
    if "occurrence_curve" in draws:
        curve = draws["occurrence_curve"]
        result |= {f"curve{at}": curve[..., *at] for at in [(0, 1), (1, 2), (1, 5)]}
        result["curve spread"] = (curve**2).mean((-2, -1))
        result["level of the logit"] = curve[..., 1, 1:4].mean(-1) + draws["occurrence"][..., 0, 0]
    return result | {
        f"occurrence{term}": draws["occurrence"][..., 2, term] for term in range(4) if "occurrence" in draws
    }


def calibration_p_value(model, replicates, spoil=None):
    """The smallest p-value of uniform ranks, corrected for the number of quantities."""
    rng, ranks = np.random.default_rng(1), []
    for replicate in range(replicates):
        truth = simulation.draw_hierarchy(rng, PRIORS, DISTANCE, SIZE, RANGES)
        if model is ExdfSampler:
            truth |= simulation.draw_curve(rng, PRIORS, REGION, SIZE)
            data, regions = simulation.draw_excesses(rng, truth, DAYS, 0.4, REGION), [REGION]
        else:
            data, regions = simulation.draw_logs(rng, truth, DAYS), []
        data[0, :, SEEN:] = np.nan
        sampler = model(data, LAYOUT, *regions)
        if spoil:
            spoil(sampler)
        state, draws = sampler.start(replicate, range(4)), empty_draws(sampler, 4, KEPT)
        sampler.advance(state, 150, True, empty_draws(sampler, 4, 0))
        sampler.advance(state, 20, False, draws)
        true = quantities(truth)
        ranks.append([(values < true[name]).sum() for name, values in quantities(draws).items()])
    counts = [np.bincount(column // 5, minlength=5) for column in np.transpose(ranks)]
    return min(stats.chisquare(count).pvalue for count in counts) * len(counts)


@pytest.mark.parametrize("model", [ExdfSampler, GausdfSampler])
def test_ranks_are_uniform(model, monkeypatch):
    monkeypatch.setattr(clusters, "_FEWEST_STATIONS", 0)
    assert calibration_p_value(model, 1000) > 0.01


def drop_log_scale_term(sampler):
    sampler.moves.slope_sum[:] = 0


def drop_shape_prior(sampler):
    sampler.tail.laplace[:, 1] = np.inf


def drop_prior_of_d(sampler):
    sampler.prior = sampler.prior._replace(d_variance=1e6)


def drop_occurrence_prior(sampler):
    sampler.occurrence.variance[:] = 1e6


def drop_prior_of_the_curve(sampler):
    sampler.occurrence.curve_variance[:] = 100


@pytest.mark.parametrize(
    "spoil", [drop_log_scale_term, drop_shape_prior, drop_prior_of_d, drop_occurrence_prior, drop_prior_of_the_curve]
)
def test_the_check_fails_when_a_term_is_dropped(spoil):
    assert calibration_p_value(ExdfSampler, 300, spoil) < 1e-3
