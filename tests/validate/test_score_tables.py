import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf import InputError
from xexdf.validate import classification_table, held_out_qq, pooled_table, reliability, table1


@pytest.mark.parametrize(("kind", "label", "prefix"), [("qq", "Q-Q", "qq_"), ("daily", "Daily", "")])
def test_table1_has_the_papers_eight_columns(scores, kind, label, prefix):
    table = table1(scores, kind)
    assert table.shape == (7, 8)
    assert table[f"{label} CRPS"].columns.tolist() == ["exdf", "gausdf"]
    for (name, model), column in table.items():
        score, chosen = prefix + name.removeprefix(f"{label} ").lower(), scores.sel(model=model)
        assert column.tolist() == [*chosen[score].values, chosen[f"pooled_{score}"]]
    assert table1(scores, kind, pooled=False).index.tolist() == scores["station"].values.tolist()


def test_the_other_tables_hold_the_scores_that_they_name(scores):
    chosen = scores.sel(model="gausdf", interval=0.95)
    assert classification_table(scores).loc["all stations", ("F1", "gausdf")] == chosen["pooled_f1"]
    assert pooled_table(scores).loc["coverage_95", "gausdf"] == chosen["pooled_coverage"]


def test_reliability_matches_grouping_by_hand(scores):
    days = scores[["exceedance_probability", "observed_excess"]].sel(model="gausdf").to_dataframe().dropna()
    percent = (100 * days["exceedance_probability"]).round().astype(int)
    groups = (days["observed_excess"] > 0).groupby(np.minimum(percent // 10, 9))
    curve = reliability(scores).sel(model="gausdf")
    assert curve["count"].sum() == scores["days"].sum()
    curve = curve.isel(bin=groups.size().index)
    np.testing.assert_array_equal(curve["count"], groups.size())
    np.testing.assert_allclose(curve["observed_frequency"], groups.mean())
    assert ((curve["lower"] <= curve["observed_frequency"]) & (curve["observed_frequency"] <= curve["upper"])).all()
    assert (abs(curve["forecast_probability"] - curve["bin"]) < 0.0501).all()


def test_held_out_qq_sorts_the_readings_and_the_background(pairs, scores):
    name = pairs["station"].values[1]
    qq, days = held_out_qq(scores, stations=name).isel(station=0), pairs.sel(station=name).dropna("time")
    top = {source: np.sort(days[source])[::-1][: qq.sizes["rank"]] - float(qq["threshold"]) for source in days}
    np.testing.assert_allclose(qq["observed"], top["observed"])
    np.testing.assert_allclose(qq["predicted"].sel(model="background"), np.maximum(top["background"], 0))
    fitted = qq.drop_sel(model="background")
    assert ((fitted["lower"] <= fitted["predicted"]) & (fitted["predicted"] <= fitted["upper"])).all()


def test_saved_scores_serve_like_fresh_ones(scores, tmp_path):
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in scores.data_vars.values())
    scores.exdf.to_netcdf(tmp_path / "scores.nc")
    saved = xr.load_dataset(tmp_path / "scores.nc")
    for table in (table1, classification_table, pooled_table):
        pd.testing.assert_frame_equal(table(saved), table(scores))
    for curves in (reliability, held_out_qq):
        xr.testing.assert_equal(curves(saved), curves(scores))


def test_one_model_or_station_may_be_selected(scores):
    one = scores.isel(model=1, station=2)
    pd.testing.assert_frame_equal(table1(one), table1(scores.isel(model=[1], station=[2])))
    xr.testing.assert_equal(reliability(one), reliability(scores.isel(model=[1], station=[2])))


def test_bad_requests_are_refused(pairs, scores):
    for call, message in [
        (lambda: table1(pairs), "cross_validate"),
        (lambda: table1(scores, "QQ"), "'qq' or 'daily'"),
        (lambda: reliability(scores, bins=0), "bins must"),
        (lambda: held_out_qq(scores, stations=["nowhere"]), "not nowhere"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
