import matplotlib
import matplotlib.pyplot as plt
import pytest

import xexdf

matplotlib.use("Agg")

# Matplotlib would read the first as a broken formula, and leave the second out of a legend.
NAMES = [r"a$\oops$b", "_hidden", "c_d", "D", "E"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def small_case():
    grid, stations = xexdf.synthetic_case(stations=5, shape=(3, 4), days=150)
    return grid, stations.assign_coords(station=NAMES)


@pytest.fixture(scope="session")
def small_pairs(small_case):
    return small_case[0].exdf.collocate(small_case[1])


@pytest.fixture(scope="session")
def small_fit(small_pairs):
    return small_pairs.exdf.fit(seed=1, progress=False)


@pytest.fixture(scope="session")
def small_gaussian_fit(small_pairs):
    return small_pairs.exdf.fit(model="gausdf", seed=1, progress=False)


@pytest.fixture(scope="session")
def small_cube(small_case, small_fit):
    return small_case[0].exdf.predict(small_fit, limits=[40, 50], draws=50).compute()
