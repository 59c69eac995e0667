"""Validity flags and units of a column of measurements."""

import re

import numpy as np

from xexdf.conventions.units import (
    CONCENTRATION,
    check_magnitudes,
    conversion_factor,
    is_concentration,
    normalise_units,
)
from xexdf.errors import InputError
from xexdf.io.stations.numbers import is_empty, read_values
from xexdf.io.stations.options import Options, listing
from xexdf.io.stations.readings import Conventions
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.vocabulary import key_of, roles_of, unit_in, units_in

_BAD_WORD = re.compile(
    r"(?<![a-z])(?<!no.)(?<!not.)(?:invalid|not.?valid(?!ated)|suspect|bad|reject|missing|error|fault|fail|questionable)",
    re.IGNORECASE,
)
_GOOD_WORD = re.compile(
    r"|ok|true|y|yes|good.*|pass.*|(?:un|not )?(?:valid|verif|ratif|provis|prelim).*", re.IGNORECASE
)
# Only under a heading such as "valid" do 0 and "no" surely mean a bad reading.
_NOT_VALID = ("0", "-1", "-99", "false", "f", "no", "n")
_INVALID = ("1", "true", "t", "yes", "y")


def read_measurements(
    table: Table, column: int, flag: int | None, unit: int | None, conventions: Conventions, name: str | None = None
) -> tuple[np.ndarray, str | None]:
    """The valid values of a column of `name`, and their unit."""
    table.used(flag=flag, units=unit)
    stated = _stated_unit(table, column)
    flags = None if flag is None else distinct(table[flag])
    if unit is not None:
        codes, texts = distinct(table[unit])
        units = [stated if is_empty(text) else unit_in(text) or normalise_units(text) for text in texts]
    elif flags is not None:  # UK-AIR puts status and unit in one cell
        codes, units = flags[0], [unit_in(text) or stated for text in flags[1]]
    else:
        codes, units = np.zeros(1, dtype=int), [stated]
    usual = next(filter(None, (*units, table.options.units, conventions.units)), None)
    kind = usual and normalise_units(usual), name or table.options.variable
    if flag is None or flags is None:
        values = read_values(table, column, *kind)
    else:
        values = _unflagged(table, column, table.names[flag], flags, conventions, kind)
    return in_one_unit(values, codes, units, conventions.units, table.label, table.options)


def _stated_unit(table: Table, column: int) -> str | None:
    """The unit in a column's heading, under it or over it; else the only one that the titles state."""
    rows = [table.names, *table.below, *(row for row in table.above[::-1] if sum(map(bool, map(unit_in, row))) > 1)]
    own = next(filter(None, (unit_in(row[column]) for row in rows if column < len(row))), None)
    titled = units_in(table.title)
    return own or (titled.pop() if len(titled) == 1 else None)


def _unflagged(
    table: Table,
    column: int,
    heading: str,
    flags: tuple[np.ndarray, list[str]],
    conventions: Conventions,
    kind: tuple[str | None, str | None],
) -> np.ndarray:
    """The values whose flag is not rejected. The others are not even parsed."""
    codes, texts = flags
    given = table.options.reject_flags if table.options.reject_flags is not None else conventions.reject_flags
    wanted = {text.casefold() for text in (given if given is not None else _rejected_under(heading))}
    spellings = [{text, text.partition(" ")[0], text.removesuffix(".0")} for text in map(str.casefold, texts)]
    bad = np.array([bool(wanted & spelled) for spelled in spellings], dtype=bool)
    if given is None:
        bad |= np.array(list(map(is_bad_word, texts)), dtype=bool)
    if bad.any():
        rejected = bad[codes]
        values = np.full(len(table), np.nan)
        values[~rejected] = read_values(table.rows(~rejected), column, *kind)
        table.options.drop(f"rows flagged {listing(np.array(texts, dtype=object)[bad], limit=4)}", rejected.sum())
    else:
        values = read_values(table, column, *kind)
    if given is None:
        kept = [texts[code] for code in np.flatnonzero(np.bincount(codes, np.isfinite(values), len(texts)))]
        if len(kept) > 1 and not all(map(is_good_word, kept)):
            shown = listing(sorted(kept), limit=6)
            table.note(f"readings flagged {shown} were all kept. Pass reject_flags= with the flags of bad ones.")
    return values


def _rejected_under(heading: str) -> tuple[str, ...]:
    """The answers that reject a reading, if a flag column's heading asks whether it is valid, or whether invalid."""
    key = key_of(heading)
    return _INVALID if re.search("(?:in|not)valid", key) else _NOT_VALID * ("valid" in key)


def is_bad_word(flag: str) -> bool:
    """Whether a flag says in words that its reading is not to be used."""
    return _BAD_WORD.search(flag) is not None


def is_good_word(flag: str) -> bool:
    """Whether a flag says in words that its reading can be used, if only provisionally."""
    return _GOOD_WORD.fullmatch(flag) is not None


def in_one_unit(
    values: np.ndarray, codes: np.ndarray, stated: list[str | None], usual: str | None, label: str, options: Options
) -> tuple[np.ndarray, str | None]:
    """`values` in one unit, which for concentrations is ug m-3. `codes` gives each value's place in `stated`."""
    present = np.bincount(codes, np.isfinite(values) if len(codes) == len(values) else None, len(stated)) > 0
    known = list(dict.fromkeys(unit for unit, used in zip(stated, present, strict=True) if unit and used))
    given = normalise_units(options.units) if options.units else None
    if given and len(known) == 1 and known != [given]:
        if _is_credible(values, known[0]):
            _factor(known[0], given, label)
            options.note(label, f"read in {known[0]}, as the file states; units={options.units!r} was not used.")
        else:
            stated, known = [None] * len(stated), []
    default = known[0] if len(known) == 1 else given or usual or next(iter(known), None)
    if default is None or not present.any():
        return values, default
    target = CONCENTRATION if is_concentration(default) else default
    factors = np.array(
        [_factor(unit or default, target, label) if used else 1 for unit, used in zip(stated, present, strict=True)]
    )
    with np.errstate(over="ignore"):
        return (values if (factors == 1).all() else values * factors[codes]), target


def is_plausible(values: np.ndarray, units: str | None) -> bool:
    """Whether air can hold such concentrations."""
    try:
        check_magnitudes(values.ravel()[:: 1 + values.size // 100_000], units, "")
    except InputError:
        return False
    return True


def _is_credible(values: np.ndarray, unit: str) -> bool:
    return is_plausible(values, unit) and (is_concentration(unit) or unit_in(f"({unit})") is not None)


def _factor(source: str, target: str, label: str) -> float:
    try:
        return conversion_factor(source, target)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def ancillary_columns(table: Table, column: int) -> tuple[int | None, int | None]:
    """The flag and unit columns of a value column: named after it, next to it, or the table's only ones."""
    found: dict[str, int | None] = {}
    own = key_of(table.names[column])
    for role in ("flag", "units"):
        general = table.all_for(role)
        rests = {i: key_of(name).removeprefix(own).removesuffix(own) for i, name in enumerate(table.names) if own}
        named = [
            i
            for i, rest in rests.items()
            if rest != key_of(table.names[i]) and (role in roles_of(rest) or (role, rest) == ("flag", "q"))
        ]
        if len({key_of(table.names[i]) for i in general}) < len(general):  # one set after each value column
            after = range(column + 1, len(table.names))
            end = next((i for i in after if not roles_of(table.names[i]) & {"flag", "units"}), len(table.names))
            general = [i for i in general if column < i < end]
        found[role] = next(iter(named + general), None)
    return found["flag"], found["units"]
