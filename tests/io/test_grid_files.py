import contextlib
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf.errors import InputError, XexdfError, XexdfWarning
from xexdf.grid.standard import standardise_grid
from xexdf.io.grid import open_grid
from xexdf.prepare.daily import daily_background

pytestmark = pytest.mark.filterwarnings("error::xexdf.errors.XexdfWarning")
TRUTH = xr.DataArray(
    np.random.default_rng(0).uniform(5, 90, (72, 2, 3)),
    {
        "time": pd.date_range("2024-01-01", periods=72, freq="h"),
        "latitude": [51.0, 52.0],
        "longitude": [-1.0, 0.0, 1.0],
    },
    name="pm2p5",
    attrs={"units": "ug m-3"},
)


def assert_truth(grid, rtol=1e-15):
    xr.testing.assert_allclose(grid["pm2p5"].drop_vars("spatial_ref"), TRUTH, rtol=rtol, atol=0)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in files.items():
            archive.write(file, name)
    return path


def write_grib(path):
    """Two overlapping runs of PM2.5 in GRIB 1, and a gas on a model level in GRIB 2, from 359 to 1 degrees east."""
    eccodes = pytest.importorskip("eccodes")
    area = {"Ni": 3, "Nj": 2, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    area |= {"latitudeOfFirstGridPointInDegrees": 52, "latitudeOfLastGridPointInDegrees": 51}
    area |= {"longitudeOfFirstGridPointInDegrees": 359, "longitudeOfLastGridPointInDegrees": 1}
    with path.open("wb") as file:

        def write(sample, keys, values):
            message = eccodes.codes_grib_new_from_samples(sample)
            for key, value in (area | {"dataTime": 0, "bitsPerValue": 24} | keys).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, values[::-1].ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)

        for day in (0, 1):
            for step in range(0, 48, 6):
                keys = {"paramId": 210073, "dataDate": 20240101 + day, "step": step}
                stale = 2 if day == 0 and step >= 24 else 1
                write("regular_ll_sfc_grib1", keys, TRUTH.values[24 * day + step] * 1e-9 * stale)
        gas = {"paramId": 210121, "typeOfLevel": "hybrid", "level": 137, "dataDate": 20240101}
        write("regular_ll_sfc_grib2", gas, np.full((2, 3), 1e-8))
    return path


@pytest.fixture
def folder(tmp_path):
    """A day in each file, as different services and years give them."""
    folder = tmp_path / "downloads [2024]"
    folder.mkdir()
    TRUTH[48:].rename(latitude="lat", longitude="lon").to_netcdf(folder / "a.nc", format="NETCDF3_64BIT")
    (TRUTH[:24, ::-1] * 1e-9).assign_attrs(units="kg m**-3").rename(time="valid_time").to_netcdf(folder / "b.nc")
    TRUTH[24:48].assign_coords(longitude=[359.0, 0.0, 1.0]).to_netcdf(folder / "c.download")
    (folder / "notes.txt").write_text("Not a GRIB file")
    (folder / "._a.nc").write_bytes(b"\0\5")
    return folder


def test_list_folder_glob_and_zip(folder, tmp_path):
    files = [folder / name for name in ("a.nc", "b.nc", "c.download")]
    archive = zipped(tmp_path / "really_a_zip.nc", {f"../up/{file.name}": file for file in folder.iterdir()})
    for paths in (files, map(str, files + files[:1]), folder, f"{tmp_path}/downloads*/*", archive):
        assert_truth(open_grid(paths))
    assert sorted(tmp_path.iterdir()) == [folder, archive]


def test_folders_of_unzipped_downloads(folder):
    assert_truth(open_grid(folder.parent))


def test_station_files_in_a_folder_are_skipped(folder):
    TRUTH.stack(station=TRUTH.dims[1:]).reset_index("station").to_netcdf(folder / "stations.nc")
    with pytest.warns(XexdfWarning, match="Skipped .*stations.nc"):
        assert_truth(open_grid(folder))


def test_variables_with_different_steps_and_a_static_field(tmp_path):
    TRUTH.to_netcdf(tmp_path / "hourly.nc")
    TRUTH[::3].rename("no2").to_netcdf(tmp_path / "three_hourly.nc")
    TRUTH[0].drop_vars("time").rename("altitude").assign_attrs(units="m").to_netcdf(tmp_path / "static.nc")
    grid = open_grid(tmp_path)
    assert_truth(grid)
    assert grid["altitude"].dims == ("latitude", "longitude")
    np.testing.assert_allclose(daily_background(grid, "no2"), TRUTH[::3].resample(time="D").mean())


def test_the_newest_forecast_file_wins(tmp_path):
    for day, name in enumerate(["z.nc", "a.nc"]):
        run = TRUTH[24 * day : 24 * day + 48].copy()
        run[24:] += 100 * (day == 0)
        attrs = {"units": "hours", "long_name": f"FORECAST time from 2024010{day + 1}"}
        run.assign_coords(time=("time", np.arange(48, dtype="f4"), attrs)).to_netcdf(tmp_path / name)
    assert_truth(open_grid(tmp_path))


def test_overlapping_analyses_are_reported(tmp_path):
    TRUTH[:30].to_netcdf(tmp_path / "a.nc")
    TRUTH[24:].to_netcdf(tmp_path / "b.nc")
    with pytest.warns(XexdfWarning, match="6 time steps"):
        assert_truth(open_grid(tmp_path))


def test_the_lowest_of_several_level_files_wins(tmp_path):
    for name, level in {"a.nc": 0.0, "b.nc": 500.0}.items():
        field = TRUTH.copy(data=TRUTH.values + level).expand_dims("level")
        field.assign_coords(level=("level", [level], {"units": "m"})).to_netcdf(tmp_path / name)
    with pytest.warns(XexdfWarning, match="nearest the ground"):
        assert_truth(open_grid(tmp_path))


@pytest.mark.parametrize(
    ("other", "message"),
    [(TRUTH.assign_coords(latitude=[51.2, 52.2]), "different grids"), (TRUTH.assign_attrs(units="ppb"), "other units")],
)
def test_files_that_do_not_belong_together(other, message, folder):
    other.to_netcdf(folder / "other.nc")
    with pytest.raises(InputError, match=f"{message}.*other.nc"):
        open_grid(folder)


def test_unzipped_size_is_limited(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("XEXDF_MAX_UNZIPPED_GIB", "1e-6")
    with pytest.raises(InputError, match="XEXDF_MAX_UNZIPPED_GIB"):
        open_grid(zipped(tmp_path / "big.zip", {"b.nc": folder / "b.nc"}))


def test_an_archive_in_an_archive_is_not_passed_over(folder, tmp_path):
    inner = zipped(tmp_path / "inner.zip", {"a.nc": folder / "a.nc"})
    with pytest.raises(InputError, match="another archive"):
        open_grid(zipped(tmp_path / "outer.zip", {"a.zip": inner, "b.nc": folder / "b.nc"}))


def test_grib(tmp_path):
    path = write_grib(tmp_path / "download")
    grid = open_grid(path)
    xr.testing.assert_allclose(grid["pm2p5"].drop_vars("spatial_ref"), TRUTH[::6], rtol=1e-5)
    assert grid["no2"].count() == 6 and list(tmp_path.iterdir()) == [path]
    raw = xr.open_dataset(path, engine="cfgrib", indexpath="", filter_by_keys={"typeOfLevel": "surface"})
    xr.testing.assert_equal(standardise_grid(raw)["pm2p5"], grid["pm2p5"])
    xr.testing.assert_identical(standardise_grid(grid), grid)


def test_grib_without_the_extra(tmp_path, monkeypatch):
    (tmp_path / "cams.grib").write_bytes(b"GRIB\0\0\0\2")
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    with pytest.raises(InputError, match=r"xexdf\[grib\]"):
        open_grid(tmp_path / "cams.grib")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "empty"), (b"<html>Log in", "web page"), (b"\x1f\x8b\x08", "unpack"), (b"site,pm25\n", "read_stations")],
)
def test_files_that_are_no_grid(content, message, tmp_path):
    (tmp_path / "cams.nc").write_bytes(content)
    for path in (tmp_path, tmp_path / "cams.nc"):
        with pytest.raises(InputError, match=message):
            open_grid(path)


def test_paths_that_lead_nowhere(tmp_path):
    for paths in (tmp_path, tmp_path / "absent.nc", tmp_path / "*.nc", [], None, [3], "", "x" * 5000):
        with pytest.raises(InputError):
            open_grid(paths)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4", "zip", "grib"])
def test_a_download_cut_short_is_right_or_refused(kind, tmp_path):
    whole = tmp_path / "whole"
    if kind == "grib":
        write_grib(whole)
    elif kind == "zip":
        TRUTH.to_netcdf(tmp_path / "member.nc")
        zipped(whole, {"member.nc": tmp_path / "member.nc"})
    else:
        TRUTH.to_netcdf(whole, format=kind, engine="netcdf4", unlimited_dims=["time"] * (kind == "NETCDF3_64BIT"))
    content, expected = whole.read_bytes(), open_grid(whole).compute()
    for size in [len(content) - 8, *np.random.default_rng(0).integers(1, len(content), 20)]:
        (path := tmp_path / f"cut{size}").write_bytes(content[:size])
        with contextlib.suppress(XexdfError):
            xr.testing.assert_equal(open_grid(path).compute(), expected)


def test_a_short_netcdf3_file_opened_by_xarray_is_refused(tmp_path):
    xr.Dataset(coords=TRUTH.coords).assign(pm2p5=TRUTH).to_netcdf(tmp_path / "cut.nc", format="NETCDF3_CLASSIC")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "cut.nc").read_bytes()[:-100])
    with pytest.raises(InputError, match="shorter than its header"):
        standardise_grid(xr.open_dataset(tmp_path / "cut.nc"))


def test_a_scrambled_header_never_gives_a_raw_error(tmp_path):
    TRUTH.to_netcdf(tmp_path / "whole.nc", format="NETCDF3_64BIT")
    content, rng = (tmp_path / "whole.nc").read_bytes(), np.random.default_rng(0)
    refused = 0
    for index, at in enumerate(rng.integers(4, len(content) - TRUTH.nbytes - 300, 80)):
        (path := tmp_path / f"{index}.nc").write_bytes(content[:at] + rng.bytes(1) + content[at + 1 :])
        try:
            with warnings.catch_warnings(action="ignore"):
                daily_background(open_grid(path)).compute()
        except XexdfError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("kind", ["zip", "compressed"])
def test_flipped_bytes_under_a_checksum_are_right_or_refused(kind, tmp_path):
    whole = tmp_path / "whole.nc"
    TRUTH.to_netcdf(whole, encoding={"pm2p5": {"zlib": True, "chunksizes": (24, 2, 3)}})
    content = (zipped(tmp_path / "whole.zip", {"a.nc": whole}) if kind == "zip" else whole).read_bytes()
    refused = 0
    # In NetCDF, only the compressed blocks at the end are under a checksum.
    for at in np.random.default_rng(0).integers(0 if kind == "zip" else len(content) - 2500, len(content), 25):
        (path := tmp_path / f"flipped{at}").write_bytes(content[:at] + bytes([content[at] ^ 0xFF]) + content[at + 1 :])
        try:
            assert_truth(open_grid(path).compute())
        except XexdfError:
            refused += 1
    assert refused
