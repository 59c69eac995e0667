"""Keeping one model, or one member of an ensemble."""

from collections import defaultdict

import numpy as np
import xarray as xr

from xexdf.conventions.origin import kind_of_axis, labels, origin_of, spelling
from xexdf.errors import InputError


class Choice:
    """The `model=` and `member=` of `open_grid`, and what the files offered for them."""

    def __init__(self, **wanted: object) -> None:
        self.wanted = {kind: label for kind, label in wanted.items() if label is not None}
        self.offered: dict[str, set[str]] = defaultdict(set)
        for kind, label in self.wanted.items():
            if isinstance(label, bool) or not isinstance(label, str | int | np.integer):
                raise InputError(f"{kind}= must be one name or number, not {label!r:.60}.")

    def parts(self, dataset: xr.Dataset) -> list[xr.Dataset]:
        """The chosen part of `dataset`, or none if it is of others. One that names no model or member is kept."""
        is_chosen = True
        for kind, label in self.wanted.items():
            dim = next((dim for dim in dataset.dims if kind_of_axis(dim, dataset[dim].attrs) == kind), None)
            stated = origin_of(dataset).get(kind)
            names = labels(dataset[dim].variable) if dim is not None else [stated] if stated else []
            self.offered[kind].update(names)
            matches = [index for index, name in enumerate(names) if spelling(name) == spelling(label)]
            if names and not matches:
                is_chosen = False
            elif dim is not None:
                dataset = dataset.isel({dim: matches[0]})
        return [dataset] if is_chosen else []

    def check(self, *, found: bool) -> None:
        """Refuse a choice that no file offered, or that left nothing."""
        for kind, label in self.wanted.items():
            if spelling(label) not in map(spelling, self.offered[kind]):
                names = ", ".join(sorted(self.offered[kind], key=lambda name: (name.zfill(4), name)))
                mend = (
                    f"Choose open_grid's {kind}= from: {names}."
                    if names
                    else f"They name none, so leave open_grid's {kind}= out."
                )
                raise InputError(f"The grid's files hold no {kind} {label!r}. {mend}")
        if self.wanted and not found:
            raise InputError(f"No grid is of {' and '.join(f'{k} {v!r}' for k, v in self.wanted.items())}. Check them.")
