"""One variable of a grid as lazy floats: unpacked, and NaN wherever the file marks a gap."""

from collections.abc import Hashable
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xexdf.conventions.horizontal import GRIB_ENDS
from xexdf.conventions.missing import FURTHER_FILLS, RANGE_ATTRS, Markers, blank_flagged, rejecting_flags
from xexdf.conventions.units import check_magnitudes, is_concentration
from xexdf.conventions.variables import may_be_trace, pollutant
from xexdf.errors import warn
from xexdf.grid.reading import Reader, as_dask

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_DANGLING = ("coordinates", "grid_mapping", "bounds", "cell_measures", "ancillary_variables", "GRIB_projString")
_ANY_SPECIES = (0, 400_000)  # the paramIds of an unknown parameter, and of a mass density
_SAMPLE_SIDE = 32


def load_field(
    dataset: xr.Dataset,
    name: Hashable,
    level: dict[Hashable, int],
    time: tuple[Hashable, ...] | None,
    space: tuple[Hashable | None, ...],
) -> xr.Variable:
    """The variable `name` at the indices `level`, in Dask blocks. `time` and `space` are its other dims."""
    reader = _reader(dataset, name, level, timed=time is not None)
    field = reader.variable
    told_apart = "constituentType" in field.encoding.get("filter_by_keys", ["constituentType"])
    if field.attrs.get("GRIB_paramId") in _ANY_SPECIES and not told_apart:
        warn("cfgrib lays all the species that it cannot name over one another. Open the file with xexdf.open_grid.")
    _glance(name, reader, space)
    data = as_dask(reader, time, space)
    for other in str(field.attrs.get("ancillary_variables", field.encoding.get("ancillary_variables", ""))).split():
        flags = dataset.variables.get(other)
        if flags is None or flags.dtype.kind not in "iufb" or not set(flags.dims) <= {*field.dims, *level}:
            continue
        if rejecting := rejecting_flags(flags.attrs):
            source = _reader(dataset, other, level, timed=True)
            chunks = dict(zip(field.dims, data.chunks, strict=True))
            own = source.variable.dims
            marks = xr.Variable(own, as_dask(source, time, space, tuple(chunks[dim] for dim in own)))
            blank = partial(blank_flagged, rejecting=rejecting)
            data = da.map_blocks(blank, data, marks.set_dims(field.dims).data, meta=data._meta)
    dims = list(field.dims)
    if "expver" in dims:  # final and provisional data, each blank where the other has values
        versions = da.moveaxis(data, dims.index("expver"), 0)
        dims.remove("expver")
        data = versions[0]
        for version in versions[1:]:
            data = da.where(da.isnan(data), version, data)
    spent = {*_DANGLING, *GRIB_ENDS, *RANGE_ATTRS}
    return xr.Variable(dims, data, {key: value for key, value in field.attrs.items() if key not in spent})


def with_one_fill(variable: xr.Variable) -> xr.Variable:
    """An undecoded variable that xarray unpacks without remark. `Markers` finds its other fills in the encoding."""
    attrs = variable.attrs
    has_several = "missing_value" in attrs and ("_FillValue" in attrs or np.size(attrs["missing_value"]) > 1)
    if not has_several and not (variable.dtype.kind == "f" and "_Unsigned" in attrs):
        return variable
    tidy = variable.copy(deep=False)
    if has_several:
        tidy.encoding[FURTHER_FILLS] = tidy.attrs.pop("missing_value")
    if tidy.dtype.kind == "f":
        tidy.attrs.pop("_Unsigned", None)
    return tidy


def _reader(dataset: xr.Dataset, name: Hashable, level: dict[Hashable, int], *, timed: bool) -> Reader:
    field = dataset.variables[name]
    source = str(field.encoding.get("source", dataset.encoding.get("source", "The grid")))
    field = field.isel(level, missing_dims="ignore") if level else field
    if any(key in field.attrs for key in _PACKING):
        packed = xr.Dataset({"field": with_one_fill(field)})
        field = xr.decode_cf(packed, decode_times=False, decode_timedelta=False, decode_coords=False).variables["field"]
    return Reader(field, source, Markers.of(name, field, timed=timed))


def _glance(name: Hashable, reader: Reader, space: tuple[Hashable | None, ...]) -> None:
    """One small window shows attributes that a conversion by hand has left behind, long before maps are written."""
    field, markers = reader.variable, reader.markers
    has_units = not field.chunks and pollutant(name, field.attrs) and is_concentration(field.attrs.get("units"))
    has_range = markers.has_range and not (field.chunks and "dtype" in field.encoding)  # else it is as in the file
    if not (has_units or has_range):
        return
    window = tuple(slice(_SAMPLE_SIDE) if dim in space else slice(-2, None) for dim in field.dims)
    sample = Reader(field, reader.source, markers.without_range())[window]
    valid = markers.blank(sample)
    if has_range and np.isnan(valid).all() and np.unique(sample[~np.isnan(sample)]).size > 2:  # more than error codes
        low, high = markers.valid
        warn(f"The values of {name!r} lie outside its valid range, {low:g} to {high:g}, which is therefore ignored.")
        reader.markers, valid = markers.without_range(), sample
    if has_units:
        trace = may_be_trace(name, field.attrs)
        check_magnitudes(valid, field.attrs["units"], f"the grid's {str(name)!r}", may_be_trace=trace)
