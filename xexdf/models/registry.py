"""The models by name."""

from importlib import import_module

from xexdf.errors import InputError
from xexdf.models.base import Model

MODELS = {
    "exdf": ("xexdf.models.exdf.model", "ExdfModel"),
    "gausdf": ("xexdf.models.gausdf.model", "GausdfModel"),
    "exdf-daily": ("xexdf.models.daily", "DailyModel"),
    "downscaler": ("xexdf.models.downscaler", "DownscalerModel"),
}


def get_model(name: str) -> Model:
    """The model called `name`, imported only now."""
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f"There is no model {name!r}. Choose one of {', '.join(map(repr, MODELS))}.")
    module, attribute = MODELS[name]
    return getattr(import_module(module), attribute)()
