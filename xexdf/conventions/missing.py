"""The values of a variable that stand for no value: fills, error codes, those out of range, and those flagged."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from xexdf.conventions.units import CONCENTRATION, conversion_factor, normalise_units
from xexdf.conventions.variables import holds_concentration, pollutant

RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
FURTHER_FILLS = "further_fill_values"  # in an encoding: packed fills that xarray was not given

_UNWRITTEN = 1e30  # NetCDF fills what was never written with 9.97e36
_FLOAT_FILL = float(default_fillvals["f4"])
_LOWEST_CONCENTRATION = -99.0  # ug m-3
_CODES = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -32767.0, -32768.0, 1e20)
# Real values of a pressure or a count, but not of the air near the ground or of its height. Smoke does reach 999.
_NINES = (9999.0, 9999.9, 9999.99, 99999.0, 99999.9, 999999.0)
_NEVER_NINES = re.compile(r"K|degC|mm( \w+-1)?|pp[bt]")
_TERRAIN = re.compile(r"altitude|elev|orog|terrain|(?<![a-z])(alt|dem|dtm|hgt|height)(?![a-z])")
_SINGLE_PRECISION = 3e-7
_BAD = re.compile(
    r"(?<!no_)(?<!not_)(?<![a-z])(invalid|bad|missing|fail(ed|ure)?|rejected|erroneous|error|unusable|fill"
    r"|no_?(data|retrieval|value)|not_(valid|usable|retrieved|available)|do_not_use)(?![a-z])"
)
_REPAIRED = re.compile(r"filled|interpolated|imputed|corrected|replaced|gap_fill|(low|small)_error")


@dataclass(frozen=True)
class Markers:
    """What marks a gap among a variable's unpacked values."""

    low: float  # this and less is missing
    high: float  # this and more is missing
    codes: tuple[tuple[float, float], ...]  # each with its tolerance
    valid: tuple[float, float] = (-np.inf, np.inf)  # the range that the variable states

    @classmethod
    def of(cls, name: Hashable, variable: xr.Variable, *, timed: bool) -> Self:
        """The markers of a grid's variable that xarray has unpacked: those that it states, and the usual codes."""
        attrs, stated = variable.attrs, cls.stated(variable)
        units = normalise_units(attrs.get("units") or "")
        low, codes = -_UNWRITTEN, list(_CODES)
        is_terrain = not timed and (units == "m" or _TERRAIN.search(str(name).lower()))
        if is_concentration := holds_concentration(name, attrs):
            low = _LOWEST_CONCENTRATION * conversion_factor(CONCENTRATION, units)
            codes += [code for code, meaning in _flags(attrs, "flag_values") if code < 0 or _BAD.search(meaning)]
        if is_concentration or is_terrain or pollutant(name, attrs) or _NEVER_NINES.fullmatch(units):
            codes += _NINES
        tolerated = [(code, abs(code) * _SINGLE_PRECISION) for code in codes]
        return cls(low, _UNWRITTEN, (*tolerated, *stated.codes), stated.valid)

    @classmethod
    def stated(cls, variable: xr.Variable) -> Self:
        """Only what NetCDF itself says of an unpacked variable: its valid range, and the fills that xarray left."""
        attrs, encoding = variable.attrs, variable.encoding
        tolerated = [(_FLOAT_FILL, _FLOAT_FILL * _SINGLE_PRECISION)]
        stored = np.dtype(encoding.get("dtype", float))
        scale, offset = (_number(encoding.get(key, usual)) for key, usual in (("scale_factor", 1), ("add_offset", 0)))
        slack = abs(scale) / 2 if stored.kind in "iu" else 0.0
        fills = _numbers(encoding.get(FURTHER_FILLS))
        if stored.kind in "iu" and stored.itemsize > 1 and "_FillValue" not in encoding and "_Unsigned" not in encoding:
            fills.append(float(default_fillvals[stored.str[1:]]))
        for code in (fill * scale + offset for fill in fills if np.isfinite(fill)):
            tolerated.append((code, slack or abs(code) * _SINGLE_PRECISION))
        return cls(-np.inf, np.inf, tuple(tolerated), _valid_range(attrs, encoding, scale, offset, slack))

    @property
    def has_range(self) -> bool:
        """Whether the variable states a valid range."""
        return bool(np.isfinite(self.valid).any())

    def without_range(self) -> Self:
        """The other markers."""
        return replace(self, valid=(-np.inf, np.inf))

    def blank(self, values: np.ndarray) -> np.ndarray:
        """Floats, with NaN for the gaps."""
        values = np.asarray(values, float_type(values.dtype))
        if not values.size:
            return values
        # Most blocks hold no marker, which their extremes show at little cost.
        least, most = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
        gaps = [np.abs(values - code) <= slack for code, slack in self.codes if least - slack <= code <= most + slack]
        if least <= self.low * (1 - _SINGLE_PRECISION) or most >= self.high:
            gaps += [values <= self.low, values >= self.high]
        if least < self.valid[0] or most > self.valid[1]:
            gaps += [values < max(self.valid[0], -_UNWRITTEN), values > min(self.valid[1], _UNWRITTEN)]
        return np.where(np.logical_or.reduce(gaps), np.nan, values) if gaps else values


def float_type(dtype: np.dtype) -> np.dtype:
    """The type that holds a variable's values and its gaps."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else float)


def _valid_range(attrs: Mapping, encoding: Mapping, scale: float, offset: float, slack: float) -> tuple[float, float]:
    limits = [-np.inf, np.inf]
    stored = np.dtype(encoding.get("dtype", float))
    for key, sides in zip(RANGE_ATTRS, ((0, 1), (0,), (1,)), strict=True):
        values, dtype = _numbers(attrs.get(key)), np.asarray(attrs.get(key)).dtype
        # CF wants the limits packed and in the packed type. Limits of another type are in the variable's units.
        is_packed = dtype.itemsize == stored.itemsize and (dtype.kind == "f") == (stored.kind == "f")
        for side, value in zip(sides, values if len(values) == len(sides) else (), strict=False):
            if is_packed and str(encoding.get("_Unsigned")).lower() == "true":
                value %= 256**stored.itemsize
            elif is_packed and stored.kind in "iu" and stored.itemsize > 1 and _is_extreme(value, stored):
                continue  # it excludes only the fill, and would cut off a joined file that is packed differently
            if is_packed:
                value, side = value * scale + offset, side if scale > 0 else 1 - side
            limits[side] = value + (2 * side - 1) * slack
    return (limits[0], limits[1]) if limits[0] < limits[1] else (-np.inf, np.inf)


def _is_extreme(value: float, stored: np.dtype) -> bool:
    return value >= np.iinfo(stored).max - 2 or (stored.kind == "i" and value <= np.iinfo(stored).min + 2)


def _numbers(value: Any) -> list[float]:
    """The numbers of an attribute, which some files give as text."""
    try:
        words = value.replace(",", " ").split() if isinstance(value, str) else np.ravel([] if value is None else value)
        return [float(word) for word in words]
    except (TypeError, ValueError):
        return []


def _number(value: object) -> float:
    return next(iter(_numbers(value)), np.nan)


def _flags(attrs: Mapping, key: str) -> list[tuple[float, str]]:
    values, meanings = _numbers(attrs.get(key)), str(attrs.get("flag_meanings", "")).lower().split()
    return list(zip(values, meanings, strict=True)) if len(values) == len(meanings) else []


def stated_flags(attrs: Mapping) -> list[tuple[int, int, str]]:
    """The (bit mask, value, meaning) of each CF flag."""
    masks, values = _flags(attrs, "flag_masks"), _flags(attrs, "flag_values")
    return [
        (int(mask), int(value), meaning)
        for (mask, _), (value, meaning) in zip(masks or [(-1, "")] * len(values), values or masks, strict=True)
    ]


def rejecting_flags(attrs: Mapping) -> list[tuple[int, int]]:
    """The (bit mask, value) of each CF flag whose meaning says that the datum is not to be used."""
    flags = stated_flags(attrs)
    return [(mask, value) for mask, value, meaning in flags if _BAD.search(meaning) and not _REPAIRED.search(meaning)]


def is_flagged(flags: np.ndarray, chosen: list[tuple[int, int]]) -> np.ndarray:
    """Where `flags` holds one of the `chosen`, each a bit mask and a value."""
    known = np.abs(flags) < 2.0**63
    bits = np.where(known, flags, 0).astype(np.int64)
    return known & np.logical_or.reduce([bits & mask == value for mask, value in chosen])


def blank_flagged(values: np.ndarray, flags: np.ndarray, rejecting: list[tuple[int, int]]) -> np.ndarray:
    """`values`, with NaN where `flags` holds one of the `rejecting_flags`."""
    return np.where(is_flagged(flags, rejecting), np.nan, values)
