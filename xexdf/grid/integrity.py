"""Telling a damaged grid file from a whole one."""

import math
from pathlib import Path
from typing import BinaryIO

from xexdf.errors import InputError

NETCDF3_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5_MAGIC = b"\x89HDF"
_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def damaged(source: object, reason: object) -> InputError:
    """The error for a file that cannot be read."""
    return InputError(f"{source} cannot be read ({reason}). It is damaged or incomplete: download it again.")


def check_complete(path: Path, label: str) -> None:
    """Refuse a NetCDF-3 file that was cut short, whose missing end the NetCDF library would read as zeros."""
    size = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(4)
        if magic not in NETCDF3_MAGIC:
            return
        try:
            needed = _Header(file, version=magic[3], size=size).end_of_data()
        except (EOFError, LookupError):
            raise damaged(label, "its header is broken") from None
    if size < needed:
        raise damaged(label, f"it is shorter than its header says, {size:,} bytes and not {needed:,}")


class _Header:
    """Just enough of the NetCDF-3 header to know where the data ends. No library reports that."""

    def __init__(self, file: BinaryIO, version: int, size: int) -> None:
        self.file, self.size = file, size
        self.count_bytes, self.offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def end_of_data(self) -> int:
        records = self._number(self.count_bytes)
        lengths = []
        for _ in self._list():
            self._skip(item_bytes=1)  # the name
            lengths.append(self._number(self.count_bytes))
        self._skip_attributes()

        ends, per_record = [0], []
        for _ in self._list():
            self._skip(item_bytes=1)
            shape = [lengths[self._number(self.count_bytes)] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(4)] * math.prod(length for length in shape if length)
            self._number(self.count_bytes)  # the stated size, which overflows for a large variable
            end = self._number(self.offset_bytes) + size
            if shape[:1] == [0]:  # a length of 0 marks the unlimited dimension
                per_record.append((end, size))
            else:
                ends.append(end)
        if 0 < records < 256**self.count_bytes - 1:  # all ones: written as a stream, length unknown
            stride = sum(size + (-size % 4 if len(per_record) > 1 else 0) for _, size in per_record)
            ends += [end + (records - 1) * stride for end, _ in per_record]
        return max(ends)

    def _number(self, width: int) -> int:
        if len(content := self.file.read(width)) < width:
            raise EOFError
        return int.from_bytes(content, "big")

    def _count(self) -> int:
        if (count := self._number(self.count_bytes)) > self.size:
            raise EOFError
        return count

    def _list(self) -> range:
        self._number(4)  # the tag
        return range(self._count())

    def _skip(self, item_bytes: int) -> None:
        size = self._count() * item_bytes
        self.file.seek(size + -size % 4, 1)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(item_bytes=1)
            self._skip(_TYPE_BYTES[self._number(4)])
