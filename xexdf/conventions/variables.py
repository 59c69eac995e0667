"""Choosing a grid's variable by its name or by the pollutant that it holds."""

import re
from collections.abc import Hashable, Mapping

import xarray as xr

from xexdf.conventions.species import species_of
from xexdf.conventions.units import is_concentration
from xexdf.errors import InputError

_STANDARD_NAME = re.compile(r"mass_concentration_of_(.+?)(?:_ambient_aerosol(?:_particles)?)?_in_air")
_MODEL_TOTAL = re.compile(r"(PM.+)_(?:DRY|TOT)")  # as in WRF-Chem and CMAQ


def choose_variable(candidates: Mapping[Hashable, xr.Variable], variable: str | None) -> Hashable:
    """The name among `candidates` that `variable` means; with None, the only one."""
    names = list(candidates)
    if variable is None:
        names = [name for name in names if not holds_flags(candidates[name].attrs)] or names
    else:
        if not isinstance(variable, str):
            raise InputError(f"variable must be one name, such as 'pm2p5', not {variable!r}.")
        species = species_of(variable)
        names = (
            [name for name in names if name == variable]
            or [name for name in names if str(name).lower() == variable.lower()]
            or [name for name in names if species and species_of(str(name)) == species]
            or [name for name in names if species and pollutant(name, candidates[name].attrs) == species]
        )
    if len(names) == 1:
        return names[0]
    mend = f"Choose variable= from: {', '.join(map(str, names or candidates))}."
    if not names:
        raise InputError(f"The grid has no variable {variable!r}. {mend}")
    problem = "The grid has several variables" if variable is None else f"Several variables match {variable!r}"
    raise InputError(f"{problem}, so the choice is ambiguous. {mend}")


def pollutant(name: Hashable, attrs: Mapping) -> str | None:
    """The pollutant that a variable holds, from its name or else from its description."""
    standard = _STANDARD_NAME.fullmatch(str(attrs.get("standard_name", "")))
    texts = [name, standard[1] if standard else "", attrs.get("long_name", "")]
    if (total := _MODEL_TOTAL.fullmatch(str(name))) and is_concentration(attrs.get("units")):
        texts.append(total[1])
    return next(filter(None, (species_of(str(text)) for text in texts)), None)


def holds_concentration(name: Hashable, attrs: Mapping) -> bool:
    """Whether a variable is a mass concentration of something in the air, and not the density of the air itself."""
    if not is_concentration(attrs.get("units")):
        return False
    described = " ".join(str(attrs.get(key, "")) for key in ("long_name", "standard_name", "description", "var_desc"))
    described = f"{name} {described}".lower()
    if "GRIB_paramId" in attrs:
        described = described.replace("mass density", "")  # GRIB's word for a concentration
    return not ("density" in described or str(name).lower() in ("rho", "dens")) or bool(pollutant(name, attrs))


def holds_flags(attrs: Mapping) -> bool:
    """Whether a variable is a CF flag, which only describes another."""
    return "flag_meanings" in attrs and str(attrs.get("units", "1")) in ("1", "", "none")


def may_be_trace(name: Hashable, attrs: Mapping) -> bool:
    """Whether tiny values are believable. The main pollutants are never all but absent, but dust or smoke can be."""
    return pollutant(name, attrs) not in ("pm1", "pm25", "pm10", "no2", "o3", "co")
