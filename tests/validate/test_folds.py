import numpy as np
import pyproj
import pytest
import xarray as xr

from xexdf import InputError
from xexdf.validate.folds import make_folds


def network(longitude, latitude, **columns):
    columns |= {"longitude": longitude, "latitude": latitude}
    coords = {name: ("station", values) for name, values in columns.items()}
    return xr.Dataset(coords=coords | {"station": [f"s{at}" for at in range(len(longitude))]})


@pytest.fixture
def sites():
    return network(*np.random.default_rng(0).uniform([[8], [45]], [[11], [46]], (2, 23)), region=list("ab" * 11 + "c"))


@pytest.mark.parametrize("blocks", [None, 2, 5, 23])
def test_each_station_is_held_out_once_in_blocks_of_even_size(sites, blocks):
    folds = make_folds(sites, blocks, None, None)
    assert len(folds) == (blocks or 23)
    assert sorted(np.concatenate([fold.held_out for fold in folds])) == list(range(23))
    assert all(sorted([*fold.held_out, *fold.fitted]) == list(range(23)) for fold in folds)
    assert np.ptp([len(fold.held_out) for fold in folds]) <= 1


def test_blocks_find_towns_even_across_the_date_line():
    town, scatter = np.arange(15) % 3, np.random.default_rng(1).normal(0, 0.05, (2, 15))
    folds = make_folds(network((town + 359 + scatter[0]) % 360 - 180, scatter[1]), 3, None, None)
    assert [len(set(town[fold.held_out])) for fold in folds] == [1, 1, 1]
    folds = make_folds(network((town + 359 + scatter[0]) % 360 - 180, 60 + scatter[1]), 3, None, "s4")
    assert [(fold.held_out.tolist(), 1 in town[fold.fitted]) for fold in folds] == [([4], False)]


def test_blocks_follow_a_coordinate(sites):
    folds = make_folds(sites, "region", None, None)
    assert ["".join(sites["region"].values[fold.held_out]) for fold in folds] == ["a" * 11, "b" * 11, "c"]


def test_the_buffer_removes_just_the_near_stations(sites):
    sphere, longitude, latitude = pyproj.Geod(a=6371e3, b=6371e3), sites["longitude"].values, sites["latitude"].values
    for at, fold in enumerate(make_folds(sites, None, 30, None)):
        km = sphere.inv(np.full(23, longitude[at]), np.full(23, latitude[at]), longitude, latitude)[2] / 1000
        assert fold.fitted.tolist() == np.flatnonzero(km > 30).tolist()
        assert fold.distance_km[0] == pytest.approx(km[km > 30].min(), rel=1e-4)


@pytest.mark.parametrize(
    ("blocks", "buffer_km", "message"),
    [
        (1, None, "at least 2"),
        (2.5, None, "whole number"),
        (24, None, "more than the 23 stations"),
        ("county", None, "no coordinate 'county'"),
        (None, -1, "0 or more"),
        (None, 500, "leaves 0 stations.*Lower buffer_km="),
    ],
)
def test_impossible_folds_are_refused(sites, blocks, buffer_km, message):
    with pytest.raises(InputError, match=message):
        make_folds(sites, blocks, buffer_km, None)
