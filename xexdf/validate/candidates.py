"""The models of a cross-validation, each with its label and its options."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xexdf.errors import InputError
from xexdf.models.fitting import given
from xexdf.models.registry import MODELS, get_model
from xexdf.scheduler import cluster_client
from xexdf.validate.functions import ModelFunction, raw_background

BACKGROUND = "background"
Models = str | Sequence[str] | Mapping[str, str | ModelFunction | Mapping[str, Any]]

CENSORING = {"quantile", "threshold"}
_ALWAYS_TAKEN = {"chains", "draws", *CENSORING}


class Candidate(NamedTuple):
    """One entry along `model`."""

    label: str
    model: str  # "function" for the user's own
    options: dict[str, Any]
    function: ModelFunction | None


def read_candidates(models: Models, shared: Mapping[str, Any]) -> list[Candidate]:
    """Check `models`. Each option in `shared` goes to every model that takes it and does not set it itself."""
    listed = list(models) if isinstance(models, Mapping | list | tuple | np.ndarray) else [models]
    labels, entries = [str(label) for label in listed], models.values() if isinstance(models, Mapping) else listed
    unlabelled = any(isinstance(label, Mapping) or callable(label) for label in listed)
    if not labels or len(set(labels)) < len(labels) or unlabelled:
        raise InputError(
            f"models must name one model or more, each once, not {labels}. To compare settings or functions, give each "
            "a label, as in {'coarse': {'model': 'exdf', 'basis_size': 6}, 'mine': function}."
        )
    shared = given(shared)
    candidates = [_candidate(label, entry, shared) for label, entry in zip(labels, entries, strict=True)]
    if unused := sorted(set(shared).difference(*(_taken(candidate.model) for candidate in candidates))):
        raise InputError(f"None of the models {', '.join(labels)} takes {unused[0]}=. Leave it out.")
    return candidates


def _candidate(label: str, entry: Any, shared: dict[str, Any]) -> Candidate:
    options = given(entry) if isinstance(entry, Mapping) else {"model": entry}
    names = [*MODELS, BACKGROUND]
    model = options.pop("model", label)
    function: ModelFunction | None
    if callable(model):
        function, model = _sendable(label, model), "function"
    elif isinstance(model, str) and model in names:
        function = raw_background if model == BACKGROUND else None
    else:
        raise InputError(
            f"There is no model {model!r}. Choose among {', '.join(map(repr, names))}, or give a label its model, as "
            "in {'mine': {'model': 'exdf'}} or {'mine': function}."
        )
    taken = _taken(model)
    if refused := sorted(set(options) - taken):
        raise InputError(
            f"The model {model!r} takes no {refused[0]}= in a cross-validation. "
            f"It takes {', '.join(sorted(taken)) or 'no options'}."
        )
    return Candidate(label, model, {name: value for name, value in shared.items() if name in taken} | options, function)


def _sendable(label: str, function: ModelFunction) -> ModelFunction:
    """`function`, if it can reach the workers of the current cluster."""
    if cluster_client():
        from distributed.protocol.pickle import dumps

        try:
            dumps(function)
        except Exception as error:  # each object may refuse in its own way
            raise InputError(
                f"The function of {label!r} cannot be sent to the cluster ({error}). Make such objects inside it."
            ) from error
    return function


def _taken(model: str) -> set[str]:
    return _ALWAYS_TAKEN | set(get_model(model).options) if model in MODELS else set()
