import numpy as np
import pytest
from scipy import stats

from xexdf.stats.noise import Noise

DAYS = np.datetime64("1969-12-20") + np.arange(30)
POSITIONS = np.array([[4000.0, 700.0, 4500.0], [4000.0, 700.001, 4500.0], [700.0, 4000.0, -4500.0]])


def test_numbers_have_their_distribution_and_no_ties_between_places_days_draws_or_seeds():
    values = np.concatenate([Noise.of(seed, POSITIONS).normal(DAYS, 4000) for seed in (0, 1)])
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.01
    assert stats.kstest(Noise.of(0).uniform(DAYS, 4000).ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(values.reshape(180, -1)) - np.eye(180)).max() < 5 / 4000**0.5
    assert abs(np.corrcoef(values.reshape(-1, 40).T) - np.eye(40)).max() < 5 / 18_000**0.5


def test_a_number_depends_on_nothing_else_that_was_asked_for():
    whole, part = Noise.of(3, POSITIONS), Noise.of(3, POSITIONS[[2]])
    np.testing.assert_array_equal(whole.normal(DAYS, 9)[2, ::7, :5], part.normal(DAYS[::7], 5)[0])
    np.testing.assert_allclose(
        whole.persistent(DAYS, 9, 0.9)[2, 8::7], part.persistent(DAYS[8::7], 9, 0.9)[0], atol=1e-7
    )


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_persistence_goes_by_the_calendar_across_gaps(correlation):
    lags = np.array([0, 1, 4, 500])
    covariance = np.cov(Noise.of(0).persistent(DAYS[0] + lags, 40_000, correlation)[0])
    np.testing.assert_allclose(covariance, correlation ** abs(lags[:, None] - lags), atol=0.025)
