import subprocess
import sys

import pytest

import xexdf


def test_importing_loads_no_heavy_library():
    code = "import sys, xarray; before = set(sys.modules); import xexdf; print(*set(sys.modules) - before)"
    added = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {name.split(".")[0] for name in added} - sys.stdlib_module_names == {"xexdf"}


def test_a_second_process_reuses_the_compiled_kernels(small_fits):
    small_fits()
    code = (
        "import xexdf; from xexdf.models.exdf.kernel import advance;"
        "grid, stations = xexdf.synthetic_case(stations=4); grid.exdf.fit(stations, draws=8, progress=False);"
        "print(len(advance.stats.cache_hits), len(advance.stats.cache_misses))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "1 0\n"


def test_every_public_name_resolves():
    assert all(getattr(xexdf, name) for name in xexdf.__all__)
    with pytest.raises(AttributeError):
        xexdf.open_cube  # noqa: B018
