import numpy as np
import pytest
from numba import njit
from scipy import integrate, stats

from xexdf.stats import delta_gpd, gpd, lanes


@pytest.fixture(params=[(-0.49, -0.3), (-1e-6, 1e-6), (-0.2, 0.2), (0.3, 0.49)], ids=str)
def mixture(request):
    rng = np.random.default_rng(0)
    scale = np.exp(rng.normal(1, 0.8, (6, 5, 4)))
    probability = rng.uniform(0, 1, (3, 5, 4)) * np.array([0.02, 0.5, 1])[:, None, None]
    shape, threshold = rng.choice(request.param, (5, 4)), rng.uniform(18, 22, (5, 4))
    return delta_gpd.Mixture(scale, shape, probability, np.arange(6) % 3, threshold)


def scipy_survival(mixture, excess):
    tails = stats.genpareto.sf(excess, mixture.shape, scale=mixture.scale)
    return (mixture.probability[mixture.pattern] * tails).mean((1, 2))


def test_moments_match_quadrature(mixture):
    probability, mean = delta_gpd.moments(mixture)
    np.testing.assert_allclose(probability, scipy_survival(mixture, 0))
    area = integrate.quad_vec(lambda z: scipy_survival(mixture, z), 0, np.inf, epsrel=1e-5)[0]
    np.testing.assert_allclose(mean, area, rtol=1e-4)


@pytest.mark.parametrize("limit", [20, 25, 60])
def test_survival_matches_scipy(mixture, limit):
    np.testing.assert_allclose(
        delta_gpd.survival(mixture, limit), scipy_survival(mixture, limit - mixture.threshold), 1e-7
    )


@pytest.mark.parametrize("level", [0.025, 0.6, 0.975, 0.9999, 1 - 1e-9])
def test_the_quantile_inverts_the_distribution_function(mixture, level):
    probability, mean = delta_gpd.moments(mixture)
    excess = delta_gpd.quantile(mixture, level, probability, mean)
    np.testing.assert_array_equal(excess > 0, probability > 1 - level)
    np.testing.assert_allclose(scipy_survival(mixture, excess[:, None, None]), np.minimum(1 - level, probability), 1e-3)


@pytest.mark.parametrize("shape", [-0.4, 1e-6, 0.4])
def test_draws_follow_the_delta_gpd(shape):
    same = np.ones((1, 10_000, 4))
    mixture = delta_gpd.Mixture(3 * same, shape * same[0], 0.3 * same, np.zeros(1, int), 20 * same[0])
    excess, value = np.stack([delta_gpd.simulate(mixture, lanes.new_stream(k, range(4))) for k in range(20)], axis=1)
    assert (excess > 0).mean() == pytest.approx(0.3, abs=0.002)
    assert stats.kstest(excess[excess > 0], stats.genpareto(shape, scale=3).cdf).pvalue > 0.01
    np.testing.assert_array_equal(value, np.where(excess > 0, excess + 20, np.nan))


@njit
def likelihood_change(ratio, slope, distance, shape):
    out, tried = np.empty((2, 4)), np.empty_like(ratio)
    xi = lanes.load(shape, 0)
    lanes.store(out, 0, gpd.shift_ratios(ratio, tried, 0, len(ratio), slope, 0, lanes.spread(distance), xi))
    support = gpd.log_support(tried, 0, len(ratio), xi) - gpd.log_support(ratio, 0, len(ratio), xi)
    lanes.store(out, 1, -(1 + 1 / xi) * support)
    return out - distance * slope.sum()


@pytest.mark.parametrize("distance", [0.3, -1.0])
def test_the_likelihood_of_a_long_record_matches_scipy_inside_and_outside_the_support(distance):
    rng, shape = np.random.default_rng(0), np.array([[-0.45, -1e-5, 0.1, 0.45]])
    ratio, slope = stats.genpareto.rvs(shape, size=(5001, 4), random_state=rng), rng.random(5001)
    moved = stats.genpareto.logpdf(ratio, shape, scale=np.exp(distance * slope)[:, None])
    expected = (moved - stats.genpareto.logpdf(ratio, shape)).sum(0)
    np.testing.assert_allclose(likelihood_change(ratio, slope, distance, shape), [expected, expected], rtol=1e-7)
