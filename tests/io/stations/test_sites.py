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
