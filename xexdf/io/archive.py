"""Reading zip archives."""

import atexit
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from xexdf.io.atomic import atomic_path

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")


class Archive(zipfile.ZipFile):
    """A zip file, opened for reading."""

    def files(self) -> list[zipfile.ZipInfo]:
        """The members that are not folders."""
        return [member for member in self.infolist() if not member.is_dir()]

    def extract_until_exit(self, member: zipfile.ZipInfo) -> Path:
        """A copy of `member` that outlives every lazy array made from it."""
        # The name in the archive never decides where a file lands, and opening the same archive again reuses the copy.
        key = (Path(str(self.filename)).resolve(), member.filename, member.CRC, member.file_size)
        target = _scratch() / f"{hash(key):x}"
        if not target.exists():
            with self.open(member) as source, atomic_path(target) as partial, partial.open("wb") as copy:
                shutil.copyfileobj(source, copy)
        return target


def unzipped_size(members: Iterable[zipfile.ZipInfo]) -> int:
    """The stated sizes can be trusted, because zipfile stops reading a member at its stated size."""
    return sum(member.file_size for member in members)


@cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="xexdf-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
