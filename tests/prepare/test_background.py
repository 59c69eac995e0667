import gc
import pickle
import tempfile
import tracemalloc

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf.errors import InputError, XexdfWarning
from xexdf.grid import reading, tiles
from xexdf.grid.spill import SpilledChunk
from xexdf.io.grid import open_grid
from xexdf.prepare.daily import daily_background


def refuse(*args, **kwargs):
    raise AssertionError("computed")


def make_grid(names=("pm2p5",), shape=(48, 2, 3)):
    coords = {"time": pd.date_range("2024-01-01", periods=shape[0], freq="3h")}
    coords |= {"latitude": 60 - 0.5 * np.arange(shape[1]), "longitude": 0.5 * np.arange(shape[2])}
    values = np.random.default_rng(0).uniform(5, 30, shape).astype("float32")
    return xr.Dataset({name: (tuple(coords), values.copy(), {"units": "ug m-3"}) for name in names}, coords)


@pytest.mark.parametrize(
    ("wanted", "name"),
    [("pm25", "pm2p5_conc"), ("PM2.5", "pm2p5_conc"), ("pm2p5", "pm2p5_conc"), ("o3", "go3"), ("no2", "field7")],
)
def test_spellings_find_the_variable_and_never_a_look_alike(wanted, name):
    grid = make_grid(["pm2p5_no3_conc", "pm2p5_conc", "gtco3", "go3", "field7"])
    grid["field7"].attrs["standard_name"] = "mass_concentration_of_nitrogen_dioxide_in_air"
    assert daily_background(grid, wanted).name == name


def test_ambiguous_and_absent_variables_list_the_candidates():
    grid = make_grid(["pm2p5", "pm2p5_conc", "no2"])
    for variable, listed in [(None, "pm2p5, pm2p5_conc, no2"), ("pm25", ": pm2p5, pm2p5_conc."), ("so2", "no2")]:
        with pytest.raises(InputError, match=listed):
            daily_background(grid, variable)
    with pytest.raises(InputError, match="no variable"):
        daily_background(grid["no2"], "pm25")
    assert daily_background(grid, "pm2p5").name == "pm2p5"
    assert daily_background(grid[["no2"]].assign(altitude=grid["no2"][0].drop_vars("time"))).name == "no2"


def test_units():
    grid = make_grid()
    np.testing.assert_allclose(daily_background(grid, units="mg/m3"), daily_background(grid) / 1000)
    with pytest.warns(XexdfWarning, match="no units"):
        assert daily_background(grid.drop_attrs(), units="ug/m3").attrs["units"] == "ug m-3"


def test_false_units_in_dask_data_are_caught_when_it_is_read():
    with dask.config.set(scheduler=refuse):
        daily = daily_background(make_grid()["pm2p5"].assign_attrs(units="kg m-3").chunk())
    with pytest.raises(InputError, match="contradict"):
        daily.compute()


def test_undeclared_fill_values_are_missing():
    grid = make_grid()
    grid["pm2p5"][:8, 0, 0], grid["pm2p5"][:8, 0, 1] = -999, 9.96921e36
    assert daily_background(grid).isnull().sum() == 2


@pytest.mark.parametrize("opener", [open_grid, xr.open_dataset, lambda path: xr.open_dataset(path, chunks={"time": 5})])
@pytest.mark.parametrize("encoding", [{}, {"zlib": True, "chunksizes": (1, 20, 30)}])
def test_a_large_file_is_read_once_in_bounded_tiles(opener, encoding, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 2**14)
    monkeypatch.setattr(reading, "TILE_BYTES", 2**14)
    monkeypatch.setattr(reading, "_TILE_CELLS", 90)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    grid = make_grid(shape=(160, 20, 30))
    grid.to_netcdf(tmp_path / "big.nc", encoding={"pm2p5": encoding})
    with dask.config.set(scheduler=refuse):
        daily = daily_background(opener(tmp_path / "big.nc"))
    assert daily.data.numblocks[0] == 1 and np.prod(daily.data.chunksize) * 8 <= 2**15 < daily.nbytes

    blocks, read = [], reading.Reader.__getitem__
    monkeypatch.setattr(reading.Reader, "__getitem__", lambda *key: blocks.append(read(*key)) or blocks[-1])
    expected = grid["pm2p5"].astype(float).resample(time="D").mean().sortby("latitude")
    np.testing.assert_allclose(daily, expected, rtol=1e-15)
    if blocks:  # xarray does the reading where the user chose the chunks
        assert sum(block.size for block in blocks) == grid["pm2p5"].size
        assert all(block.nbytes <= 2**14 and (block.shape[1] == 20) == bool(encoding) for block in blocks)
    gc.collect()
    assert not list(tmp_path.glob("*.block"))


@pytest.mark.parametrize("opener", [open_grid, xr.open_dataset])
def test_preparing_does_not_load_the_file(opener, tmp_path):
    grid = make_grid(shape=(400, 100, 100))
    grid.to_netcdf(tmp_path / "big.nc")
    daily_background(opener(tmp_path / "big.nc"))  # fills the libraries' caches
    tracemalloc.start()
    daily_background(opener(tmp_path / "big.nc"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < grid.nbytes / 10


def test_a_spilled_chunk_travels_with_its_numbers():
    block = np.arange(24.0).reshape(2, 3, 4)
    copy = pickle.loads(pickle.dumps(SpilledChunk(block)))
    np.testing.assert_array_equal(copy.read(np.s_[1:2, 1:3, 2:4]), block[1:2, 1:3, 2:4])


def test_daily_means_of_a_variable_named_by_its_pollutant():
    hours = np.arange("2024-01-01", "2024-01-03", 6, dtype="datetime64[h]")
    coords = {"time": hours, "latitude": [51.0], "longitude": [0.0]}
    raw = xr.DataArray(np.arange(8.0).reshape(8, 1, 1), coords, name="pm2p5", attrs={"units": "ug m-3"})
    np.testing.assert_array_equal(daily_background(raw, "PM2.5").values.ravel(), [1.5, 5.5])
