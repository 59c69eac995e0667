"""Tables whose dates, hours or days of the month run across, and stacking them into long ones."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xexdf.io.stations.header import is_date
from xexdf.io.stations.numbers import holds_numbers
from xexdf.io.stations.table import Table
from xexdf.io.stations.vocabulary import roles_of
from xexdf.limits import check_size

_CLOCK_HEADING = re.compile(r"\d\d?:00(?::00)?")
_NUMBERED = re.compile(r"(\D*?)[ _.-]?(\d\d?)(?:\.0)?[ _.-]?(\D*)")
_HOUR_WORDS = {"", "h", "hr", "hour", "hora", "heure", "ora", "stunde", "uhr", "時", "时", "시"}


def date_columns(table: Table) -> list[int]:
    """The columns that are headed by dates. Eight digits under a time column are station codes."""
    dates = [column for column, name in enumerate(table.names) if is_date(name)]
    return dates if len(dates) > 1 and not (table.all_for("time") and table.names[dates[0]].isdigit()) else []


def hour_columns(table: Table) -> dict[int, str]:
    """The columns that are headed by the hours of a day, with the time of each."""
    clocks = {column: name for column, name in enumerate(table.names) if _CLOCK_HEADING.fullmatch(name)}
    if len(clocks) > 1:
        *_, before, last = clocks
        if int(clocks[last].partition(":")[0]) == 0 and int(clocks[before].partition(":")[0]) >= 12:
            clocks[last] = "24:00"  # as a spreadsheet shows it
        return clocks
    for word, numbers in _series(table).items():
        if word in _HOUR_WORDS and sorted(numbers.values()) in (list(range(24)), list(range(1, 25))):
            if list(numbers.values()) == [*range(1, 24), 0]:
                numbers = {column: number or 24 for column, number in numbers.items()}
            return {column: f"{number}:00" for column, number in numbers.items()} if word or _are_hours(table) else {}
    return {}


def day_columns(table: Table) -> dict[int, str]:
    """The columns that are headed by the days of a month, where rows give the year and the month."""
    if table.find("year") is None or table.find("month") is None or table.find("day") is not None:
        return {}
    for numbers in _series(table).values():
        if sorted(numbers.values()) == list(range(1, 32)) and holds_numbers(table, next(iter(numbers))):
            return {column: str(number) for column, number in numbers.items()}
    return {}


def _series(table: Table) -> dict[str, dict[int, int]]:
    """The columns with headings like H01, by the word beside the number."""
    series: dict[str, dict[int, int]] = {}
    for column, name in enumerate(table.names if len(table.names) > 24 else ()):
        if match := _NUMBERED.fullmatch(name.partition("//")[0]):
            series.setdefault((match[1] + match[3]).lower(), {})[column] = int(match[2])
    return series


def _are_hours(table: Table) -> bool:
    """Whether bare numbers are hours, since they may also be 24 stations."""
    time = table.find("time")
    stamps = [] if time is None else table.sample(time)
    if table.all_for("clock") not in ([], [time]) or any(
        re.search(r"(?:[1-9]\d?|0[1-9]):00(?!:00$)", t) for t in stamps
    ):
        return False
    if table.all_for("station") or table.options.stamp or {"0", "00"} & set(table.names):
        return True
    table.note("the columns 1 to 24 were taken as stations. If they are hours, pass stamp='end'.")
    return False


def melt(table: Table, across: dict[int, str], role: str) -> Table:
    """The columns `across` stacked as one of values, with their labels in a column that plays `role`."""
    flags = _flags_of(table, across)
    others = [column for column in range(len(table.names)) if column not in across and column not in flags]
    check_size("memory", 16 * len(table) * len(across) * (len(others) + 3), table.label, "Remove unused columns")
    rows = np.tile(np.arange(len(table)), len(across))
    stacked = replace(
        table,
        names=[table.names[column] for column in others],
        cells=table.cells[others].iloc[rows].set_axis(range(len(others)), axis=1),
        pinned={name: None if column is None else others.index(column) for name, column in table.pinned.items()},
        derived=tuple(others.index(column) for column in table.derived),
        below=[],
    )
    first, *_, last = (table.names[column] for column in across)
    table.options.found("Columns", f"values{' and their flags' * bool(flags)} = {first!r} to {last!r}")
    stacked = stacked.with_column(role, pd.Categorical(list(across.values())).repeat(len(table)))
    for name, columns in {"value": list(across), "flag": flags}.items():
        if columns:
            stacked = stacked.with_column(name, pd.concat([table[column] for column in columns]).array)
    return stacked


def _flags_of(table: Table, across: dict[int, str]) -> list[int]:
    """A flag column for each of `across`: the one with its number, as V01 is for H01, or the one after it."""
    series = list(_series(table).values())
    own = next((numbers for numbers in series if numbers.keys() == across.keys()), {})
    twins = [numbers for numbers in series if numbers is not own and list(numbers.values()) == list(own.values())]
    if twins:
        return list(twins[0])
    after = [column + 1 for column in across]
    if set(after) & set(across) or after[-1] == len(table.names):
        return []
    roles = [roles_of(table.names[column]) for column in after]
    is_text = not any(roles) and not any(holds_numbers(table, column) for column in after[:3])
    return after if is_text or all("flag" in own for own in roles) else []


def real_days(table: Table) -> Table:
    """A stacked table without the rows that pad short months to 31 days."""
    parts = {part: pd.to_numeric(table.texts(table.all_for(part)[0]), "coerce") for part in ("year", "month", "day")}
    months = table.texts(table.all_for("month")[0])
    if np.isnan(parts["month"]).any():
        named = pd.to_datetime([text[:3] for text in months], format="%b", errors="coerce").month
        parts["month"] = np.where(np.isnan(parts["month"]), named, parts["month"])
    firsts = pd.to_datetime(pd.DataFrame(parts | {"day": 1}), errors="coerce")
    return table.rows(~(parts["day"] > firsts.dt.days_in_month.to_numpy()))
