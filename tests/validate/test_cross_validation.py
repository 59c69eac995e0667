import importlib.util
import warnings

import dask
import numpy as np
import pytest
import xarray as xr

import xexdf
from xexdf.validate import cross_validate, study

pytestmark = pytest.mark.filterwarnings("ignore::xexdf.ConvergenceWarning")
PREDICTIONS = ["exceedance_probability", *(f"{a}_{b}" for a in ("excess", "value") for b in ("mean", "lower", "upper"))]
ALL_MODELS = {name: {"draws": 40} for name in ("exdf", "gausdf", "exdf-daily", "downscaler")} | {"background": {}}


def run(pairs, models, **options):
    return cross_validate(pairs, models, **{"draws": 100, "seed": 5, "progress": False} | options)


@pytest.mark.parametrize("model", ["exdf", "gausdf"])
def test_scores_match_a_loop_over_the_public_interface(pairs, quick, scores, model):
    values = []
    for index, name in enumerate(pairs["station"].values):
        fit = pairs.drop_sel(station=name).exdf.fit(model=model, seed=5 + index, progress=False, **quick[model])
        values.append(pairs[["background"]].sel(station=[name]).exdf.sample(fit, draws=100)["value"].values[..., 0])
    value, observed = np.stack(values, 1).astype(float), pairs["observed"].values  # (draw, station, day)

    def crps(draws, truth):
        return abs(draws - truth).mean(0) - sum(abs(draws - one).sum(0) for one in draws) / (2 * 100 * 99)

    level, seen = np.nanquantile(observed, 0.9), ~np.isnan(observed)
    tail = crps(np.fmax(value[:, seen], level), np.maximum(observed[seen], level))
    cut, both = np.nanquantile(observed, 0.8, axis=1)[:, None], seen & pairs["background"].notnull().values
    excess, truth = np.fmax(value - cut, 0)[:, both], np.maximum(observed - cut, 0)[both]
    expected = {
        "tail_crps": tail.mean(),
        "crps": crps(excess, truth).mean(),
        "rmse": np.sqrt(((excess.mean(0) - truth) ** 2).mean()),
        "brier": (((excess > 0).mean(0) - (truth > 0)) ** 2).mean(),
        "frequency_bias": (excess > 0).mean() / (truth > 0).mean(),
    }
    mine = scores.sel(model=model, interval=0.9)
    assert {name: float(mine[f"pooled_{name}"]) for name in expected} == pytest.approx(expected)
    assert mine["pooled_width"] == pytest.approx(np.diff(np.quantile(excess, [0.05, 0.95], axis=0), axis=0).mean())
    np.testing.assert_allclose(mine["excess_mean"].values[both], excess.mean(0), rtol=1e-6)

    first = np.sort(np.fmax(value[:, 0, both[0]] - cut[0], 0))[:, ::-1][:, : int(mine["exceedances"][0])]
    np.testing.assert_allclose(mine["qq_predicted"][0].dropna("rank"), np.median(first, 0))
    np.testing.assert_allclose(mine["qq_upper"][0].dropna("rank"), np.quantile(first, 0.975, axis=0))


def test_tail_score_agrees_with_the_reference_script_on_real_pairs(real_data):
    spec = importlib.util.spec_from_file_location("skill", real_data.parent / "tools" / "skill.py")
    spec.loader.exec_module(skill := importlib.util.module_from_spec(spec))
    pairs = xr.load_dataset(real_data / "pairs" / "friuli_pm10.nc").isel(station=slice(4))  # its background has gaps
    reference = skill.score(pairs, "exdf")
    scores = run(pairs, ["exdf", "background"], draws=400, seed=0)  # which gives each fold the script's seed
    assert scores["pooled_tail_crps"][0] == pytest.approx(reference["score"], rel=1e-4)
    assert scores["pooled_tail_rmse"][0] == pytest.approx(reference["rmse"], rel=1e-4)
    assert scores["pooled_tail_crps"][1] == pytest.approx(reference["background_score"])


@pytest.mark.parametrize(
    ("models", "censor", "options"),
    [
        (ALL_MODELS, None, {"own_thresholds": True}),
        (None, None, {"threshold": 14}),
        (None, {"quantile": 0.7}, {"own_thresholds": True}),
        (None, {"threshold": 14}, {"own_thresholds": True}),
        (None, {"threshold": 14}, {"own_thresholds": True, "blocks": 2}),
    ],
)
def test_a_held_out_stations_readings_do_not_reach_its_predictions(pairs, quick, models, censor, options):
    changed = pairs.copy(deep=True)
    changed["observed"][2] = 3 * pairs["observed"].values[2, ::-1] + 4
    before, after = (
        run(data.exdf.censor(**censor) if censor else data, models or quick, hold_out=pairs["station"][2], **options)
        for data in (pairs, changed)
    )
    xr.testing.assert_equal(before[PREDICTIONS], after[PREDICTIONS])
    assert before["excess_mean"].max("time").min() > 0
    assert (before["rmse"] != after["rmse"]).all()


@pytest.mark.parametrize("censor", [{"quantile": 0.7}, {"threshold": 14}])
def test_censored_pairs_keep_their_rule(pairs, quick, censor):
    options = {"models": {"exdf": quick["exdf"]}, "hold_out": pairs["station"].values[0]}
    expected, censored = run(pairs, **options, **censor), pairs.exdf.censor(**censor)
    xr.testing.assert_identical(run(censored, **options), expected)
    if "threshold" in censor:
        censored["background_threshold"].attrs = {}
        xr.testing.assert_identical(run(censored, **options), expected)


def test_own_thresholds_forgive_an_error_in_level(pairs):
    shifted = pairs.assign(background=pairs["observed"] + 7)
    assert run(shifted, "background", own_thresholds=True)["pooled_rmse"] == pytest.approx(0, abs=1e-12)
    assert run(shifted, "background")["pooled_rmse"] > 3


def test_pooling_weighs_station_days(scores):
    assert len(set(scores["days"].values)) > 1
    xr.testing.assert_allclose(
        scores["pooled_rmse"], np.sqrt((scores["rmse"] ** 2).weighted(scores["days"]).mean("station"))
    )
    xr.testing.assert_allclose(scores["pooled_coverage"], scores["coverage"].weighted(scores["days"]).mean("station"))
    xr.testing.assert_allclose(
        scores["pooled_recall"], scores["recall"].weighted(scores["exceedances"]).mean("station")
    )
    xr.testing.assert_allclose(
        scores["pooled_qq_mae"], abs(scores["qq_predicted"] - scores["qq_observed"]).mean(["station", "rank"])
    )


def test_a_subset_of_folds_and_models_gives_the_same_numbers(pairs, quick, scores):
    names = pairs["station"].values[[4, 1]]
    with dask.config.set(scheduler="synchronous"):
        part = run(pairs, {"gausdf": quick["gausdf"]}, hold_out=names)
    xr.testing.assert_equal(part["crps"], scores["crps"].sel(model=["gausdf"], station=names[::-1]))


def test_a_cluster_of_processes_gives_the_same_numbers(pairs, quick, scores):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        with distributed.get_task_stream(client) as stream, pytest.warns(xexdf.ConvergenceWarning, match="6 of 6"):
            remote = run(pairs, quick)
        assert len({task["worker"] for task in stream.data}) == 2
        with pytest.raises(xexdf.InputError, match="Too few exceedances"):
            run(pairs, quick, quantile=0.99)
    xr.testing.assert_identical(remote, scores)


def test_a_large_block_is_predicted_in_batches(pairs, quick, monkeypatch):
    whole = run(pairs, quick, blocks=2)
    monkeypatch.setattr(study, "_DRAWS_AT_ONCE", 1)
    xr.testing.assert_identical(run(pairs, quick, blocks=2), whole)
    assert whole["station"].values.tolist() == pairs["station"].values.tolist()
    xr.testing.assert_equal(whole["observed"], pairs["observed"])


def test_covariates_reach_the_fit_and_the_held_out_station(pairs):
    height = np.array([0.0, 900, 300, 1200, 600, 100])
    hilly = pairs.assign(observed=pairs["observed"] * np.exp(-height / 900)[:, None]).assign_coords(
        altitude=("station", height)
    )
    models = {"plain": "exdf-daily", "hills": {"model": "exdf-daily", "covariates": "altitude"}}
    scores = run(hilly, models, hold_out=pairs["station"].values[3])
    assert scores["value_crps"].sel(model="hills") < scores["value_crps"].sel(model="plain")
    assert scores["altitude"].values.tolist() == [1200]


def test_shared_options_go_to_the_models_that_take_them(pairs, scores):
    models = {
        "a": {"model": "exdf", "draws": 40},
        "b": {"model": "exdf", "draws": 40, "basis_size": 9},
        "c": "background",
    }
    shared = run(pairs, models, basis_size=5, hold_out=pairs["station"].values[0])["crps"].values[:, 0]
    assert (shared == scores["crps"].sel(model=["exdf", "exdf", "background"]).values[:, 0]).tolist() == [1, 0, 1]


def test_all_folds_share_one_warning_and_one_bar(pairs, quick, capsys):
    patchy = pairs.copy(deep=True)
    patchy["observed"][:, ::10] = 0
    patchy["observed"][0, 2:] = np.nan
    before = patchy.copy(deep=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = run(patchy, quick, progress=True)
    (message,) = (str(warning.message) for warning in caught)
    assert caught[0].filename == __file__
    for part in ("Left out", "'gausdf' raised", "'exdf', 5 of 5 fits", "'gausdf', 5 of 5 fits"):
        assert message.count(part) == 1
    assert "15/15" in capsys.readouterr().err
    assert scores["converged"].all("station").values.tolist() == [False, False, True]
    xr.testing.assert_identical(patchy, before)


def test_a_run_without_a_seed_can_be_repeated(pairs, quick):
    options = {"models": {"exdf": quick["exdf"]}, "hold_out": pairs["station"].values[0]}
    first = run(pairs, seed=None, **options)
    xr.testing.assert_identical(run(pairs, seed=first.attrs["seed"], **options), first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": "exfd"}, "no model 'exfd'"),
        ({"models": {"mine": {"basis_size": 8}}}, "no model 'mine'"),
        ({"models": []}, "one model or more"),
        ({"models": ["exdf", "exdf"]}, "each once"),
        ({"models": [{"model": "exdf"}]}, "give each a label"),
        ({"models": {"exdf": {"seed": 1}}}, "takes no seed="),
        ({"models": "background", "basis_size": 8}, "None of the models background takes basis_size="),
        ({"bufer_km": 3}, "takes bufer_km="),
        ({"draws": 1}, "draws must"),
        ({"tail_quantile": 90}, "tail_quantile must"),
        ({"quantile": 0.8, "threshold": 20}, "not both"),
        ({"threshold": 1e4}, "'exdf' without .*Too few exceedances"),
        ({"basis_size": 2}, "basis_size must"),
        ({"hold_out": "nowhere"}, "not nowhere"),
        ({"draws": 10**9}, "fewer models, days or draws"),
    ],
)
def test_bad_requests_are_refused(pairs, options, message):
    with pytest.raises(xexdf.InputError, match=message):
        run(pairs, **{"models": "exdf"} | options)


def test_only_pairs_are_taken(pairs):
    for bad, message in [(pairs["observed"], "needs pairs"), (pairs[["observed"]], "no variable 'background'")]:
        with pytest.raises(xexdf.InputError, match=message):
            run(bad, "exdf")
