"""A fitted model."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from xexdf._version import __version__
from xexdf.models import report


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted model, which cannot be changed. Make one with ``.exdf.fit`` or `xexdf.load_fit`.

    Attributes
    ----------
    model : str
        The model's name.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case()
    >>> fit = grid.exdf.fit(stations, seed=1, progress=False)
    >>> fit.posterior["c"].dims
    ('chain', 'draw', 'station', 'basis')
    >>> fit.diagnostics["converged"]
    True
    """

    model: str
    _posterior: xr.Dataset
    _data: xr.Dataset
    _constants: xr.Dataset
    _settings: str  # JSON, which nobody can edit in place

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, on (chain, draw, ...)."""
        return _read_only(self._posterior)

    @property
    def data(self) -> xr.Dataset:
        """The censored pairs that were fitted."""
        return _read_only(self._data)

    @property
    def constants(self) -> xr.Dataset:
        """Fitted arrays that have no draws."""
        return _read_only(self._constants)

    @property
    def settings(self) -> dict[str, Any]:
        """Every choice behind the fit, the automatic ones and the seed included."""
        return json.loads(self._settings)

    @property
    def units(self) -> str:
        """The unit of the data, and so of thresholds, limits and predictions."""
        return self._data["observed"].attrs["units"]

    @property
    def diagnostics(self) -> dict[str, Any]:
        """`rhat`, the largest among the scalar parameters; `ess`, the lowest bulk ESS of all; their parameters
        `rhat_name` and `ess_name`; the shapes that sit `at_bound`; and whether the fit `converged`."""
        return self.settings["diagnostics"]

    def summary(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Posterior mean, sd, central 95% interval, bulk ESS and R-hat.

        Parameters
        ----------
        names
            Parameters to list element by element. By default every parameter has one row, which for an array pools
            its elements and gives the ESS and R-hat of the slowest.
        """
        return report.summarise(self._posterior, names)

    def to_datatree(self) -> xr.DataTree:
        """The fit in ArviZ's groups: `posterior`, `observed_data` and `constant_data`."""
        data = self.data
        observed = [name for name in data.data_vars if str(name).startswith("observed")]
        root = xr.Dataset(attrs={"model": self.model, "settings": self._settings, "xexdf_version": __version__})
        groups = {
            "posterior": self.posterior,
            "observed_data": data[observed],
            "constant_data": data.drop_vars(observed),
        }
        return xr.DataTree.from_dict({"/": root, **groups})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as versioned NetCDF, for `xexdf.load_fit`. A failed write leaves an earlier file whole."""
        from xexdf.models.saved import save_fit

        save_fit(self, path)

    def __repr__(self) -> str:
        return report.as_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)


def _read_only(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.variables.items():
        if name not in dataset.indexes:
            variable.values.flags.writeable = False
    return dataset.copy()
