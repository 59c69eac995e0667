import numpy as np
import pyproj
import pytest
from scipy import stats

from xexdf.stats.geometry import cartesian_km, chord_km
from xexdf.stats.kriging import JITTER, Covariance, LocalKriging, Neighbours
from xexdf.stats.threshold_surface import ThresholdSurface
from xexdf.stats.variogram import fit_variogram, site_regressions


def scatter(rng, count, width=2):
    return cartesian_km(rng.uniform(0, 1.5 * width, count), rng.uniform(50, 50 + width, count))


def field(rng, position, range_km, count=1):
    correlation = np.exp(-chord_km(position, position) / range_km)
    return rng.multivariate_normal(np.zeros(len(position)), correlation, count, method="cholesky")


def test_short_chords_are_great_circle_distances_even_across_the_date_line():
    metres = pyproj.Geod(a=6371e3, b=6371e3).inv(179.6, 60, -179.5, 60.3)[2]
    assert chord_km(cartesian_km([179.6], [60]), cartesian_km([-179.5], [60.3])).item() == pytest.approx(
        metres / 1e3, 1e-4
    )


@pytest.mark.parametrize(("stations", "tolerance"), [(15, 1e-4), (200, 0.02)])
def test_kriging_matches_the_dense_solution(stations, tolerance):
    rng = np.random.default_rng(0)
    position, target = scatter(rng, stations), cartesian_km([1.4], [51.1])
    correlation, distance = np.exp(-chord_km(position, position) / 55), chord_km(target, position)[0]
    values = np.ascontiguousarray(field(rng, position, 55, 3).T)
    weights = np.linalg.solve(correlation, np.exp(-distance / 55))
    known = chord_km(position, position), values[None], np.ones((1, stations), bool)
    kriged = LocalKriging(Covariance(55, 0, JITTER), *known, 40, tapered=0).at(Neighbours.at(distance[None]))
    mean, left = kriged.fields[0, 0], kriged.variance.item()
    np.testing.assert_allclose(mean, weights @ values, atol=tolerance)
    assert left == pytest.approx(1 - weights @ np.exp(-distance / 55), abs=1e-4)


def test_site_regressions_match_scipy():
    x, y = np.random.default_rng(0).gamma(2, size=(2, 1, 50))
    y[0, :5] = np.nan
    line = stats.linregress(x[0, 5:], y[0, 5:])
    np.testing.assert_allclose(site_regressions(y, x)[:, 0], [line.intercept, line.slope])


@pytest.mark.parametrize("range_km", [30, 90])
def test_the_variogram_finds_a_known_range(range_km):
    rng = np.random.default_rng(0)
    position = scatter(rng, 150, 5)
    found = [
        fit_variogram(chord_km(position, position), field(rng, position, range_km, 2), (0.01, 2)).range_km
        for _ in range(15)
    ]
    assert np.median(found) == pytest.approx(range_km, rel=0.3)


def test_the_range_stays_within_the_network_for_featureless_coefficients():
    position = scatter(np.random.default_rng(0), 3)
    variogram = fit_variogram(chord_km(position, position), np.zeros((2, 3)))
    assert variogram.bounds_km[0] <= variogram.range_km <= variogram.bounds_km[1]


def surface_at(position, observed, background, fitted):
    known = position[:fitted], observed[:fitted], background[:fitted]
    return ThresholdSurface(*known, 1.0).at(position[fitted:], background[fitted:], stats.norm.ppf([0.05, 0.95]))


def test_threshold_intervals_cover_at_new_places():
    rng, inside = np.random.default_rng(0), []
    for _ in range(40):
        position, background = scatter(rng, 40), rng.lognormal(3, 0.2, 40)
        observed = 2 * background**0.8 * np.exp(0.15 * field(rng, position, 60)[0] + rng.normal(0, 0.07, 40))
        low, high = surface_at(position, observed, background, 20)[1].T
        inside.append((low < observed[20:]) & (observed[20:] < high))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.04)


def test_thresholds_of_zero_and_a_wild_background_stay_sane():
    position = scatter(np.random.default_rng(0), 8)
    median, draws = surface_at(position, np.array([0, 0, 0.4, 2, 5, 1.0]), np.array([0, 0.1, 1, 1, 3, 2, 0, 1e6]), 6)
    assert draws.min() >= 0
    assert median.max() < 50
