import numpy as np
import pytest
from scipy import stats

from tests.models import simulation
from xexdf import Priors
from xexdf.models.exdf.background import Chain, sample_background
from xexdf.models.exdf.occurrence import PATTERNS, find_regions, lag_patterns, plan_occurrence
from xexdf.stats.basis import basis_rows
from xexdf.stats.lanes import new_stream

DAYS = np.array(["2020-01-01", "2020-01-02", "2020-01-03", "2020-06-01", "2020-06-02"], "datetime64[D]")


def test_lags_go_by_calendar_day():
    rows = PATTERNS[lag_patterns(DAYS, np.array([[True, False, True, True, False]]))[0]]
    assert rows[:, 1:].tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0], [0, 1, 0], [1, 0, 0]]


def test_missing_days_are_not_counted_and_a_missing_neighbour_is_no_exceedance():
    observed, background = np.array([[2, 0, 1, np.nan, 3]]), np.array([[1, np.nan, 1, 1, 0]])
    rows, region = basis_rows(np.linspace(0, 1, 5), 4), np.zeros(1, int)
    counts = plan_occurrence(DAYS, np.array([observed, background]), rows, 4, region, Priors())
    assert counts.pattern[0].tolist() == [2, 8, 2, 8, 1]
    assert counts.exceedances[0].tolist() == [0, 1, 2, 0, 0, 0, 0, 0]


def test_a_network_is_split_only_if_it_is_wide_and_each_part_has_readings_enough():
    clusters = np.random.default_rng(0).normal(0, 30, (32, 3)) + 600 * (np.arange(32) % 2)[:, None]
    assert find_regions(clusters, np.ones(32)).tolist() == [0, 1] * 16
    assert not find_regions(clusters / 10, np.ones(32)).any()
    assert not find_regions(clusters, np.full(32, 1 / 3)).any()


@pytest.mark.parametrize("shape", [-0.4, 0.3])
def test_d_at_a_new_place_matches_importance_sampling(shape):
    rng = np.random.default_rng(0)
    days = np.sort(rng.choice(70, 14, replace=False))  # of 100, so the last splines see little
    excess = stats.genpareto.rvs(shape, scale=1.5, size=14, random_state=rng)
    prior = rng.normal(0.2, 0.5**0.5, (300_000, 6))
    weights = stats.genpareto.pdf(excess, shape, scale=np.exp(prior @ simulation.basis(100, 6)[days].T)).prod(1)
    mean = np.average(prior, 0, weights)
    sd = np.average((prior - mean) ** 2, 0, weights) ** 0.5

    shapes, stream = np.full((5000, 4), shape), new_stream(1, range(4))
    d = sample_background(excess, *basis_rows(days / 99, 6), Chain(6, shapes, 0.2, 0.5, 2, stream)).reshape(6, -1)
    np.testing.assert_allclose(d.mean(1), mean, atol=0.025)
    np.testing.assert_allclose(d.std(1), sd, rtol=0.04)
