"""The lists of dependencies agree with the code and with each other."""

import ast
import re
import sys
import tomllib
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
METADATA = tomllib.loads((PROJECT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = METADATA["optional-dependencies"]


def floors(requirements):
    """The lowest version of each requirement, by its name as a module. One without a floor is left out."""
    found = (re.fullmatch(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", requirement) for requirement in requirements)
    return {match[1].lower().replace("-", "_"): match[2] for match in found if match}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_every_import_is_declared_with_a_floor():
    optional = [each for extra in EXTRAS.keys() - {"test", "benchmark"} for each in EXTRAS[extra]]
    declared = {"xexdf", "distributed", *floors(METADATA["dependencies"] + optional)}  # dask[distributed] brings one
    modules = {name.split(".")[0] for path in (PROJECT / "xexdf").rglob("*.py") for name in imported(path)}
    assert "numpy" in modules
    assert {name.lower() for name in modules - sys.stdlib_module_names} - declared == set()


def test_the_conda_environment_has_the_same_floors():
    conda = floors(re.findall(r"^  - (\S+)$", (PROJECT / "environment.yml").read_text("utf-8"), re.MULTILINE))
    conda["matplotlib"] = conda.pop("matplotlib_base")
    declared = floors([*METADATA["dependencies"], "python" + METADATA["requires-python"]])
    assert conda == {name: declared.get(name) for name in conda}
