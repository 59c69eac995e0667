"""One name for each pollutant, however a provider spells it."""

import html
import re
import unicodedata
from functools import lru_cache

# Spellings with everything but letters and digits removed.
_SPELLINGS = {
    "pm25": "pm25 pm2p5 pm2dot5 fine fineparticles fineparticulatematter fineparticulates particulatematter25 "
    "particulatematter25um particulatematterd25um particulatematter2p5 mp25 particellesospesepm25",
    "pm10": "pm10 particulatematter10 particulatematter10um particulatematterd10um mp10",
    "pm1": "pm1 pm1p0 particulatematter1um particulatematterd1um",
    "no2": "no2 nitrogendioxide stickstoffdioxid dioxydedazote biossidodiazoto dioxidodenitrogeno",
    "no": "no nitricoxide nitrogenmonoxide stickstoffmonoxid",
    "nox": "nox noxasno2 nitrogenoxides nitrogenoxidesasnitrogendioxide oxidesofnitrogen",
    "o3": "o3 go3 ozone ozon ozono gemsozone",
    "so2": "so2 sulphurdioxide sulfurdioxide",
    "co": "co carbonmonoxide",
    "nh3": "nh3 ammonia",
}
_SPECIES = {spelling: species for species, spellings in _SPELLINGS.items() for spelling in spellings.split()}

# The period of a mean, as in "24h", "one hour" or "hourly".
PERIOD = (
    r"(?:1|24|one|twenty.four)[ _-]?(?:hours?|hr?)|h1|h24|hourly|daily|horaire|journaliere?|orari[ao]|giornalier[ao]"
    r"|horari[ao]|diari[ao]|(?:ein.)?(?:stunden|tages).?mittel(?:wert)?"
)
# Words that say how a pollutant was reported. Any other word, such as "volatile" or "dust", makes it something else.
_NEUTRAL = re.compile(
    rf"\b(?:{PERIOD}|measured|mean|average|avg|moyenne|media|mittelwert|conc|concentrations?|mass|value|values|of|in"
    r"|air|ambient|aerosol|surface|total|observed|obs|local conditions|lc|stp|frm fem|raw|gravimetric|atm|by"
    r"|principal)\b"
)
_DESCRIPTION = re.compile(r"\b(?:particulate matter|particulates?|particles?|feinstaub|particulas|particules|0 10um)\b")
_UNIT = re.compile(r"(?<![a-z])(?:(?:[unmk]|micro)g(?:rams?)?[ _./-]*(?:per[ _]*)?m[ _*^-]*3|pp[bm]v?)(?![a-z0-9])")
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_INSTRUMENT = re.compile(r"\b(?:bam|teom|fdms|fidas|ref eq)\b")


@lru_cache(maxsize=4096)
def species_of(name: str) -> str | None:
    """Return the pollutant that `name` stands for, or None for a look-alike or anything else.

    The answer is one of pm25, pm10, pm1, no2, no, nox, o3, so2, co and nh3.
    """
    text = html.unescape(re.sub(r"</?[a-zA-Z]+>", "", str(name)))
    text = unicodedata.normalize("NFKD", text).lower().replace("μ", "u").replace("−", "-")
    text = _UNIT.sub(" ", "".join(char for char in text if not unicodedata.combining(char)))
    # "Ozone (O3)" names one pollutant twice, whereas "PM10 (volatile)" names none.
    parts = [_BRACKETS.sub(" ", text), *_BRACKETS.findall(text)]
    words = [_INSTRUMENT.sub(" ", _NEUTRAL.sub(" ", re.sub(r"[^a-z0-9]+", " ", part))) for part in parts]
    found = {_look_up(part) for part in words if _DESCRIPTION.sub("", part).strip()}
    return found.pop() if len(found) == 1 else None


def _look_up(words: str) -> str | None:
    if re.fullmatch(r"\s*pm ?1 0\s*", words):  # PM1.0, which would otherwise read as PM10
        return "pm1"
    return _SPECIES.get(words.replace(" ", "")) or _SPECIES.get(_DESCRIPTION.sub("", words).replace(" ", ""))
