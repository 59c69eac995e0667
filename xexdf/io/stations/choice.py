"""Choosing the columns or rows that hold the variable."""

import re
from collections.abc import Iterable

import numpy as np

from xexdf.conventions.species import PERIOD, species_of
from xexdf.errors import InputError
from xexdf.io.stations.options import NotMeasuredError, Options, SeveralVariablesError, listing
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.vocabulary import roles_of, without_unit

_PERIOD = re.compile(rf"(?<![a-z0-9])(?:{PERIOD})(?![a-z0-9])", re.IGNORECASE)
_AVERAGING = rf"(?:{PERIOD}|\d\d? ?h(?:ou)?r?|rolling|running|mean|average|avg|conc(?:entration)?)(?![a-z0-9])"
_SPECIES_WORD = re.compile(
    rf"(?<![a-z0-9])(?:{_AVERAGING}[ _-]+)*"
    r"(pm[ _]?(?:2[.,_p]?5|10|1)(?: particulates?)?|no2|nox|so2|o3|nh3|ozone|(?:nitrogen|sulphur) dioxide"
    rf"|(?-i:NO|CO)(?=[ _-]+{_AVERAGING}))"
    rf"(?![a-z0-9])(?:[ _,-]+{_AVERAGING}| ?\((?:{_AVERAGING} ?)+\))*",
    re.IGNORECASE,
)
_LOOK_ALIKE = re.compile(r"volatile|(?<![a-z])(?:aqi|index|count|capture|in pm)(?![a-z])", re.IGNORECASE)


def matching(names: Iterable[str], options: Options) -> list[str]:
    """The distinct `names` that stand for the variable. Its exact spelling, if present, comes first."""
    wanted = (options.variable or "").strip().casefold()
    names = list(dict.fromkeys(names))
    exact = [name for name in names if wanted and wanted in (name.casefold(), without_unit(name).casefold())]
    return exact + [
        name for name in names if name not in exact and options.species and species_of(name) == options.species
    ]


def choose(names: Iterable[str], label: str, options: Options) -> list[str]:
    """The spellings of the variable among `names`; with no variable given, they must all be one thing."""
    names = [name for name in dict.fromkeys(names) if name]
    if options.variable is not None:
        if found := matching(names, options):
            return found
        raise NotMeasuredError(f"{label} holds no {options.variable!r}. Pass variable= with one of {listing(names)}.")
    if len({species_of(name) or name.casefold() for name in names}) > 1:
        mend = f"Pass variable= with one of {listing(names)}."
        raise SeveralVariablesError(f"{label} holds several variables. {mend}", names)
    if not names:
        raise NotMeasuredError(f"{label} holds no column of measurements. Name one with variable=.")
    return names


def choose_one(names: Iterable[str], label: str, options: Options) -> str:
    found = choose(names, label, options)
    if len(found) > 1 and found[0].casefold() != (options.variable or "").strip().casefold():
        raise InputError(f"{label} holds the variable more than once. Pass variable= with one of {listing(found)}.")
    return found[0]


def with_parameter_role(table: Table) -> Table:
    """Find a column of pollutants by its cells, whatever its heading."""
    if table.find("parameter") is not None or any(map(species_of, table.names)):
        return table
    top = table.rows(np.r_[: min(len(table), 60), : len(table) : 1 + len(table) // 40])
    for column, name in enumerate(table.names[:40]):
        if not roles_of(name) and table[column].dtype.kind not in "fiubM":
            # "No", "CO" and "fine" are also an answer, a state and weather.
            words = [text for text in distinct(top[column])[1] if text[:1].isalpha() and not text.isalpha()]
            if any(map(species_of, words)):
                return table.pin(parameter=column)
    return table


def rows_of_variable(table: Table, parameter: int) -> tuple[Table, str | None]:
    """The rows whose `parameter` is the variable, and its name. Means over different periods are never mixed."""
    codes, texts = distinct(table[parameter])
    texts = [station_code(text) for text in texts]
    listed = [text for text in texts if text and text != table.names[parameter]]
    if not listed:
        return table, None
    table.used(parameter=parameter)
    chosen = choose(listed, table.label, table.options)
    periods = {name: "".join(_PERIOD.findall(name)).lower() for name in chosen}
    if len(set(periods.values())) > 1:
        is_exact = chosen[0].casefold() == (table.options.variable or "").strip().casefold()
        if not is_exact and all(periods.values()):
            raise InputError(
                f"{table.label} holds means over several periods. Pass one of {listing(chosen)} as variable=."
            )
        kept = [name for name in chosen if periods[name] == (periods[chosen[0]] if is_exact else "")]
        if not is_exact:
            others = listing(name for name in chosen if name not in kept)
            table.note(f"{kept[0]!r} was read, and not {others}. Pass variable= as the file spells it to choose.")
        chosen = kept
    return table.rows(np.isin(texts, chosen)[codes]), chosen[0]


def split_species(text: str) -> tuple[str | None, str]:
    """The one pollutant that is named within `text`, as in "Camden_PM2.5", and the rest of the text."""
    found = {species_of(word) for word in _SPECIES_WORD.findall(text)}
    if len(found) != 1 or _LOOK_ALIKE.search(text):
        return None, text
    return found.pop(), re.sub(r"\(\)|\[\]", "", _SPECIES_WORD.sub("", text)).strip(" _-:.,/|")


def hinted_species(table: Table) -> str | None:
    return split_species(table.title)[0] or split_species(table.stem)[0]


def station_code(text: str) -> str:
    """A code without the ".0" of a column of floats, or the marks that keep it text in a spreadsheet."""
    return re.sub(r"""^(?:(\d+)\.0+|="(.*)"|'([=+@-].*))$""", r"\1\2\3", text)


def station_in(stem: str) -> str:
    """The station that a file is named after: "MY1_2022" and "MY1_PM25_2023" are both MY1."""
    bare = re.sub(r"[ _-]+(?:19|20)\d\d(?:[_-]?\d\d){0,2}(?:[ _(-].*)?$", "", stem)
    return split_species(bare)[1] or stem
