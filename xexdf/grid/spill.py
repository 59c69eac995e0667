"""Chunks spilled to disk, for rearranging more of them than memory holds."""

import os
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np


class SpilledChunk:
    """An array in a temporary file, which goes when the last reference to this object does."""

    def __init__(self, values: np.ndarray, folder: Path | None = None) -> None:
        handle, name = tempfile.mkstemp(prefix="xexdf-", suffix=".block", dir=folder)
        self.path, self.shape, self.dtype = Path(name), values.shape, values.dtype
        weakref.finalize(self, self.path.unlink, missing_ok=True)
        with os.fdopen(handle, "wb") as file:
            file.write(np.ascontiguousarray(values).data)  # unlike `tofile`, this reports a full disk as such

    def read(self, window: tuple[slice, ...]) -> np.ndarray:
        """A view of part of the array, which touches only that part of the file."""
        return np.memmap(self.path, self.dtype, "r", shape=self.shape)[window]

    def __reduce__(self) -> tuple[Any, ...]:
        # Another worker may be on another machine, so it gets the numbers and spills them itself.
        return SpilledChunk, (np.fromfile(self.path, self.dtype).reshape(self.shape),)
