"""A table as it stands in a file, before any of its cells is interpreted."""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pandas as pd

from xexdf.errors import InputError
from xexdf.io.stations.options import Options, listing
from xexdf.io.stations.vocabulary import key_of, rank_in

# A mark that could be a decimal mark or group thousands, as in 1.234 and 1,234.
EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\ufeff\u200b]")


@dataclass(frozen=True)
class Table:
    """Columns go by position, because files repeat names. The index of `cells` holds line numbers."""

    label: str  # names the table in messages
    stem: str  # the name of its file or sheet, which may be all that names the station
    names: list[str]
    cells: pd.DataFrame
    options: Options
    above: list[list[str]] = field(default_factory=list)  # titles and site details over the header
    below: list[list[str]] = field(default_factory=list)  # units and the like, between header and data
    pinned: dict[str, int | None] = field(default_factory=dict)  # roles that the format has settled
    separator: str = ""
    derived: tuple[int, ...] = ()  # columns that the reader added

    def __post_init__(self) -> None:
        self.options.headings.update(name for column, name in enumerate(self.names) if column not in self.derived)

    def __getitem__(self, column: int) -> pd.Series:
        return self.cells[column]

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def title(self) -> str:
        return " ".join(cell for row in self.above for cell in row if cell)

    def all_for(self, role: str) -> list[int]:
        """The columns that can play `role`, best first."""
        if (chosen := self.options.columns.get(role)) is not None:
            named = [i for i, name in enumerate(self.names) if name.casefold() == str(chosen).strip().casefold()]
            if named:
                return named
        if role in self.pinned:
            return [column for column in [self.pinned[role]] if column is not None]
        ranks = {column: rank_in(role, name) for column, name in enumerate(self.names)}
        return [column for _, column in sorted((rank, column) for column, rank in ranks.items() if rank is not None)]

    def find(self, role: str) -> int | None:
        return next(iter(self.all_for(role)), None)

    def named(self, *keys: str) -> int | None:
        """The column with the first of `keys` that is present."""
        present = [key_of(name) for name in self.names]
        return next((present.index(key) for key in keys if key in present), None)

    def has(self, *keys: str) -> bool:
        return all(self.named(key) is not None for key in keys)

    def pin(self, **roles: int | None) -> Self:
        return replace(self, pinned=self.pinned | roles)

    def with_column(self, role: str, values: Any) -> Self:
        """Add a column that plays `role`."""
        cells = self.cells.copy(deep=False)
        cells[len(self.names)] = values
        wider = replace(self, names=[*self.names, role], cells=cells, derived=(*self.derived, len(self.names)))
        return wider.pin(**{role: len(self.names)})

    def rows(self, keep: np.ndarray) -> Self:
        """The rows picked by a mask or by positions."""
        return self if keep.dtype == bool and keep.all() else replace(self, cells=self.cells.iloc[keep])

    def texts(self, column: int) -> np.ndarray:
        codes, texts = distinct(self[column])
        return np.array(texts, dtype=object)[codes]

    def sample(self, column: int) -> list[str]:
        """Some cells that are not empty, from all through a column."""
        cells = self[column]
        for picked in (cells.iloc[:: 1 + len(cells) // 40], cells):
            if texts := [text for text in distinct(picked)[1] if text]:
                return texts[:40]
        return []

    def note(self, message: str) -> None:
        self.options.note(self.label, message)

    def leave_out(self, what: str, count: Any, mend: str = "") -> None:
        """Count and report readings that are dropped."""
        if count:
            self.options.drop(what, count)
            self.note(f"{what} were left out. {mend}".strip())

    def used(self, **roles: int | None) -> None:
        """Record the columns that were read."""
        for role, column in roles.items():
            if column is not None and column not in self.derived:
                self.options.found("Columns", f"{role} = {self.names[column]!r}")

    def error(self, message: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.label}: {message}")

    def cell_error(self, column: int, faulty: np.ndarray, message: str) -> InputError:
        """An error about the first of the `faulty` rows."""
        row = int(np.argmax(faulty))
        place = f"{self.label}, line {self.cells.index[row]}, column {self.names[column]!r}"
        return InputError(f"{place}: {cell_text(self[column].iloc[row])[:60]!r} {message}")

    def lacks(self, role: str, kind: type[InputError] = InputError) -> InputError:
        mend = f"Name it with columns={{{role!r}: ...}}."
        return self.error(f"no {role} column was found among {listing(self.names)}. {mend}", kind)


def distinct(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """The distinct cells as text, and each row's position among them, so that each is interpreted once."""
    try:
        codes, uniques = pd.factorize(cells, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # cells that hold lists or records
        codes, uniques = pd.factorize(cells.map(str), use_na_sentinel=False)
    is_text = uniques.dtype.kind == "U" or isinstance(uniques.dtype, pd.StringDtype)
    spelled = (uniques.to_numpy() if is_text else uniques).tolist()  # Arrow's own list is made cell by cell
    return codes, spelled if _are_tidy(spelled) else [cell_text(cell) for cell in spelled]


def _are_tidy(cells: list[Any]) -> bool:
    """Whether `cell_text` would leave every cell as it is, which one look at them all shows far sooner."""
    if set(map(type, cells)) != {str}:
        return False
    joined = f" {' '.join(cells)} "
    return joined.isascii() and joined.isprintable() and "  " not in joined


def cell_text(cell: Any) -> str:
    """Any cell as tidy text; empty if it is missing."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        if not (cell.isascii() and cell.isprintable()):
            cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
        return " ".join(cell.split())
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating | Decimal):
        text = repr(float(cell)).removesuffix(".0")
        return text + "0" if EITHER_MARK.fullmatch(text) else text
    if isinstance(cell, dt.datetime):
        if dt.date(1899, 12, 31) <= cell.date() <= dt.date(1900, 1, 1):  # how a spreadsheet holds 24:00
            return f"{24 * (cell.year - 1899) + cell.hour}:{cell:%M:%S}"
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
