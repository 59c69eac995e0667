"""Both hierarchies on data simulated from their own equations, through the public interface."""

import numpy as np
import pytest

import xexdf
from tests.models import simulation

PRIORS = xexdf.Priors(
    centred=False,
    d_mean=1.5,
    d_variance=0.3,
    shape_y_scale=0.05,
    shape_x_scale=0.05,
    precision_alpha=(5, 0.5),
    precision_beta=(5, 0.1),
    precision_c=(5, 0.2),
    precision_y=(5, 1),
    precision_x=(5, 0.5),
    occurrence_mean=(-2.5, 0.5, 2.5, 0.5),
    occurrence_variance=0.1,
    occurrence_curve_variance=0.5,
)
OPTIONS = {"priors": PRIORS, "basis_size": 8, "range_km": simulation.RANGE_KM, "progress": False}


def simulate(model, seed, stations, **fixed):
    rng = np.random.default_rng(seed)
    longitude, latitude = rng.uniform(-1, 1, stations), rng.uniform(51, 52, stations)
    truth = simulation.draw_hierarchy(rng, PRIORS, simulation.distances(longitude, latitude), 8, **fixed)
    if model == "gausdf":
        return truth, simulation.as_pairs(np.exp(simulation.draw_logs(rng, truth, 365)), longitude, latitude)
    region = np.zeros(stations, int)
    truth |= simulation.draw_curve(np.random.default_rng([seed, 1]), PRIORS, region, 8)
    pairs = simulation.as_pairs(20 + simulation.draw_excesses(rng, truth, 365, region=region), longitude, latitude)
    return truth, pairs.assign(observed_threshold=20.0, background_threshold=20.0)


@pytest.mark.parametrize(
    ("model", "fixed"),
    [("gausdf", {"variance_y": 0.3, "variance_x": 0.07}), ("exdf", {"shape_y": 0.2, "shape_x": -0.2})],
)
def test_known_parameters_are_recovered(model, fixed):
    truth, pairs = simulate(model, 0, 30, variance_alpha=0.1, variance_beta=0.02, variance_c=0.04, **fixed)
    posterior = pairs.exdf.fit(model=model, seed=1, **OPTIONS).posterior
    for name, draws in posterior.items():
        error = (draws.mean(("chain", "draw")) - truth[name]) / draws.std(("chain", "draw"))
        assert abs(error).max() < 4.2, name
        assert error.size <= 8 or 0.75 < float(np.sqrt((error**2).mean())) < 1.25, name
    for name, value in fixed.items():
        assert float(posterior[name].mean()) == pytest.approx(value, rel=0.3)


@pytest.mark.filterwarnings("ignore::xexdf.ConvergenceWarning")
@pytest.mark.parametrize("model", ["exdf", "gausdf"])
def test_held_out_intervals_cover(model):
    """A zero excess gets a rank drawn evenly from the mass at zero, so exact coverage is 95% for both models."""
    name, rng, ranks, inside = "excess" if model == "exdf" else "value", np.random.default_rng(0), [], []
    for seed in range(12):
        pairs = simulate(model, seed, 18)[1]
        fit = pairs.isel(station=slice(12)).exdf.fit(model=model, draws=100, seed=seed, **OPTIONS)
        held_out = pairs.isel(station=slice(12, None)).transpose("time", "station")
        actual = held_out["observed"].values - (20 if model == "exdf" else 0)
        draws = held_out.exdf.sample(fit)[name].values
        ranks.append((draws < actual).mean(0) + rng.random(actual.shape) * (draws == actual).mean(0))
        low, high = held_out.exdf.predict(fit, quantiles=[0.025, 0.975])[f"{name}_quantile"].values
        inside.append((low <= actual) & (actual <= high))
    assert (abs(np.array(ranks) - 0.5) <= 0.475).mean() == pytest.approx(0.95, abs=0.012)
    # An interval that starts at zero takes in the lower 2.5% as well.
    assert np.mean(inside) == pytest.approx(0.975 if model == "exdf" else 0.95, abs=0.012)


def test_gausdf_raises_zeros_and_negatives_to_a_floor(small_pairs):
    pairs = small_pairs.copy(deep=True)
    pairs["observed"][:, :8] = [0, -1, 0, 0, -3, 0, 0, 0]
    with pytest.warns(xexdf.XexdfWarning, match="zero or below"):
        fit = pairs.exdf.fit(model="gausdf", seed=1, progress=False)
    positive = pairs["observed"].where(pairs["observed"] > 0)
    assert fit.settings["floor"] == pytest.approx(float(positive.quantile(0.01)) / 2)
    assert (pairs.exdf.predict(fit)["value_quantile"] > 0).all()
