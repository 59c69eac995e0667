import functools
import signal
from pathlib import Path

import pytest

import xexdf

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def _heed_ctrl_c():
    """A background job starts with SIGINT ignored. With a handler, the tests and their subprocesses receive it."""
    inherited = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files, which is not part of the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def small_case():
    """A synthetic grid and its stations, small enough to predict many times."""
    return xexdf.synthetic_case(stations=8, shape=(5, 6), days=150, seed=2)


@pytest.fixture(scope="session")
def small_pairs(small_case):
    grid, stations = small_case
    return grid.exdf.collocate(stations)


@pytest.fixture(scope="session")
def small_fits(small_pairs):
    """Fits the small case with a model, once."""
    return functools.cache(lambda model="exdf": small_pairs.exdf.fit(model=model, seed=1, progress=False))
