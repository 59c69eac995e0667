"""Oversized input is refused. The limits are lowered to 1 MiB, so that the files can be small."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

from xexdf import InputError

LARGE = b"site,date,pm25\n" + b"A,2022-01-13,1\n" * 100_000


@pytest.fixture
def lower(monkeypatch):
    return lambda kind: monkeypatch.setenv(f"XEXDF_MAX_{kind}_GIB", str(1 / 1024))


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, data in enumerate(members):
            archive.writestr(f"{number}.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, zipped, gzip.compress])
@pytest.mark.parametrize("kind", ["TABLE", "MEMORY"])
def test_large_table(read, lower, pack, kind):
    lower(kind)
    with pytest.raises(InputError, match=f"XEXDF_MAX_{kind}_GIB"):
        read(pack(LARGE))


def test_archives_count_what_they_unpack_at_every_depth(read, lower):
    lower("UNZIPPED")
    half = zipped(LARGE[:600_000])
    assert read(half).count() == 1
    for data in (zipped(half, half), gzip.compress(LARGE)):
        with pytest.raises(InputError, match="XEXDF_MAX_UNZIPPED_GIB"):
            read(data)


def test_endless_nesting(read):
    with pytest.raises(InputError, match="archive within"):
        read(zipped(zipped(zipped(zipped(zipped(LARGE[:30]))))))


def test_parquet_that_packs_many_rows(read, lower):
    lower("MEMORY")
    with pytest.raises(InputError, match="XEXDF_MAX_MEMORY_GIB"):
        read(pd.read_csv(io.BytesIO(LARGE)).to_parquet())


def test_stations_that_share_no_times(read, lower):
    lower("MEMORY")
    rows = (f"S{i},{time},1" for i, time in enumerate(pd.date_range("2022-01-01", periods=500, freq="s")))
    with pytest.raises(InputError, match="500 stations by 500 times"):
        read("site,time,pm25\n" + "\n".join(rows))
