import errno
import os
import stat

import pytest

from xexdf import InputError
from xexdf.io.atomic import atomic_path


def write(path, text):
    with atomic_path(path) as temporary:
        temporary.write_text(text)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (RuntimeError(), RuntimeError), (OSError(errno.ENOSPC, ""), InputError)],
)
def test_a_failed_write_leaves_the_earlier_file_and_no_litter(tmp_path, failure, raised):
    path = tmp_path / "out.txt"
    write(path, "earlier")
    with pytest.raises(raised), atomic_path(path) as temporary:
        temporary.write_text("half")
        temporary.with_suffix(".aux").write_text("side file")
        raise failure
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_permissions_are_those_of_an_ordinary_write(tmp_path):
    (tmp_path / "plain").write_text("")
    write(tmp_path / "new", "")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode
    (tmp_path / "new").chmod(0o600)
    write(tmp_path / "new", "again")
    assert stat.S_IMODE((tmp_path / "new").stat().st_mode) == 0o600


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write(str(tmp_path / "link"), "text")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "text"


@pytest.mark.parametrize(("name", "message"), [("absent/a", "does not exist"), (".", "folder"), ("a" * 300, "long")])
def test_a_bad_place_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write(tmp_path / name, "")


def test_a_read_only_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permission bits do not bind the superuser
    with pytest.raises(InputError, match="read-only"):
        write(tmp_path / "a", "")
