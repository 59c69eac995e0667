"""Fuse a gridded reanalysis with station measurements, and map the extremes that the grid misses.

Importing the package registers the ``.exdf`` accessor. The names in ``__all__`` and the accessor are the public
interface; every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from xexdf import accessor as _accessor  # noqa: F401
from xexdf._version import __version__
from xexdf.errors import ConvergenceWarning, InputError, XexdfError, XexdfWarning

if TYPE_CHECKING:
    pass

# Loaded on first use, so that importing xexdf costs little more than importing xarray.
_HOMES = {
    "Fit": "xexdf.models.fit",
    "Priors": "xexdf.models.priors",
    "load_fit": "xexdf.io.saved_fit",
    "open_grid": "xexdf.io.grid",
    "read_stations": "xexdf.io.stations",
    "read_sites": "xexdf.io.stations",
    "synthetic_case": "xexdf.synthetic",
}

__all__ = ["ConvergenceWarning", "InputError", "XexdfError", "XexdfWarning", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'xexdf' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
