"""Which model, and which member of an ensemble, a grid comes from."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xexdf.conventions.small import read_now

_AXES = {
    "model": ("model", "source_id", "model_id"),
    "member": ("realization", "number", "member", "member_id", "ensemble", "ensemble_member", "ens"),
}
_GLOBAL_ATTRS = {"model": ("source_id", "model_id"), "member": ("variant_label", "realization")}
_FROM = re.compile(r"Data from (\S+) model|above the surface from (\S+)")  # the `source` of CAMS Europe
_SPELLINGS = {"ens": "ensemble", "lotos": "lotoseuros", "eurad": "euradim"}


def kind_of_axis(name: Hashable, attrs: Mapping) -> str | None:
    """Whether a dimension or coordinate counts the "model" or the "member"."""
    words = {str(name).lower(), str(attrs.get("standard_name"))}
    return next((kind for kind, names in _AXES.items() if words & set(names)), None)


def origin_of(dataset: xr.Dataset) -> dict[str, str]:
    """The "model" and the "member" of all of `dataset`, as far as it names them."""
    origin = {
        kind: str(dataset.attrs[key]) for kind, keys in _GLOBAL_ATTRS.items() for key in keys if key in dataset.attrs
    }
    for attrs in (dataset.attrs, *(variable.attrs for variable in dataset.variables.values())):
        if found := _FROM.search(str(attrs.get("source", ""))):
            origin["model"] = (found[1] or found[2]).upper()
    for name, coord in dataset.variables.items():
        if coord.ndim <= 1 and (kind := kind_of_axis(name, coord.attrs)):
            origin.pop(kind, None)
            origin |= {kind: labels(coord)[0]} if coord.size == 1 else {}
    return origin


def labels(coord: xr.Variable) -> list[str]:
    """The names of models or members, as they would be typed."""
    values = np.ravel(read_now(coord)).tolist()
    return [value.decode() if isinstance(value, bytes) else str(value).removesuffix(".0") for value in values]


def spelling(label: object) -> str:
    """One key for "LOTOS-EUROS", "lotos" and the like."""
    key = re.sub(r"[^a-z0-9]", "", str(label).lower())
    return _SPELLINGS.get(key, key)
