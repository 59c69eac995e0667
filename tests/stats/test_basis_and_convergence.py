import numpy as np
import pytest
from scipy.signal import lfilter

from tests.models import simulation
from xexdf.stats.basis import basis_rows, gram_bands, project
from xexdf.stats.convergence import bulk_ess, check_convergence, screen_ess


@pytest.mark.parametrize("size", [4, 9])
def test_sparse_basis_algebra_matches_dense(size):
    rng, rows, dense = np.random.default_rng(0), basis_rows(np.linspace(0, 1, 40), size), simulation.basis(40, size)
    np.testing.assert_allclose(project(rows, np.eye(40), size), dense, atol=1e-14)
    values = np.where(rng.random((2, 40)) < 0.7, rng.normal(size=(2, 40)), np.nan)
    np.testing.assert_allclose(project(rows, values, size), np.nan_to_num(values) @ dense, atol=1e-12)
    seen = dense[np.isfinite(values[1])]
    for k, band in enumerate(gram_bands(rows, np.isfinite(values), size)[1].T):
        np.testing.assert_allclose(band[: size - k], np.diag(seen.T @ seen, k), atol=1e-12)


def autoregression(memory, columns=1):
    return lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 1000, columns)), axis=1)


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_the_screen_agrees_with_arviz_and_with_theory(memory):
    draws = autoregression(memory, 30)
    np.testing.assert_allclose(screen_ess(draws), bulk_ess(draws), rtol=0.05)
    assert screen_ess(draws).mean() == pytest.approx(4000 * (1 - memory) / (1 + memory), rel=0.1)


def test_one_slow_element_and_one_stray_chain_are_found():
    field = autoregression(0.1, 700)
    field[..., 613] = autoregression(0.98)[..., 0]
    stray = autoregression(0)[..., 0] + np.array([0, 0, 0, 0.5])[:, None]
    result = check_convergence({"good": autoregression(0)[..., 0], "stray": stray})
    assert (result.rhat_name, result.rhat > 1.01) == ("stray", True)
    assert check_convergence({"field": field}).ess == pytest.approx(bulk_ess(field[..., 613]))
