"""What a column's name says about its role. Within a role, earlier spellings are preferred."""

import re
import unicodedata
from functools import lru_cache
from itertools import product

from xexdf.conventions.units import is_concentration, normalise_units


def _joined(first: str, second: str) -> list[str]:
    """Each word of `first` with each word of `second`, in both orders."""
    return [key for a, b in product(first.split(), second.split()) for key in (a + b, b + a)]


_SITE = "station site stn airqualitystation monitoringstation monitoringsite stazione estacion messstelle location"
_DEVICE = "monitor gauge samplingpoint sensor sensors sensore device"
_CODE = "eoicode id code codice codigo number num no nr ref key identifier"
_NAMES = [*_joined(_SITE, "name nome nom nombre"), "localsitename", "stationsname"]
_NAMES += ["name", "nome", "nom", "nombre", "naam"]
_MOMENT = "datetime timestamp time date"
_STAMPS = [
    *_joined(f"{_MOMENT} measurementdate", "utc gmt"),
    *["utc", "gmt", "perioddatetimefromutc"],
    *_joined(_MOMENT, "start begin from on"),
    *["start", "begin", "from", "datededebut", "startzeit", "datainizio", "fechainicio"],
    *f"{_MOMENT} dateandtime datehour datumzeit dataora dateheure fechahora zeitstempel".split(),
    *_joined(_MOMENT, "reading measurement observation obs sample sampling valid local lt lst"),
    *["datum", "data", "fecha", "day", "dates", "dt", "local", "zeit", "jour", "giorno"],
]
_END = [*_joined(_MOMENT, "end ending to stop off"), "end", "hourending", "endhour", "perioddatetimetoutc", "datedefin"]
_END += ["endzeit", "datafine", "fechafin"]


def _coordinate(spellings: str) -> list[str]:
    return [*spellings.split(), *_joined(spellings, "site station coordinates deg degrees dd decimal wgs84 n e")]


ROLES: dict[str, list[str]] = {
    "station": [
        *["airqualitystationeoicode", *_joined(_SITE.removesuffix(" location"), _CODE), "stationsid", "stationscode"],
        *["kodstacji", "ukairid", "eusiteid", "aqssiteid", "aqsid", "eoicode", "staid", *_joined("location", _CODE)],
        *["station", "site", "code", *_SITE.split(), "stations", "sites", *_NAMES],
        *[*_joined(_DEVICE, f"{_CODE} index name"), *_DEVICE.split(), "id", "codice", "codigo"],
    ],
    "name": [*_NAMES, "site", "station", "location"],
    "time": [*_STAMPS, *_END],
    "end": [*_END, "to", "until", "stop"],
    "clock": [
        *_joined("time hour", "utc gmt start begin local"),
        *["time", "hour", "hr", "hh", "timeofday", "uhrzeit", "zeit", "stunde", "heure", "ora", "hora", *_END],
    ],
    "value": [
        *["value", "values", "concentration", "conc", "measurement", "samplemeasurement", "arithmeticmean", "rawconc"],
        *["reading", "result", "measuredvalue", "observed", "observation", "obs", "dailymean", "mean", "average"],
        *["val", "wert", "messwert", "valeur", "valore", "valor"],
    ],
    "parameter": [
        *_joined("parameter pollutant species variable", "name"),
        *["parameter", "pollutant", "airpollutant", "species", "specie", "variable", "component", "param", "substance"],
        *["polluant", "inquinante", "contaminante", "schadstoff", "komponente", "formula"],
        *_joined("parameter pollutant species", "code id"),
    ],
    "units": [
        *["unit", "units", "unitofmeasurement", "unitsofmeasure", "unitofmeasure", "uom"],
        *_joined("conc concentration value measurement reporting result parameter pollutant", "unit units"),
        *["einheit", "unite", "unitedemesure", "unidad"],
    ],
    "flag": [
        *["validity", "valid", "isvalid", "validite", "status", "flag", "qcflag", "qaflag", "qualityflag", "qc"],
        *["qcname", "quality", "stato", "statusunits", "validityindicator", "validityflag", "qualitycode"],
        *["invalid", "isinvalid"],
    ],
    "timezone": ["timezone", "tz", "utcoffset"],
    "longitude": _coordinate("longitude lon long lng longitud longitudine lange laenge langengrad"),
    "latitude": _coordinate("latitude lat latitud latitudine breite breitengrad"),
    "x": ["easting", "eastings", "x", *_joined("x", "coord coordinate utm"), "utmest", "rechtswert"],
    "y": ["northing", "northings", "y", *_joined("y", "coord coordinate utm"), "utmnord", "hochwert"],
    "geometry": ["geometry", "geom", "wkt", "thegeom"],
    "altitude": _coordinate("altitude elevation alt elev altitud quota hohe"),
    "year": ["year", "yyyy", "yr", "jahr", "annee", "anno", "ano"],
    "month": ["month", "mm", "mon", "m", "monat", "mois", "mese", "mes"],
    "day": ["day", "dd", "d", "tag", "jour", "giorno", "dia"],
    "minute": ["minute", "min"],
}
POSITION_ROLES = ({"longitude", "latitude"}, {"x", "y"}, {"geometry"})
_RANKS = {role: {key: rank for rank, key in reversed(list(enumerate(keys)))} for role, keys in ROLES.items()}

_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
_MASS_PER_VOLUME = r"(?:(?P<prefix>[nmk])|[uµμ]|micro)g[ _./-]*(?:per[ _]*)?m[ _*^⁻-]*[3³]"
_BARE_UNIT = re.compile(rf"(?<![a-z])(?:{_MASS_PER_VOLUME}|pp[bm]v?|pphm|mm/(?:day|d|h))(?![a-z0-9])", re.IGNORECASE)


@lru_cache(maxsize=8192)
def key_of(name: str) -> str:
    """`name` without case, accents, punctuation, units, a translation after "//", or pandas's ".1" for a repeat."""
    name = re.sub(r"(?<=[a-zA-Z]{2})\.+\d+$", "", _BRACKETED.sub("", without_unit(name.partition("//")[0])))
    return fold(name)


def fold(text: str) -> str:
    """Only the letters and digits of `text`, in lower case and without accents."""
    return "".join(char for char in unicodedata.normalize("NFKD", text).casefold() if char.isalnum())


def rank_in(role: str, name: str) -> int | None:
    """How well `name` fits `role`, from 0 for the best; None if it does not."""
    return _RANKS[role].get(key_of(name))


def roles_of(name: str) -> set[str]:
    key = key_of(name)
    return {role for role, ranks in _RANKS.items() if key in ranks}


def marks_end(name: str) -> bool:
    """Whether a time column is named for the end of the interval."""
    return key_of(name) in _END or "ending" in name.lower()


def is_local(name: str) -> bool:
    """Whether a time column is named for local time."""
    return re.search(r"local|ortszeit|standard.time|(?<![a-z])l[sd]?t(?![a-z])", name.lower()) is not None


def names_a_code(name: str) -> bool:
    """Whether a column is named like an identifier, as NAPS_ID and CODIGO_CORTO are."""
    words = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)
    return any(fold(word) in (*_CODE.split(), "kod", "cod") for word in words)


def is_row_number(name: str) -> bool:
    """Whether `name` is what pandas or R calls a saved index."""
    return re.fullmatch(r"|unnamed: ?[\d.]+|index|level_0|rownames|\.\.\.1|#", name.lower()) is not None


def unit_in(text: str) -> str | None:
    """The unit within a heading, note or status, such as "PM2.5 (µg/m³)" or "V ugm-3 (BAM)"."""
    if match := _BARE_UNIT.search(text):
        is_mass = match[0][-1] in "3³"
        return f"{(match['prefix'] or 'u').lower()}g m-3" if is_mass else normalise_units(match[0])
    units = [normalise_units(part) for part in _BRACKETED.findall(text)]
    return next((unit for unit in units if is_concentration(unit) or unit in ("mm", "K", "degC", "mm day-1")), None)


def units_in(text: str) -> set[str | None]:
    """Every unit that `text` states."""
    return {unit_in(match[0]) for match in _BARE_UNIT.finditer(text)} or {unit_in(text)}


def without_unit(name: str) -> str:
    bare = _BRACKETED.sub(lambda match: "" if unit_in(match[0]) else match[0], name)
    return name if unit_in(name) is None else _BARE_UNIT.sub("", bare).strip(" _-,")
