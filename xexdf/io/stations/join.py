"""Joining stations to a site table, by code or by name."""

import re
from collections.abc import Callable

import pandas as pd

from xexdf.errors import InputError, warn
from xexdf.io.stations.options import listing
from xexdf.io.stations.readings import ALIASES
from xexdf.io.stations.site_table import far_apart, one_row_each
from xexdf.io.stations.vocabulary import fold


def join_sites(stations: pd.DataFrame, rows: pd.DataFrame, *, must_match: bool) -> pd.DataFrame:
    """`stations` with the details in the site table `rows`, which take precedence over their own."""
    lookups = [(spell, _lookup(rows, spell)) for spell in (str, _loosely)]
    matches: dict[str, list[str]] = {}
    for name, details in stations.iterrows():
        aliases = details[ALIASES] if isinstance(details.get(ALIASES), tuple) else ()
        keys = [key for key in (name, *aliases, details.get("name")) if isinstance(key, str) and key]
        found = next((lookup[spell(key)] for key in keys for spell, lookup in lookups if spell(key) in lookup), None)
        if found:
            matches[str(name)] = found
    unplaced = [name for name in stations.index[stations["longitude"].isna()] if name not in matches]
    if must_match and len(unplaced) == len(stations):
        raise InputError(
            f"No station is in the site table: the measurements have {listing(stations.index, limit=4)}, and the site "
            f"table has {listing(rows.index.unique(), limit=4)}. Use one with the same codes or names."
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
