"""The models by name. This module is light, so that the shell can list them without loading any."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from xexdf.errors import InputError

if TYPE_CHECKING:
    from xexdf.models.base import Model


class Entry(NamedTuple):
    title: str  # as it is spelt in a figure
    module: str
    attribute: str


MODELS = {
    "exdf": Entry("ExDF", "exdf.model", "ExdfModel"),
    "gausdf": Entry("GausDF", "gausdf.model", "GausdfModel"),
    "exdf-daily": Entry("ExDF-daily", "daily.model", "DailyModel"),
    "downscaler": Entry("Downscaler", "downscaler", "DownscalerModel"),
}


def get_model(name: str) -> Model:
    """The model called `name`, imported only now."""
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f"There is no model {name!r}. Choose one of {', '.join(map(repr, MODELS))}.")
    return getattr(import_module(f"xexdf.models.{MODELS[name].module}"), MODELS[name].attribute)()
