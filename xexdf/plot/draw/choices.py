"""The evidence behind a choice of threshold, range, basis size and prior. `xexdf.validate` gives the numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from xexdf.errors import InputError
from xexdf.plot.draw import style
from xexdf.plot.draw.canvas import Canvas
from xexdf.plot.draw.marks import draw_band, draw_line, guide
from xexdf.plot.numbers.inputs import choose, choose_stations

_SOURCES = {"observed": ("All stations", style.BLUE, "-"), "background": ("Background", style.BACKGROUND, "--")}


def mean_residual_life(result: xr.Dataset, station: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the mean excess against the threshold. It is a straight line above any threshold at which a GPD fits.

    Parameters
    ----------
    result
        From `xexdf.validate.mean_residual_life`.
    station
        One station. By default all stations' excesses are pooled.
    ax
        The axes to draw on, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf.validate
    >>> grid, stations = xexdf.synthetic_case()
    >>> mean_residual_life(xexdf.validate.mean_residual_life(grid.exdf.collocate(stations))).get_ylabel()
    'Mean excess (µg m⁻³)'
    """
    _check(result, "mean_residual_life", "pooled_mean_excess", "source", "level")
    return _against_threshold(result, station, ["mean_excess"], ax).panels[0]


def parameter_stability(result: xr.Dataset, station: str | None = None, *, axes: Any = None) -> np.ndarray:
    """Plot the GPD's shape and modified scale against the threshold. Both are flat above any at which a GPD fits.

    Parameters
    ----------
    result
        From `xexdf.validate.parameter_stability`.
    station
        One station. By default all stations' excesses are pooled.
    axes
        Two axes, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf.validate
    >>> grid, stations = xexdf.synthetic_case()
    >>> stability = xexdf.validate.parameter_stability(grid.exdf.collocate(stations), quantiles=[0.7, 0.8, 0.9])
    >>> parameter_stability(stability).shape
    (2,)
    """
    _check(result, "parameter_stability", "pooled_shape", "source", "level")
    return _against_threshold(result, station, ["shape", "modified_scale"], axes).axes


def _against_threshold(result: xr.Dataset, station: str | None, names: list[str], axes: Any) -> Canvas:
    prefix, title = "pooled_", None
    if station is not None:
        (station,) = choose("station", [str(station)], result["station"].values)
        prefix, title, result = "", style.station_title(result, station), result.sel(station=station)
    canvas = Canvas(axes, len(names), 2, (5.0, 3.0) if len(names) == 1 else (3.5, 2.7))
    entries = {}
    for ax, name in zip(canvas.panels, names, strict=True):
        for source in result["source"].values:
            (label, colour, dashes), row = _SOURCES[source], result.sel(source=source)
            cuts = row[f"{prefix}threshold"].values
            line = draw_line(ax, cuts, row[prefix + name].values, color=colour, linestyle=dashes)
            band = draw_band(ax, cuts, row[f"{prefix}{name}_lower"], row[f"{prefix}{name}_upper"], colour)
            entries[f"{'Station' if title and source == 'observed' else label}, with 95% band"] = (band, line)
        ax.set_ylabel(style.labelled(style.sentence(name), result[name]))
        if title:
            ax.set_title(style.literal(title), fontsize="medium")
        if result["level"].attrs.get("units") == "1" and "observed" in result["source"]:
            _mark_quantiles(ax, result["level"].values, result[f"{prefix}threshold"].sel(source="observed").values)
    canvas.label(style.labelled("Threshold", result["threshold"]))
    canvas.legend(entries)
    return canvas


def _mark_quantiles(ax: Axes, levels: np.ndarray, cuts: np.ndarray) -> None:
    """A second scale on top, since `fit` takes the threshold as a quantile."""
    marked: dict[float, str] = {}
    for level in (0.8, 0.9, 0.5, 0.98, 0.95, 0.7):  # the most useful first, in case they crowd
        cut = float(np.interp(level, levels, cuts, left=np.nan, right=np.nan))
        if np.isfinite(cut) and all(abs(cut - other) > 0.1 * np.ptp(ax.get_xlim()) for other in marked):
            marked[cut] = f"{level:g}"
    top = ax.secondary_xaxis("top")
    top.set_ticks(list(marked), list(marked.values()), fontsize="small")
    top.set_xlabel("Quantile of the readings", fontsize="small")


def variogram(result: xr.Dataset, *, axes: Any = None) -> np.ndarray:
    """Plot the semivariances of the stations' intercepts and slopes, with the curves that set the default range.

    Parameters
    ----------
    result
        From `xexdf.validate.variogram`.
    axes
        Two axes, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf.validate
    >>> grid, stations = xexdf.synthetic_case()
    >>> variogram(xexdf.validate.variogram(grid.exdf.collocate(stations))).shape
    (2,)
    """
    _check(result, "variogram", "slope_semivariance", "distance")
    canvas, reach = Canvas(axes, 2, 2, (3.5, 2.6), sharex=True), result["range_km"].item()
    areas = 8 + 50 * result["station_pairs"].values / result["station_pairs"].values.max(initial=1)
    for ax, name in zip(canvas.panels, ("intercept", "slope"), strict=True):
        binned = result[f"{name}_semivariance"]
        entries = {
            "Binned, sized by pairs of stations": ax.scatter(result["distance"], binned, areas, style.OBSERVED),
            "Exponential curve": ax.plot(result["curve_distance"], result[f"{name}_curve"], color=style.BLUE)[0],
            f"Range, {reach:.{0 if reach >= 10 else 1}f} km": ax.axvline(reach, **style.GUIDE),
        }
        ax.set(ylabel=style.labelled("Semivariance", binned), xlim=(0, None), ylim=(0, None))
        ax.set_title(f"{style.sentence(name)}s", fontsize="medium")
    canvas.label("Distance (km)")
    canvas.legend(entries)
    return canvas.axes


def basis_sensitivity(
    result: xr.Dataset, names: str | Sequence[str] = ("rmse", "mae", "width"), *, axes: Any = None
) -> np.ndarray:
    """Plot held-out scores, pooled over the stations, against the number of splines.

    Parameters
    ----------
    result
        From `xexdf.validate.basis_sensitivity`.
    names
        Its scores, each of which gets a panel.
    axes
        One axes for each score, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf.validate
    >>> grid, stations = xexdf.synthetic_case(stations=6, days=120)
    >>> pairs = grid.exdf.collocate(stations)
    >>> basis_sensitivity(xexdf.validate.basis_sensitivity(pairs, [4, 8], blocks=2, seed=1, progress=False)).shape
    (3,)
    """
    _check(result, "basis_sensitivity", "pooled_rmse", "basis_size")
    chosen = choose("score", names, [name for name in result if f"pooled_{name}" in result])
    canvas = Canvas(axes, len(chosen), 2 if len(chosen) == 4 else 3, (2.7, 2.2), sharex=True)
    doubtful = ~result["converged"].all([dim for dim in result["converged"].dims if dim != "basis_size"]).values
    sizes = result["basis_size"].values
    for ax, name in zip(canvas.panels, chosen, strict=True):
        values = result[f"pooled_{name}"]
        entries = {"All held-out stations": ax.plot(sizes, values, "o-", color=style.BLUE, markersize=4)[0]}
        if doubtful.any():
            (entries["A fit did not converge"],) = ax.plot(sizes[doubtful], values[doubtful], "X", color=style.RED)
        ax.set_ylabel(style.labelled(style.score_name(name), values))
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    canvas.label("Number of splines")
    canvas.legend(entries)
    return canvas.axes


def occurrence_sensitivity(result: xr.Dataset, station: str | None = None, *, axes: Any = None) -> np.ndarray:
    """Plot one station's occurrence coefficients against their prior mean. A flat row of points ignores the prior.

    Parameters
    ----------
    result
        From `xexdf.validate.occurrence_sensitivity`.
    station
        By default the westernmost.
    axes
        One axes for each coefficient, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf.validate
    >>> grid, stations = xexdf.synthetic_case(stations=4, days=120)
    >>> pairs = grid.exdf.collocate(stations)
    >>> occurrence_sensitivity(xexdf.validate.occurrence_sensitivity(pairs, [-1, 1], seed=1, progress=False)).shape
    (4,)
    """
    _check(result, "occurrence_sensitivity", "mean", "prior_mean", "station", "term")
    (station,) = choose_stations(result, None if station is None else [str(station)], 1)
    canvas = Canvas(axes, result.sizes["term"], 4, (1.9, 2.3), sharex=True, sharey=True)
    priors = result["prior_mean"].values
    for ax, term in zip(canvas.panels, result["term"].values, strict=True):
        row = result.sel(station=station, term=term)
        ax.plot(priors, priors, **style.GUIDE)
        bars = ax.vlines(priors, row["lower"], row["upper"], color=style.BLUE, linewidth=1)
        (points,) = ax.plot(priors, row["mean"], "o", color=style.BLUE, markersize=4)
        ax.set_title(style.literal(style.sentence(term)), fontsize="medium")
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    canvas.label("Prior mean", "Coefficient (log odds)")
    mean = f"Posterior mean at {style.station_title(result, station)}"
    canvas.legend({mean: points, "95% interval": bars, "Prior mean": guide()})
    return canvas.axes


def _check(result: Any, maker: str, variable: str, *dims: str) -> None:
    if not isinstance(result, xr.Dataset) or variable not in result or not set(dims) <= set(result[variable].dims):
        raise InputError(f"This figure needs the result of xexdf.validate.{maker}(pairs), with all its dimensions.")
