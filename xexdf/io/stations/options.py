"""What the caller asked for, and the findings and warnings gathered while answering."""

import codecs
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from xexdf.conventions.species import species_of
from xexdf.errors import InputError, warn
from xexdf.io.stations.vocabulary import ROLES
from xexdf.io.stations.zones import parse_zone

_CHOICES: dict[str, tuple[Any, ...]] = {
    "stamp": ("start", "end"),
    "dayfirst": (True, False),
    "decimal": (".", ","),
    "negative": ("keep", "zero", "missing"),
    "repeats": ("mean", "first", "last", "max", "error"),
}


class NotATableError(InputError):
    """A file is no station or site table at all, so that it can be passed over in a folder."""


class NotMeasuredError(InputError):
    """A table lacks the variable, which other tables may still hold."""


class NoDaysError(NotMeasuredError):
    """A table's samples all last longer than a day."""


class OnlySitesError(InputError):
    """The files list sites, and hold no measurements."""


class SeveralVariablesError(InputError):
    """The caller must choose among `names`."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.names = list(names)


@dataclass(frozen=True)
class Options:
    """The arguments of `read_stations`. None leaves a choice to the file and its format."""

    variable: str | None = None
    units: str | None = None
    timezone: str | None = None
    stamp: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] | None = None
    reject_flags: tuple[str, ...] | None = None
    negative: str | None = None
    repeats: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    crs: Any = None
    headings: set[str] = field(default_factory=set)  # of the tables met so far
    findings: dict[str, dict[str, None]] = field(default_factory=dict)  # by subject, what the files were taken to say
    dropped: Counter[str] = field(default_factory=Counter)  # how many readings, by reason
    _notes: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name}= must be one of {listing(choices)}, not {getattr(self, name)!r}.")
        for name in ("variable", "units", "timezone", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name}= must be one string, not {getattr(self, name)!r}.")
        if not isinstance(self.columns, Mapping) or not set(self.columns) <= set(ROLES):
            raise InputError(f"columns= must map roles to column names. The roles are {', '.join(ROLES)}.")
        if self.timezone is not None and parse_zone(self.timezone) is None:
            raise InputError(f"timezone={self.timezone!r} is unknown. Use a name like 'Europe/Rome', or 'UTC+1'.")
        try:
            codecs.decode(b"", self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"encoding={self.encoding!r} is unknown. Use a name like 'cp1252' or 'gbk'.") from None

    @property
    def species(self) -> str | None:
        return species_of(self.variable) if self.variable else None

    def note(self, where: str, message: str) -> None:
        """Keep a warning for later, so that a thousand files with one fault give one warning."""
        self._notes.setdefault(message, []).append(where)

    def found(self, subject: str, finding: str) -> None:
        """Keep what was understood, for `xexdf inspect`."""
        self.findings.setdefault(subject, {})[finding] = None

    def drop(self, reason: str, count: Any) -> None:
        """Count readings that are left out."""
        if count:
            self.dropped[reason] += int(count)

    def check_columns(self) -> None:
        """Refuse a name in `columns` that no table had."""
        known = {heading.casefold() for heading in self.headings}
        for role, name in self.columns.items():
            if str(name).strip().casefold() not in known:
                present = listing(sorted(self.headings))
                raise InputError(f"columns= names {name!r} as {role}, but the columns are {present}.")

    def warn_of_notes(self) -> None:
        for message, places in self._notes.items():
            warn(f"{listing(dict.fromkeys(places), limit=3, quote=False)}: {message}")


def as_texts(items: Any) -> tuple[str, ...] | None:
    """One item or several, as text."""
    if items is None:
        return None
    several = isinstance(items, Iterable) and not isinstance(items, str)
    return tuple(str(item) for item in (items if several else [items]))


def listing(items: Iterable[Any], limit: int = 12, quote: bool = True) -> str:
    """The first few of `items`, for a message."""
    everything = list(items)
    shown = ", ".join(repr(item)[:70] if quote else str(item) for item in everything[:limit])
    return shown + (f" and {len(everything) - limit} more" if len(everything) > limit else "")
