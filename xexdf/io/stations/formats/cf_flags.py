"""The ways besides `_FillValue` in which NetCDF marks a reading as bad: valid ranges, default fills and flags."""

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from xexdf.conventions.missing import Markers
from xexdf.io.stations.options import Options, listing
from xexdf.io.stations.quality import is_bad_word, is_good_word
from xexdf.io.stations.vocabulary import key_of, roles_of


def flag_names(dataset: xr.Dataset, name: str) -> list[str]:
    """The flag variables of `name`: its ancillary ones, and those that are named after it."""
    ancillary = str(dataset[name].attrs.get("ancillary_variables", "")).split()
    found = []
    for other, variable in dataset.variables.items():
        rest = key_of(str(other)).removeprefix(key_of(name)).removesuffix(key_of(name))
        is_flag = "flag_meanings" in variable.attrs or str(variable.attrs.get("standard_name")).endswith("flag")
        if other != name and ((other in ancillary and is_flag) or "flag" in roles_of(rest)):
            found.append(str(other))
    return found


def valid_values(dataset: xr.Dataset, name: str, label: str, options: Options) -> xr.DataArray:
    """The variable `name`, with NaN where the file marks it as bad."""
    values = dataset[name].compute()
    reasons = {"readings outside the valid range, or never written": _out_of_range(values)}
    for flag in flag_names(dataset, name):
        options.found("Columns", f"flag = {flag!r}")
        rejected = _rejected(dataset[flag], label, options)
        reasons[f"readings flagged in {flag!r}"] = rejected.any(
            [dim for dim in rejected.dims if dim not in values.dims]
        )
    for reason, bad in reasons.items():
        if bad.any():
            options.drop(reason, (bad & values.notnull()).sum())
            values = values.where(~bad)
    return values.assign_attrs(dataset[name].attrs)


def _out_of_range(values: xr.DataArray) -> xr.DataArray:
    low, high = Markers.of(values.name, values.variable, timed=True).valid
    bad = (values < low) | (values > high) | (values == np.float32(default_fillvals["f4"]))
    encoding = values.encoding
    stored, scale = np.dtype(encoding.get("dtype", float)), float(encoding.get("scale_factor", 1))
    if stored.kind in "iu" and stored.itemsize > 1 and "_FillValue" not in encoding:
        fill = float(default_fillvals[stored.str[1:]]) * scale + encoding.get("add_offset", 0)
        bad |= abs(values - fill) < abs(scale) / 2
    return bad


def _rejected(flag: xr.DataArray, label: str, options: Options) -> xr.DataArray:
    """Where a flag is among those that the caller names, by number or by meaning, or else means a bad reading."""
    flag = flag.compute()
    meanings = str(flag.attrs.get("flag_meanings", "")).split()
    masks = np.ravel(flag.attrs.get("flag_masks", []))
    codes = flag.attrs.get("flag_values", masks)
    codes = np.ravel(codes.replace(",", " ").split() if isinstance(codes, str) else codes).tolist()
    if not codes or len(codes) != len(meanings):
        masks, codes = masks[:0], np.unique(flag.values[flag.notnull().values]).tolist()
        meanings = [_text(code) for code in codes]
    given = None if options.reject_flags is None else {text.casefold() for text in options.reject_flags}
    bad, kept = xr.zeros_like(flag, dtype=bool), []
    for position, (code, meaning) in enumerate(zip(codes, meanings, strict=True)):
        bits = flag.fillna(0).astype(np.int64) & int(masks[position]) if masks.size else flag
        is_set = bits == (float(code) if flag.dtype.kind in "fiu" else code)
        if is_bad_word(meaning) if given is None else {meaning.casefold(), _text(code).casefold()} & given:
            bad |= is_set
        elif is_set.any():
            kept.append(meaning)
    if given is None and len(kept) > (not masks.size) and not all(map(is_good_word, kept)):
        options.note(label, f"readings flagged {listing(kept)} were all kept. Pass reject_flags= with the bad ones.")
    return bad


def _text(code: object) -> str:
    return code.decode() if isinstance(code, bytes) else str(code).removesuffix(".0")
