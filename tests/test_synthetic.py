import numpy as np
import pytest
import xarray as xr

from xexdf import InputError, synthetic_case


@pytest.fixture(scope="module")
def pairs():
    grid, observed = synthetic_case(stations=30, days=3650)
    nearest = grid["pm2p5"].sel(latitude=observed.latitude, longitude=observed.longitude, method="nearest")
    return observed, 1e9 * nearest.drop_vars(["latitude", "longitude"])


def test_the_case_is_seeded_and_labelled():
    grid, stations = synthetic_case()
    xr.testing.assert_identical(stations, synthetic_case()[1])
    assert not stations.equals(synthetic_case(seed=1)[1])
    assert (grid["pm2p5"].units, stations.units) == ("kg m-3", "ug m-3")
    assert all("synthetic" in text for text in (grid.source, grid["pm2p5"].long_name, stations.long_name))
    assert 0.01 < stations.isnull().mean() < 0.05
    for name in ("latitude", "longitude"):
        assert grid[name].min() < stations[name].min() < stations[name].max() < grid[name].max()


def test_the_grid_follows_the_stations_but_damps_their_peaks(pairs):
    observed, background = pairs
    assert 0.7 < xr.corr(observed, background, "time").mean() < 0.92
    assert background.quantile(0.99) < 0.8 * observed.quantile(0.99)


def test_episodes_persist_and_favour_winter(pairs):
    regional = pairs[0].mean("station")
    assert xr.corr(regional, regional.shift(time=1)) > 0.6
    episodes = (regional > regional.quantile(0.95)).groupby("time.season").sum()
    assert episodes.sel(season="DJF") > 5 * episodes.sel(season="JJA")


def test_what_the_grid_misses_is_coherent_in_space(pairs):
    residual = np.log(pairs[0] / pairs[1])
    assert xr.corr(residual.mean("time"), residual.longitude) > 0.4
    correlation = (residual - residual.mean("station")).to_pandas().T.corr().to_numpy()
    east, north = 69 * residual.longitude.values, 111 * residual.latitude.values
    km = np.hypot(east - east[:, None], north - north[:, None])
    assert correlation[(km > 0) & (km < 25)].mean() > correlation[km > 60].mean() + 0.3


@pytest.mark.parametrize("options", [{"stations": 0}, {"shape": 5}, {"days": 1.5}, {"seed": -1}, {"stations": 10**9}])
def test_bad_sizes_are_refused(options):
    with pytest.raises(InputError):
        synthetic_case(**options)
