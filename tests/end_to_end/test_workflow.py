"""A whole study through the public interface, from files to files. `make test-lowest` runs it on the oldest versions.

It is short, but reaches every dependency: give a new one a step here.
"""

import subprocess
import sys

import geopandas
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import xexdf
from xexdf import plot, validate

matplotlib.use("Agg")

MODELS = ["exdf", "gausdf", "exdf-daily", "downscaler"]
QUIET = {"seed": 1, "progress": False}
LIMITS = [45, 60]
GRID, STATIONS = xexdf.synthetic_case(stations=6, shape=(3, 4), days=120)
SOURCES = ["--grid", "grid.nc", "--stations", "readings.csv", "--sites", "sites.csv", "--units", "ug/m3"]
pytestmark = pytest.mark.filterwarnings("ignore::xexdf.ConvergenceWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    GRID.to_netcdf(folder / "grid.nc")
    STATIONS.to_dataframe()[["pm25"]].dropna().to_csv(folder / "readings.csv")
    STATIONS["station"].to_dataframe()[["longitude", "latitude"]].to_csv(folder / "sites.csv")
    return folder


@pytest.fixture(scope="module")
def grid(folder):
    return xexdf.open_grid(folder / "grid.nc")


@pytest.fixture(scope="module")
def stations(folder):
    return xexdf.read_stations(folder / "readings.csv", "pm25", folder / "sites.csv", "ug m-3")


@pytest.fixture(scope="module")
def pairs(grid, stations):
    return grid.exdf.collocate(stations)


@pytest.fixture(scope="module")
def fits(pairs):
    return {model: pairs.exdf.fit(model=model, draws=100, **QUIET) for model in MODELS}


@pytest.fixture(scope="module")
def cubes(grid, fits):
    return {
        model: grid.exdf.predict(fit, limits=LIMITS, return_periods=[1, 10]).compute() for model, fit in fits.items()
    }


@pytest.fixture(scope="module")
def scores(pairs):
    return pairs.exdf.cross_validate(["exdf", "exdf-daily", "background"], blocks=2, draws=100, **QUIET)


def test_the_files_read_as_they_were_written(grid, stations, pairs):
    xr.testing.assert_allclose(grid["pm2p5"].reset_coords(drop=True), 1e9 * GRID["pm2p5"])
    np.testing.assert_allclose(stations, STATIONS, rtol=1e-6)
    cells = GRID["pm2p5"].sel(latitude=STATIONS["latitude"], longitude=STATIONS["longitude"], method="nearest")
    np.testing.assert_allclose(pairs["background"], 1e9 * cells.T, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".parquet", ".rds", ".csv"])
def test_other_station_files_read_the_same(folder, stations, tmp_path, suffix):
    path, table = tmp_path / f"readings{suffix}", pd.read_csv(folder / "readings.csv")
    table["remark"] = "Données validées à la journée, mesurées près de l'école"
    if suffix == ".xlsx":
        table.to_excel(path, index=False)
    elif suffix == ".xls":
        book = pytest.importorskip("xlwt").Workbook()
        sheet = book.add_sheet("readings")
        for (row, column), value in np.ndenumerate(np.vstack([table.columns, table])):
            sheet.write(row, column, value)
        book.save(path)
    elif suffix == ".parquet":
        table.to_parquet(path)
    elif suffix == ".rds":
        texts = dict.fromkeys(["station", "time", "remark"], object)
        pytest.importorskip("rdata").write_rds(path, table.astype(texts))
    else:
        table.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252")
    xr.testing.assert_equal(xexdf.read_stations(path, "pm25", folder / "sites.csv", "ug m-3"), stations)


def test_a_grib_file_reads_the_same(grid, tmp_path):
    to_grib = pytest.importorskip("cfgrib.xarray_to_grib").canonical_dataarray_to_grib
    with (tmp_path / "grid.grib").open("wb") as file:
        to_grib(GRID["pm2p5"][:3], file, grib_keys={"centre": "ecmf", "paramId": 210073})
    np.testing.assert_allclose(xexdf.open_grid(tmp_path / "grid.grib")["pm2p5"], grid["pm2p5"][:3], rtol=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_a_saved_fit_predicts_as_it_did(grid, fits, cubes, tmp_path, model):
    fits[model].save(tmp_path / "fit.nc")
    loaded = xexdf.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fits[model].summary())
    xr.testing.assert_equal(grid.exdf.predict(loaded, limits=LIMITS, return_periods=[1, 10]).compute(), cubes[model])


@pytest.mark.parametrize("model", MODELS)
def test_a_cube_is_ordered_and_follows_the_stations(fits, cubes, model):
    cube, data = cubes[model], fits[model].data
    assert all(np.isfinite(values).all() for values in cube.values())
    assert (cube["excess_quantile"].diff("quantile") >= 0).all()
    assert (cube["limit_probability"].diff("limit") <= 0).all()
    assert (cube["return_level"].diff("return_period") > 0).all()
    np.testing.assert_allclose(cube["days_over_limit"], cube["limit_probability"].sum("time"), rtol=1e-4)
    assert float(cube["threshold"].mean()) == pytest.approx(float(data["observed_threshold"].mean()), rel=0.15)
    exceeded = (data["observed_excess"] > 0).mean("station")
    error = cube["exceedance_probability"].mean(["latitude", "longitude"]) - exceeded
    assert (error**2).mean() < exceeded.var()  # better than the best constant


@pytest.mark.parametrize("model", MODELS)
def test_draws_agree_with_the_cube(grid, fits, cubes, model):
    excess, cube = grid.exdf.sample(fits[model])["excess"].compute(), cubes[model]
    assert excess.shape == (400, 120, 3, 4)
    assert float((excess > 0).mean()) == pytest.approx(float(cube["exceedance_probability"].mean()), rel=0.03)
    assert float(excess.mean()) == pytest.approx(float(cube["excess_mean"].mean()), rel=0.05)


def test_the_models_beat_the_raw_grid_at_held_out_stations(scores):
    crps = scores["pooled_crps"].to_series()
    assert 0 < crps["exdf-daily"] < crps["exdf"] < crps["background"]
    assert validate.pooled_table(scores).loc["crps"].tolist() == crps.tolist()


def test_netcdf_holds_the_cube(grid, fits, cubes, tmp_path):
    grid.exdf.predict(fits["exdf"], limits=LIMITS, return_periods=[1, 10]).exdf.to_netcdf(tmp_path / "cube.nc")
    back = xr.load_dataset(tmp_path / "cube.nc", decode_coords="all")
    xr.testing.assert_equal(back.drop_vars("time_bnds"), cubes["exdf"])


@pytest.mark.parametrize("cog", [False, True])
def test_a_geotiff_holds_the_map_north_up(cubes, tmp_path, cog):
    shortfall = cubes["exdf"]["expected_shortfall"]
    shortfall.exdf.to_geotiff(tmp_path / "map.tif", cog=cog)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.crs.to_epsg(), file.descriptions) == (4326, ("expected_shortfall",))
        assert tuple(file.bounds) == pytest.approx((-0.35, 51.35, 0.05, 51.65))
        np.testing.assert_array_equal(file.read(1), shortfall.sortby("latitude", ascending=False))


def test_a_mask_in_another_crs_keeps_the_cells_inside(grid, fits, cubes):
    west = geopandas.GeoDataFrame(geometry=[shapely.box(-0.34, 51.36, -0.16, 51.64)], crs=4326).to_crs(3857)
    masked = grid.exdf.predict(fits["exdf"], mask=west)["threshold"]
    xr.testing.assert_allclose(masked, cubes["exdf"]["threshold"].sel(longitude=[-0.3, -0.2]))


def test_a_table_gives_each_station_its_own_threshold(grid, stations, fits):
    table = grid.exdf.predict(fits["exdf"], points=stations)["threshold"].exdf.to_geodataframe()
    np.testing.assert_allclose(table["threshold"], fits["exdf"].data["observed_threshold"], rtol=1e-5)
    np.testing.assert_allclose(table.geometry.x, STATIONS["longitude"])


def test_a_cluster_predicts_the_same(grid, fits, cubes):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None):
        xr.testing.assert_equal(grid.exdf.predict(fits["exdf"])["excess_mean"].compute(), cubes["exdf"]["excess_mean"])


FIGURES = {
    "station_map": ["grid", "stations"],
    "summary_maps": ["grid", "stations"],
    "station_series": ["pairs"],
    "daily_boxplots": ["pairs"],
    "station_qq": ["pairs"],
    "fitted_series": ["fit"],
    "fitted_exceedances": ["fit"],
    "traces": ["fit"],
    "densities": ["fit"],
    "held_out_qq": ["scores"],
    "reliability": ["scores"],
    "model_scores": ["scores"],
    "comparison_maps": ["grid", "cube", "fit"],
    "cube_map": ["threshold", "stations"],
    "mean_residual_life": ["evidence"],
    "parameter_stability": ["evidence"],
    "variogram": ["evidence"],
}


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_draws_data_in_every_panel(grid, stations, pairs, fits, cubes, scores, name):
    inputs = {"grid": grid, "stations": stations, "pairs": pairs, "scores": scores, "fit": fits["exdf"]}
    inputs |= {"cube": cubes["exdf"], "threshold": cubes["exdf"]["threshold"]}
    if "evidence" in FIGURES[name]:
        inputs["evidence"] = getattr(validate, name)(pairs)
    panels = [ax for ax in np.ravel(getattr(plot, name)(*map(inputs.get, FIGURES[name]))) if ax.get_visible()]
    panels[0].figure.canvas.draw()
    plt.close(panels[0].figure)
    assert all(ax.has_data() for ax in panels)


def test_the_shell_gives_what_python_does(folder, fits, cubes):
    def shell(*arguments):
        result = subprocess.run([sys.executable, "-m", "xexdf", *arguments], cwd=folder, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert "6 stations kept" in shell("fit", *SOURCES, "--draws", "100", "--seed", "1", "-o", "fit.nc")
    xr.testing.assert_equal(xexdf.load_fit(folder / "fit.nc").posterior, fits["exdf"].posterior)

    centre = shapely.Point(-0.2, 51.5)
    geopandas.GeoDataFrame({"station": ["school"]}, geometry=[centre], crs=4326).to_file(folder / "places.gpkg")
    shell("predict", "--fit", "fit.nc", "--grid", "grid.nc", "--points", "places.gpkg", "-o", "places.xlsx")
    cell = cubes["exdf"]["expected_shortfall"].sel(longitude=centre.x, latitude=centre.y)
    assert pd.read_excel(folder / "places.xlsx")["expected_shortfall"].item() == pytest.approx(float(cell), rel=1e-4)
