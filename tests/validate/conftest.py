import pytest

import xexdf
from xexdf.validate import cross_validate


@pytest.fixture(scope="session")
def pairs():
    """Six synthetic stations, with a gap in one background series."""
    grid, stations = xexdf.synthetic_case(stations=6, days=150, seed=2)
    pairs = grid.exdf.collocate(stations)
    pairs["background"][1, 20:30] = float("nan")
    return pairs


@pytest.fixture(scope="session")
def quick():
    """Chains too short to converge, which is no matter where only the bookkeeping is tested."""
    return {name: {"draws": 40, "basis_size": 5} for name in ("exdf", "gausdf")} | {"background": {}}


@pytest.fixture(scope="session")
def scores(pairs, quick):
    with pytest.warns(xexdf.ConvergenceWarning):
        return cross_validate(pairs, quick, draws=100, seed=5, progress=False)
