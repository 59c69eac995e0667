"""Figures, and the numbers behind them."""

from xexdf.plot.draw.maps import comparison_maps, cube_map, station_map, summary_maps
from xexdf.plot.numbers.maps import comparison_maps_data, station_map_data, summary_maps_data

__all__ = [
    "comparison_maps",
    "comparison_maps_data",
    "cube_map",
    "station_map",
    "station_map_data",
    "summary_maps",
    "summary_maps_data",
]
