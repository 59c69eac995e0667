"""One table in many layouts, spellings and containers."""

import datetime as dt
import gzip
import io
import sys
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from xexdf import InputError, XexdfWarning, read_stations

pytestmark = pytest.mark.filterwarnings("error::xexdf.XexdfWarning")

TIDY = "site,date,pm25\nA,2022-01-13,1.5\nA,2022-01-14,2\nB,2022-01-13,1234.5\nB,2022-01-14,\n"
WIDE = "date,A,B\n2022-01-13,1.5,1234.5\n2022-01-14,2,\n"
EXPECTED = {"A": {"2022-01-13": 1.5, "2022-01-14": 2}, "B": {"2022-01-13": 1234.5}}

RESAVED = {
    "plain": str,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands points": lambda text: text.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands commas": lambda text: text.replace("1234.5", '"1,234.5"'),
    "thousands spaces": lambda text: text.replace("1234", "1\xa0234"),
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",\n", ",NA\n").replace(",", "   "),
    "padded and quoted": lambda text: "\n".join(", ".join(f'"{c}"' for c in row.split(",")) for row in text.split()),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "capitals": str.upper,
    "titles": lambda text: "sep=,\nAir quality, monthly\nDate,2023-05-01\n# Source: us\n,,\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n ,,\n \n"),
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "repeated header": lambda text: text + text.partition("\n")[0],
    "footer": lambda text: text + "\nExported on 1 May 2023\n",
    "index column": lambda text: "".join(f"{i or ''},{row}\n" for i, row in enumerate(text.split())),
    "R row names": lambda text: "".join(f"{f'{i},' if i else ''}{row}\n" for i, row in enumerate(text.split())),
    "remarks": lambda text: text.replace("\n", ',"checked,\nand fine"\n'),
}


@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("text", [TIDY, WIDE], ids=["tidy", "wide"])
def test_saved_again(read, listed, text, change):
    assert listed(read(RESAVED[change](text).encode(), "pm25")) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "Station ID,Timestamp,Parameter,Value\nA,2022-01-13,PM2.5,1.5\nA,2022-01-14,pm25,2\nB,2022-01-13,PM2.5,1234.5\n"
        "B,2022-01-13,Volatile PM2.5,3",
        "id,station,year,month,day,value\n1,A,2022,1,13,1.5\n2,A,2022,1,14,2\n3,B,2022,Jan,13,1234.5",
        "Messpunkt;Stichtag;PM2,5\nA;13.01.2022;1,5\nA;14.01.2022;2\nB;13.01.2022;1234,5",
        "station,lon,lat,2022-01-13,2022-01-14\nA,9,45,1.5,2\nB,9,46,1234.5,",
        "date,A: PM2.5 Particulate (ug/m3),A: Volatile PM2.5,B_pm25\n2022-01-13,1.5,9,1234.5\n2022-01-14,2,9,",
        'site,date,pm25 (µg-m3)\n"=""A""",2022-01-13,1.5\nA,2022-01-14,2\nB,2022-01-13,1234.5',
        "site,lon,lat,when,pm25\nA,9,45,2022-01-13,1.5\nA,9,45,2022-01-14,2\nB,9,46,2022-01-13,1234.5",
        ",A,B\n2022-01-13,1.5,1234.5\n2022-01-14,2,",
        "Year,Month,Day,A,B\n2022,1,13,1.5,1234.5\n2022,1,14,2,",
        "date,A_PM2.5,A_NO2,PM2.5 B (ug/m3)\n2022-01-13,1.5,9,1234.5\n2022-01-14,2,9,",
        "date,A,A,B\n,PM2.5,NO2,PM2.5\n2022-01-13,1.5,9,1234.5\n2022-01-14,2,9,",
        ",A,,B\ndate,PM2.5,NO2,PM2.5\n2022-01-13,1.5,9,1234.5\n2022-01-14,2,9,",
        ",NO2,PM2.5,\ndate,A,A,B\n2022-01-13,9,1.5,1234.5\n2022-01-14,9,2,",
        "date,A,status,B,status\n2022-01-13,1.5,ok,1234.5,ok\n2022-01-14,2,ok,7,invalid",
        "date,A,A_flag,B,B_flag\n2022-01-13,1.5,1,1234.5,1\n2022-01-14,2,1,7,invalid",
        "site,date,pm25,pm25_valid,no2_valid\nA,2022-01-13,1.5,1,0\nA,2022-01-14,2,1,0\nB,2022-01-13,1234.5,1,1\n"
        "B,2022-01-14,7,0,1",
    ],
)
def test_layouts(read, listed, text):
    assert listed(read(text, "pm25")) == EXPECTED


def test_result_follows_the_conventions(read):
    stations = read("site,lon,lat,elevation,traffic,date,pm25\n" + "".join(
        f"{site},{date},1\n" for site in ("007,350,45,12,5", "NA,9,46,30,8") for date in ("2022-01-14", "2022-01-13")
    ))  # fmt: skip
    assert (stations.dims, stations["time"].dtype, stations.attrs) == (("station", "time"), "datetime64[ns]", {})
    assert stations.indexes["time"].is_monotonic_increasing
    coords = {name: stations[name].values.tolist() for name in ("station", "longitude", "altitude", "traffic")}
    assert coords == {"station": ["007", "NA"], "longitude": [-10, 9], "altitude": [12, 30], "traffic": [5, 8]}
    assert stations["latitude"].attrs == {"standard_name": "latitude", "units": "degrees_north"}


def test_wide_table_with_places_and_units_under_its_header(read):
    stations = read("date,X,NO\nlat,45,46\nlon,9,10\n,mg/m3,µg/m³\n2022-01-13,0.002,3", "pm25")
    assert stations.values.tolist() == [[2], [3]]
    assert (stations["latitude"].values.tolist(), stations.units) == ([45, 46], "ug m-3")


def test_wide_table_with_eight_digit_codes(read):
    assert read("date,20100101,20100102\n2022-01-13,1,2")["station"].values.tolist() == ["20100101", "20100102"]


def test_headings_that_only_look_like_roles(read):
    assert read("date,LON,MAN\n2022-01-13,1,2")["station"].values.tolist() == ["LON", "MAN"]
    assert read("id,date,pm25\n1,2022-01-13,1\n2,2022-01-14,1\n3,2022-01-15,1").shape == (1, 3)
    with pytest.raises(InputError, match="holds no 'pm25'"):
        read("date,temperature,rh\n2022-01-13,1,50", "pm25")


def test_stations_known_only_by_place(read):
    assert read("lon,lat,time,value\n9,45,2022-01-13,1\n9,46,2022-01-13,2")["latitude"].values.tolist() == [45, 46]


def test_unknown_headings_can_be_named(read, listed):
    text = "Punkt,Tag,Staub,Wind\n1,2022-01-13,1.5,3\n2,2022-01-13,2.5,4"
    stations = read(text, "Staub", columns={"station": "punkt"})
    assert listed(stations) == {"1": {"2022-01-13": 1.5}, "2": {"2022-01-13": 2.5}}
    with pytest.raises(InputError, match="columns="):
        read(text, "Staub")


def test_a_misspelt_column_name_is_not_ignored(read):
    with pytest.raises(InputError, match="'sight'"):
        read(TIDY, columns={"station": "sight"})


@pytest.mark.parametrize(
    ("header", "variable", "message"),
    [
        ("pm25,pm10", None, "several variables.*'pm25', 'pm10'"),
        ("pm10,volatile pm2.5", "pm25", "holds no 'pm25'"),
        ("PM2.5,pm25_raw", "pm25", "more than once"),
        ("pm25,pm25", "pm25", "several columns are named"),
    ],
)
def test_unclear_variable(read, header, variable, message):
    with pytest.raises(InputError, match=message):
        read(f"site,date,{header}\nA,2022-01-13,1,2", variable)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(read, encoding):
    assert read(TIDY.replace("B", "Süd").encode(encoding))["station"].values.tolist() == ["A", "Süd"]


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Süd"), ("cp1251", "Москва Останкино")])
def test_code_pages_are_guessed_with_a_warning(read, encoding, name):
    data = TIDY.replace("B", name).encode(encoding)
    with pytest.warns(XexdfWarning, match="encoding="):
        assert read(data)["station"][1] == name
    assert read(data, encoding=encoding)["station"][1] == name


def test_micro_sign_in_a_code_page_needs_no_warning(read):
    assert read(TIDY.replace("pm25", "pm25 (µg/m³)").encode("cp1252")).units == "ug m-3"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("site,date,pm25\n", "no rows"),
        ("some,words\nand,more", "no header row"),
        (TIDY.replace("1.5", "1,5"), "line 2 has 4 cells"),
        (TIDY.replace("A,", '"A,', 1), "quote is left open"),
        (TIDY.replace("1234.5", "about 3"), "line 4, column 'pm25': 'about 3' is not a number"),
        ("site,lon,lat\nA,9,45", "Pass it as sites="),
        (bytes(range(256)), "neither text nor"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (b"PK\x03\x04 and no more", "cannot be read as a zip"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "pm25")


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(TIDY), parse_dates=["date"])


def test_frames_are_read_and_left_unchanged(frame, listed):
    frame.loc[3, "pm25"] = -1
    before = frame.copy()
    wide = frame.pivot(index="date", columns="site", values="pm25")
    indexed = frame.set_index(["site", "date"])
    for source in (frame, wide, wide.T, indexed, indexed["pm25"], frame.convert_dtypes(dtype_backend="pyarrow")):
        assert listed(read_stations(source, negative="missing")) == EXPECTED
    pd.testing.assert_frame_equal(frame, before)


def test_geodataframe_in_any_crs(frame, listed, tmp_path):
    points = geopandas.GeoDataFrame(frame, geometry=geopandas.points_from_xy([-1, -1, 0, 0], [52] * 4), crs=4326)
    points.to_crs(27700).to_parquet(tmp_path / "points.parquet")
    for source in (points.to_crs(3857), tmp_path / "points.parquet"):
        stations = read_stations(source)
        assert listed(stations) == EXPECTED
        np.testing.assert_allclose(stations["longitude"], [-1, 0], atol=1e-6)


def test_kind_of_file_is_told_by_content(frame, write, tmp_path, listed):
    frame.to_parquet(tmp_path / "parquet.csv")
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    (tmp_path / "a.xlsx").rename(tmp_path / "excel.csv")
    sources = [tmp_path / "parquet.csv", tmp_path / "excel.csv", write(TIDY, "text.xls"), io.StringIO(TIDY)]
    for source in (*sources, write(gzip.compress(TIDY.encode()), "a.csv.gz")):
        assert listed(read_stations(source)) == EXPECTED


def test_workbook_with_a_sheet_for_each_station_and_one_of_sites(tmp_path, listed):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this workbook"])
    day = dt.datetime(2022, 1, 13)
    sheets = {
        "North": [["Date", "Time", "PM2.5"], [day, dt.time(23), 1.125], [day, dt.timedelta(days=1), "2,5"]],
        "Sites": [["name", "lon", "lat"], ["North", 9, 45]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    stations = read_stations(tmp_path / "book.xlsx")
    assert listed(stations) == {"North": {"2022-01-13 22:00": 1.125, "2022-01-13 23:00": 2.5}}
    assert stations["latitude"] == 45


@pytest.mark.parametrize(
    ("data", "module", "extra"), [(b"RDX3\n", "rdata", "rdata"), (b"\xd0\xcf\x11\xe0", "xlrd", "xls")]
)
def test_missing_extra_is_named(read, monkeypatch, data, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"xexdf\[{extra}\]"):
        read(data)


def test_files_that_disagree_on_a_place(write):
    files = [write(f"site,lon,lat,date,pm25\nA,{day},45,2022-01-{day},1", f"{day}.csv") for day in (13, 14)]
    with pytest.warns(XexdfWarning, match="several places for 'A'"):
        assert read_stations(files)["longitude"] == 13


def test_folder_glob_list_and_zip_agree(write, tmp_path, listed):
    texts = {"A_2021.csv": "2022-01-13,1.5", "A_2022.csv": "2022-01-14,2", "more/B.csv": "2022-01-13,1234.5"}
    files = [write(f"date,pm25\n{text}", f"data [1]/{name}") for name, text in texts.items()]
    write("Columns\ndate, value, and so on\n1, 2, 3, 4", "data [1]/README.md")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in files:
            archive.write(file, f"../{file.name}")
    for source in (files, tmp_path / "data [1]", f"{tmp_path}/data*/**/*.csv", tmp_path / "all.zip"):
        assert listed(read_stations(source)) == EXPECTED
    with pytest.raises(InputError, match="No file or folder matches"):
        read_stations(tmp_path / "*.parquet")


def test_folder_of_downloads(write, tmp_path, listed):
    write(WIDE, "pm25.csv")
    write(WIDE.replace("1.5", "40"), "no2.csv")
    write("date,ozone\n2022-01-13,60", "C.csv")
    write("code,lon,lat\nA,9,45\nB,10,46", "sites.csv")
    grid = xr.Dataset({"pm2p5": (("lat", "lon"), [[1.0]])}, {"lat": [45.0], "lon": [9.0]})
    grid.to_netcdf(tmp_path / "grid.nc")
    with pytest.warns(XexdfWarning, match="passed over") as caught:
        stations = read_stations(tmp_path, "pm25")
    assert (listed(stations), stations["longitude"].values.tolist(), len(caught)) == (EXPECTED, [9, 10], 3)
    with pytest.raises(InputError, match="several variables"):
        read_stations(tmp_path)
    with pytest.raises(InputError, match="open_grid"):
        read_stations(tmp_path / "grid.nc")
