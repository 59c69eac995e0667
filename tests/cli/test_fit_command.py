from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xexdf
from xexdf.cli.options import MODEL
from xexdf.models.registry import MODELS


def test_it_fits_as_python_does_and_says_what_it_read(run, fitted):
    result = run("fit SOURCES --variable PM2.5 --seed 1")
    xr.testing.assert_equal(xexdf.load_fit("fit.nc").posterior, fitted.posterior)
    exceedances = int((fitted.data["observed_excess"] > 0).sum())
    for fact in ("3 x 4 cells", "6 stations kept and 0 dropped", "2022-01-01 to 2022-04-30", "ug m-3", "seed 1"):
        assert fact in result.stdout
    assert f"Exceedances: {exceedances} at the stations" in result.stdout


def test_options_reach_the_fit(run):
    result = run(
        "fit SOURCES -q --exclude b --start 2022-01-05 --end 2022-04-20 --method idw --threshold 18 --priors paper "
        "--prior d_variance=2 precision_c=3,1 centred=true --basis-size 5 --range-km 40 --chains 2 --draws 20 "
        "--missing -999 -1 --reject-flags none --seed 1 -o other.nc"
    )
    fit = xexdf.load_fit("other.nc")
    assert dict(fit.data.sizes) == {"station": 5, "time": 106} and fit.data.attrs["collocation"] == "idw"
    assert (fit.data["observed_threshold"] == 18).all()
    assert xexdf.Priors(**fit.settings["priors"]) == xexdf.Priors.paper(d_variance=2, precision_c=(3, 1), centred=True)
    assert (fit.settings["basis_size"], fit.settings["range_km"]) == (5, 40)
    assert (fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]) == (2, 20)
    assert result.stdout == ""
    assert all(line.startswith("Warning: ") for line in result.stderr.splitlines())
    assert "more --draws" in result.stderr and "no effect" not in result.stderr


def test_dropped_stations_are_named(run):
    pd.read_csv("sites.csv").assign(latitude=lambda sites: sites["latitude"].mask(sites["station"] == "c", 40)).to_csv(
        "sites.csv", index=False
    )
    result = run("fit SOURCES --seed 1")
    assert "5 stations kept and 1 dropped" in result.stdout
    assert "outside the grid: c" in result.stderr


def test_exported_pairs_can_be_fitted(run, case, fitted):
    case[0].exdf.collocate(case[1]).exdf.to_netcdf("pairs.nc")
    run("fit --pairs pairs.nc --seed 1")
    xr.testing.assert_equal(xexdf.load_fit("fit.nc").posterior["alpha"], fitted.posterior["alpha"])


def test_local_days_and_their_statistic_reach_the_fit(run, case):
    hours = pd.date_range("2022-01-01", "2022-03-10", freq="h")
    grid, stations = (each.interp(time=hours) for each in case)
    grid.to_netcdf("hourly.nc")
    stations.exdf.to_netcdf("readings.nc")
    rule = "--utc-offset -3.5 --statistic max8h --day-coverage 1 --min-coverage 0"
    result = run(f"fit -g hourly.nc -s readings.nc {rule} --start 2022-01-05 --end 2022-03-05 -m downscaler")
    expected = grid.exdf.collocate(stations, utc_offset=-3.5, statistic="max8h", day_coverage=1, min_coverage=0)
    data = xexdf.load_fit("fit.nc").data
    xr.testing.assert_allclose(data[["observed", "background"]], expected.sel(time=slice("2022-01-05", "2022-03-05")))
    assert "daily maximum of 8-hour means, from midnight at UTC-3.5" in result.stdout
    assert (data.utc_offset, data.statistic) == (-3.5, "max8h")
    expected.exdf.to_netcdf("pairs.nc")
    assert "Leave --utc-offset out" in run("fit --pairs pairs.nc --utc-offset 1", 1).stderr


def test_one_of_the_grids_models_is_chosen(run, case):
    xr.concat([case[0], 2 * case[0]], pd.Index(["DEHM", "MINNI"], name="model")).to_netcdf("models.nc")
    line = "fit -g models.nc -s readings.csv --sites sites.csv --units ug/m3 -m downscaler"
    assert "Choose one with --grid-model," in run(line, 1).stderr
    run(f"{line} --grid-model minni")
    expected = 2 * case[0].exdf.collocate(case[1])["background"]
    np.testing.assert_allclose(xexdf.load_fit("fit.nc").data["background"], expected)


def test_ambiguous_dates_name_the_flag_that_settles_them(run):
    Path("readings.csv").write_text("station,date,pm25\nb,01/02/2022,5\nb,02/01/2022,7\nb,03/03/2022,7\n")
    assert "--dayfirst" in run("fit SOURCES", 1).stderr
    assert "3 readings" in run("fit SOURCES --monthfirst", 1).stdout


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("fit -g cams_1.nc", 2, "both --grid and --stations"),
        ("fit SOURCES --pairs a.nc", 2, "--pairs"),
        ("fit SOURCES -o fit.txt", 2, ".nc"),
        ("fit SOURCES --prior colour=red", 2, "d_variance"),
        ("fit SOURCES --columns time", 2, "'='"),
        ("fit SOURCES --start 2023-01-01 --end 2022-01-01", 2, "after"),
        ("fit SOURCES --start 2023-01-01", 1, "No day"),
        ("fit SOURCES --prior d_variance=big", 1, "positive"),
        ("fit SOURCES --exclude z", 1, "'z'"),
        ("fit SOURCES --threshold 500", 1, "Lower --quantile or --threshold"),
        ("fit SOURCES --grid-variable o3", 1, "--grid-variable from: pm2p5"),
        ("fit SOURCES -o absent/fit.nc", 1, "does not exist"),
        ("fit SOURCES -g absent.nc", 1, "absent.nc"),
        ("fit --pairs readings.csv", 1, "not NetCDF"),
    ],
)
def test_a_mistake_gets_one_line(run, line, code, message):
    assert message in run(line, code).stderr
    assert not Path("fit.nc").exists()


@pytest.mark.parametrize("grid", ["cams_2.nc", "'cams_*.nc'", ".", "link.nc"])
def test_an_input_is_never_overwritten(run, grid):
    Path("link.nc").symlink_to("cams_2.nc")
    before = Path("cams_2.nc").read_bytes()
    assert "is an input" in run(f"fit -g {grid} -s readings.csv -o ./cams_2.nc", 1).stderr
    assert Path("cams_2.nc").read_bytes() == before


def test_every_model_is_offered():
    assert set(MODEL.choices) == set(MODELS)
