"""Maps of the inputs and of the cube."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xexdf.arguments import number
from xexdf.conventions.horizontal import find_horizontal
from xexdf.conventions.units import convert_units
from xexdf.errors import InputError
from xexdf.grid.cells import Cells
from xexdf.grid.standard import as_dataset
from xexdf.models.fit import Fit
from xexdf.plot.draw import style
from xexdf.plot.draw.geography import Extent, colour_bar, colour_scale, dot_area, draw_cells, draw_dots, draw_names
from xexdf.plot.numbers.inputs import map_of
from xexdf.plot.numbers.maps import TAIL_STATISTICS, Gridded, comparison_maps_data, station_map_data, summary_maps_data

_MOST_NAMES, _MOST_CENTRES, _MOST_MAPS = 20, 2500, 12
_QUANTITIES = {"excess_range": "Range of excesses", "threshold_sd": "Standard deviation of the threshold"}
_SELECTORS = ("time", "quantile", "limit", "return_period", "draw")


def station_map(grid: Gridded, stations: Gridded, *, names: bool | None = None, ax: Axes | None = None) -> Axes:
    """Map the stations on the grid, each joined to the centre of the cell that holds it.

    Parameters
    ----------
    grid
        The background.
    stations
        Station series, or pairs.
    names
        Whether to write the stations' names. By default they are written if there are at most 20.
    ax
        The axes to draw on, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> ax = station_map(*xexdf.synthetic_case())
    """
    data = station_map_data(grid, stations)
    cells = Cells.of(data, quiet=True)
    whole = Extent.of(cells)
    x, y = whole.place(data["station_longitude"], data["station_latitude"])
    cell_x, cell_y = whole.unwrap(data["cell_x"].values), data["cell_y"].values
    inside, placed = np.isfinite(cell_x), np.isfinite(x + y)
    dense = cells.rows.centres.size * cells.columns.centres.size > _MOST_CENTRES and placed.sum() > 1
    reach = (cell_x, cell_y) if dense else (whole.x, whole.y)  # a large grid is cropped to the network
    extent = Extent.around(np.append(x, reach[0]), np.append(y, reach[1]), cells.crs)
    canvas = extent.canvas(ax, 1, 1, 6.0, (0, 0))
    ax, area = canvas.panels[0], dot_area(len(x))

    entries: dict[str, Any] = {"Station": ax.scatter(x[inside], y[inside], 0.8 * area, style.BLUE, zorder=4)}
    if (outside := placed & ~inside).any():
        entries["Outside the grid"] = ax.scatter(x[outside], y[outside], 0.8 * area, style.RED, marker="X", lw=0)
    entries["Matched cell"] = ax.scatter(cell_x, cell_y, 1.7 * area, style.ORANGE, marker="^", lw=0, zorder=3)
    ax.plot([x, cell_x], [y, cell_y], color=style.BACKGROUND, linewidth=0.7)
    centres = np.reshape(np.meshgrid(cells.columns.centres, cells.rows.centres), (2, -1))
    centres = centres[:, extent.holds(*centres)]
    if centres.shape[1] <= _MOST_CENTRES:
        size = np.clip(4000 / max(centres.shape[1], 1), 3, 25)
        entries["Cell centre"] = ax.scatter(centres[0], centres[1], size, color=style.BACKGROUND, marker="+", lw=0.5)
        ax.vlines(cells.columns.edges, *whole.y, color="0.9", linewidth=0.5, zorder=0)
        ax.hlines(cells.rows.edges, *whole.x, color="0.9", linewidth=0.5, zorder=0)
    canvas.legend(entries)
    if placed.sum() <= _MOST_NAMES if names is None else names:
        draw_names(ax, x[placed], y[placed], list(data["station"].values[placed]), np.c_[cell_x, cell_y][inside])
    return ax


def summary_maps(
    grid: Gridded,
    stations: Gridded,
    variable: str | None = None,
    *,
    utc_offset: float | None = None,
    statistic: str | None = None,
    cmap: Any = style.COLOUR_MAP,
    axes: Any = None,
) -> np.ndarray:
    """Map the minimum, median and maximum of the grid's daily values, with the stations' own on top.

    Parameters
    ----------
    grid, variable
        The background, and its variable if it has several.
    stations
        Station series, or pairs.
    utc_offset, statistic
        As in `collocate`. By default those of the pairs, or else means over UTC days.
    cmap
        A Matplotlib colour map. In each panel the grid and the stations share one scale.
    axes
        Three axes to draw on, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> summary_maps(*xexdf.synthetic_case()).shape
    (3,)
    """
    data = summary_maps_data(grid, stations, variable, utc_offset=utc_offset, statistic=statistic)
    extent, x, y, shown = _extent_and_stations(data)
    canvas = extent.canvas(axes, 3, 3, 2.9, (0, 0.75))
    negligible = 1e-4 * float(data["background"].max() - data["background"].min())
    for ax, name in zip(canvas.panels, data["statistic"].values, strict=True):
        field, observed = data["background"].sel(statistic=name), data["observed"].sel(statistic=name).values[shown]
        scale = colour_scale([field, observed], cmap)
        low, high = scale.get_clim()
        if high - low < negligible:  # such as rainfall's minimum, which is zero but for rounding
            scale.set_clim(low, low + 100 * negligible)
        draw_cells(ax, field, scale)
        dot = draw_dots(ax, x, y, observed, scale)
        ax.set_title(style.sentence(name), fontsize="medium")
        colour_bar(scale, [ax], style.labelled(style.daily(data), field), location="bottom", pad=0.05)
    canvas.legend({"Station, on the same scale as the grid": dot})
    return canvas.axes


def comparison_maps(
    grid: Gridded,
    cube: xr.Dataset,
    fit: Fit,
    *,
    statistics: str | Sequence[str] = TAIL_STATISTICS,
    variable: str | None = None,
    cmap: Any = style.COLOUR_MAP,
    axes: Any = None,
) -> np.ndarray:
    """Map the background beside the fused result, with the stations' own values on top of both.

    Parameters
    ----------
    grid, variable
        The background that the cube was predicted from, and its variable if that is not the fitted one.
    cube
        From ``grid.exdf.predict(fit)``. The maps cover its cells and its days, so a `mask` crops them.
    fit
        The fit, which holds the stations.
    statistics
        One row for each of "expected_shortfall", "excess_range" and "threshold" that is named.
    cmap
        A Matplotlib colour map. Each row has one scale, for both maps and the stations.
    axes
        Two axes for each statistic, row by row, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, shape=(3, 4), days=120)
    >>> fit = grid.exdf.fit(stations, seed=1, progress=False)
    >>> comparison_maps(grid, grid.exdf.predict(fit), fit).shape
    (2, 2)
    """
    data = comparison_maps_data(grid, cube, fit, statistics=statistics, variable=variable)
    extent, x, y, shown = _extent_and_stations(data)
    canvas = extent.canvas(axes, 2 * data.sizes["statistic"], 2, 3.3, (0.5, 0.3))
    titles = {"background": "Background", "fused": f"Fused ({style.model_name(fit.model)})"}
    for at, name in enumerate(data["statistic"].values):
        row, panels = data.sel(statistic=name), canvas.panels[2 * at : 2 * at + 2]
        observed = row["observed"].values[shown]
        scale = colour_scale([row["background"], row["fused"], observed], cmap)
        for ax, (source, title) in zip(panels, titles.items(), strict=True):
            draw_cells(ax, row[source], scale)
            dot = draw_dots(ax, x, y, observed, scale)
            ax.set_title(title, fontsize="medium")
        colour_bar(scale, panels, style.labelled(_quantity(name), row["fused"]))
    if data["observed"][:, shown].notnull().any():
        canvas.legend({"Station's own value, on the same scale": dot})
    return canvas.axes


def cube_map(
    field: xr.DataArray,
    stations: Gridded | None = None,
    *,
    cmap: Any = style.COLOUR_MAP,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Any = None,
) -> Any:
    """Map one variable of a cube, on a grid or at points.

    Parameters
    ----------
    field
        Such as ``cube["days_over_limit"]``. One further dimension, of up to 12 values, gives panels on one scale.
    stations
        Anything on `station` with positions, to be marked. An array on `station` alone is coloured on the map's scale.
    cmap, vmin, vmax
        A Matplotlib colour map, and the ends of its scale in the field's units. By default it spans all values.
    ax
        The axes to draw on, or one for each panel, which are returned. By default a new figure is made.

    Examples
    --------
    >>> import xexdf
    >>> grid, stations = xexdf.synthetic_case(stations=4, shape=(3, 4), days=120)
    >>> cube = grid.exdf.predict(grid.exdf.fit(stations, seed=1, progress=False), limits=[35])
    >>> cube_map(cube["days_over_limit"], stations).get_title()
    'Limit 35 µg m⁻³'
    """
    maps, titles = _single_maps(field)
    on_grid = "station" not in field.dims
    extent = Extent.of(Cells.of(maps[0], quiet=True)) if on_grid else Extent.around(*_positions(field))
    x, y = extent.place(*(_positions(stations) if stations is not None else ([], [])))
    shown = extent.holds(x, y)
    own = _station_values(stations, field)
    own = None if own is None else own[shown]
    ends = [None if end is None else number(name, end) for name, end in {"vmin": vmin, "vmax": vmax}.items()]
    everything: list[Any] = [*maps, [] if own is None else own]
    scale = colour_scale(everything, cmap, *ends)

    columns = min(len(maps), 2 if len(maps) == 4 else 3)
    canvas = extent.canvas(ax, len(maps), columns, (5.2, 3.3, 2.6)[columns - 1], (0.9 / columns, 0.1))
    for panel, each, title in zip(canvas.panels, maps, titles, strict=True):
        if on_grid:
            draw_cells(panel, each, scale)
        else:
            draw_dots(panel, *extent.place(*_positions(each)), each.values, scale)
        if shown.any():
            dot = draw_dots(panel, x[shown], y[shown], own, scale)
        panel.set_title(style.literal(title), fontsize="medium")
    low, high = colour_scale(everything, cmap).get_clim()
    beyond = int(ends[0] is not None and ends[0] > low) + 2 * int(ends[1] is not None and ends[1] < high)
    label = style.labelled(_quantity(field.name or field.attrs.get("long_name", "value")), field)
    colour_bar(scale, canvas.panels, label, extend=("neither", "min", "max", "both")[beyond])
    if shown.any():
        canvas.legend({"Station" if own is None else "Station's own value, on the same scale": dot})
    return canvas.panels[0] if len(maps) == 1 else canvas.axes


def _quantity(name: Any) -> str:
    return _QUANTITIES.get(name, style.sentence(name))


def _extent_and_stations(data: xr.Dataset) -> tuple[Extent, np.ndarray, np.ndarray, np.ndarray]:
    """The grid's area, where the stations within it lie, and which they are."""
    extent = Extent.of(Cells.of(data, quiet=True))
    x, y = extent.place(data["station_longitude"], data["station_latitude"])
    shown = extent.holds(x, y)
    return extent, x[shown], y[shown], shown


def _positions(points: Any) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(points, Gridded) or not {"station", "longitude", "latitude"} <= {*points.coords, *points.dims}:
        raise InputError("Points need the coordinates 'longitude' and 'latitude' on 'station', as read_stations gives.")
    return np.atleast_1d(points["longitude"].values), np.atleast_1d(points["latitude"].values)


def _station_values(stations: Gridded | None, field: xr.DataArray) -> np.ndarray | None:
    if not isinstance(stations, xr.DataArray) or stations.dims != ("station",) or stations.dtype.kind not in "fiub":
        return None
    units = field.attrs.get("units")
    convertible = style.unit_text(units) and style.unit_text(stations.attrs.get("units"))
    return (convert_units(stations, str(units)) if convertible else stations).values.astype(float)


def _single_maps(field: xr.DataArray) -> tuple[list[xr.DataArray], list[str]]:
    """The maps that `field` holds, in memory, and their titles."""
    if not isinstance(field, xr.DataArray) or field.dtype.kind not in "fiub" or not field.size:
        raise InputError("cube_map needs one numeric variable with values, such as cube['expected_shortfall'].")
    space = ("station",) if "station" in field.dims else find_horizontal(as_dataset(field)).source_dims
    field = field.squeeze([dim for dim in field.dims if dim not in space and field.sizes[dim] == 1])
    others = [dim for dim in field.dims if dim not in space]
    if len(others) > 1 or any(field.sizes[dim] > _MOST_MAPS for dim in others):
        dim = max(others, key=field.sizes.__getitem__)
        raise InputError(
            f"{field.name!r} holds too many maps to draw, with {field.sizes[dim]} along {dim!r}. "
            f"Choose with .sel({dim}=...), or reduce with .mean({dim!r})."
        )
    field = field.assign_coords({dim: field[dim] for dim in others}).compute()
    maps = [field.isel({others[0]: at}) for at in range(field.sizes[others[0]])] if others else [field]
    selectors = [name for name in dict.fromkeys([*others, *_SELECTORS]) if name in maps[0].coords]
    titles = [" · ".join(style.coordinate_text(each[name]) for name in selectors) for each in maps]
    return maps if space == ("station",) else [map_of(each.to_dataset(name="map"), "map") for each in maps], titles
