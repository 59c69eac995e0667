"""Files that hold one variable from several models, members, levels or versions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf.errors import InputError, XexdfWarning
from xexdf.io.grid import open_grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def make(value, start="2021-02-01", name="no2", **attrs):
    coords = {"time": pd.date_range(start, periods=6, freq="h"), "lat": [41.0, 42.0], "lon": [2.0, 3.0]}
    return xr.DataArray(np.full((6, 2, 2), value, float), coords, name=name, attrs={"units": "ug m-3", **attrs})


def reanalysis(value, model, height=0, **options):
    return make(value, source=f"mass concentration at {height} meters above the surface from {model}", **options)


def forecast(value, **attrs):
    hours = ("time", np.arange(6.0), {"units": "hours", "long_name": "FORECAST time from 20210201"})
    return make(value).assign_coords(time=hours).to_dataset().assign_attrs(attrs)


@pytest.fixture
def folder(tmp_path):
    def save(*grids):
        for number, grid in enumerate(grids):
            grid.to_netcdf(tmp_path / f"{number}.nc")
        return tmp_path

    return save


def only(field):
    return np.unique(field).item()


@pytest.mark.parametrize(
    "grids",
    [
        [forecast(7, source="Data from LOTOS-EUROS model"), forecast(9, source="Data from MATCH model")],
        [reanalysis(7, "LOTOS_EUROS"), reanalysis(9, "MATCH", start="2021-02-01 03:00")],
        [xr.concat([make(7), make(9)], pd.Index(["LOTOS-EUROS", "MATCH"], name="model"))],
    ],
    ids=["forecasts", "reanalyses", "dimension"],
)
def test_a_model_must_be_chosen(grids, folder):
    path = folder(*grids, make(120)[0].drop_vars("time").rename("altitude").assign_attrs(units="m"))
    with pytest.raises(InputError, match="model="):
        open_grid(path)
    grid = open_grid(path, model="lotos")
    assert (only(grid["no2"]), only(grid["altitude"])) == (7, 120)
    with pytest.raises(InputError, match=r"no model 'EMEP'.*LOTOS.EUROS, MATCH"):
        open_grid(path, model="EMEP")


def test_models_that_take_turns_are_reported(folder):
    with pytest.warns(XexdfWarning, match="one after another"):
        grid = open_grid(folder(reanalysis(7, "EMEP"), reanalysis(9, "MATCH", start="2021-03-01")))
    assert grid["no2"].mean() == 8


def test_members_in_files_or_along_a_dimension(folder):
    members = [make(10 + number).assign_coords(realization=number) for number in (1, 2)]
    with pytest.raises(InputError, match="member= from: 1, 2"):
        open_grid(folder(*members))
    assert only(open_grid(folder(), member=2)["no2"]) == 12
    assert only(open_grid(xr.concat(members, "realization"), member=1)["no2"]) == 11


@pytest.mark.parametrize(("options", "message"), [({"member": 1}, "name none"), ({"model": ["a"]}, "one name")])
def test_a_choice_that_cannot_be_made(options, message):
    with pytest.raises(InputError, match=message):
        open_grid(make(1), **options)


def test_levels_that_only_the_description_gives(folder):
    with pytest.warns(XexdfWarning, match="nearest the ground"):
        assert only(open_grid(folder(reanalysis(20, "EMEP"), reanalysis(2, "EMEP", height=1000)))["no2"]) == 20


@pytest.mark.parametrize("build", [make, forecast, lambda value: make(value)[0].drop_vars("time")])
def test_unnamed_versions_that_differ_are_refused(build, folder):
    with pytest.raises(InputError, match=r"0.nc and .*1.nc hold fields of 'no2' that differ"):
        open_grid(folder(build(14), build(15)))


def test_a_download_made_twice_opens(folder):
    with pytest.warns(XexdfWarning, match="more than one file"):
        assert open_grid(folder(make(14), make(14.001)[:4]))["no2"].values.ravel().tolist() == [14] * 24


def test_a_disputed_side_variable_is_left_out(folder):
    with pytest.warns(XexdfWarning, match="Left out.*'t2m'"):
        grid = open_grid(folder(make(14), make(280, name="t2m", units="K"), make(285, name="t2m", units="K")))
    assert list(grid) == ["no2"]
