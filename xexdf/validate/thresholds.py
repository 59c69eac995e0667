"""Evidence for a threshold: how the excesses behave as it rises."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xexdf.arguments import numbers
from xexdf.errors import InputError
from xexdf.prepare.censor import series_quantile
from xexdf.prepare.pairs import SOURCES
from xexdf.stats.tail_fit import fit_gpd, gpd_covariance, mean_with_error
from xexdf.validate.inputs import checked_pairs, described, provenance, site_coords

Levels = float | Sequence[float] | np.ndarray | None
# From excesses, their threshold and their clusters to an (estimate, standard error) for each statistic.
Estimator = Callable[[np.ndarray, float, np.ndarray | None], Sequence[tuple[float, float]]]
Labels = dict[str, tuple[str, str | None]]  # each statistic's long name and units, where None stands for the data's

_QUANTILES = np.arange(50, 99, 2) / 100
_FEWEST_EXCESSES = 10
_Z = ndtri(0.975)


def mean_residual_life(pairs: xr.Dataset, *, quantiles: Levels = None, thresholds: Levels = None) -> xr.Dataset:
    """The mean excess against the threshold. It is a straight line above any threshold at which a GPD fits.

    Parameters
    ----------
    pairs
        `observed` and `background` on (station, time).
    quantiles
        Cut each series at these quantiles of its own values. By default 0.5 to 0.98.
    thresholds
        Or cut every series at these values, in the data's units.

    Returns
    -------
    xarray.Dataset
        `mean_excess` with its 95% interval from `mean_excess_lower` to `mean_excess_upper`, the `threshold` and the
        number of `exceedances`, on (source, station, level). Each has a ``pooled_`` twin on (source, level), from
        all stations' excesses together. Estimates from fewer than 10 excesses are NaN.

    Examples
    --------
    >>> import xexdf.validate
    >>> grid, stations = xexdf.synthetic_case()
    >>> life = xexdf.validate.mean_residual_life(grid.exdf.collocate(stations))
    >>> life["pooled_mean_excess"].dims, life["mean_excess"].attrs["units"]
    (('source', 'level'), 'ug m-3')
    """

    def estimate(excess: np.ndarray, threshold: float, cluster: np.ndarray | None) -> list[tuple[float, float]]:
        return [mean_with_error(excess, cluster)]

    statistics: Labels = {"mean_excess": ("mean excess", None)}
    return _against_threshold(pairs, quantiles, thresholds, estimate, statistics, "Mean residual life")


def parameter_stability(pairs: xr.Dataset, *, quantiles: Levels = None, thresholds: Levels = None) -> xr.Dataset:
    """Maximum-likelihood GPD parameters against the threshold. Both are constant above any at which a GPD fits.

    The arguments are those of `mean_residual_life`.

    Returns
    -------
    xarray.Dataset
        `shape` and `modified_scale` (scale - shape * threshold, in the data's units), each with ``_lower`` and
        ``_upper`` ends of a 95% interval, laid out as in `mean_residual_life`. A shape of -0.5 or less has no
        interval.

    Examples
    --------
    >>> import xexdf.validate
    >>> grid, stations = xexdf.synthetic_case()
    >>> stability = xexdf.validate.parameter_stability(grid.exdf.collocate(stations), quantiles=[0.7, 0.8, 0.9])
    >>> stability["shape"].shape
    (2, 12, 3)
    """

    def estimate(excess: np.ndarray, threshold: float, cluster: np.ndarray | None) -> list[tuple[float, float]]:
        shape, scale = fit_gpd(excess)
        covariance, slope = gpd_covariance(excess, shape, scale, cluster), np.array([-threshold, 1])
        return [(shape, np.sqrt(covariance[0, 0])), (scale - shape * threshold, np.sqrt(slope @ covariance @ slope))]

    statistics: Labels = {"shape": ("GPD shape", "1"), "modified_scale": ("modified GPD scale", None)}
    return _against_threshold(pairs, quantiles, thresholds, estimate, statistics, "Parameter stability")


def _against_threshold(
    pairs: xr.Dataset, quantiles: Levels, thresholds: Levels, estimate: Estimator, statistics: Labels, title: str
) -> xr.Dataset:
    data = checked_pairs(pairs)
    units, series = data["observed"].attrs["units"], np.array([data[source].values for source in SOURCES])
    if thresholds is None:
        levels = np.unique(numbers("quantiles", _QUANTILES if quantiles is None else quantiles, 0, 1))
        label = {"long_name": "quantile of each series at which it is cut", "units": "1"}
    elif quantiles is None:
        levels, label = np.unique(numbers("thresholds", thresholds)), {"long_name": "threshold", "units": units}
    else:
        raise InputError("Give either quantiles= or thresholds=, not both.")
    if not len(levels):
        raise InputError("There is no threshold to try. Give one or more in quantiles= or thresholds=.")

    columns: Labels = {"threshold": ("threshold", None), "exceedances": ("number of exceedances", "1")}
    for name, (text, unit) in statistics.items():
        columns[name] = (text, unit)
        for end in ("lower", "upper"):
            columns[f"{name}_{end}"] = (f"{end} end of the 95% interval of the {text}", unit)
    by_station = np.full((len(columns), *series.shape[:2], len(levels)), np.nan)
    pooled = by_station[:, :, 0].copy()

    def fill(row: np.ndarray, excess: np.ndarray, threshold: float, cluster: np.ndarray | None) -> None:
        row[:2] = threshold, len(excess)
        if len(excess) >= _FEWEST_EXCESSES:
            row[2:] = [value + z * error for value, error in estimate(excess, threshold, cluster) for z in (0, -_Z, _Z)]

    for source, values in enumerate(series):
        for at, level in enumerate(levels):
            cuts = series_quantile(values, level) if thresholds is None else np.full(len(values), level)
            excess = values - cuts[:, None]
            for station, row in enumerate(excess):
                fill(by_station[:, source, station, at], row[row > 0], cuts[station], None)
            stations, days = np.nonzero(excess > 0)  # stations exceed together, so each day is one cluster
            mean_cut = cuts[stations].mean() if len(days) else cuts.max()
            fill(pooled[:, source, at], excess[stations, days], mean_cut, days)

    variables = {}
    for (name, (text, unit)), each, together in zip(columns.items(), by_station, pooled, strict=True):
        kind, unit, overall = np.int32 if name == "exceedances" else float, unit or units, f"{text}, over all stations"
        variables[name] = described(("source", "station", "level"), each.astype(kind), text, unit)
        variables[f"pooled_{name}"] = described(("source", "level"), together.astype(kind), overall, unit)
    coords = site_coords(data) | {"source": list(SOURCES), "level": ("level", levels, label)}
    return xr.Dataset(variables, coords, provenance(data, title))
