"""GRIB whose fields differ in more than their parameter, and GRIB on projected grids."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from xexdf.errors import InputError, XexdfWarning
from xexdf.grid.standard import background_field
from xexdf.grid.targets import positions
from xexdf.io.grid import open_grid

eccodes = pytest.importorskip("eccodes")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AREA = {"Ni": 2, "Nj": 2, "iDirectionIncrementInDegrees": 0.1, "jDirectionIncrementInDegrees": 0.1}
AREA |= {"latitudeOfFirstGridPointInDegrees": 45.55, "latitudeOfLastGridPointInDegrees": 45.45}
AREA |= {"longitudeOfFirstGridPointInDegrees": 9.15, "longitudeOfLastGridPointInDegrees": 9.25}
SILAM, ENSEMBLE = {"centre": 86, "subCentre": 0}, {"centre": 85, "subCentre": 2}
O3, NO2, PM10, SMOKE = 0, 5, 40008, 62096


def write(path, messages, area=AREA):
    """Each message is its keys and its values."""
    with path.open("wb") as file:
        for keys, values in messages:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, value in (area | {"dataDate": 20230610, "dataTime": 0} | keys).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(
                message, np.resize(np.asarray(values, float), np.size(values) if np.ndim(values) else 4)
            )
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def cams(species, micrograms, model=ENSEMBLE, height=0, **more):
    keys = model | {"productDefinitionTemplateNumber": 40, "parameterCategory": 20, "parameterNumber": 0}
    keys |= {"constituentType": species, "typeOfFirstFixedSurface": 103, "scaleFactorOfFirstFixedSurface": 0}
    return keys | {"scaledValueOfFirstFixedSurface": height} | more, micrograms * 1e-9


def series(field):
    return field.values[:, 0, 0].astype(float).round(3).tolist()


def test_each_constituent_is_a_variable(tmp_path):
    messages = [
        cams(SMOKE, 3),
        cams(O3, 80),
        cams(NO2, 21),
        cams(PM10, 33),
        cams(62050, 2),
        cams(62101, 7e9, parameterNumber=59),
    ]
    grid = open_grid(write(tmp_path / "a.grib", messages))
    expected = {
        "pmwf_conc": 3,
        "o3_conc": 80,
        "no2_conc": 21,
        "pm10_conc": 33,
        "constituent_62050_conc": 2,
        "bpg_conc": 7,
    }
    assert {name: series(field)[0] for name, field in grid.items()} == expected
    assert [grid[name].attrs["units"] for name in ("pmwf_conc", "bpg_conc")] == ["ug m-3", "m-3"]
    assert [series(background_field(grid, name)) for name in ("ozone", "PM10")] == [[80], [33]]
    with pytest.warns(XexdfWarning, match="over one another"):
        open_grid(xr.open_dataset(write(tmp_path / "b.grib", messages[:2]), indexpath="", decode_timedelta=True))


def test_grib_joins_netcdf_of_the_same_model(tmp_path):
    write(tmp_path / "a.grib", [cams(NO2, 21)])
    coords = {"time": pd.to_datetime(["2023-06-11"]), "lat": [45.45, 45.55], "lon": [9.15, 9.25]}
    attrs = {"units": "µg/m3", "source": "NO2 at 0 meters above the surface from Ensemble median"}
    xr.DataArray(np.full((1, 2, 2), 22.0), coords, name="no2_conc", attrs=attrs).to_netcdf(tmp_path / "b.nc")
    assert series(open_grid(tmp_path)["no2_conc"]) == [21, 22]


def test_one_of_several_models_is_chosen(tmp_path):
    path = write(tmp_path / "a.grib", [cams(PM10, 50, SILAM), cams(PM10, 30), cams(NO2, 9)])
    with pytest.raises(InputError, match="model= from: ENSEMBLE, SILAM"):
        open_grid(path)
    assert {name: series(field) for name, field in open_grid(path, model="silam").items()} == {"pm10_conc": [50]}
    assert series(open_grid(path, model="ENS")["pm10_conc"]) == [30]


def test_the_lowest_level_of_each_constituent(tmp_path):
    path = write(tmp_path / "a.grib", [cams(O3, 120, height=500), cams(O3, 60), cams(NO2, 9)])
    with pytest.warns(XexdfWarning, match="heightAboveGround=0"):
        assert series(open_grid(path)["o3_conc"]) == [60]


def test_the_tropopause_is_not_the_ground(tmp_path):
    path = write(tmp_path / "a.grib", [({}, 290), ({"typeOfFirstFixedSurface": 7}, 210)])
    with pytest.warns(XexdfWarning, match="nearest the ground"):
        assert series(open_grid(path)["t"]) == [290]


def test_a_member_is_chosen(tmp_path):
    def member(number, kind):
        return {"productDefinitionTemplateNumber": 1, "perturbationNumber": number, "typeOfProcessedData": kind}

    path = write(tmp_path / "a.grib", [(member(0, 3), 280), (member(1, 4), 281), (member(2, 4), 282)])
    with pytest.raises(InputError, match="member="):
        open_grid(path)
    assert [series(open_grid(path, member=number)["t"]) for number in (0, "2")] == [[280], [282]]


def test_a_short_run_does_not_hide_an_earlier_one(tmp_path):
    messages = [cams(NO2, 10 + hour, forecastTime=hour) for hour in range(4)] + [cams(NO2, 50, dataTime=100)]
    assert series(open_grid(write(tmp_path / "a.grib", messages))["no2_conc"]) == [10, 50, 12, 13]


def test_the_analysis_wins_over_the_start_of_the_forecast(tmp_path):
    messages = [cams(NO2, 10 + hour, forecastTime=hour, typeOfProcessedData=1) for hour in range(2)]
    path = write(tmp_path / "a.grib", [cams(NO2, 40, typeOfProcessedData=0), *messages])
    assert series(open_grid(path)["no2_conc"]) == [40, 11]


def test_repeated_messages_must_agree(tmp_path):
    assert series(open_grid(write(tmp_path / "a.grib", [cams(NO2, 9), cams(NO2, 9)]))["no2_conc"]) == [9]
    with pytest.raises(InputError, match="different fields of 'no2_conc'"):
        open_grid(write(tmp_path / "b.grib", [cams(NO2, 9), cams(NO2, 19), cams(O3, 70)]))


def test_unknown_parameters_stay_apart(tmp_path):
    messages = [({"parameterCategory": 190, "parameterNumber": number}, number) for number in (201, 202)]
    grid = open_grid(write(tmp_path / "a.grib", messages))
    assert [series(field) for field in grid.values()] == [[201], [202]]


def test_daily_means_and_maxima_land_on_their_day(tmp_path):
    def over(day, statistic, value):
        keys = {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": statistic}
        return keys | {
            "stepRange": f"{24 * day}-{24 * day + 24}",
            "parameterCategory": 190,
            "parameterNumber": 201,
        }, value

    grid = open_grid(write(tmp_path / "a.grib", [over(0, 0, 5), over(1, 0, 6), over(0, 2, 15), over(1, 2, 16)]))
    assert grid["time"].dt.day.values.tolist() == [10, 11]
    assert [series(field) for field in grid.values()] == [[5, 6], [15, 16]]


@pytest.mark.parametrize("northward", [1, 0])
def test_lambert(northward, tmp_path):
    area = {"gridDefinitionTemplateNumber": 30, "shapeOfTheEarth": 6, "Nx": 5, "Ny": 4, "numberOfDataPoints": 20}
    area |= {"latitudeOfFirstGridPoint": 30_000_000, "longitudeOfFirstGridPoint": 240_000_000}
    area |= {"LaD": 38_500_000, "LoV": 262_500_000, "Latin1": 38_500_000, "Latin2": 38_500_000}
    area |= {"Dx": 3_000_000, "Dy": 3_000_000, "jScansPositively": northward}
    path = write(tmp_path / "a.grib", [({}, np.arange(20))], area)
    lambert = pyproj.Proj(proj="lcc", lat_1=38.5, lat_0=38.5, lon_0=-97.5, R=6371229)
    x, y = lambert(-120, 30)
    grid = open_grid(path)
    np.testing.assert_allclose(grid["x"], x + 3000 * np.arange(5), atol=0.1)
    np.testing.assert_allclose(grid["y"], y + 3000 * (np.arange(4) - 3 * (1 - northward)), atol=0.1)
    assert grid["t"].sel(x=x, y=y, method="nearest").values.tolist() == [0]
    if northward:  # xarray leaves the projection out
        plain = open_grid(xr.open_dataset(path, engine="cfgrib", indexpath="", decode_timedelta=True))
        np.testing.assert_allclose(positions(plain), positions(grid), atol=1e-4)


def test_rotated_pole(tmp_path):
    pole = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
    path = write(tmp_path / "a.grib", [({}, 280)], {"gridDefinitionTemplateNumber": 1} | AREA | pole)
    grid = open_grid(path)
    np.testing.assert_allclose([grid["x"], grid["y"]], [[9.15, 9.25], [45.45, 45.55]], atol=1e-4)
