"""Joining stations to a site table, by code or by name."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from xexdf.conventions.degrees import longitude_near
from xexdf.errors import InputError, warn
from xexdf.io.stations.options import listing
from xexdf.io.stations.readings import ALIASES
from xexdf.io.stations.site_table import far_apart, one_row_each
from xexdf.io.stations.table import cell_text
from xexdf.io.stations.vocabulary import fold, names_a_code

_SAME_SITE = 0.02  # degrees, about 2 km, which allows for rounding


def join_sites(stations: pd.DataFrame, rows: pd.DataFrame, *, must_match: bool) -> pd.DataFrame:
    """`stations` with the details in the site table `rows`, which take precedence over their own."""
    matches = _matches(stations, rows)
    if must_match and len(matches) < len(stations) and stations["longitude"].isna().all():
        matches = _by_another_code(stations, rows, len(matches)) or matches
    unplaced = [name for name in stations.index[stations["longitude"].isna()] if name not in matches]
    if must_match and len(unplaced) == len(stations):
        raise InputError(
            f"No station is in the site table: the measurements have {listing(stations.index, limit=4)}, and the site "
            f"table has {listing(rows.index.unique(), limit=4)}. Use one with the same codes or names, or name its "
            "column of them with columns={'station': ...}."
        )
    if unplaced:
        warn(f"The site table lacks {listing(unplaced)}, whose longitude and latitude are therefore NaN.")
    if not matches:
        return stations
    pairs = [(name, site) for name, sites in matches.items() for site in sites]
    candidates = pd.DataFrame(pairs, columns=["_name", "_site"]).join(rows[["longitude", "latitude"]], on="_site")
    if moved := far_apart(candidates.set_index("_name")):
        warn(f"The site table has several places for {moved}. The first was used; remove the rows that do not apply.")
    used = one_row_each(rows).loc[[sites[0] for sites in matches.values()]].set_axis(list(matches))
    used = used.drop(columns=ALIASES).dropna(axis=1, how="all").reindex(stations.index)
    own = {name: used[name].where(used[name].notna(), stations[name]) for name in used if name in stations}
    return stations.assign(**{**dict(used.items()), **own})


def _matches(stations: pd.DataFrame, rows: pd.DataFrame) -> dict[str, list[str]]:
    """The sites that each station may be. A site that only shares its name, and lies elsewhere, is another."""
    lookups = [(spell, _lookup(rows, spell)) for spell in (str, _loosely)]
    firsts = one_row_each(rows[["longitude", "latitude"]])
    places = dict(zip(firsts.index, firsts.to_numpy(dtype=float), strict=True))
    matches: dict[str, list[str]] = {}
    moved: list[object] = []
    namesakes: list[object] = []
    for name, details in stations.iterrows():
        aliases = details[ALIASES] if isinstance(details.get(ALIASES), tuple) else ()
        keys = [key for key in (name, *aliases, details.get("name")) if isinstance(key, str) and key]
        found = ((key, lookup[spell(key)]) for key in keys for spell, lookup in lookups if spell(key) in lookup)
        key, sites = next(found, ("", []))
        if key != name and key == details.get("name"):
            sites = [site for site in sites if site not in stations.index]  # another station has that site's code
        if sites and np.isfinite(details["longitude"]):
            apart = {site: _degrees_apart(places[site], details["longitude"], details["latitude"]) for site in sites}
            sites = [min(sites, key=lambda site: np.nan_to_num(apart[site], nan=np.inf))]
            if apart[sites[0]] > _SAME_SITE:
                (moved if key == name else namesakes).append(name)
                sites = sites if key == name else []
        if sites:
            matches[str(name)] = sites
    if moved:
        warn(f"The site table puts {listing(moved)} elsewhere than the measurements do, and its positions were used.")
    if namesakes:
        warn(f"The site table's namesakes of {listing(namesakes)} lie elsewhere, so they were not joined.")
    return matches


def _degrees_apart(place: np.ndarray, longitude: float, latitude: float) -> float:
    return np.hypot(longitude_near(place[0] - longitude) * np.cos(np.radians(latitude)), place[1] - latitude)


def _by_another_code(stations: pd.DataFrame, rows: pd.DataFrame, matched: int) -> dict[str, list[str]]:
    """The join on a further column that holds most of the stations' codes, and more than `matched`."""
    joins = {}
    for name, column in rows.drop(columns=ALIASES).items():
        if names_a_code(str(name)) or column.dtype.kind == "O":
            codes = {(_loosely(cell_text(cell)), site) for site, cell in column.items()}
            counts, sites = Counter(code for code, _ in codes), dict(codes)
            found = {own: [sites[code]] for own in stations.index if counts[code := _loosely(own)] == 1 and code}
            if len(found) > matched and 2 * len(found) >= len(stations):
                joins[str(name)] = found
    if not joins:
        return {}
    best = max(joins, key=lambda name: len(joins[name]))
    if rivals := [name for name, found in joins.items() if len(found) == len(joins[best]) and found != joins[best]]:
        mend = "Name the right one with columns={'station': ...}."
        raise InputError(f"The site table has the stations' codes both as {best!r} and as {rivals[0]!r}. {mend}")
    if not names_a_code(best):
        warn(f"The stations were found in the site table's {best!r}. If wrongly, pass columns={{'station': ...}}.")
    return joins[best]


def _lookup(rows: pd.DataFrame, spell: Callable[[str], str]) -> dict[str, list[str]]:
    """The sites that each code or name stands for. A site's own code outranks another's second code."""
    own: dict[str, list[str]] = {}
    other: dict[str, list[str]] = {}
    for site, aliases in rows[ALIASES].items():
        for lookup, key in [(own, site), *((other, alias) for alias in aliases)]:
            if spell(key) and site not in (sites := lookup.setdefault(spell(key), [])):
                sites.append(site)
    return other | own


def _loosely(key: str) -> str:
    """Ignore case, accents and punctuation, a number's added or lost zeros, and the X that R puts before it."""
    if number := re.fullmatch(r"X?0*(\d+)(?:\.0+)?", key):
        return number[1]
    return fold(re.sub(r"(?<=\d)\W+(?=\d)", "to", key))  # 1-23 is not 12-3
