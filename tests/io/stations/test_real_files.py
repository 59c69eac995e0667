"""Providers' files, against answers that were computed with plain pandas."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf import InputError, read_sites, read_stations
from xexdf.prepare.daily import daily_mean

pytestmark = pytest.mark.filterwarnings("error::xexdf.XexdfWarning")


@pytest.fixture
def formats(real_data):
    return real_data / "formats"


def day_mean(stations, day):
    return float(stations.sel(time=day).mean())


def place(stations):
    return float(stations["latitude"].squeeze()), float(stations["longitude"].squeeze())


@pytest.mark.parametrize(
    ("name", "count", "code", "latitude", "longitude"),
    [
        ("aurn_metadata/AURN_Site_Information.csv", 272, "ABD", 57.15736, -2.094278),  # 273 rows: CRD2 comes twice
        ("aurn_metadata/AURN_metadata.RData", 287, "MY1", 51.52253, -0.154611),
        ("aurn_metadata/openair_meta_london.csv", 15, "CA1", 51.54421, -0.175269),
        ("aurn_metadata/uk-air-search-results_transcribed.csv", 4, "UKA00933", 57.1574, -2.09477),
        ("eea/MT_metadata.csv.zip", 7, "MT00003", 35.8804, 14.5111),
        ("laqn/api_site_metadata.csv", 88, "BL0", 51.522287, -0.125848),
    ],
)
def test_site_tables(formats, name, count, code, latitude, longitude):
    sites = read_sites(formats / name)
    assert len(sites) == count
    assert sites.loc[code, ["latitude", "longitude"]].tolist() == [latitude, longitude]


@pytest.mark.parametrize(
    ("name", "count", "mean", "first"),
    [
        ("SPO-LU0100A_00005_100.parquet", 100, 29.133, "2013-01-01"),
        ("SPO_NO0110A_5_2064.parquet", 98, 8.48673, "2015-10-02T05"),  # 06:00 at UTC+1
        ("legacy_BETR740_timeseries.csv", 3000, 25.50917, "2013-01-01T20"),
    ],
)
def test_eea(formats, name, count, mean, first):
    stations = read_stations(formats / "eea" / name, "pm10")
    assert (stations.count(), stations["time"][0], stations.units) == (count, np.datetime64(first), "ug m-3")
    assert float(stations.mean()) == pytest.approx(mean, abs=1e-5)


def test_epa(formats):
    stations = read_stations(formats / "epa_aqs/ad_viz_plotval_data.csv", "pm25")
    assert (stations.sizes["station"], stations.count(), stations.max()) == (10, 1795 - 178, 111.3)
    assert stations.sel(station="270031002", time="2023-01-06") == 19.5


def test_london_air_download(formats):
    stations = read_stations(formats / "laqn/LaqnData_hourly_SK6.csv", "pm10")
    assert (stations.count(), (stations < 0).sum()) == (7898, 15)
    assert day_mean(stations, "2019-01-01") == pytest.approx(14.475)
    with pytest.raises(InputError, match="holds no 'pm25'"):
        read_stations(formats / "laqn/LaqnData_hourly_SK6.csv", "pm25")


def test_london_air_api(formats):
    path = formats / "laqn/api_BL0_2022-03.csv"
    stations = read_stations(path, "pm10", formats / "laqn/api_site_metadata.csv")
    assert (stations.shape, stations.count(), place(stations)) == ((1, 720), 693, (51.522287, -0.125848))
    with pytest.raises(InputError, match="no valid value of pm25"):
        read_stations(path, "pm25")


@pytest.mark.parametrize(("name", "hours", "count"), [("HORS_2020.RData", 8784, 8368), ("HORS_2020.csv", 8237, 8237)])
def test_openair(formats, name, hours, count):
    stations = read_stations(formats / "openair" / name, "pm25")
    assert (stations.shape, stations.count(), stations.units) == ((1, hours), count, "ug m-3")
    assert day_mean(stations, "2020-01-01") == 36.625


def test_openaq(formats):
    path = formats / "openaq/v1_cardiff.csv"
    stations = read_stations(path, "pm25")
    assert (stations.count(), place(stations)) == (1514, (51.48178, -3.17625))
    assert day_mean(stations, "2017-12-31") == pytest.approx(227 / 24)  # the stamps from 01:00 to the next 00:00
    assert day_mean(read_stations(path, "pm25", stamp="start"), "2017-12-31") == 9.75


def test_ukair_flat_file(formats):
    path = formats / "ukair_flat/ABD_2015.csv"
    stations = read_stations(path, "pm25", formats / "aurn_metadata/AURN_Site_Information.csv")
    assert (stations.shape, stations.count(), (stations < 0).sum()) == ((1, 2880), 2684, 5)
    assert [day_mean(stations, day) for day in ("2015-01-01", "2015-01-02")] == pytest.approx([5.71667, 4.575], 1e-6)
    assert place(stations) == (57.15736, -2.094278)
    assert day_mean(read_stations(path, "pm25", stamp="start"), "2015-01-02") == pytest.approx(4.625)


def test_westminster_matches_the_publisher(formats):
    import rdata

    flat = read_stations(formats / "ukair_flat/HORS_2020_via_pandas.csv", "pm25")
    assert (flat.count(), day_mean(flat, "2020-01-01")) == (8368, 36.625)
    twin = read_stations(formats / "openair/HORS_2020.csv", "pm25")
    np.testing.assert_array_equal(flat.sel(time=twin["time"]), twin)

    with warnings.catch_warnings(action="ignore"):
        published = rdata.read_rda(formats / "openair/HORS_2020.RData")["HORS_2020_daily_mean"].dropna(subset="PM2.5")
    ours = daily_mean(flat).squeeze("station").dropna("time")
    assert len(ours) == 345
    np.testing.assert_array_equal(ours["time"], pd.to_datetime(published["date"], unit="s"))
    np.testing.assert_allclose(ours, published["PM2.5"].astype(float), atol=0.001, rtol=0)


def test_ukair_selector_daily(formats):
    stations = read_stations(formats / "ukair_selector/daily_sheffield_3sites.csv", "pm25")
    counts = {"Sheffield Barnsley Road": 1381, "Sheffield Devonshire Green": 1445, "Sheffield Tinsley": 1327}
    assert stations.count("time").to_series().to_dict() == counts
    assert (stations.sizes["time"], stations["time"][0]) == (1460, np.datetime64("2022-01-01"))
    assert place(stations.sel(station="Sheffield Tinsley")) == (53.41058, -1.396139)


def test_ukair_selector_hourly(formats):
    stations = read_stations(formats / "ukair_selector/hourly_dundee_2024.csv", "no2")
    assert (stations.shape, stations.count(), place(stations)) == ((1, 8784), 8737, (56.475434, -2.959861))
    assert day_mean(stations, "2024-01-01") == pytest.approx(11.65663, abs=1e-5)


def test_lombardy_with_either_site_table(real_data):
    folder = real_data / "lombardy"
    tidy, published = (
        read_stations(folder / "observations.csv", "pm25", folder / name, "ug m-3")
        for name in ("sites.csv", "sites_as_published.csv")
    )
    xr.testing.assert_identical(tidy.drop_vars("type"), published)
    pairs = xr.load_dataset(real_data / "pairs/lombardy_2016.nc")["observed"]
    xr.testing.assert_allclose(tidy.drop_vars(["name", "type", "altitude"]).reindex_like(pairs), pairs)


def test_rain_gauges_keep_their_unit_and_their_gaps(real_data):
    stations = read_stations(real_data / "iberia/stations.csv", units="mm/day")
    assert (stations.shape, stations.units) == ((11, 1805), "mm day-1")
