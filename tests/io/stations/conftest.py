import textwrap

import pytest

from xexdf import read_stations


@pytest.fixture
def write(tmp_path):
    """Save text, less its indentation, or bytes."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        data = content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode(encoding)
        path.write_bytes(data)
        return path

    return write


@pytest.fixture
def read(write):
    """Read text as a file of stations."""
    return lambda content, *args, name="table.csv", **options: read_stations(write(content, name), *args, **options)


@pytest.fixture(scope="session")
def listed():
    """The valid readings as {station: {time: value}}, with midnight written as the bare date."""

    def listed(stations):
        found = {}
        for (station, time), value in stations.to_series().dropna().items():
            found.setdefault(station, {})[f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")] = value
        return found

    return listed
