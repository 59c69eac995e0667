"""A GeoTIFF as lazy Datasets, whose variables and dates come from the bands' descriptions."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.conventions.times import real_times
from xexdf.errors import InputError

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(0[1-9]|1[0-2])\2(0[1-9]|[12]\d|3[01])"
    r"(?:[T _-]?([01]\d|2[0-3])(?::?([0-5]\d)(?::?[0-5]\d)?)?Z?(?![A-Za-z]))?(?![\d:])"
)
_SEPARATORS = " _-."


def split_date(text: str) -> tuple[str, np.datetime64 | None]:
    """`text` without its date, and that date. A text with two dates names a period, and has none."""
    found = list(_DATE.finditer(text))
    if len(found) != 1:
        return text, None
    year, _, month, day, hour, minute = found[0].groups("00")
    date = pd.to_datetime(f"{year}-{month}-{day}T{hour}:{minute}", errors="coerce")
    if pd.isna(date):
        return text, None
    rest = (part.strip(_SEPARATORS) for part in (text[: found[0].start()], text[found[0].end() :]))
    return "_".join(filter(None, rest)), date.to_datetime64()


def open_raster(path: Path, label: str, stem: str, date: np.datetime64 | None) -> list[xr.Dataset]:
    """One Dataset for each variable. Bands without a name or a date of their own take `stem` and `date`."""
    import rasterio
    import rioxarray

    with rasterio.open(path, driver="GTiff") as file:
        if file.crs is None or file.transform.b or file.transform.d or file.transform.is_identity:
            raise InputError(
                f"{label} has no CRS, or its rows do not run along x. Set the CRS with gdal_edit -a_srs, or "
                "make it north-up with gdalwarp."
            )
        tags = [file.tags() | file.tags(band) for band in file.indexes]
        bands = list(zip(file.descriptions, tags, file.units, file.scales, file.offsets, strict=True))
        (rows, columns), compression = file.block_shapes[0], file.compression
        transform, crs = file.transform, file.crs.to_wkt()
    raster: Any = rioxarray.open_rasterio(
        path, masked=True, cache=False, parse_coordinates=False, decode_times=False, driver="GTiff"
    )
    values = raster.variable.copy(deep=False)
    values.dims = ("time", "y", "x")
    coords: dict[str, Any] = {"spatial_ref": ((), 0, {"crs_wkt": crs})}
    for dim, start, step in (("x", transform.c, transform.a), ("y", transform.f, transform.e)):
        coords[dim] = (dim, start + step * (np.arange(values.sizes[dim]) + 0.5), {"resolution": abs(step)})

    labels = [_label(description, own, stem, date) for description, own, *_ in bands]
    counts = Counter(labels)
    # Bands are stacked in time only if they share their units and packing; `combine` joins the rest.
    variables = defaultdict(list)
    for number, ((name, when), (_, own, units, scale, offset)) in enumerate(zip(labels, bands, strict=True)):
        name = name if counts[name, when] == 1 else f"{name}_{number + 1}"
        variables[name, when is None, units or own.get("units", ""), scale, offset].append(number)

    datasets = []
    for (name, is_static, units, scale, offset), numbers in variables.items():
        field = values[numbers[0]] if is_static else values[numbers]
        field.attrs = {"units": units} if units else {}
        field.attrs |= {"scale_factor": scale, "add_offset": offset} if (scale, offset) != (1, 0) else {}
        field.encoding = {"compression": compression, "preferred_chunks": {"y": rows, "x": columns}}
        times = {} if is_static else {"time": [labels[number][1] for number in numbers]}
        datasets.append(xr.Dataset({name: field}, coords | times))
    datasets[0].set_close(raster.close)
    return datasets


def _label(
    description: str | None, tags: dict[str, str], stem: str, date: np.datetime64 | None
) -> tuple[str, np.datetime64 | None]:
    name, own = split_date(description or "")
    if own is None and "NETCDF_DIM_time" in tags and " since " in tags.get("time#units", ""):  # converted by GDAL
        own = real_times(xr.Variable((), float(tags["NETCDF_DIM_time"]), _time_attrs(tags))).flat[0]
    own = split_date(tags.get("time", ""))[1] if own is None else own
    return name or tags.get("variable") or tags.get("NETCDF_VARNAME") or stem, date if own is None else own


def _time_attrs(tags: dict[str, str]) -> dict[str, str]:
    return {key.removeprefix("time#"): value for key, value in tags.items() if key.startswith("time#")}
