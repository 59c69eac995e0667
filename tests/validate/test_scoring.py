import numpy as np
import pytest
from scipy import stats

from xexdf.stats.scores import central_interval, coverage, crps
from xexdf.validate.scoring import INTERVALS, Observations, score_station, scores_from


def test_crps_is_the_fair_double_sum():
    rng = np.random.default_rng(0)
    draws, observed = rng.gamma(2, size=(9, 30)), rng.gamma(2, size=30)
    spread = abs(draws[:, None] - draws[None]).sum((0, 1)) / (9 * 8)
    np.testing.assert_allclose(crps(np.sort(draws, 0), observed), abs(draws - observed).mean(0) - spread / 2)
    np.testing.assert_allclose(crps(draws[:1], observed), abs(draws[0] - observed))


def test_crps_is_that_of_scoringrules():
    scoringrules = pytest.importorskip("scoringrules")
    excess = np.maximum(np.random.default_rng(7).normal(size=(41, 30)), 0)
    expected = scoringrules.crps_ensemble(excess[0], excess[1:].T, estimator="fair", backend="numpy")
    np.testing.assert_allclose(crps(np.sort(excess[1:], 0), excess[0]), expected, atol=1e-12)


def test_crps_of_few_draws_has_the_normal_closed_form_as_its_mean():
    draws = np.sort(np.random.default_rng(1).standard_normal((4, 200_000)), 0)
    exact = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert crps(draws, np.full(200_000, 0.7)).mean() == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("zeros", [0.0, 0.8, 0.99])
@pytest.mark.parametrize("size", [10, 200])
def test_calibrated_forecasts_cover_as_stated_whatever_the_mass_at_zero(zeros, size):
    rng = np.random.default_rng(2)
    values = rng.exponential(size=(size + 1, 20_000)) * (rng.random((size + 1, 20_000)) > zeros)
    covered = coverage(np.sort(values[1:], 0), values[0], INTERVALS).mean(1)
    assert (abs(covered - INTERVALS) < 4 * np.sqrt(INTERVALS * (1 - INTERVALS) / 20_000)).all()


def test_narrow_forecasts_cover_too_little():
    rng = np.random.default_rng(3)
    covered = coverage(np.sort(rng.normal(0, 0.5, (1000, 4000)), 0), rng.normal(size=4000), INTERVALS).mean(1)
    np.testing.assert_allclose(covered, 2 * stats.norm.cdf(0.5 * stats.norm.ppf((1 + INTERVALS) / 2)) - 1, atol=0.025)


def test_intervals_are_numpys_quantiles():
    draws = np.random.default_rng(4).normal(size=(37, 5))
    expected = np.quantile(draws, [(1 - INTERVALS) / 2, (1 + INTERVALS) / 2], axis=0)
    np.testing.assert_allclose(central_interval(np.sort(draws, 0), INTERVALS), expected)


def scored(value, observed, whole_distribution=True):
    truth = Observations(observed, ~np.isnan(observed), threshold=10.0, tail_threshold=13.0)
    totals = score_station(np.fmax(value - 10, 0), value, truth, whole_distribution).totals
    return scores_from({name: np.array(total) for name, total in totals.items()})


def test_a_small_case_worked_on_paper():
    observed = np.array([12, 16, 11, 5, 10, 3, 8, np.nan])  # excesses 2, 6, 1, 0, 0, 0, 0
    scores = scored(np.array([[15.0, 12, 4, 11, 13, 9, 10, 99]]), observed)  # excesses 5, 2, 0, 1, 3, 0, 0
    expected = {
        "rmse": (36 / 7) ** 0.5,
        "mae": 12 / 7,
        "crps": 12 / 7,
        "qq_rmse": 1.0,  # 5, 3, 2 against 6, 2, 1
        "qq_mae": 1.0,
        "tail_crps": 5 / 7,
        "tail_frequency_bias": 1.0,
        "value_mae": 31 / 7,
        "brier": 3 / 7,
        "frequency_bias": 4 / 3,
        "accuracy": 4 / 7,
        "precision": 2 / 4,
        "recall": 2 / 3,
        "specificity": 2 / 4,
        "f1": 4 / 7,
    }
    assert {name: float(scores[name]) for name in expected} == pytest.approx(expected)
    assert np.isnan(scores["coverage"]).all()


def test_censoring_below_the_threshold_changes_no_score_of_the_excess():
    rng = np.random.default_rng(5)
    value, observed = rng.gamma(4, 2, (50, 80)), rng.gamma(4, 2, 80)
    whole, censored = scored(value, observed), scored(np.where(value > 9, value, np.nan), observed, False)
    for name, score in whole.items():
        np.testing.assert_array_equal(censored[name], score * np.nan if name.startswith("value") else score)


def test_a_station_without_exceedances_has_no_recall():
    scores = scored(np.random.default_rng(6).gamma(2, 1, (20, 30)), np.ones(30))
    assert np.isnan([scores[name] for name in ("qq_rmse", "recall", "frequency_bias")]).all()
    assert scores["specificity"] == 1
