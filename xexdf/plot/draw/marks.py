"""Lines, bands and axes that several figures share."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from xexdf.plot.draw import style
from xexdf.plot.draw.canvas import Canvas

_YEAR = np.timedelta64(365, "D")


def every_day(data: xr.Dataset) -> xr.Dataset:
    """`data` with NaN on the days that it skips, so that no line crosses an absent season."""
    days = data["time"].values.astype("datetime64[D]")
    return data.reindex(time=np.arange(days[0], days[-1] + 1).astype(data["time"].dtype))


def readable_days(observed: xr.DataArray, time: Any) -> Any:
    """`time`; or, where single days could not be told apart, the year around the highest reading."""
    days = observed["time"].values
    if time is not None or np.ptp(days) <= 2 * _YEAR or observed.isnull().all():
        return time
    start = min(max(observed.max("station").idxmax("time").values - _YEAR // 2, days[0]), days[-1] - _YEAR)
    return slice(start, start + _YEAR)


def draw_line(ax: Axes, x: np.ndarray, y: np.ndarray, **options: Any) -> Line2D:
    """A line with gaps, and a dot on each value that has no neighbour to be joined to."""
    if (alone := _alone(y)).any():
        options |= {"marker": "o", "markersize": 2, "markevery": alone}
    return ax.plot(x, y, **options)[0]


def draw_band(ax: Axes, x: np.ndarray, lower: Any, upper: Any, colour: str) -> Any:
    """A band with gaps, and a bar for each interval that has no neighbour."""
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)
    if (alone := _alone(lower + upper)).any():
        ax.vlines(x[alone], lower[alone], upper[alone], color=colour, alpha=style.BAND["alpha"], linewidth=2)
    return ax.fill_between(x, lower, upper, color=colour, **style.BAND)


def _alone(values: np.ndarray) -> np.ndarray:
    present = np.pad(np.isfinite(values), 1)
    return present[1:-1] & ~present[:-2] & ~present[2:]


def station_rows(data: xr.Dataset, axes: Any, quantity: str) -> Canvas:
    """A wide panel with a date axis for each station."""
    canvas = Canvas(axes, data.sizes["station"], 1, (7.0, 1.8), sharex=True, sharey=True)
    first, last = data["time"].values[[0, -1]]
    margin = max((last - first) / 200, np.timedelta64(12, "h"))
    for ax, station in zip(canvas.panels, data["station"].values, strict=True):
        short = last - first < np.timedelta64(7, "D")  # where the automatic ticks would be hours
        locator = mdates.DayLocator() if short else mdates.AutoDateLocator(minticks=4, maxticks=13)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, show_offset=False))
        ax.set_xlim(*mdates.date2num([first - margin, last + margin]))
        ax.set_title(style.shortened(style.station_title(data, station), 80), fontsize="medium", loc="left")
    period = " to ".join(dict.fromkeys(np.datetime_as_string([first, last], "D")))
    canvas.label(f"Date ({period})", style.labelled(quantity, data["observed"]))
    return canvas


def square_panels(axes: Any, titles: Sequence[str], values: Sequence[Any], x: str, y: str) -> Canvas:
    """Square panels on one scale that spans `values`, each with the line on which the two axes agree."""
    count = len(titles)
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else max(4, math.isqrt(count))
    side = 3.6 if columns == 1 else 2.4 if columns <= 3 else 2.0
    canvas = Canvas(axes, count, columns, (side, side + 0.2), fixed_shape=True, sharex=True, sharey=True)
    finite = np.concatenate([np.ravel(each)[np.isfinite(np.ravel(each))] for each in values])
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    margin = 0.04 * (high - low) or 1.0
    limits = (low - margin, high + margin)
    for ax, title in zip(canvas.panels, titles, strict=True):
        ax.plot(limits, limits, **style.GUIDE)
        ax.set(xlim=limits, ylim=limits, box_aspect=1)
        ax.set_title(style.shortened(title, int(14 * side)), fontsize="medium" if columns <= 3 else "small")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    canvas.label(x, y)
    return canvas


def guide() -> Line2D:
    """The legend's handle for a dashed line of reference."""
    return Line2D([], [], **style.GUIDE)
