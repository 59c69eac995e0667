"""Write a file whole or not at all."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xexdf.errors import InputError

PathLike = str | os.PathLike[str]


def writable_path(path: PathLike) -> Path:
    """The file that a write to `path` would replace. Call it early to refuse a bad place before any slow work."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of the file to write, not a {type(path).__name__}.")
    target = Path(os.path.realpath(Path(path).expanduser()))  # write through a link, as open() does
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
        for place in (target.parent, target):
            if place.exists() and not os.access(place, os.W_OK):
                raise InputError(f"Cannot write {path}: {place} is read-only. Choose another place.")
    except OSError as error:
        raise _unwritable(path, error) from error
    return target


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, and move what was written there to `path` if the block ends normally.

    The temporary path has the same file name, in a private folder next to `path`. Whatever else lands in that folder,
    such as a library's side files, is removed.
    """
    target = writable_path(path)
    try:
        folder = tempfile.TemporaryDirectory(prefix=".xexdf-", dir=target.parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise _unwritable(path, error) from error
    with folder:
        temporary = Path(folder.name) / target.name
        try:
            yield temporary
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # any other may come from reading an input
                raise _unwritable(path, error) from error
            raise
        try:
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())  # or a power cut could leave an empty file under the final name
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        except OSError as error:
            raise _unwritable(path, error) from error


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.")
