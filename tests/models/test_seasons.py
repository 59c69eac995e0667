"""ExDF puts exceedances in the weeks that have them, at stations that it never saw."""

import numpy as np
import pytest

import xexdf
from tests.models import simulation

pytestmark = pytest.mark.filterwarnings("ignore::xexdf.ConvergenceWarning")


def misplaced(pairs, **options):
    """The share of exceedances in the wrong quarter, at the worst held-out station, and the shortfall's ratio."""
    held = np.arange(pairs.sizes["station"]) % 5 == 0
    fit = pairs.isel(station=~held).exdf.fit(basis_size=24, draws=50, seed=1, progress=False, **options)
    cube = pairs[["background"]].isel(station=held).exdf.predict(fit, quantiles=(), draws=100)
    excess = pairs.isel(station=held).exdf.censor()["observed_excess"]
    seen, mapped = (days.groupby("time.quarter").sum() for days in (excess > 0, cube["exceedance_probability"]))
    wrong = abs(mapped / mapped.sum("quarter") - seen / seen.sum("quarter")).sum("quarter") / 2
    return float(wrong.max()), float(cube["expected_shortfall"].mean() / excess.where(excess > 0).mean())


def network(peak_day, longitude):
    """The background has the weather but no season."""
    rng, day = np.random.default_rng(2), np.arange(365)
    season = 0.7 * np.cos(2 * np.pi * (day - peak_day[:, None]) / 365)
    logs = 3 + 0.3 * rng.normal(size=365) + 0.12 * rng.normal(size=(2, len(longitude), 365))
    return simulation.as_pairs(
        np.exp(logs + np.array([season, 0 * season])), longitude, rng.uniform(40, 41, len(longitude))
    )


def test_a_season_that_the_background_lacks():
    pairs = network(np.full(10, 225), np.linspace(0, 1, 10))
    wrong, shortfall = misplaced(pairs)
    assert wrong < 0.1 and shortfall == pytest.approx(1, abs=0.12)
    assert misplaced(pairs, priors=xexdf.Priors(occurrence_curve_variance=0))[0] > 0.3


def test_opposite_seasons_at_the_two_ends_of_a_wide_network():
    wrong, shortfall = misplaced(
        network(np.repeat([45, 225], 10), np.r_[np.linspace(0, 1, 10), np.linspace(9, 10, 10)])
    )
    assert wrong < 0.1 and shortfall == pytest.approx(1, abs=0.12)


def test_the_published_model_has_no_curve(small_pairs):
    fit = small_pairs.exdf.fit(priors=xexdf.Priors.paper(), basis_size=6, draws=10, seed=1, progress=False)
    assert "occurrence_curve" not in fit.posterior
    with pytest.raises(xexdf.InputError, match="0 or a positive number"):
        xexdf.Priors(occurrence_curve_variance=-1)
