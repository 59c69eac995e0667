"""The cost of importing xexdf, over that of xarray, and of a first map with and without compiled kernels on disk.

python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile
import time

FIRST_MAP = """
import xexdf
grid, stations = xexdf.synthetic_case()
grid.exdf.predict(grid.exdf.fit(stations, seed=1, progress=False)).compute()
"""


def seconds(code, **environment):
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)
    return time.perf_counter() - began


def main():
    runs = [(seconds("import xarray"), seconds("import xexdf")) for _ in range(9)]
    xarray, xexdf = map(min, zip(*runs, strict=True))
    print(f"import xarray {xarray:.2f} s, import xexdf {xexdf:.2f} s: ratio {xexdf / xarray:.2f}")
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (seconds(FIRST_MAP, NUMBA_CACHE_DIR=cache) for _ in range(2))
    print(f"fit and map the synthetic case: first process {cold:.1f} s, second {warm:.1f} s")


if __name__ == "__main__":
    main()
