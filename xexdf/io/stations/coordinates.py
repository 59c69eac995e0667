"""Longitude and latitude from degrees in any spelling, projected coordinates or WKT."""

import re
from typing import Any

import numpy as np
import pyproj
import shapely

from xexdf.conventions.degrees import MOST_DEGREES, longitude_near
from xexdf.errors import InputError
from xexdf.io.stations.numbers import is_empty, parse_number, read_numbers
from xexdf.io.stations.options import Options
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.vocabulary import POSITION_ROLES

_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([NSEW+-]?) ?{_PART} ?[°º:]? ?(?:{_PART} ?['\u2032\u2019:]? ?(?:{_PART} ?(?:\"|″|”|'')?)?)? ?([NSEW]?)"
)
_UNKNOWN = (-999, -9999)
_NEAR_ZERO = 3  # degrees; a network this close to 0, 0 may really have a station there


def has_coordinates(table: Table) -> bool:
    return any(all(table.find(role) is not None for role in group) for group in POSITION_ROLES)


def read_coordinates(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's longitude (-180 to 180) and latitude; NaN where the table gives none."""
    longitude, latitude, x, y, geometry = map(table.find, ("longitude", "latitude", "x", "y", "geometry"))
    if longitude is not None and latitude is not None:
        table.used(longitude=longitude, latitude=latitude)
        return _placed(
            table, longitude_near(_degrees(table, longitude, "longitude")), _degrees(table, latitude, "latitude")
        )
    if x is not None and y is not None:
        table.used(x=x, y=y)
        points = _placed(table, read_numbers(table, x), read_numbers(table, y))
    elif geometry is not None:
        table.used(geometry=geometry)
        points = centroids(shapely.from_wkt(table.texts(geometry), on_invalid="ignore"), table.label, table.options)
    else:
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    return to_degrees(*points, table.options.crs, table.label, table.options)


def _placed(table: Table, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions, less the 0, 0 that stands for an unknown one."""
    zero = (x == 0) & (y == 0)
    if not zero.any() or (np.hypot(x, y)[~zero] < _NEAR_ZERO).any():
        return x, y
    table.note("the position 0, 0 was taken as unknown.")
    return np.where(zero, np.nan, x), np.where(zero, np.nan, y)


def centroids(shapes: np.ndarray, label: str, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of each shape's centre; NaN for an empty one."""
    if (shapely.get_num_coordinates(shapes) > 1).any():
        options.note(label, "polygons, lines and groups of points were taken at their centroids, as one point each.")
    centres = shapely.centroid(shapes)
    centres = np.where(shapely.is_empty(centres), None, centres)
    return shapely.get_x(centres), shapely.get_y(centres)


def to_degrees(x: np.ndarray, y: np.ndarray, crs: Any, label: str, options: Options) -> tuple[np.ndarray, np.ndarray]:
    if crs is not None:
        try:
            transformer = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"{label}: the CRS cannot be used ({error}). Pass one like crs='EPSG:27700'.") from None
        known = np.isfinite(x) & np.isfinite(y)
        x, y = (np.where(known, degrees, np.nan) for degrees in transformer.transform(x.tolist(), y.tolist()))
    if (np.abs(x) > MOST_DEGREES["longitude"]).any() or (np.abs(y) > MOST_DEGREES["latitude"]).any():
        fault = "are not degrees, and state no CRS" if crs is None else "lie outside their CRS"
        raise InputError(f"{label}: the coordinates {fault}. Pass the right one, such as crs='EPSG:27700'.")
    if crs is None:
        options.note(label, "x and y state no CRS, and were taken as longitude and latitude. If not, pass crs=.")
    return longitude_near(x), y


def parse_degrees(text: str) -> float | None:
    """Decimal degrees from "51.5", "51,5", "0.13 W" or "51°30'N"; NaN if empty, None if unreadable."""
    if is_empty(text) or text.startswith("#"):
        return np.nan
    if number := parse_number(text):
        return np.nan if number[0] in _UNKNOWN else number[0]
    match = _SEXAGESIMAL.fullmatch(text.upper().replace("−", "-"))
    if match is None:
        return None
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.group(2, 3, 4))
    sign = -1 if {match[1], match[5]} & {"-", "S", "W"} else 1
    return sign * (degrees + minutes / 60 + seconds / 3600) if max(minutes, seconds) <= 60 else None


def _degrees(table: Table, column: int, role: str) -> np.ndarray:
    codes, texts = distinct(table[column])
    parsed = [parse_degrees(text) if re.search(r"\d", text) else np.nan for text in texts]
    faulty = np.array([value is None or abs(value) > MOST_DEGREES[role] for value in parsed], dtype=bool)
    if faulty.any():
        mend = "Correct it; for projected coordinates, name the columns x and y and pass crs=."
        raise table.cell_error(column, faulty[codes], f"is not a {role} in degrees. {mend}")
    return np.array(parsed, dtype=float)[codes]
