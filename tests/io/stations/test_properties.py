"""Generated tables come back as written, and damaged ones give the right result or a XexdfError."""

import contextlib
import csv
import functools
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from xexdf import XexdfError, read_sites, read_stations

pytestmark = pytest.mark.filterwarnings("ignore::xexdf.XexdfWarning")

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)

NAMES = ["A", "007", "NA", "Süd; Ring", 'The "Old" Mill, East', "=1+1", "北京", "12"]
DATE_FORMATS = ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%d %b %Y %H:%M"]

# Each holds 11, 12 and 13 on its last three lines.
SAMPLES = {
    "tidy": "site,lon,lat,date,pm25\n" + "".join(f"A,9.5,45.5,2022-01-2{i},1{i}\n" for i in (1, 2, 3)),
    "wide": "date;A;B\n" + "".join(f"2{i}/01/2022;1{i},0;\n" for i in (1, 2, 3)),
    "UK-AIR": "All Data GMT hour ending\nSite Name,,Mill,\nLatitude,,51.5,\nDate,Time,PM2.5 (Hourly measured),Status\n"
    + "".join(f"21-01-2022,2{i + 1}:00,1{i},V ugm-3\n" for i in (1, 2, 3)),
    "UK-AIR by day": "All Data GMT hour ending\nMill PM2.5 ug/m-3\nDate,01:00,02:00\n"
    + "".join(f"2{i}-01-2022,1{i},\n" for i in (1, 2, 3)),
    "openair": "date,site,code,pm2.5\n" + "".join(f"2022-01-21 0{i}:00,Mill,M1,1{i}\n" for i in (1, 2, 3)),
    "London Air": "Site,Species,ReadingDateTime,Value,Units\n"
    + "".join(f"M1,PM2.5,21/01/2022 0{i}:00,1{i},ug/m3\n" for i in (1, 2, 3)),
    "EEA": "Samplingpoint,Pollutant,Start,End,Value,Unit,AggType,Validity\n"
    + "".join(f"XX/1,6001,2022-01-2{i},2022-01-2{i + 1},1{i},ug.m-3,day,1\n" for i in (1, 2, 3)),
    "OpenAQ": "location_id,parameter,value,datetimeUtc\n"
    + "".join(f"5,pm25,1{i},2022-01-21T0{i}:00Z\n" for i in (1, 2, 3)),
    "EPA": "Date,Site ID,POC,Daily Mean PM2.5 Concentration\n"
    + "".join(f"01/2{i}/2022,010030010,1,1{i}\n" for i in (1, 2, 3)),
}
JUNK = st.sampled_from([*'",;\t\n\r\0 -.:/#(<é²٣', "9999", "1e999", "NaN", "24:00", "date", "Status", "lat", "\ufeff"])


@st.composite
def damaged(draw, data):
    """`data` cut short, or with some runs of bytes replaced."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        length = draw(st.sampled_from([0, 1, 2, 7, 25, len(data)]))
        data = data[:start] + draw(JUNK.map(str.encode) | st.binary(max_size=3)) + data[start + length :]
    return data


def assert_well_formed(stations):
    assert stations.dims == ("station", "time")
    assert stations.indexes["station"].is_unique
    assert (np.diff(stations["time"]) > np.timedelta64(0)).all()
    assert not np.isinf(stations).any()
    assert not (abs(stations["latitude"]) > 90).any()


@seeded
@given(st.data())
def test_any_dialect_comes_back_as_written(data):
    names = data.draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    times = pd.date_range("2022-03-13 05:00", periods=4, freq=data.draw(st.sampled_from(["h", "15min", "D"])))
    cents = st.lists(st.integers(-500, 200_000), min_size=4 * len(names), max_size=4 * len(names))
    values = np.reshape(data.draw(cents), (4, -1)) / 100
    table = pd.DataFrame(values, times.strftime(data.draw(st.sampled_from(DATE_FORMATS))).rename("Date"), names)
    if data.draw(st.booleans()):
        table = table.melt(var_name="Site", value_name="PM2.5", ignore_index=False).sample(frac=1, random_state=0)
    text = data.draw(st.sampled_from(["", "Our report\n\n"])) + table.to_csv(
        sep=data.draw(st.sampled_from(",;\t|")),
        decimal=data.draw(st.sampled_from(".,")),
        quoting=data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=data.draw(st.sampled_from(["\n", "\r\n"])),
    )
    file = io.BytesIO(text.encode(data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))))
    stations = read_stations(file, "pm25")
    np.testing.assert_array_equal(stations["time"], times)
    np.testing.assert_array_equal(stations.sel(station=names), values.T)


@pytest.mark.parametrize("name", SAMPLES)
@seeded
@given(st.data())
def test_damage_to_the_last_row_leaves_the_others_right(name, data):
    intact, last = SAMPLES[name].encode().rsplit(b"\n", 2)[:2]
    expected = read_stations(io.BytesIO(intact), "pm25").dropna("station", how="all").dropna("time")
    assert expected.values.tolist() == [[11, 12]]
    with contextlib.suppress(XexdfError):
        stations = read_stations(io.BytesIO(intact + b"\n" + data.draw(damaged(last))), "pm25", repeats="first")
        assert_well_formed(stations)
        np.testing.assert_array_equal(stations.sel(station=expected["station"], time=expected["time"]), expected)


@pytest.mark.parametrize("name", SAMPLES)
@seeded
@given(st.data())
def test_damage_anywhere_in_text(name, data):
    with contextlib.suppress(XexdfError):
        assert_well_formed(read_stations(io.BytesIO(data.draw(damaged(SAMPLES[name].encode()))), "pm25"))


@functools.cache
def packed(kind):
    table, file = pd.read_csv(io.StringIO(SAMPLES["tidy"])), io.BytesIO()
    if kind == "parquet":
        table.to_parquet(file)
    elif kind == "xlsx":
        table.to_excel(file)
    else:
        table.to_csv(file, compression=kind)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "zip", "gzip"])
@seeded
@given(st.data())
def test_damaged_containers(kind, data):
    with contextlib.suppress(XexdfError):
        stations = read_stations(io.BytesIO(data.draw(damaged(packed(kind)))), "pm25")
        assert_well_formed(stations)
        assert kind == "parquet" or stations.values.tolist() == [[11, 12, 13]]  # the others have checksums


@seeded
@given(damaged("code;name;lat;lon;altitude\nA;Süd;51,5;-0,125;12\nB;Park;52;1;\n".encode()))
def test_damaged_site_table(data):
    with contextlib.suppress(XexdfError):
        sites = read_sites(io.BytesIO(data))
        assert sites.index.is_unique
        assert not (sites["latitude"].abs() > 90).any()
