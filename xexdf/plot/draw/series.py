"""Stations against the background, before any model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from xexdf.errors import InputError
from xexdf.models.fit import Fit
from xexdf.plot.draw import style
from xexdf.plot.draw.canvas import Canvas
from xexdf.plot.draw.marks import draw_line, every_day, guide, readable_days, square_panels, station_rows
from xexdf.plot.numbers.inputs import choose, choose_stations, select_days
from xexdf.plot.numbers.series import Names, daily_boxplots_data, station_qq_data, station_series_data

_BOX_FACE, _BOX_EDGE = "#E0E0E0B3", "0.25"  # the stations show through


def station_series(
    pairs: xr.Dataset | Fit, stations: Names = None, *, time: Any = None, axes: Any = None
) -> np.ndarray:
    """Plot a station's daily values against the background's, in a row for each station.

    Parameters
    ----------
    pairs
        From `collocate`, or a fit.
    stations
        One name or several. By default three: the westernmost, the middle one and the easternmost.
    time
        The days to show, as in ``.sel(time=...)``. Of a record longer than two years, the default is the year around
        these stations' highest reading.
    axes
        One axes for each station, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case()
    >>> station_series(grid.exdf.collocate(stations), time="2022-03").shape
    (3,)
    """
    data = station_series_data(pairs, stations)
    data = data.sel(station=choose_stations(data, stations, 3))
    data = every_day(select_days(data, readable_days(data["observed"], time)))
    canvas, days = station_rows(data, axes, style.daily(data)), data["time"].values
    for ax, observed, background in zip(canvas.panels, data["observed"].values, data["background"].values, strict=True):
        entries = {
            "Station": draw_line(ax, days, observed, color=style.BLUE, linewidth=0.8, zorder=3),
            "Background": draw_line(ax, days, background, color=style.BACKGROUND, linewidth=1.3, alpha=0.8),
        }
    canvas.legend(entries)
    return canvas.axes


def daily_boxplots(
    pairs: xr.Dataset | Fit, months: Names = None, *, highlight: Names = None, axes: Any = None
) -> np.ndarray:
    """Plot each day's background as a box over the stations' cells, and each station as a line.

    Parameters
    ----------
    pairs
        From `collocate`, or a fit.
    months
        One month or several, such as "2022-03", each of which gets a panel. By default that of the highest reading.
    highlight
        Up to five stations to draw in colours of their own.
    axes
        One axes for each month, in calendar order, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case()
    >>> daily_boxplots(grid.exdf.collocate(stations), ["2022-03", "2022-12"]).shape
    (2,)
    """
    data = daily_boxplots_data(pairs, months)
    picked = [] if highlight is None else choose("station", highlight, data["station"].values)
    colours = (style.RED, style.GREEN, style.PINK, style.ORANGE, style.OBSERVED)
    if len(picked) > len(colours):
        raise InputError(f"More than {len(colours)} colours are hard to tell apart. Highlight fewer stations.")
    month = np.datetime_as_string(data["time"].values, "M")
    count = len(np.unique(month))
    canvas = Canvas(axes, count, 1 if count <= 3 else 2, (7.0, 2.5) if count <= 3 else (4.6, 1.8), sharey=True)
    faint = float(np.clip(2.5 / np.sqrt(data.sizes["station"]), 0.15, 0.8))
    for ax, name in zip(canvas.panels, np.unique(month), strict=True):
        part, start = every_day(data.isel(time=month == name)), pd.Timestamp(str(name))
        days = part["time"].dt.day.values
        _draw_boxes(ax, days, part["background"].values)
        for values in part["observed"].drop_sel(station=picked).values:
            draw_line(ax, days, values, color=style.BLUE, linewidth=0.7, alpha=faint)
        entries: dict[str, Any] = {
            "Background: median, quartiles and range": Patch(facecolor=_BOX_FACE, edgecolor=_BOX_EDGE),
            "Stations": draw_line(ax, days[:0], np.empty(0), color=style.BLUE, linewidth=0.9),
        }
        for station, colour in zip(picked, colours, strict=False):
            values = part["observed"].sel(station=station).values
            entries[style.station_title(data, station)] = draw_line(ax, days, values, color=colour, zorder=5)
        ax.set(xlim=(0.3, start.days_in_month + 0.7), xticks=[1, *range(5, start.days_in_month + 1, 5)])
        ax.set_title(f"{start.month_name()} {start.year}", fontsize="medium", loc="left")
    canvas.label("Day of the month", style.labelled(style.daily(data), data["observed"]))
    canvas.legend(entries)
    return canvas.axes


def _draw_boxes(ax: Axes, days: np.ndarray, summaries: np.ndarray) -> None:
    present = np.isfinite(summaries).all(axis=0)
    days, (lowest, lower, median, upper, highest) = days[present], summaries[:, present]
    ax.vlines([days, days], [lowest, upper], [lower, highest], color=_BOX_EDGE, linewidth=0.8, zorder=3)
    boxes = ax.bar(days, upper - lower, 0.6, lower, facecolor=_BOX_FACE, edgecolor=_BOX_EDGE, linewidth=0.6, zorder=3)
    for box in boxes:
        box.sticky_edges.y.clear()  # or the axis would stop at the lowest box
    ax.hlines(median, days - 0.3, days + 0.3, color=_BOX_EDGE, linewidth=1.0, zorder=4)


def station_qq(pairs: xr.Dataset | Fit, stations: Names = None, *, axes: Any = None) -> np.ndarray:
    """Plot the background's quantiles against the station's, in a panel for each station.

    Points below the dashed line are values that the background underestimates.

    Parameters
    ----------
    pairs
        From `collocate`, or a fit.
    stations
        One name or several. By default all, or twelve spread from west to east if there are more.
    axes
        One axes for each station, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case()
    >>> station_qq(grid.exdf.collocate(stations)).shape
    (3, 4)
    """
    data = station_qq_data(pairs, stations)
    data = data.sel(station=choose_stations(data, stations, 12))
    observed, background = data["observed"], data["background"]
    titles = [style.station_title(data, station) for station in data["station"].values]
    labels = style.labelled("Station", observed), style.labelled("Background", background)
    canvas = square_panels(axes, titles, [observed, background], *labels)
    for ax, x, y in zip(canvas.panels, observed.values, background.values, strict=True):
        (points,) = ax.plot(x, y, "o", color=style.BLUE, markersize=2.5, markeredgewidth=0)
    canvas.legend({"Sorted daily values": points, "Equal quantiles": guide()})
    return canvas.axes
