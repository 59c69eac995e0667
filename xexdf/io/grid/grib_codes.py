"""The names of the constituents and models that GRIB gives as numbers, and that ecCodes leaves unnamed."""

from collections.abc import Mapping
from typing import Any

# By constituentType: WMO's common code table C-14, with the local codes of CAMS Europe. The names are those of
# its NetCDF files, so that downloads in the two formats can be joined.
_CONSTITUENTS = {
    0: ("o3_conc", "ozone"),
    4: ("co_conc", "carbon monoxide"),
    5: ("no2_conc", "nitrogen dioxide"),
    7: ("hcho_conc", "formaldehyde"),
    8: ("so2_conc", "sulphur dioxide"),
    9: ("nh3_conc", "ammonia"),
    11: ("no_conc", "nitrogen monoxide"),
    10038: ("chocho_conc", "glyoxal"),
    40008: ("pm10_conc", "PM10"),
    40009: ("pm2p5_conc", "PM2.5"),
    60013: ("nmvoc_conc", "non-methane volatile organic compounds"),
    60018: ("pans_conc", "peroxyacyl nitrates"),
    62001: ("dust", "dust"),
    62100: ("apg_conc", "alder pollen"),
    62101: ("bpg_conc", "birch pollen"),
    62200: ("rwpg_conc", "ragweed pollen"),
    62201: ("mpg_conc", "mugwort pollen"),
    62300: ("gpg_conc", "grass pollen"),
}
_OF_CAMS_EUROPE = {
    62008: ("pm10_ss_conc", "sea salt in PM10"),
    62010: ("pm2p5_total_om_conc", "organic matter in PM2.5"),
    62094: ("ecres_conc", "residential elementary carbon"),
    62095: ("ectot_conc", "total elementary carbon"),
    62096: ("pmwf_conc", "PM10 from wildfires"),
    62097: ("ecff_conc", "elementary carbon from fossil fuels"),
    62098: ("ecwb_conc", "elementary carbon from wood burning"),
    62099: ("sia_conc", "secondary inorganic aerosol"),
    64000: _CONSTITUENTS[62101],
    64001: _CONSTITUENTS[62300],
    64002: ("opg_conc", "olive pollen"),
    64003: _CONSTITUENTS[62200],
}
# By centre and subCentre.
_MODELS = {
    (82, 98): "MATCH",
    (85, 1): "MOCAGE",
    (85, 2): "ENSEMBLE",
    (85, 200): "CHIMERE",
    (85, 201): "EURAD-IM",
    (85, 203): "DEHM",
    (85, 204): "GEM-AQ",
    (85, 205): "MINNI",
    (85, 206): "MONARCH",
    (86, 0): "SILAM",
    (88, 0): "EMEP",
    (99, 0): "LOTOS-EUROS",
}
_METEO_FRANCE = 85  # which hosts the models that have no centre of their own
_CONCENTRATIONS = {(0, 20, 0): "kg m-3", (0, 20, 59): "m-3"}  # by discipline, category and number
_OF_ANY_CONSTITUENT = range(400_000, 500_000)  # the paramIds of "mass density" and the like


def model_name(keys: Mapping[str, Any]) -> str | None:
    """The CAMS Europe model that a message comes from, if it is one of these."""
    centre = keys["centre:int"], keys["subCentre"]
    if keys["constituentType"] is None:
        return None
    return _MODELS.get(centre, f"subCentre {centre[1]}" if centre[0] == _METEO_FRANCE else None)


def parameter_name(keys: Mapping[str, Any], name: str, attrs: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """The name of a parameter that cfgrib calls `name`, and the attributes that it lacks."""
    is_unknown = not keys["paramId"]
    code = keys["aerosolType"] if keys["constituentType"] is None else keys["constituentType"]
    if not is_unknown and (code is None or keys["paramId"] not in _OF_ANY_CONSTITUENT):
        return name, {}
    numbers = keys["discipline"], keys["parameterCategory"], keys["parameterNumber"]
    if keys["edition"] == 1:
        return f"parameter_{keys['table2Version']}_{keys['indicatorOfParameter']}", {"units": ""}
    units = str(attrs.get("GRIB_parameterUnits", ""))
    units = "" if units.isdigit() or units == "unknown" else units  # a number that the tables lack comes back as it is
    if is_unknown:
        name = "parameter_{}_{}_{}".format(*numbers)
    quantity = str(attrs.get("GRIB_parameterName", name))
    if code is None:
        return name, {"long_name": quantity, "units": units}
    known = _CONSTITUENTS | (_OF_CAMS_EUROPE if model_name(keys) else {})
    short, long = known.get(code, (f"constituent_{code}_conc", f"constituent {code}"))
    if numbers in _CONCENTRATIONS:
        return short, {"long_name": long, "units": _CONCENTRATIONS[numbers]}
    return f"{short.removesuffix('_conc')}_{name}", {"long_name": f"{quantity} of {long}", "units": units}
