"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# NaN and infinity carry meaning here, so only the fast-math flag that fuses a multiply and an add is on.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call: serial, without the GIL, and cached on disk wherever a folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no writable cache folder
        return numba.njit(**_OPTIONS)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel: called only from compiled code, and allocating nothing.

    Without allocation Numba need not count references, which costs an atomic operation for each array passed.
    """
    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)
