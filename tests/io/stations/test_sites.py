import shutil

import geopandas
import numpy as np
import pandas as pd
import pytest

from xexdf import InputError, XexdfWarning, read_sites

pytestmark = pytest.mark.filterwarnings("error::xexdf.XexdfWarning")


def measured(*names):
    return "site,date,pm25\n" + "".join(f"{name},2022-01-13,1\n" for name in names)


@pytest.mark.parametrize(
    "text",
    [
        "code,lon,lat\nA,-0.125,51.5",
        'Our sites\n\n"IDStation";"Latitude";"Longitude"\n;°N;°E\n"A";51,500;-0,125\n;;',
        "Site Code\tLatitude (deg)\tLongitude (deg)\nA\t51.5\t359.875",
        "station,lat,long\nA,51°30'N,0° 7' 30\" W",
        "Kennung,Breite,Länge\nA,51.5 N,0.125 W",
        "site,code,latitude,longitude,parameter\nNorth,A,51.5,-0.125,NO2\nNorth,A,51.5,-0.125,O3",
        "site,Northing,Easting,Latitude,Longitude\nA,180000,530000,51.5,-0.125",
    ],
)
def test_spellings(write, text):
    assert read_sites(write(text))[["longitude", "latitude"]].T.to_dict("list") == {"A": [-0.125, 51.5]}


@pytest.fixture
def points():
    geometry = geopandas.points_from_xy([-0.125, -2.0], [51.5, 57.0])
    return geopandas.GeoDataFrame({"code": ["A", "B"], "traffic": [3, 4]}, geometry=geometry, crs=4326).to_crs(27700)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "fgb", "zip"])
def test_vector_files(points, tmp_path, suffix):
    (tmp_path / "parts").mkdir()
    path = tmp_path / "parts" / f"sites.{suffix.replace('zip', 'shp')}"
    points.to_file(path)
    sites = read_sites(shutil.make_archive(tmp_path / "all", "zip", path.parent) if suffix == "zip" else path)
    np.testing.assert_allclose(sites.sort_index(), [[-0.125, 51.5, 3], [-2, 57, 4]], atol=1e-6)


def test_projected_columns_need_a_crs(points):
    columns = pd.DataFrame({"code": points["code"], "Northing": points.geometry.y, "Easting": points.geometry.x})
    for table in (columns, pd.DataFrame(points.to_wkt())):
        with pytest.raises(InputError, match="crs="):
            read_sites(table)
        np.testing.assert_allclose(read_sites(table, crs=27700)["latitude"], [51.5, 57], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [("code,lon,lat\nA,9,6714205", "line 2.*not a latitude"), ("lon,lat\n9.5,45.5", "no station column")],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_sites(write(text))


def test_join_by_code_or_name_however_spelled(read, write):
    sites = write("code,name,lon,lat,Road Width (m),time\n007,Park,1,1,5,x\nB,Süd_Ring,2,2,6,y\n1.0,,3,3,7,z", "s.csv")
    stations = read(measured("7", "sud ring", "X1"), sites=sites)
    assert (stations["longitude"].values.tolist(), stations["road_width_m"].values.tolist()) == ([1, 2, 3], [5, 6, 7])
    assert stations["site_time"].values.tolist() == ["x", "y", "z"]


def test_exact_code_wins_over_a_similar_one(read):
    sites = pd.DataFrame({"code": ["01", "1", "a", "A"], "lon": [1, 2, 3, 4], "lat": 0})
    assert read(measured("1", "A"), sites=sites)["longitude"].values.tolist() == [2, 4]


def test_output_of_read_sites_can_be_passed_on(read, points):
    assert read(measured("B"), sites=read_sites(points))["traffic"] == 4


def test_stations_that_the_site_table_lacks(read, points):
    with pytest.warns(XexdfWarning, match="lacks 'C'"):
        assert np.isnan(read(measured("A", "C"), sites=points)["longitude"]).values.tolist() == [False, True]
    with pytest.raises(InputError, match=r"No station is in the site table.*'C'.*'A', 'B'"):
        read(measured("C"), sites=points)


@pytest.mark.parametrize("codes", [["A", "A"], ["A", "B"]])
def test_one_name_at_two_places(read, codes):
    sites = pd.DataFrame({"code": codes, "name": "Park", "lon": [1, 2], "lat": 0})
    with pytest.warns(XexdfWarning, match="several places for 'Park'"):
        assert read(measured("Park"), sites=sites)["longitude"] == 1


def test_a_code_outranks_a_name_that_repeats_and_notes_are_no_sites(write):
    text = (
        "Name,NetworkID,lat,lon\nPark,71,50,4\nPark,72,52,6\nQuay,73,,\nNote: positions are rough,,,\nlat,in WGS 84,,"
    )
    assert read_sites(write(text))["name"].to_dict() == {"71": "Park", "72": "Park", "73": "Quay"}


def test_join_on_a_further_column_of_codes(read):
    sites = pd.DataFrame({"code": ["X1", "X2"], "old_id": [8, 3], "floor": [3, 8], "lon": [5, 6], "lat": 50})
    assert read(measured("03", "08"), sites=sites)["longitude"].values.tolist() == [6, 5]
    with pytest.raises(InputError, match="both as 'old_id' and as 'new_id'"):
        read(measured("03", "08"), sites=sites.rename(columns={"floor": "new_id"}))


def test_a_site_table_moves_no_station_in_silence(read):
    text = "code,name,lon,lat,date,no2\nK4,Park,20,60,2022-01-13,1"
    sites = pd.DataFrame({"code": ["L1", "L2"], "name": "Park", "lon": [5, 20.001], "lat": 60})
    assert read(text, sites=sites)["longitude"] == 20.001
    with pytest.warns(XexdfWarning, match="namesakes of 'K4'"):
        assert read(text, sites=sites[:1])["longitude"] == 20
    with pytest.warns(XexdfWarning, match="puts 'K4' elsewhere"):
        assert read(text, sites=sites.assign(code=["K4", "L2"]))["longitude"] == 5
    with pytest.warns(XexdfWarning, match="0, 0 was taken as unknown"):
        assert read(text, sites=pd.DataFrame({"code": ["K4"], "lon": 0, "lat": 0}))["longitude"] == 20


def test_a_name_does_not_join_a_site_that_is_another_stations(read):
    text = "code,name,date,no2\nK4,Park,2022-01-13,1\nL1,Park,2022-01-13,2"
    with pytest.warns(XexdfWarning, match="lacks 'K4'"):
        stations = read(text, sites=pd.DataFrame({"code": ["L1"], "name": "Park", "lon": 5, "lat": 60}))
    np.testing.assert_array_equal(stations["longitude"], [np.nan, 5])


def test_polygons_are_taken_at_their_centroids_with_a_warning(points):
    areas = points.set_geometry(points.buffer(500))
    for table in (areas, pd.DataFrame(areas.to_wkt())):
        with pytest.warns(XexdfWarning, match="centroids"):
            np.testing.assert_allclose(read_sites(table, crs=27700)["latitude"], [51.5, 57], atol=1e-6)
