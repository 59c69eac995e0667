import numpy as np
import pytest
from scipy import stats

from xexdf.predict.return_levels import level_exceeded


@pytest.mark.parametrize("chance", [0.9, 0.01, 1e-6])
def test_levels_match_scipy_for_bounded_and_heavy_tails(chance):
    tails = stats.genpareto(np.array([-0.45, 0.0, 0.45]), scale=[1, 30, 0.1])
    found = level_exceeded(tails.sf, chance, tails.median(), tails.mean())
    np.testing.assert_allclose(found, tails.isf(chance), atol=2e-4 * tails.mean().min(), rtol=2e-3)


def test_a_plateau_just_above_the_chance_is_crossed():
    """One day of smoke in a year is a plateau of the survival function, at almost exactly once a year."""

    def survival(level):
        return (1.001 * stats.norm.sf(level, 64, 2) + 199 * stats.norm.sf(level, 15, 6)) / 200

    found = level_exceeded(survival, 1 / 200, np.array([17.0]), np.array([6.0]))
    assert found.item() == pytest.approx(stats.norm.isf(1 / 1.001, 64, 2), abs=1e-3)


def test_a_level_out_of_reach_is_nan():
    def censored(level):
        return np.where(level >= 10, 0.2 * np.exp(10 - level), np.nan)

    assert np.isnan(level_exceeded(censored, 0.5, np.array([10.0]), np.ones(1))).all()
    assert np.isnan(level_exceeded(stats.norm.sf, 1.5, np.zeros(1), np.ones(1))).all()
