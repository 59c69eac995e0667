"""Real downloads, against answers worked out with plain xarray."""

import numpy as np
import pytest
import xarray as xr

from xexdf.errors import InputError, XexdfWarning
from xexdf.grid.standard import standardise_grid
from xexdf.io.grid import open_grid
from xexdf.prepare.daily import daily_background

# file: variable, time steps, time (a bare date asks for that day's mean), latitude, longitude, value
ANSWERS = {
    "cams_eac4_new/eac4_hawaii_data_sfc.nc": ("t2m", 120, "2022-11-20T00", 23.75, -163, 297.986),
    "cams_eac4_new/eac4_pm2p5_utrecht.nc": ("pm25", 520, "2016-01-29", 51.95, 4.95, 9.6101),
    "cams_eac4_old/eac4_brussels_2018_user_converted.nc": ("PM2.5", 2920, "2018-01-01", 51, 4.5, 11.4749),
    "cams_eac4_old/eac4_gtco3_tcwv_packed.nc": ("gtco3", 16, "2020-07-01T00", 23.5, 27, 0.00607321),
    "cams_europe_forecast/ENS_ANALYSIS_spain_lon357.nc": ("pm2p5_conc", 266, "2025-07-01T00", 38.15, -2.75, 4.83554),
    "cams_europe_forecast/ENS_FORECAST_berlin.nc": ("pm2p5", 96, "2022-05-24", 52.55, 13.35, 5.0821),
    "cams_europe_reanalysis/milan_point_2018_user_extracted.nc": ("pm25", 8760, "2018-01-01", 45.5, 9.2, 37.0231),
    "cams_global_forecast/new_ads_wind_data_sfc.nc": ("u10", 26, "2026-02-25T03", 51.6, -6.8, -0.0303955),
    "cams_global_forecast/old_ads_pm10_packed.nc": ("pm10", 3, "2023-01-06T12", 40.4, -3.6, 46.737),
}


def check(grid, variable, steps, time, latitude, longitude, value):
    standard = standardise_grid(grid)
    field = standard[variable] if "T" in time else daily_background(grid, variable)
    found = field.sel(time=np.datetime64(time, "ns"), latitude=latitude, longitude=longitude)
    assert standard.sizes["time"] == steps and float(found) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("opener", [open_grid, xr.open_dataset])
@pytest.mark.parametrize("name", ANSWERS)
def test_netcdf(name, opener, real_data):
    check(opener(real_data / "formats" / name), *ANSWERS[name])


def test_zip_of_two_level_types(real_data):
    with pytest.warns(XexdfWarning, match="level=60"):
        grid = open_grid(real_data / "formats/cams_eac4_old/eac4_levtype_ml_sfc.zip")
    check(grid, "go3", 16, "2020-07-01T00", 23.5, 27, 6.98407e-8)
    with pytest.raises(InputError, match="air density"):
        daily_background(grid, "o3", units="ug m-3")


def test_grib(real_data):
    pytest.importorskip("cfgrib")
    with pytest.warns(XexdfWarning, match="several levels"):
        grid = open_grid(real_data / "formats/cams_grib/global_forecast_berlin_pm_no2.grib")
    check(grid, "pm25", 120, "2019-01-01", 52.7, 13, 3.92205)
    assert daily_background(grid, "no2").notnull().all()


def test_uneven_steps_give_every_day_and_not_a_look_alike(real_data):
    grid = open_grid(real_data / "formats/cams_europe_forecast/ENS_ANALYSIS_spain_lon357.nc")
    np.testing.assert_allclose(daily_background(grid, "pm25"), grid["pm2p5_conc"].resample(time="D").mean(), rtol=1e-6)


def test_two_years_in_a_glob(real_data):
    assert daily_background(open_grid(real_data / "lombardy/eac4_*.nc"), "pm25").count() == 731 * 12
