import re
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

PREDICT = "predict -g 'cams_*.nc' --draws 20"


@pytest.fixture(autouse=True)
def saved(run, fitted):
    fitted.save("fit.nc")


def test_netcdf_holds_what_python_predicts(run, case, fitted):
    run(f"{PREDICT} --limits 60 70 --quantiles 0.9 --return-periods 2 --start 2022-02-01 --end 2022-02-10 --seed 3")
    expected = case[0].exdf.predict(
        fitted, [60, 70], [0.9], [2], draws=20, seed=3, time=slice("2022-02-01", "2022-02-10")
    )
    xr.testing.assert_equal(xr.load_dataset("fused.nc", decode_coords="all").drop_vars("time_bnds"), expected.compute())


def test_geotiff_holds_the_maps_or_the_selection(run):
    geopandas.GeoSeries([shapely.box(-0.25, 51.45, -0.05, 51.55)], crs=4326).to_file("city.geojson")
    run(f"{PREDICT} --resolution 0.05 --mask city.geojson --limits 60 -o maps.tif --cog")
    with rasterio.open("maps.tif") as file:
        assert tuple(file.bounds) == pytest.approx((-0.25, 51.45, -0.05, 51.55))
        assert {"expected_shortfall", "days_over_limit limit=60"} < set(file.descriptions)
    run(f"{PREDICT} --like maps.tif --select excess_mean -o daily.tif")
    with rasterio.open("daily.tif") as file:
        assert (file.count, *file.shape, file.descriptions[0]) == (120, 2, 4, "2022-01-01")
        assert file.tags()["model"] == "exdf"


def test_points_make_a_table(run, fitted):
    run(f"{PREDICT} --points sites.csv --quantiles none -o points.xlsx")
    table = pd.read_excel("points.xlsx")
    assert list(table["station"]) == ["=A1", "b", "c", "d", "e", "f"]
    np.testing.assert_allclose(table["threshold"], fitted.data["observed_threshold"], rtol=1e-6)


def test_a_table_has_one_row_for_each_point_and_return_period(run):
    run(f"{PREDICT} --points sites.csv --return-periods 1 5 --quantiles 0.05 0.95 -o points.csv")
    table = pd.read_csv("points.csv")
    assert len(table) == 12 and "quantile" not in table
    assert table["return_level"].between(table["return_level_quantile_0.05"], table["return_level_quantile_0.95"]).all()


def test_sample_writes_draws(run):
    run(f"{PREDICT} --sample --end 2022-01-02")
    assert xr.load_dataset("fused.nc")["value"].shape == (20, 2, 3, 4)


def test_the_daily_model_takes_new_readings_and_covariates(run, case):
    run("fit SOURCES -m exdf-daily --covariates altitude --end 2022-03-31 --seed 1")
    xr.full_like(case[0]["pm2p5"].isel(time=0, drop=True), 40.0).rename("dem").exdf.to_geotiff("dem.tif")
    april = f"{PREDICT} --covariates dem.tif --start 2022-04-01 --select value_mean"
    run(f"{april} -o alone.nc")
    run(f"{april} -s readings.csv --sites sites.csv --units ug/m3 -o informed.nc")
    observed = case[1].sel(time=slice("2022-04-01", None)).mean("station")
    errors = [
        abs(xr.load_dataset(name)["value_mean"].mean(["latitude", "longitude"]) - observed).mean()
        for name in ("alone.nc", "informed.nc")
    ]
    assert errors[1] < errors[0]


@pytest.mark.parametrize(
    ("extra", "unused"),
    [
        ("--crs EPSG:3035 --monthfirst --sites sites.csv", ["--sites", "--monthfirst", "--crs"]),
        ("--points sites.csv --decimal . --units ppb -o a.csv --compress", ["--compress", "--units"]),
        ("--no-compress --time-first -o a.tif -q", ["--no-compress", "--time-first"]),
        ("--limits 70 --return-periods 2 --select days_over_limit --time-first", ["--time-first", "--return-periods"]),
        ("--grid-variable pm2p5 --variable pm25", ["--variable"]),
        ("--variable pm25 --no-compress --time-first --limits 70 --seed 2", []),
    ],
)
def test_an_option_without_effect_is_named(run, extra, unused):
    result = run(f"{PREDICT} --end 2022-01-02 --quantiles none {extra}")
    assert re.findall(r"Warning: (\S+) has no effect", result.stderr) == unused


def test_time_can_come_first(run):
    run(f"{PREDICT} --sample --end 2022-01-02 --time-first")
    assert xr.load_dataset("fused.nc")["value"].shape == (2, 20, 3, 4)


@pytest.mark.parametrize(
    ("extra", "code", "message"),
    [
        ("-o fit.nc", 1, "is an input"),
        ("--points sites.csv -o sites.csv", 1, "is an input"),
        ("--points sites.csv -o a.tif", 2, ".csv"),
        ("-o a.csv", 2, ".tif"),
        ("--cog", 2, "--cog"),
        ("--sample --limits 5", 2, "--sample"),
        ("--quantiles high", 2, "between 0 and 1"),
        ("--select days_over_limit", 1, "--limits"),
        ("--start 2030-01-01", 1, "--start to --end holds no day"),
        ("--mask absent.shp", 1, "no file"),
        ("--mask fit.nc", 1, "polygons"),
        ("--mask sites.csv", 1, "polygons"),
        ("--like absent.tif", 1, "no file"),
        ("--fit cams_1.nc", 1, "not a saved fit"),
    ],
)
def test_a_mistake_gets_one_line(run, extra, code, message):
    assert message in run(f"{PREDICT} {extra}", code).stderr
    assert not Path("fused.nc").exists()
