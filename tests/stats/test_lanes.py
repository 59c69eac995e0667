import numpy as np
import pytest
from numba import njit
from scipy import stats

from xexdf.stats import lanes


@njit
def apply_all(values):
    out = np.empty((9, *values.shape))
    for row in range(len(values)):
        x = lanes.load(values, row)
        lanes.store(out, (0, row), lanes.exp(x))
        lanes.store(out, (1, row), lanes.log(x))
        lanes.store(out, (2, row), lanes.sqrt(abs(x)))
        lanes.store(out, (3, row), (2 - x) * x / 3.0 + -x)
        lanes.store(out, (4, row), lanes.where(x > 1, x, 7))
        lanes.store(out, (5, row), lanes.spread(lanes.total(x)))
        lanes.store(out, (6, row), lanes.maximum(x, 3.0))
        lanes.store(out, (7, row), lanes.minimum(x, -x))
        lanes.store(out, (8, row), 1.0 if lanes.anywhere(x > 500) else 0.0)
    return out


@njit
def draw(stream, count):
    out = np.empty((2, count, lanes.WIDTH))
    for row in range(count):
        lanes.store(out, (0, row), lanes.uniform(stream))
        lanes.store(out, (1, row), lanes.normal(stream))
    return out


def test_functions_match_numpy():
    x = np.random.default_rng(0).uniform(-690, 690, (500, 4))
    out = apply_all(x)
    np.testing.assert_allclose(out[0], np.exp(x), rtol=1e-11)
    np.testing.assert_allclose(out[2], np.sqrt(abs(x)))
    np.testing.assert_allclose(out[3], (2 - x) * x / 3 - x)
    np.testing.assert_array_equal(out[4], np.where(x > 1, x, 7))
    np.testing.assert_allclose(out[5, :, 0], x.sum(1))
    np.testing.assert_array_equal(out[6:8], [np.maximum(x, 3), -abs(x)])
    np.testing.assert_array_equal(out[8, :, 0], (x > 500).any(1))


@pytest.mark.parametrize("width", [1e-9, 1, 690])
def test_log_is_accurate_near_one_and_far_from_it(width):
    x = np.exp(np.random.default_rng(1).uniform(-width, width, (500, 4)))
    np.testing.assert_allclose(apply_all(x)[1], np.log(x), rtol=1e-13)


def test_edges():
    out = apply_all(np.array([[0.0, -1e9, np.nan, -np.inf]]))[:, 0]
    assert (out[1] == -np.inf).all()
    np.testing.assert_allclose(out[0], [1, 0, np.nan, 0], atol=1e-300)


def test_random_draws_have_their_distributions_and_lanes_are_unrelated():
    uniform, normal = draw(lanes.new_stream(3, range(4)), 50_000)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01
    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(np.hstack([normal[1:], normal[:-1]]).T) - np.eye(8)).max() < 0.02


def test_compiled_generator_equals_its_python_form():
    compiled = draw(lanes.new_stream(3, range(4)), 20)
    stream = lanes.new_stream(3, range(4))
    plain = np.array([[lanes.uniform(stream), lanes.normal(stream)] for _ in range(20)])
    np.testing.assert_allclose(compiled, plain.swapaxes(0, 1), rtol=1e-9)
