import numpy as np
import pytest
import xarray as xr

import xexdf
from tests.models.simulation import as_pairs


@pytest.fixture
def pairs():
    observed = [[1, 2, 3, 4, 5, np.nan], [10, 10, 30, 30, 50, 60]]
    return as_pairs(np.array([observed, [np.arange(6.0), 2 * np.arange(6.0)]]), [0, 1], [50, 51])


def test_a_quantile_is_taken_over_the_days_present_and_missing_stays_missing(pairs):
    before = pairs.copy(deep=True)
    censored = pairs.exdf.censor(quantile=0.5)
    np.testing.assert_array_equal(censored["observed_threshold"], [3, 30])
    np.testing.assert_array_equal(censored["observed_excess"], [[0, 0, 0, 1, 2, np.nan], [0, 0, 0, 0, 20, 30]])
    np.testing.assert_array_equal(censored["background_threshold"], [2.5, 5])
    assert censored["background_excess"].attrs["units"] == "ug m-3"
    xr.testing.assert_identical(pairs, before)


def test_a_fixed_threshold_gives_the_background_the_networks_rate(pairs):
    censored = pairs.exdf.censor(threshold=10)
    np.testing.assert_array_equal(censored["observed_threshold"], 10)
    np.testing.assert_allclose(censored["background_threshold"], pairs["background"].quantile(1 - 4 / 11, "time"))


def test_stations_can_be_censored_alone(pairs):
    xr.testing.assert_equal(pairs["observed"].exdf.censor()["observed_excess"], pairs.exdf.censor()["observed_excess"])


def test_the_background_takes_the_stations_unit(pairs):
    other = pairs.assign(background=(pairs["background"] * 1e-9).assign_attrs(units="kg m-3"))
    xr.testing.assert_allclose(other.exdf.censor(), pairs.exdf.censor())


@pytest.mark.parametrize("options", [{"quantile": 0.8, "threshold": 3}, {"quantile": 1}, {"threshold": np.nan}])
def test_bad_arguments(pairs, options):
    with pytest.raises(xexdf.XexdfError):
        pairs.exdf.censor(**options)
