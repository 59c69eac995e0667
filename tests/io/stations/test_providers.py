"""Each provider's layout and traps, on small invented files."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from xexdf import InputError, XexdfWarning, read_stations

pytestmark = pytest.mark.filterwarnings("error::xexdf.XexdfWarning")

PM25 = "PM<sub>2.5</sub> particulate matter (Hourly measured)"
FLAT = f"""\
Data supplied by UK-AIR on 1/2/2023
All Data GMT hour ending
Status: R =Ratified P=Provisional,P*=As supplied
,,Milltown,,,,,,,,
Date,time,"Non-volatile PM<sub>2.5</sub> (Hourly measured)",status,unit,"{PM25}",status,unit,Carbon monoxide,status,unit
{" "}
01-02-2022,23:00,1.0,R,ugm-3 (FDMS),7.5,R,ugm-3 (TEOM FDMS),0.25,R,mgm-3
01-02-2022,24:00,2.0,R,ugm-3 (FDMS),-1.5,P,ugm-3 (BAM),0.5,R,mgm-3
02-02-2022,01:00,3.0,R,ugm-3 (FDMS),,,,,,
"""
FLAT_VALUES = {"2022-02-01 22:00": 7.5, "2022-02-01 23:00": -1.5}

SELECTOR = """\
A notice about ozone, which runs
over two lines
Hourly measurement data supplied by UK-air on 1/2/2023
All Data GMT hour ending
Site Name,,"North Road",,,,"South Park",,"East End",
Latitude,,51.5,,,,51.25,,51.75,
Longitude,,-0.5,,,,0.25,,0.5,
Date,Time,Ozone,Status,PM2.5 particulate matter (Hourly measured),Status,Ozone,Status,PM2.5 particulate matter (Hourly measured),Status
2022-03-01,23:00:00,50,V ugm-3,8,V ugm-3 (BAM),60,V ugm-3,No data,
2022-03-01,24:00:00,51,V ugm-3,900,S ugm-3 (BAM),,,4,N ugm-3 (Ref.eq)


End
"""  # noqa: E501


@pytest.mark.parametrize("variable", ["pm25", "PM2.5", "pm2p5"])
def test_flat_file_is_hour_ending_and_skips_the_volatile_fraction(read, listed, variable):
    stations = read(FLAT, variable)
    assert listed(stations) == {"Milltown": FLAT_VALUES}
    assert (stations.name, stations.units, stations.sizes["time"]) == ("pm25", "ug m-3", 3)


def test_flat_file_options(read):
    assert read(FLAT, "co").max() == 500
    assert read(FLAT, "Non-volatile PM<sub>2.5</sub> (Hourly measured)").sum() == 6
    assert read(FLAT, "pm25", reject_flags=["P"]).count() == 1
    assert read(FLAT, "pm25", stamp="start")["time"][1] == np.datetime64("2022-02-02T00")
    with pytest.raises(InputError, match="several variables"):
        read(FLAT)


@pytest.mark.parametrize("midnight", ["24:00:00", "00:00"])
def test_flat_file_saved_again_without_its_titles(read, listed, midnight):
    text = f"""
        ,Unnamed: 0,Date,time,Nitric oxide,status,unit,{PM25},status.1,unit.1
        0,0,01/02/2022,23:00,1,R,ugm-3,7.5,R,ugm-3 (BAM)
        1,1,01/02/2022,{midnight},1,S,ugm-3,-1.5,R,ugm-3 (BAM)
    """
    assert listed(read(text, "pm25", name="MILL_2022.csv")) == {"MILL": FLAT_VALUES}


def test_flat_files_stacked_with_a_site_column(read, listed):
    text = f"site,Date,time,{PM25},status,unit\nA,01-02-2022,01:00,3,R,ugm-3\nB,01-02-2022,01:00,4,R,ugm-3"
    assert listed(read(text)) == {"A": {"2022-02-01": 3}, "B": {"2022-02-01": 4}}


def test_flat_file_joins_by_name_or_by_the_code_in_its_file_name(read):
    by_name = pd.DataFrame({"UK-AIR ID": ["UKA1"], "Site Name": ["MILLTOWN"], "Latitude": [52], "Longitude": [1]})
    by_code = pd.DataFrame({"site_id": ["MILL"], "latitude": [53], "longitude": [1]})
    assert read(FLAT, "pm25", by_name)["latitude"] == 52
    assert read(FLAT, "pm25", by_code, name="MILL_2022.csv")["latitude"] == 53


def test_flat_file_in_american_order_is_not_taken_on_trust(read):
    text = FLAT.replace("01-02-2022", "2/1/2022").replace("02-02-2022", "2/2/2022")
    with pytest.raises(InputError, match="dayfirst="):
        read(text, "pm25")


def test_daily_sampler_in_a_flat_file(read, listed):
    header = "All Data GMT hour ending\n,,Milltown,,\nDate,time,PM2.5 particulate matter (Daily measured),status,unit\n"
    rows = [
        f"2{day}-01-2022,{hour}:00,{day if hour == 24 else ''},R,ugm-3" for day in (1, 2, 3) for hour in range(1, 25)
    ]
    assert listed(read(header + "\n".join(rows), "pm25")) == {"Milltown": {f"2022-01-2{day}": day for day in (1, 2, 3)}}


def test_file_of_one_pollutant_with_a_row_a_day(read):
    hours = range(1, 25)
    text = (
        "Data supplied by UK-AIR on 1/2/2023\nAll Data GMT hour ending\nRows begining ## are Provisional\n"
        f"Milltown High Street {PM25} ug/m-3\n   Date   , {', '.join(f'{hour:02}:00' for hour in hours)}\n"
        f"01-02-2022,{','.join(f'{hour:6.3f}' for hour in hours)}\n"
        f"##02-02-2022,{','.join(f'{24 + hour:6.3f}' for hour in hours)}\n"
    )
    stations = read(text, "pm25")
    np.testing.assert_array_equal(stations.sel(station="Milltown High Street"), np.arange(1, 49))
    np.testing.assert_array_equal(stations["time"], pd.date_range("2022-02-01", periods=48, freq="h"))
    assert read(text, reject_flags="P").count() == 24
    with pytest.raises(InputError, match="holds no 'no2'"):
        read(text, "no2")


def test_selector_with_sites_of_unequal_width(read, listed):
    stations = read(SELECTOR, "pm25")
    assert listed(stations) == {"North Road": {"2022-03-01 22:00": 8}, "East End": {"2022-03-01 23:00": 4}}
    assert (stations["latitude"].values.tolist(), stations["longitude"].values.tolist()) == ([51.5, 51.75], [-0.5, 0.5])
    assert read(SELECTOR, "pm25", reject_flags=[]).max() == 900


def test_selector_with_its_columns_reversed(read, listed):
    reversed_text = "\n".join(",".join(line.split(",")[::-1]) for line in SELECTOR.splitlines()[3:])
    assert listed(read(reversed_text, "pm25")) == listed(read(SELECTOR, "pm25"))


def test_selector_that_lost_its_site_names_is_refused(read):
    with pytest.raises(InputError, match="row of site names"):
        read(SELECTOR[SELECTOR.index("Date,Time") :], "pm25")


def test_daily_selector_is_not_shifted(read, listed):
    text = """
        All Data GMT hour ending
        ,North Road,
        Date,Nitrogen dioxide,Status
        01/03/2022,17,V ugm-3
        02/03/2022,24,V ugm-3
    """
    assert listed(read(text)) == {"North Road": {"2022-03-01": 17, "2022-03-02": 24}}


def test_newer_defra_download_leaves_the_stamp_to_the_user(read, listed):
    text = """
        Hourly data from Defra on 01/02/2025 10:00:00
        Site Name,North Road
        Site Type,Urban Traffic
        Region,London
        Latitude,51.5
        Longitude,-0.5
        Notes:,[1] All Data GMT hour ending; [2] Unit of measurement (for pollutants) = ugm-3
        Date,Time,Ozone,Status,PM2.5 particulate matter (Hourly measured),Status
        2024-01-01,00:00:00,40,V,6,V
        2024-01-01,01:00:00,41,V,no data,V
    """
    with pytest.warns(XexdfWarning, match="stamp='end'"):
        stations = read(text, "pm25")
    assert listed(stations) == {"North Road": {"2024-01-01": 6}}
    assert (stations["latitude"], stations["longitude"], stations.units) == (51.5, -0.5, "ug m-3")
    assert listed(read(text, "pm25", stamp="end")) == {"North Road": {"2023-12-31 23:00": 6}}


def test_openair_csv(read, listed):
    text = """
        "","site","code","date","nv2.5","v2.5","pm2.5","ws"
        "1","North Road","NR1",2022-06-01 00:00:00,1,2,3,4
        "2","North Road","NR1",2022-06-01 01:00:00,1,2,NA,4
    """
    stations = read(text, "pm25")
    assert (listed(stations), stations["name"], stations.units) == ({"NR1": {"2022-06-01": 3}}, "North Road", "ug m-3")
    assert "units" not in read(text, "ws").attrs


def test_openair_rdata_is_read_without_its_daily_means(tmp_path, listed):
    rdata = pytest.importorskip("rdata")
    hourly = pd.DataFrame({"date": [1654041600.0, 1654045200.0], "PM2.5": [3.0, 5.0], "site": "North", "code": "NR1"})
    hourly = hourly.astype({"site": object, "code": object})
    rdata.write_rda(tmp_path / "a.RData", {"NR1_2022": hourly, "NR1_2022_daily_mean": hourly.assign(**{"PM2.5": 4.0})})
    assert listed(read_stations(tmp_path / "a.RData")) == {"NR1": {"2022-06-01": 3, "2022-06-01 01:00": 5}}


def test_london_air_download(read, listed):
    text = """
        Site,Species,ReadingDateTime,Value,Units,Provisional or Ratified
        AB1,PM2.5,01/06/2022 00:00,3,ug/m3,R
        AB1,PM2.5,01/06/2022 01:00,0.004,mg m-3,P
        AB1,PM2.5,01/06/2022 02:00,,ug m-3,P
        AB1,NOX,01/06/2022 00:00,40,ug m-3 as NO2,R
    """
    assert listed(read(text, "pm25")) == {"AB1": {"2022-06-01": 3, "2022-06-01 01:00": 4}}
    assert read(text, "pm25", reject_flags="P").count() == 1
    assert read(text, "nox").units == "ug m-3"


def test_london_air_api_has_two_codes_and_false_degrees(read, write, listed):
    sites = write(
        "@SiteCode,@LatitudeWGS84,@LongitudeWGS84,@Latitude,@Longitude\nAB1,6714205,-14009,51.5,-0.1", "s.csv"
    )
    text = """
        @SpeciesCode,@MeasurementDateGMT,@Value,SiteCode
        PM25,2022-06-01 00:00:00,,AB1
        FINE,2022-06-01 00:00:00,6,AB1
    """
    stations = read(text, "pm25", sites)
    assert (listed(stations), stations["latitude"], stations.units) == ({"AB1": {"2022-06-01": 6}}, 51.5, "ug m-3")


@pytest.fixture
def eea(tmp_path):
    def eea(starts, hours, kind, values, validity=1):
        start = pd.to_datetime(starts)
        columns = {"Samplingpoint": "XX/SPO-XX0001A_06001_1", "Pollutant": 6001, "Start": start}
        columns |= {"End": start + pd.to_timedelta(hours, unit="h"), "Value": [Decimal(value) for value in values]}
        pd.DataFrame(columns | {"Unit": "ug.m-3", "AggType": kind, "Validity": validity}).to_parquet(tmp_path / "e.bin")
        return tmp_path / "e.bin"

    return eea


def test_eea_hours_are_at_utc_plus_one_and_filtered_by_flag(eea, listed):
    starts = ["2022-07-01 01:00", "2022-07-01 02:00", "2022-07-01 03:00", "2022-07-01 04:00"]
    path = eea(starts, 1, "hour", ["4.7", "30.3", "-9900", "0.5"], [1, -1, -1, 2])
    assert listed(read_stations(path, "pm25")) == {
        "XX/SPO-XX0001A_06001_1": {"2022-07-01": 4.7, "2022-07-01 03:00": 0.5}
    }
    assert read_stations(path, timezone="Europe/Rome")["time"][0] == np.datetime64("2022-06-30T23")


@pytest.mark.parametrize("starts", [["2022-07-01", "2022-07-02"], ["2022-06-30 23:00", "2022-07-01 23:00"]])
def test_eea_days_keep_their_date(eea, listed, starts):
    (days,) = listed(read_stations(eea(starts, [24, 48], "day", ["1", "2"]))).values()
    assert days == {"2022-07-01": 1, "2022-07-02": 2}


def test_eea_weekly_samples_are_left_out(eea):
    with pytest.warns(XexdfWarning, match="longer than a day"):
        stations = read_stations(eea(["2022-07-01", "2022-07-02"], [24, 168], ["day", "var"], ["1", "2"]))
    assert stations.values.tolist() == [[1]]


@pytest.mark.parametrize("point", ["SPO-XX0001A_06001_1", "another"])
def test_eea_metadata_joins_by_sampling_point_or_station_code(eea, point):
    code = "XX0001A" if point == "another" else "XX9"
    sites = pd.DataFrame(
        {"Air Quality Station EoI Code": code, "Sampling Point Id": ["first", point], "Longitude": 9, "Latitude": 45}
    )
    assert read_stations(eea(["2022-07-01"], 24, "day", ["1"]), sites=sites)["longitude"] == 9


def test_eea_legacy_csv_out_of_order(read, listed):
    text = """
        AirQualityStationEoICode,SamplingPoint,AirPollutant,AveragingTime,Concentration,UnitOfMeasurement,DatetimeBegin,DatetimeEnd,Validity
        XX01,SPO-1,PM10,hour,2,µg/m3,2022-07-01 02:00:00 +01:00,2022-07-01 03:00:00 +01:00,1
        XX01,SPO-1,PM10,hour,1,µg/m3,2022-07-01 01:00:00 +01:00,2022-07-01 02:00:00 +01:00,1
    """
    assert listed(read(text, "pm10")) == {"XX01": {"2022-07-01": 1, "2022-07-01 01:00": 2}}


def test_openaq_old_export(read, listed):
    text = """
        location,city,utc,local,parameter,value,unit,latitude,longitude,attribution
        Park,X,2022-07-01T01:00:00.000Z,2022-07-01T03:00:00+02:00,pm25,6,µg/m³,45,9,"[{""a"":1,""b"":2}]"
        Park,X,2022-07-01T00:00:00.000Z,2022-07-01T02:00:00+02:00,pm25,5,µg/m³,45,9,"[{""a"":1,""b"":2}]"
        Park,X,2022-07-01T00:00:00.000Z,2022-07-01T02:00:00+02:00,o3,0.03,ppm,45,9,"[]"
    """
    assert listed(read(text, "pm25")) == {"Park": {"2022-06-30 23:00": 5, "2022-07-01": 6}}
    assert read(text, "o3", stamp="start").units == "ppm"


@pytest.mark.parametrize(
    "text",
    [
        "location_id,location_name,parameter,value,unit,datetimeUtc,datetimeLocal,timezone,latitude,longitude\n"
        "12,Park,pm25,6,µg/m³,2022-07-01T01:00:00Z,2022-07-01T03:00:00+02:00,Europe/Rome,45,9",
        "location_id,sensors_id,location,datetime,lat,lon,parameter,units,value\n"
        "12,345,Park,2022-07-01T03:00:00+02:00,45,9,pm25,µg/m³,6",
    ],
)
def test_openaq_explorer_and_archive_are_hour_ending(read, listed, text):
    stations = read(text)
    assert (listed(stations), stations["name"]) == ({"12": {"2022-07-01": 6}}, "Park")


@pytest.mark.parametrize(
    "names", ["UNITS,Site Name,SITE_LATITUDE,SITE_LONGITUDE", "Units,Local Site Name,Site Latitude,Site Longitude"]
)
def test_epa_daily_prefers_the_first_monitor(read, listed, names):
    text = f"""
        Date,Source,Site ID,POC,Daily Mean PM2.5 Concentration,{names}
        01/06/2023,AirNow,010030010,3,20,ug/m3 LC,Airport,30.5,-87.9
        01/07/2023,AirNow,10030010,3,8,ug/m3 LC,Airport,30.5,-87.9
        01/06/2023,AQS,010030010,1,10,ug/m3 LC,Airport,30.5,-87.9
    """
    stations = read(text, "pm25")
    assert listed(stations) == {"010030010": {"2023-01-06": 10, "2023-01-07": 8}}
    assert (stations["name"], stations["longitude"], stations.units) == ("Airport", -87.9, "ug m-3")
    assert read(text, repeats="mean").max() == 15


def test_epa_hourly_bulk_file_and_its_site_table(read, write, listed):
    text = """
        State Code,County Code,Site Num,Parameter Code,POC,Parameter Name,Date Local,Time Local,Date GMT,Time GMT,Sample Measurement,Units of Measure
        01,003,0010,88502,3,Acceptable PM2.5 AQI & Speciation Mass,2023-01-01,20:00,2023-01-02,02:00,7,Micrograms/cubic meter (LC)
    """  # noqa: E501
    sites = write("State Code,County Code,Site Number,Latitude,Longitude\n1,3,10,30.5,-87.9", "sites.csv")
    stations = read(text, "pm25", sites)
    assert listed(stations) == {"010030010": {"2023-01-02 02:00": 7}}
    assert (stations["latitude"], stations.units) == (30.5, "ug m-3")


def test_epa_daily_bulk_file_keeps_exceptional_events(read, listed):
    text = """
        State Code,County Code,Site Num,Parameter Code,POC,Parameter Name,Date Local,Event Type,Arithmetic Mean
        01,003,0010,88101,1,PM2.5 - Local Conditions,2023-06-07,Excluded,9
        01,003,0010,88101,1,PM2.5 - Local Conditions,2023-06-07,Included,120
    """
    assert listed(read(text, "pm25")) == {"010030010": {"2023-06-07": 120}}


def aqs(*changes):
    row = {"state_code": 41, "county_code": 5, "site_number": 4, "parameter_code": 88101, "poc": 2, "parameter": "PM"}
    return pd.DataFrame([row | {"date_local": "2017-09-05"} | change for change in changes])


def test_epa_events_are_excluded_only_where_nothing_else_is_given():
    rows = aqs(*({"event_type": kind, "arithmetic_mean": n} for kind, n in [("Events Excluded", 6), ("Included", 88)]))
    assert read_stations(rows, repeats="mean") == 88
    with pytest.warns(XexdfWarning, match="lack their smoke"):
        assert read_stations(rows[:1]) == 6


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ({"observation_percent": 75}, {"observation_percent": 71}),
        (
            {"observation_count": 1, "sample_duration": "24 HOUR"},
            {"observation_count": 17, "sample_duration": "1 HOUR"},
        ),
        ({"validity_indicator": "Y"}, {"validity_indicator": "N"}),
    ],
)
def test_epa_incomplete_days_give_way(good, bad):
    rows = aqs(bad | {"poc": 1, "arithmetic_mean": 70}, good | {"arithmetic_mean": 21})
    assert (read_stations(rows), read_stations(rows, reject_flags=[])) == (21, 70)


def test_epa_reference_method_comes_first_also_from_another_file():
    other = aqs(
        *({"parameter_code": 88502, "poc": 1, "date_local": f"2017-09-0{n}", "arithmetic_mean": n} for n in (5, 6))
    )
    assert read_stations([other, aqs({"arithmetic_mean": 33})]).values.tolist() == [[33, 6]]


def test_epa_filters_keep_their_local_date(listed):
    stamps = {"time_local": "00:00", "date_gmt": "2017-09-04", "time_gmt": "14:00", "sample_measurement": 12}
    rows = aqs(stamps | {"sample_duration": "24 HOUR"}, stamps | {"sample_duration": "1 HOUR", "site_number": 9})
    assert listed(read_stations(rows)) == {"410050004": {"2017-09-05": 12}, "410050009": {"2017-09-04 14:00": 12}}


def test_eea_file_of_weekly_samples_only(eea):
    with pytest.raises(InputError, match="samples last 7 days"):
        read_stations(eea(["2022-07-01", "2022-07-08"], 168, "var", ["1", "2"]))


def test_eea_point_that_changes_from_days_to_hours(eea, listed):
    path = eea(["2022-07-01 00:00", "2022-07-02 05:00"], [24, 1], ["day", "hour"], ["8", "3"])
    assert list(listed(read_stations(path)).values()) == [{"2022-07-01": 8, "2022-07-02 04:00": 3}]
