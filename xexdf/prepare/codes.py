"""Telling the codes that stand for a gap or a fault from real readings and heights."""

import re

import numpy as np

from xexdf.conventions.species import species_of
from xexdf.conventions.units import CONCENTRATION, conversion_factor
from xexdf.errors import InputError

_FILL = 1e19  # the default fills of NetCDF and GDAL are larger still
_NOISE = 50  # no instrument's noise goes further below zero, unless its typical reading is larger
_DENSEST_AIR = 1e5  # ug m-3; hours in the worst dust storms reach some 60,000
_LOWEST_LAND, _HIGHEST_LAND = -450, 30_000  # the upper one allows for feet

# Both match a number that is printed to seven digits, which hides a trip through float32.
_SURELY_A_CODE = re.compile(r"-9{2,}(\.9+)?|9{4,}(\.9+)?|-9900|-3276[78]")
_LIKE_A_CODE = re.compile(r"-?(999+\d?(\.9+)?|([78])\3{3,}(\.\3+)?|3276\.?[678]|6553\.?[56])|-([1-8])\5\5+")


def error_codes(values: np.ndarray, units: str | None = None, name: object = None) -> np.ndarray:
    """The distinct numbers in `values` that are codes, and no measurements of `name` in `units`.

    A reading that is merely high is never one. It must be spelled like a code, as 999.9 is, and stand apart from all
    ordinary readings; or else be impossible.
    """
    values = values.ravel()
    odd = np.unique(values[(values <= -_NOISE) | (values >= 999)])
    odd = odd[np.isfinite(odd)]
    if not odd.size:
        return odd
    sure, alike = np.abs(odd) >= _FILL, np.zeros(odd.size, dtype=bool)
    # Only numbers of few digits can be codes, and a series of pressures has too many others to print them all.
    for position in np.flatnonzero(np.abs(odd - np.round(odd, 2)) <= 1e-7 * np.abs(odd)):
        text = f"{odd[position]:.7g}"
        sure[position] |= bool(_SURELY_A_CODE.fullmatch(text))
        alike[position] = bool(_LIKE_A_CODE.fullmatch(text))
    ordinary = values[np.isfinite(values) & ~np.isin(values, odd[sure | alike])]
    if not ordinary.size:
        return odd[sure]
    found = sure | (alike & ((odd > 2 * ordinary.max()) | (odd < 2 * min(ordinary.min(), 0))))
    micrograms = _factor(units, CONCENTRATION)
    if micrograms or _factor(units, "ppb") or _factor(units, "mm day-1") or units in ("mm", "K") or _is_species(name):
        sample = ordinary[:: 1 + ordinary.size // 10_000]
        typical = np.quantile(sample[sample > 0], 0.5, method="lower") if (sample > 0).any() else 0
        found |= odd < -max(_NOISE, typical)
        if micrograms or _is_species(name):
            found |= odd > max(_DENSEST_AIR / (micrograms or 1), 100 * typical)
    return odd[found]


def is_fill(values: np.ndarray) -> np.ndarray:
    """Where a property of a place, such as its population, holds a code for "unknown"."""
    return (np.abs(values) >= _FILL) | np.isin(np.trunc(values), (-999, -9999, -99999, -32767, -32768))


def is_no_altitude(values: np.ndarray) -> np.ndarray:
    """Where an altitude is a code, or no height of land."""
    coded = np.isin(np.trunc(values), (-99, 9999))
    return coded | (values < _LOWEST_LAND) | (values > _HIGHEST_LAND)


def _is_species(name: object) -> bool:
    return species_of(str(name)) is not None


def _factor(units: str | None, target: str) -> float:
    try:
        return conversion_factor(units or "", target)
    except InputError:
        return 0.0
