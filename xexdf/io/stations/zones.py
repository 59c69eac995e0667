"""Time zones as people write them."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

# Hours east of UTC. CST and IST are left out, since each names several zones.
_ABBREVIATIONS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
# Zones that a file may name, but that are not applied unasked: several of these stand for more than one.
_OTHERS = "IST CST AST AEST AEDT ACST ACDT AWST NZST NZDT JST KST HKT SGT PHT ICT WIB PKT MSK SAST BRT AKST HST"
_ZONE = "|".join([*_OTHERS.split(), *(name for name, hours in _ABBREVIATIONS.items() if hours)])
_NOT_UTC = re.compile(rf"(?<![A-Za-z])(?:(?:{_ZONE})(?![A-Za-z])|(?:UTC|GMT) ?[+-] ?0?[1-9][\d:.]*)")
_ON_TIMES = re.compile(r"(?:\btimes\b|time ?zone|time ?stamps|\bhours?\b|\btime (?:is|in)\b)(.{0,40})", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d{1,2})(?::?([0-5]\d))?")


@lru_cache(maxsize=256)
def offset_seconds(text: str) -> int | None:
    """Seconds east of UTC of a fixed zone such as "+01:00", "UTC-5" or "CET"."""
    text = text.strip().upper()
    if text in _ABBREVIATIONS:
        return 3600 * _ABBREVIATIONS[text]
    match = _OFFSET.fullmatch(text)
    if match is None or int(match[2]) > 14:
        return None
    return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))


def parse_zone(text: str) -> tzinfo | None:
    """A fixed zone or a named one such as "Europe/Rome"; None if `text` is neither."""
    if (seconds := offset_seconds(text)) is not None:
        return timezone(timedelta(seconds=seconds))
    try:
        return ZoneInfo(text.strip())
    except (KeyError, ValueError, OSError):
        return None


def zone_in(heading: str) -> str | None:
    """The zone that a column name states, as in "datetimeUtc" or "Time (UTC+1)"."""
    if match := re.search(r"(?:utc|gmt)(?: ?[+-]\d[\d:]*)?", heading, re.IGNORECASE):
        return match[0]
    return next((word for word in re.split(r"[\s_()\[\]]+", heading) if len(word) > 1 and parse_zone(word)), None)


def zone_mentioned(heading: str, title: str) -> str | None:
    """A zone other than UTC that a time column's heading names, or that a title names in speaking of the times."""
    texts = (heading, *_ON_TIMES.findall(title))
    return next((match[0] for text in texts if (match := _NOT_UTC.search(text))), None)
