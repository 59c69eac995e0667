"""With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, where an index out of bounds raises, and give the same.

Numba reads that variable once, on import, so this file runs itself as a script with it set.
"""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pytest
import xarray as xr

import xexdf

PROJECT = Path(__file__).resolve().parents[2]
STORED = PROJECT / "tests" / "data"
MODELS = {"exdf": {"basis_size": 4}, "gausdf": {"basis_size": 4}, "exdf-daily": {}, "downscaler": {}}
GRID, STATIONS = xexdf.synthetic_case(stations=3, shape=(2, 2), days=40)


def stored_predictions(model):
    return xr.load_dataset(STORED / "synthetic_predictions_v1.nc").sel(model=model, drop=True)


def tiny_fit(model):
    """Nearly the smallest that is allowed, since a sweep of a sampler takes Python hundreds of times longer."""
    with warnings.catch_warnings(action="ignore", category=xexdf.ConvergenceWarning):
        return GRID.exdf.fit(STATIONS, model=model, chains=2, draws=8, seed=1, progress=False, **MODELS[model])


def predictions(fit):
    cube = GRID.exdf.predict(fit, limits=[45], return_periods=[2], draws=8, time="2022-02")
    return cube.assign(GRID.exdf.sample(fit, draws=8, time="2022-02")).compute()


def write_results(model):
    fit = tiny_fit(model)
    fit.save(f"{model}_fit.nc")
    predictions(fit).to_netcdf(f"{model}_predictions.nc")
    stored_fit = xexdf.load_fit(STORED / f"synthetic_fit_v1_{model}.nc")
    cube = stored_predictions(model)[["background"]].exdf.predict(stored_fit, quantiles=(), draws=2000)
    cube[["threshold", "expected_shortfall"]].to_netcdf(f"{model}_stored.nc")


@pytest.fixture(scope="module")
def interpreted(tmp_path_factory):
    """The folder of what `write_results` gives without compilation."""
    folder = tmp_path_factory.mktemp("interpreted")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(PROJECT)}
    result = subprocess.run([sys.executable, __file__], cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.mark.parametrize("model", MODELS)
def test_a_stored_fit_predicts_the_stored_numbers(interpreted, model):
    cube, stored = xr.load_dataset(interpreted / f"{model}_stored.nc"), stored_predictions(model)
    np.testing.assert_allclose(cube["threshold"], stored["threshold"], rtol=1e-4)
    np.testing.assert_allclose(cube["expected_shortfall"], stored["expected_shortfall"], rtol=0.05)


@pytest.mark.parametrize("model", MODELS)
def test_the_posterior_draws_are_the_compiled_ones(interpreted, model):
    fit = xexdf.load_fit(interpreted / f"{model}_fit.nc")
    xr.testing.assert_allclose(fit.posterior, tiny_fit(model).posterior, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_the_predictions_are_the_compiled_ones(interpreted, model):
    result = xr.load_dataset(interpreted / f"{model}_predictions.nc", decode_coords="all")
    assert all(values.notnull().any() for values in result.values())
    compiled = predictions(xexdf.load_fit(interpreted / f"{model}_fit.nc"))
    xr.testing.assert_allclose(result, compiled, rtol=1e-4, atol=1e-5)


if __name__ == "__main__":
    assert numba.config.DISABLE_JIT
    for model in MODELS:
        write_results(model)
