"""Errors and warnings. Each message names the cause and the mend."""

import inspect
import os
import warnings
from pathlib import Path


class XexdfError(Exception):
    """Base of every error that bad input raises."""


class InputError(XexdfError, ValueError):
    """The data, a file or an argument cannot be used as given."""


class XexdfWarning(UserWarning):
    """Something that the user should know before trusting a result."""


class ConvergenceWarning(XexdfWarning):
    """The chains mixed poorly, or a shape parameter sits at its bound."""


def warn(message: str, category: type[XexdfWarning] = XexdfWarning) -> None:
    """Warn at the first line outside the package, which is the one that the user wrote."""
    package = f"{Path(__file__).parent}{os.sep}"
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
