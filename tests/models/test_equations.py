import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from tests.models import simulation
from xexdf import Priors
from xexdf.models.exdf import equations


@pytest.mark.parametrize("shape", [-0.4, -1e-9, 0.0, 1e-9, 0.3])
def test_gpd_density_on_both_sides_of_the_end_point(shape):
    excess = np.array([0.01, 1.0, 4.9, 5.0, 30.0])
    np.testing.assert_allclose(equations.log_gpd(excess, 2.0, shape), stats.genpareto.logpdf(excess, shape, scale=2))


@pytest.mark.parametrize("location", [0.1, -0.7])
def test_the_shapes_prior_is_a_density_within_its_bounds(location):
    mass, _ = integrate.quad(lambda xi: np.exp(equations.log_shape_prior(xi, location, 0.3)), -1, 1, points=[-0.5, 0.5])
    assert mass == pytest.approx(1)


def test_log_posterior_is_the_sum_of_scipys_densities():
    rng, ranges, levels = np.random.default_rng(0), (55.0, 20.0), (0.4, -0.2)
    priors = Priors(
        d_mean=0.3,
        shape_y_location=-0.1,
        shape_y_scale=0.2,
        shape_x_scale=0.1,
        precision_beta=(4, 1),
        precision_c=(3, 0.5),
        occurrence_mean=(0, 0.2, 1, 0.5),
    )
    distance = simulation.distances(*rng.uniform(0, 1, (2, 3)))
    centred = simulation.draw_hierarchy(rng, priors, distance, 5, ranges, shape_y=-0.2, shape_x=0.3)
    draw = centred | {"c": centred["c"] + levels[0], "d": centred["d"] + levels[1]}
    excess, basis = simulation.draw_excesses(rng, draw, 40, 0.4), simulation.basis(40, 5)
    excess[rng.random(excess.shape) < 0.1] = np.nan
    excess[:, :, 10:13] = np.nan
    kept = np.r_[:10, 13:40]  # days that are left out count as missing ones
    data = equations.Data(
        *excess[:, :, kept], np.datetime64("2021-01-01") + kept, basis[kept], distance, ranges, levels
    )

    expected, (y, x) = 0.0, excess
    for i, t in np.argwhere(np.isfinite(y) & np.isfinite(x)):
        design = [1, t > 0 and x[i, t - 1] > 0, x[i, t] > 0, t < 39 and x[i, t + 1] > 0]
        expected += stats.bernoulli.logpmf(int(y[i, t] > 0), expit(draw["occurrence"][i] @ design))
    for z, field, shape in [(y, "c", "shape_y"), (x, "d", "shape_x")]:
        expected += stats.genpareto.logpdf(z, draw[shape], scale=np.exp(draw[field] @ basis.T))[z > 0].sum()
        law = stats.laplace(getattr(priors, f"{shape}_location"), getattr(priors, f"{shape}_scale"))
        expected += law.logpdf(draw[shape]) - np.log(law.cdf(0.5) - law.cdf(-0.5))
    for name, mean, km in [("alpha", 0, ranges[0]), ("beta", 1, ranges[1])]:
        covariance = draw[f"variance_{name}"] * (np.exp(-distance / km) + 1e-6 * np.eye(3))
        expected += stats.multivariate_normal.logpdf(draw[name].T, np.full(3, mean), covariance).sum()
    for name in ("alpha", "beta", "c"):
        shape, rate = getattr(priors, f"precision_{name}")
        expected += stats.invgamma.logpdf(draw[f"variance_{name}"], shape, scale=rate)
    for name, mean, variance in [
        ("c", centred["alpha"] + centred["beta"] * centred["d"], draw["variance_c"]),
        ("d", priors.d_mean, priors.d_variance),
        ("occurrence", priors.occurrence_mean, priors.occurrence_variance),
    ]:
        expected += stats.norm.logpdf(centred[name], mean, np.sqrt(variance)).sum()
    assert np.isfinite(expected)
    assert equations.log_posterior(draw, data, priors) == pytest.approx(expected, rel=1e-12)
