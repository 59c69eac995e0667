"""A fit at its own stations, and its posterior."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from xexdf.models.fit import Fit
from xexdf.plot.draw import style
from xexdf.plot.draw.canvas import Canvas
from xexdf.plot.draw.marks import draw_band, draw_line, every_day, guide, readable_days, square_panels, station_rows
from xexdf.plot.numbers.fits import Fits, fitted_exceedances_data, fitted_series_data, posterior_data
from xexdf.plot.numbers.inputs import check_fit, choose_stations
from xexdf.plot.numbers.series import Names

_MOST_VECTOR_POINTS = 5000  # beyond which a PDF gets a raster, and so stays quick to open


def fitted_series(
    fit: Fit,
    stations: Names = None,
    *,
    time: Any = None,
    kind: str = "excess",
    interval: float = 0.95,
    axes: Any = None,
) -> np.ndarray:
    """Plot the fitted series and its predictive interval against the readings, in a row for each station.

    These stations were in the fit, so this shows how closely the model follows them, and not how well it predicts.

    Parameters
    ----------
    fit
        Of any model.
    stations
        One name or several. By default three: the westernmost, the middle one and the easternmost.
    time
        The days to show, as in ``.sel(time=...)``. Of a record longer than two years, the default is the year around
        these stations' highest reading.
    kind
        "excess" shows each source's excess over its own threshold. "value" needs a model of the whole distribution.
    interval
        The probability within the band.
    axes
        One axes for each station, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, days=120)
    >>> fitted_series(grid.exdf.fit(stations, seed=1, progress=False), "synthetic-1").shape
    (1,)
    """
    check_fit(fit)
    names = choose_stations(fit.data, stations, 3)
    time = readable_days(fit.data["observed"].sel(station=names), time)
    data = every_day(fitted_series_data(fit, names, time=time, kind=kind, interval=interval))
    canvas, days = (
        station_rows(data, axes, "Excess" if kind == "excess" else style.daily(fit.data)),
        data["time"].values,
    )
    colour = style.model_styles([fit.model])[fit.model]["color"]
    for ax, station in zip(canvas.panels, names, strict=True):
        row = data.sel(station=station)
        observed = row["observed"].where((row["observed"] > 0) | (kind == "value"))  # zeros would bury the lines
        entries = {
            "Station": ax.plot(days, observed, "o", color=style.OBSERVED, markersize=2.2, zorder=4)[0],
            "Background": draw_line(ax, days, row["background"].values, color=style.BACKGROUND, lw=0.9),
            f"{style.model_name(fit.model)} mean": draw_line(ax, days, row["fitted"].values, color=colour, lw=0.9),
            f"{100 * interval:g}% predictive interval": draw_band(ax, days, row["lower"], row["upper"], colour),
        }
    canvas.legend(entries)
    return canvas.axes


def fitted_exceedances(fits: Fits, stations: Names = None, *, axes: Any = None) -> np.ndarray:
    """Plot the background's excess, and each fit's mean excess, against every exceedance that was observed.

    Only days of an observed exceedance are shown, and a mean allows for none, so even a perfect model lies somewhat
    below the dashed line.

    Parameters
    ----------
    fits
        A fit, several fits of the same pairs, or a mapping from labels to such fits.
    stations
        One name or several. By default all.
    axes
        One axes for the background and one for each fit, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, days=120)
    >>> fitted_exceedances(grid.exdf.fit(stations, seed=1, progress=False)).shape
    (2,)
    """
    data = fitted_exceedances_data(fits, stations)
    observed, fitted, looks = data["observed"], data["fitted"], style.model_styles(list(data["model"].values))
    labels = style.labelled("Observed excess", observed), style.labelled("Modelled excess", fitted)
    canvas = square_panels(axes, [style.model_name(name) for name in looks], [observed, fitted], *labels)
    exceeded = observed.notnull().values
    alpha = float(np.clip(15 / np.sqrt(exceeded.sum() + 1), 0.15, 0.8))
    dots: dict[str, Any] = {"alpha": alpha, "linewidths": 0, "rasterized": bool(exceeded.sum() > _MOST_VECTOR_POINTS)}
    for ax, values, look in zip(canvas.panels, fitted.values, looks.values(), strict=True):
        ax.scatter(observed.values[exceeded], values[exceeded], 9, color=look["color"], **dots)
    canvas.legend({"Modelled equals observed": guide()})
    return canvas.axes


def traces(fit: Fit, names: Names = None, *, select: Mapping[str, Any] | None = None, axes: Any = None) -> np.ndarray:
    """Plot each chain's draws, and their density beside them, in a row for each parameter.

    Chains that have converged overlap, and show no drift.

    Parameters
    ----------
    fit
        Of any model.
    names
        Variables of ``fit.posterior``. By default those that are single numbers.
    select
        Elements of the arrays among them, as in ``.sel``: ``names="occurrence", select={"station": "A"}``.
    axes
        Two axes for each parameter, row by row, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, days=120)
    >>> traces(grid.exdf.fit(stations, seed=1, progress=False), ["shape_y", "shape_x"]).shape
    (2, 2)
    """
    data = posterior_data(fit, names, select=select)
    canvas = Canvas(axes, 2 * data.sizes["parameter"], 2, (3.5, 1.2), width_ratios=[4, 1], sharey="row")
    entries = {}
    for at, name in enumerate(data["parameter"].values):
        row, (trace, side) = data.sel(parameter=name), canvas.panels[2 * at : 2 * at + 2]
        for chain, colour in zip(range(data.sizes["chain"]), cycle(style.PALETTE)):
            trace.plot(row["draw"], row["draws"][chain], color=colour, linewidth=0.4, alpha=0.7)
            (entries[f"Chain {chain}"],) = side.plot(row["density"][chain], row["value"], color=colour, linewidth=1)
        trace.set_title(style.literal(name), fontsize="medium", loc="left")
        trace.margins(x=0)
        side.set(xticks=[], xlim=(0, None))
    trace.set_xlabel("Draw")
    side.set_xlabel("Density")
    if len(entries) <= len(style.PALETTE):
        canvas.legend(entries)
    return canvas.axes


def densities(
    fit: Fit, names: Names = None, *, select: Mapping[str, Any] | None = None, axes: Any = None
) -> np.ndarray:
    """Plot each parameter's posterior density, with its mean and its central 95% interval.

    The arguments are those of `traces`, with one axes for each parameter.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, days=120)
    >>> densities(grid.exdf.fit(stations, seed=1, progress=False), ["shape_y", "shape_x"]).shape
    (2,)
    """
    data = posterior_data(fit, names, select=select)
    count = data.sizes["parameter"]
    canvas = Canvas(axes, count, 2 if count == 4 else 3, (2.6, 1.9) if count > 1 else (4.2, 2.6))
    for ax, name in zip(canvas.panels, data["parameter"].values, strict=True):
        row = data.sel(parameter=name)
        value, density = row["value"].values, row["density"].mean("chain").values
        central = np.linspace(row["lower"].item(), row["upper"].item(), len(value))
        ax.plot(value, density, color=style.BLUE)
        entries = {
            "Mean": ax.axvline(row["mean"].item(), **style.GUIDE),
            "95% interval": draw_band(ax, central, 0 * central, np.interp(central, value, density), style.BLUE),
        }
        ax.set(xlabel=style.literal(name), ylim=(0, None))
        ax.xaxis.set_major_locator(MaxNLocator(4))
    canvas.label(y="Posterior density")
    canvas.legend(entries)
    return canvas.axes
