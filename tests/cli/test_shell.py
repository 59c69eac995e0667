import os
import signal
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner

import xexdf
from xexdf.cli import main


def test_help_loads_none_of_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "xexdf", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Exit codes" in result.stdout
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "scipy", "rasterio", "geopandas", "matplotlib", "dask.array"}


@pytest.mark.parametrize("name", main.commands)
def test_each_command_shows_examples(run, name):
    assert f"  xexdf {name}" in run(f"{name} --help").stdout


def test_version(run):
    assert xexdf.__version__ in run("--version").stdout


def test_an_unknown_option_gets_one_line(run):
    assert "--stations" in run("fit --station a.csv", 2).stderr


def test_a_fault_gets_one_line_unless_debugging(run, monkeypatch):
    monkeypatch.setattr(xexdf, "open_grid", lambda _: 1 / 0, raising=False)
    assert "ZeroDivisionError" in run("fit SOURCES", 70).stderr
    result = CliRunner(env={"XEXDF_DEBUG": "1"}).invoke(main, ["fit", "-g", "a", "-s", "b"])
    assert isinstance(result.exception, ZeroDivisionError)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("sent", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_write_leaves_the_earlier_file(downloads, fitted, tmp_path, sent, code):
    fitted.save(tmp_path / "fit.nc")
    (tmp_path / "fused.nc").write_text("earlier")
    command = [sys.executable, "-m", "xexdf", "predict", "-g", downloads / "cams_*.nc", "--resolution", "0.002"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(tmp_path.glob(".xexdf-*/*")):
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(sent)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    assert (tmp_path / "fused.nc").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"fit.nc", "fused.nc"}
