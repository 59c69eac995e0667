"""Limits on input size and memory, set far above real use so that a mistake is refused at once."""

import os

from xexdf.errors import InputError

GIB = 2**30

# name: (default in GiB, what it bounds). XEXDF_MAX_<NAME>_GIB in the environment overrides a default.
_LIMITS = {
    "table": (8.0, "one station or site table"),
    "unzipped": (32.0, "the unzipped content of one archive"),
    "memory": (16.0, "what one request holds in memory at once"),
}


def check_size(kind: str, size_bytes: float, what: str, mend: str) -> None:
    """Refuse `what` if it needs more bytes than the limit `kind` ("table", "unzipped" or "memory") allows."""
    default, scope = _LIMITS[kind]
    setting = f"XEXDF_MAX_{kind.upper()}_GIB"
    try:
        limit = float(os.environ.get(setting, default))
    except ValueError:
        raise InputError(f"{setting} must be a number of GiB, not {os.environ[setting]!r}.") from None
    if size_bytes > limit * GIB:
        raise InputError(
            f"{what} needs {size_bytes / GIB:.3g} GiB, over the limit of {limit:g} GiB for {scope}. "
            f"{mend}, or raise the limit with the environment variable {setting}."
        )
