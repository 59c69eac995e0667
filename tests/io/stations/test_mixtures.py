"""Different pollutants and stations stay apart, keep their names, and lose the readings that are flagged."""

import numpy as np
import openpyxl
import pytest

from xexdf import InputError, XexdfWarning, read_stations

pytestmark = pytest.mark.filterwarnings("error::xexdf.XexdfWarning")


def rows(header, *lines):
    return "\n".join(",".join(map(str, line)) if not isinstance(line, str) else line for line in (header, *lines))


def test_pollutant_codes_under_an_unknown_heading(read):
    text = rows(
        "site,date,kind,value", *(("A", f"2019-05-2{day}", kind, kind + day) for day in (1, 2) for kind in (7, 40))
    )
    with pytest.raises(InputError, match=r"'kind' \('7', '40'\).*columns=.*repeats="):
        read(text, "pm10")
    assert read(text, "40", columns={"parameter": "kind"}).values.tolist() == [[41, 42]]
    assert read(text, "pm10", repeats="max").values.tolist() == [[41, 42]]


def test_pollutant_names_under_an_unknown_heading(read):
    text = rows("site,date,what,amount", "A,2019-05-21,PM10,26", "A,2019-05-21,Pressure,101300", "B,2019-05-21,PM10,8")
    assert read(text, "pm10").values.tolist() == [[26], [8]]


def test_a_code_for_each_place_names_the_stations(read):
    text = rows("Method Code,Network ID,lon,lat,date,no2", "5,71,9,45,2019-05-21,4", "5,72,9,46,2019-05-21,6")
    assert read(text)["station"].values.tolist() == ["71", "72"]


def test_one_name_in_two_towns(read):
    text = rows("site,town,date,no2", "Centre,Ely,2019-05-21,4", "Centre,Hull,2019-05-21,30")
    with pytest.raises(InputError, match="'town'"):
        read(text)
    assert read(text, columns={"station": "town"}).values.tolist() == [[4], [30]]


def test_one_name_at_two_places_in_a_providers_file(read):
    stamps = "2019-05-21T10:00Z,2019-05-21T12:00+02:00"
    text = rows(
        "location,utc,local,parameter,value,latitude,longitude", *(f"Mill,{stamps},no2,{n},4{n},9" for n in (1, 7))
    )
    with pytest.raises(InputError, match="'latitude'"):
        read(text)


def test_another_measurement_does_not_tell_repeats_apart(read):
    with pytest.warns(XexdfWarning, match="averaged"):
        assert read(rows("site,date,no2,wind", "A,2019-05-21,4,1.5", "A,2019-05-21,6,2.5"), "no2") == 5


def test_two_columns_for_one_station(read):
    text = rows("date,Ely PM10 1h average,Ely PM10 24h average", "2019-05-21,4,9")
    with pytest.raises(InputError, match=r"24h average.*one station, 'Ely'"):
        read(text, "pm10")
    assert read(text, "Ely PM10 24h average") == 9


def test_files_that_name_neither_station_nor_pollutant(write):
    files = [write(rows("date,no2", f"2019-05-21,{n}"), f"{town}/export.csv") for n, town in enumerate(["ely", "hull"])]
    with pytest.raises(InputError, match="different pollutants or stations"):
        read_stations(files)
    assert read_stations(files, repeats="last") == 1


def test_means_over_different_periods_in_rows(read):
    text = rows("date,hour,series,S1,S2", "20190521,3,PM2.5,4,5", "20190521,3,PM2.5_24h,14,15", "20190521,3,AQI,60,70")
    with pytest.warns(XexdfWarning, match="not 'PM2.5_24h'"):
        assert read(text, "pm25").values.tolist() == [[4], [5]]
    assert read(text, "PM2.5_24h").values.tolist() == [[14], [15]]


@pytest.mark.parametrize(
    "header",
    [
        "date,Ely O3 8h rolling average [ug/m3],Daily mean O3 Hull (ug/m3),Hull NO 1h average [ppb]",
        "No.,1,2,3\nPoint,Ely,Hull,Hull\nSpecies,O3,O3,CO\nUnit,ug/m3,ug/m3,mg/m3\nSeries,Ely-O3-24g,Hull-O3-24g,Hull-CO-24g",
        "Point,Ely,Hull,Hull\nSpecies,O3,O3,Benzene\n,ug/m3,ug/m3,ng/m3\nStep,24g,24g,24g",
        ",Ely,Hull,\n,Ozone,Ozone,CO\n,all,all,all\n,ug/m3,ug/m3,mg/m3\nStart,checked,checked,checked",
        "date,O3,O3,CO\nsite,Ely,Hull,Hull\nunit,ug/m3,ug/m3,mg/m3",
    ],
)
def test_blocks_of_header_rows(read, listed, header):
    stations = read(f"{header}\n2019-05-21,64,72,0.3", "o3")
    assert (listed(stations), stations.units) == ({"Ely": {"2019-05-21": 64}, "Hull": {"2019-05-21": 72}}, "ug m-3")


def test_a_constituent_is_not_the_dust_that_holds_it(read):
    with pytest.raises(InputError, match=r"holds no 'pm10'.*Pb\(PM10\)"):
        read("Point,Ely,Hull\nSpecies,Pb(PM10),Pb(PM10)\nSeries,Ely-Pb(PM10),Hull-Pb(PM10)\n2019-05-21,1,2", "pm10")


def test_codes_among_hours_across(read):
    with pytest.warns(XexdfWarning, match="-999.0 taken as missing"):
        assert read(rows(["site", "date", *range(24)], ["A", "2019-05-21", *[4, -999] * 12])).count() == 12


def test_a_column_that_counts_rows_is_neither_station_nor_gas(read):
    text = rows("No,date,NO,site", "5,2019-05-21,8,A", "9,2019-05-22,3,A")
    assert read(text, "NO").values.tolist() == [[8, 3]]
    assert read(rows(",No,date,PM10", "0,1,2019-05-21,8")).name == "pm10"
    saved = rows(",0,1", "0,Point,Ely", "1,Step,24g", "2,2019-05-21,8", "3,2019-05-22,3")
    assert read(saved)["station"].values.tolist() == ["Ely"]


BLOCKS = [
    *[["Monthly report"], ["", "Ely"], ["date", "PM10", "NO2"], ["2019-05-21", 4, 30], ["2019-05-22", 5, 31], []],
    *[["Monthly report"], ["", "Hull"], ["date", "NO2", "PM10"], ["2019-05-21", 40, 7]],
]


def test_tables_one_under_the_other(read, listed, tmp_path):
    expected = {"Ely": {"2019-05-21": 4, "2019-05-22": 5}, "Hull": {"2019-05-21": 7}}
    assert listed(read(rows("Exported by us", *BLOCKS), "pm10")) == expected
    book = openpyxl.Workbook()
    for row in BLOCKS:
        book.active.append(row)
    book.save(tmp_path / "report.xlsx")
    assert listed(read_stations(tmp_path / "report.xlsx", "pm10")) == expected
    with pytest.raises(InputError, match="line 10, column 'PM10'"):
        read(rows(*BLOCKS) + " or 8 at most", "pm10")


def test_pages_of_one_station_and_headers_that_change_their_order(read, listed):
    pages = rows("Page 1", "date,no2", "2019-05-21,4", "Page 2", "date,no2", "2019-05-22,5")
    assert listed(read(pages, name="Ely.csv")) == {"Ely": {"2019-05-21": 4, "2019-05-22": 5}}
    continued = rows("A report in mg/m3", "date,no2", "2019-05-21,4", "date,no2", "2019-05-22,5")
    assert listed(read(continued, name="Ely.csv")) == {"Ely": {"2019-05-21": 4000, "2019-05-22": 5000}}
    swapped = rows("date,A,B", "2019-05-21,1,2", "date,B,A", "2019-05-22,2,1")
    assert read(swapped).values.tolist() == [[1, 1], [2, 2]]


@pytest.mark.parametrize(
    ("value", "flag"), [("h{:02}", "f{:02}"), ("Hour {}", "Status"), ("{}:00", "q"), ("{}", "V{}")]
)
def test_hours_across_with_a_flag_each(read, value, flag):
    header = ["site", "date", *(form.format(hour) for hour in range(1, 25) for form in (value, flag))]
    text = rows(header, ["A", "2019-05-21", *(c for hour in range(1, 25) for c in (hour, "K" if hour == 9 else "G"))])
    with pytest.warns(XexdfWarning, match="'G', 'K' were all kept.*reject_flags="):
        assert read(text).count() == 24
    np.testing.assert_array_equal(read(text, reject_flags="K")[0], [*range(1, 9), np.nan, *range(10, 25)])


def test_bare_numbers_are_hours_or_stations(read):
    text = rows(["date", *range(1, 25)], ["2019-05-21", *range(24)])
    with pytest.warns(XexdfWarning, match="taken as stations"):
        assert read(text).shape == (24, 1)
    assert read(text, stamp="end").sel(time="2019-05-21 07:00") == 7
    assert read(text.replace("05-21", "05-21 13:00")).shape == (24, 1)
    assert read(rows(["date", *range(24)], ["2019-05-21", *range(24)])).sel(time="2019-05-21 07:00") == 7


def test_days_across_in_a_short_month(read):
    stations = read(rows(["site", "lon", "lat", "year", "month", *range(1, 32)], ["A", 9, 45, 2020, "Feb", *range(31)]))
    assert (stations.shape, stations.sel(time="2020-02-29")) == ((1, 29), 28)


def test_marks_after_numbers(read):
    text = rows("date,no2", "2019-05-21,4", "2019-05-22,310*", "2019-05-23,6.5 e")
    with pytest.raises(InputError, match=r"'310\*'.*reject_flags=\['\*'\]"):
        read(text)
    np.testing.assert_array_equal(read(text, reject_flags=["*"]), [[4, np.nan, 6.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("14 1001\nDoe, J.\nA lab\n2019 05 21 2019 06 01\nstart end O3\n0.0 0.04 31", "NASA-Ames.*DataFrame"),
        ("36, 1001, V02_2016\nDoe\nTime_Start, O3\n43200, 31", "ICARTT.*DataFrame"),
        ("Column 1: date\nColumn 2: ozone in ppb\nColumn 3: flag\n2019-05-21 31 0", "legend.*DataFrame"),
        ("# 1 - Year\n# 2 - Month\n# 3 - Day\n# 4 - Ozone\n2019,5,21,31", "legend.*DataFrame"),
    ],
)
def test_formats_with_readers_of_their_own(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "o3")


@pytest.mark.parametrize(
    "text",
    [
        "1. Read this\n2. And this\n3. And that\ndate,no2\n2019-05-21,4",
        "year,month,day,NO2\n2019.0,5.0,21.0,4",
        "Day (DDMMYY);NO2\n210519;4",
        "date (yy/mm/dd);NO2\n19/05/21;4",
        "date,time,NO2\n'2019-05-21','00:00',4",
        "Year Month Day CO NO2\n2019\t5\t21\t\t4",
        "date;NO2 moyenne journalière;Ozone one hour average\n2019-05-21;4;60",
        "Date//Jour,Pollutant//Polluant,Value//Valeur\n20190521,NO2,4",
    ],
)
def test_ordinary_spellings(read, listed, text):
    assert listed(read(text, "no2")) == {"table": {"2019-05-21": 4}}


def test_old_dates_and_a_qualified_unit(read, listed):
    stations = read("site,date,value,Result Unit\nA,18760302,0.5,mg/m3")
    assert (listed(stations), stations.units) == ({"A": {"1876-03-02": 500}}, "ug m-3")
