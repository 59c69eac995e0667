import shlex

import pytest
from click.testing import CliRunner

import xexdf
from xexdf.cli import main


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    """A small synthetic case as files: a grid in two parts, readings, and sites."""
    folder = tmp_path_factory.mktemp("downloads")
    grid, stations = xexdf.synthetic_case(stations=6, shape=(3, 4), days=120)
    grid.isel(time=slice(60)).to_netcdf(folder / "cams_1.nc")
    grid.isel(time=slice(60, None)).to_netcdf(folder / "cams_2.nc")
    stations = stations.assign_coords(station=["=A1", "b", "c", "d", "e", "f"])
    stations.to_dataframe()[["pm25"]].dropna().to_csv(folder / "readings.csv")
    sites = stations["station"].to_dataframe()[["longitude", "latitude"]]
    sites.assign(altitude=[10, 80, 30, 120, 60, 5]).to_csv(folder / "sites.csv")
    return folder


@pytest.fixture
def run(downloads, tmp_path, monkeypatch):
    """Run a command line in a copy of the downloads. SOURCES stands for the options that name them."""
    for path in downloads.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        line = line.replace("SOURCES", "-g cams_1.nc cams_2.nc -s readings.csv --sites sites.csv --units ug/m3")
        result = CliRunner().invoke(main, shlex.split(line))
        assert result.exit_code == code, result.output
        if code:
            assert [row for row in result.stderr.splitlines() if row and not row.startswith("Warning: ")] == [
                result.stderr.splitlines()[-1]
            ]
            assert result.stderr.splitlines()[-1].startswith("Error: ")
        return result

    return run


@pytest.fixture(scope="session")
def case(downloads):
    """The same files, read in Python."""
    grid = xexdf.open_grid(downloads / "cams_*.nc")
    return grid, xexdf.read_stations(downloads / "readings.csv", "pm25", downloads / "sites.csv", "ug m-3")


@pytest.fixture(scope="session")
def fitted(case):
    grid, stations = case
    return grid.exdf.fit(stations, seed=1, progress=False)
