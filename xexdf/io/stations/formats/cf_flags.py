"""The ways besides `_FillValue` in which NetCDF marks a reading as bad: valid ranges, default fills and flags."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xexdf.conventions.missing import Markers, is_flagged, stated_flags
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
    blanked = Markers.stated(values.variable).blank(values.to_numpy())
    return xr.DataArray(np.isnan(blanked) & np.isfinite(values.to_numpy()), dims=values.dims)


def _rejected(flag: xr.DataArray, label: str, options: Options) -> xr.DataArray:
    """Where a flag is among those that the caller names, by number or by meaning, or else means a bad reading."""
    given = None if options.reject_flags is None else {text.casefold() for text in options.reject_flags}
    bad, kept = np.zeros(flag.shape, dtype=bool), []
    for code, meaning, is_set in _each_flag(flag.compute()):
        if is_bad_word(meaning) if given is None else {meaning.casefold(), code.casefold()} & given:
            bad |= is_set
        elif is_set.any():
            kept.append(meaning)
    if given is None and len(kept) > ("flag_masks" not in flag.attrs) and not all(map(is_good_word, kept)):
        options.note(label, f"readings flagged {listing(kept)} were all kept. Pass reject_flags= with the bad ones.")
    return xr.DataArray(bad, dims=flag.dims)


def _each_flag(flag: xr.DataArray) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each flag's code, its meaning, and where it is set. A code that has no stated meaning stands for itself."""
    flags = flag.to_numpy()
    if flags.dtype.kind in "fiub" and (stated := stated_flags(flag.attrs)):
        for mask, value, meaning in stated:
            yield str(value), meaning, is_flagged(flags, [(mask, value)])
        return
    letters = " ".join(map(_text, np.ravel(flag.attrs.get("flag_values", [])))).replace(",", " ").split()
    words = str(flag.attrs.get("flag_meanings", "")).split()
    meanings = dict(zip(letters, words, strict=True)) if len(letters) == len(words) else {}
    for code in np.unique(flags[flag.notnull().to_numpy()]).tolist():
        yield _text(code), meanings.get(_text(code), _text(code)), flags == code


def _text(code: object) -> str:
    return code.decode() if isinstance(code, bytes) else str(code).removesuffix(".0")
