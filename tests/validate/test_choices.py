import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xexdf
from xexdf import validate
from xexdf.stats.tail_fit import fit_gpd

pytestmark = pytest.mark.filterwarnings("ignore::xexdf.ConvergenceWarning")


def as_pairs(values):
    series, place = (("station", "time"), values, {"units": "mm"}), ("station", np.linspace(0, 1, len(values)))
    coords = {"time": pd.date_range("2000", periods=values.shape[1]), "longitude": place, "latitude": place}
    return xr.Dataset({"observed": series, "background": series}, coords)


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.3, 0.9])
@pytest.mark.parametrize("unit", [1e-9, 1.0])
def test_gpd_fit_is_scipys(shape, unit):
    excess = stats.genpareto.rvs(shape, scale=4, size=300, random_state=1)
    expected, _, scale = stats.genpareto.fit(excess, floc=0)
    found = fit_gpd(excess * unit)
    assert (found[0], found[1] / unit) == pytest.approx((expected, scale), abs=1e-3)


def test_equal_excesses_have_no_gpd_fit():
    assert np.isnan(fit_gpd(np.full(30, 2.0))).all()


def test_mean_residual_life_is_the_mean_with_its_standard_error(pairs):
    life = validate.mean_residual_life(pairs, quantiles=[0.8, 0.99])
    censored = pairs.exdf.censor(quantile=0.8)
    for source in ("observed", "background"):
        excess, found = censored[f"{source}_excess"].values, life.sel(source=source, level=0.8)
        first = excess[0][excess[0] > 0]
        np.testing.assert_allclose(found["threshold"], censored[f"{source}_threshold"])
        assert found["exceedances"][0] == len(first)
        interval = stats.norm.interval(0.95, first.mean(), stats.sem(first))
        assert [found["mean_excess_lower"][0], found["mean_excess_upper"][0]] == pytest.approx(interval)
        assert found["pooled_mean_excess"] == pytest.approx(excess[excess > 0].mean())
    assert life["mean_excess"].sel(level=0.99).isnull().all()  # two excesses a station


def test_stability_intervals_cover_the_true_parameters():
    values = stats.genpareto.rvs(0.15, scale=5, size=(300, 1500), random_state=2)
    found = validate.parameter_stability(as_pairs(values), thresholds=[4, 1e6]).sel(source="observed")
    for name, truth in {"shape": 0.15, "modified_scale": 5}.items():
        covered = (found[f"{name}_lower"] < truth) & (truth < found[f"{name}_upper"])
        assert 0.91 < covered.sel(level=4).mean() < 0.99
        assert found[f"pooled_{name}"].sel(level=4) == pytest.approx(truth, rel=0.05)
    assert found["shape"].sel(level=1e6).isnull().all()
    assert (found["level"].attrs["units"], found["shape"].attrs["units"]) == ("mm", "1")


@pytest.mark.parametrize(
    ("analysis", "name"),
    [
        (validate.mean_residual_life, "mean_excess"),
        (validate.parameter_stability, "shape"),
        (validate.parameter_stability, "modified_scale"),
    ],
)
def test_stations_that_repeat_each_other_do_not_narrow_the_pooled_interval(analysis, name):
    values = np.tile(stats.genpareto.rvs(0.1, scale=5, size=10_000, random_state=3), (9, 1))
    found = analysis(as_pairs(values), quantiles=0.5).isel(source=0, station=0, level=0)
    width, pooled = (found[f"{prefix}{name}_upper"] - found[f"{prefix}{name}_lower"] for prefix in ("", "pooled_"))
    assert float(pooled) == pytest.approx(float(width), rel=0.1)


@pytest.mark.parametrize("options", [{}, {"quantile": 0.6}, {"threshold": 14}, {"model": "gausdf"}])
def test_the_variogram_gives_the_fits_range(options):
    grid, stations = xexdf.synthetic_case(stations=20, days=120, seed=3)
    pairs = grid.exdf.collocate(stations)
    found = validate.variogram(pairs, **options)
    assert found["range_km"] == pairs.exdf.fit(draws=8, seed=1, progress=False, **options).settings["range_km"]
    assert found["station_pairs"].sum() == 190
    for name in ("intercept", "slope"):  # over all pairs, the mean semivariance is the variance
        mean = found[f"{name}_semivariance"].weighted(found["station_pairs"]).mean()
        assert mean == pytest.approx(float(found[name].var(ddof=1)))
        expected = found[f"{name}_sill"] * (1 - np.exp(-found["curve_distance"] / found["range_km"]))
        np.testing.assert_allclose(found[f"{name}_curve"], expected)


def test_basis_sensitivity_is_a_cross_validation_for_each_size(pairs):
    options = {"hold_out": pairs["station"].values[0], "draws": 50, "seed": 1, "progress": False}
    found = validate.basis_sensitivity(pairs, [12, 4], **options)
    alone = validate.cross_validate(pairs, "exdf", basis_size=12, **options).sel(model="exdf", interval=0.95)
    assert found["basis_size"].values.tolist() == [4, 12]
    for name in ("pooled_rmse", "pooled_mae", "pooled_width", "pooled_tail_crps"):
        assert found[name].sel(basis_size=4) != found[name].sel(basis_size=12) == alone[name]


def test_only_a_firm_occurrence_prior_drags_the_posterior_along(pairs):
    options = {"draws": 200, "seed": 1, "progress": False}
    firm, vague = (
        validate.occurrence_sensitivity(pairs, [-1, 1], priors=xexdf.Priors(occurrence_variance=variance), **options)
        for variance in (1e-4, 100)
    )
    assert abs(firm["mean"] - firm["prior_mean"]).max() < 0.05
    assert abs(vague["mean"].diff("prior_mean").mean()) < 0.1
    assert ((vague["lower"] < vague["mean"]) & (vague["mean"] < vague["upper"])).all()


@pytest.mark.parametrize("analysis", [validate.mean_residual_life, validate.parameter_stability, validate.variogram])
def test_evidence_is_labelled_and_can_be_saved(pairs, analysis, tmp_path):
    found = analysis(pairs)
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in found.data_vars.values())
    found.exdf.to_netcdf(tmp_path / "evidence.nc")
    saved = xr.load_dataset(tmp_path / "evidence.nc")
    for name, variable in found.data_vars.items():
        np.testing.assert_array_equal(saved[name].transpose(*variable.dims), variable)


@pytest.mark.parametrize(
    ("analysis", "options", "message"),
    [
        (validate.mean_residual_life, {"quantiles": [80]}, "between 0 and 1"),
        (validate.mean_residual_life, {"quantiles": 0.8, "thresholds": 20}, "not both"),
        (validate.parameter_stability, {"thresholds": []}, "no threshold to try"),
        (validate.variogram, {"model": "downscaler"}, "Only 'exdf' and 'gausdf'"),
        (validate.basis_sensitivity, {"sizes": [2]}, "at least 4"),
        (validate.basis_sensitivity, {"sizes": []}, "no size to try"),
        (validate.basis_sensitivity, {"basis_size": 8}, "sizes="),
        (validate.basis_sensitivity, {"model": "downscaler"}, "takes no basis_size="),
        (validate.occurrence_sensitivity, {"prior_means": []}, "no prior mean"),
        (validate.occurrence_sensitivity, {"priors": {}}, "xexdf.Priors"),
    ],
)
def test_bad_requests_are_refused(pairs, analysis, options, message):
    with pytest.raises(xexdf.InputError, match=message):
        analysis(pairs, **options)
