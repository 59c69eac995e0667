"""Dates and times of day, in the spellings that providers and spreadsheets use."""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from xexdf.conventions.steps import DAY, HOUR, NO_TIME
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.vocabulary import fold
from xexdf.io.stations.zones import offset_seconds

_EPOCH = dt.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30).toordinal()
_MONTH_NAMES = (
    "jan gen ene|feb fev|mar mrz|apr avr abr|may mai mag|jun juin giu|jul juil lug|aug aou ago|sep set|oct okt ott|nov|"
    "dec dez dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}

_CLOCK = re.compile(r"(\d{1,2})[:h.]([0-5]\d)(?:[:.]([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(.*)")
_RANGE_END = re.compile(r"(?:- |to |-(?=\d\d?:\d\d$)).*\d:\d\d.*")
_DATE_THEN_CLOCK = re.compile(r"(.{6,}?)(?:t|,? |_| - )(\d{1,2}[:h]\d\d.*|\d\d\.\d\d(?:\.\d\d)?)")
_DATE_THEN_HOUR = re.compile(r"(\d{4}-\d\d-\d\d)[t ](\d\d)")
_COMPACT = re.compile(
    r"((?:19|20|18(?=\d\d(?:0[1-9]|1[0-2])[0-3]\d$))\d\d|9999)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)?(\d\d)?(z)?)?"
)
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/. 年년]) ?(\d{1,2}) ?[-/. 月월] ?(\d{1,4})[.日일]?")
_PATTERN = re.compile(r"(?<![a-z])(yy|yyyy|aa|aaaa|dd|mm)\W?(dd|mm)\W?(yy|yyyy|aa|aaaa|dd)(?![a-z])")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")


class Moment(NamedTuple):
    """A stamp whose day and month are still as written."""

    year: int
    first: int  # the month, unless `either_order`
    second: int
    either_order: bool = False
    seconds: int | None = None
    offset: int | None = None


@dataclass(frozen=True)
class Stamps:
    """Times as the file's clock shows them, in seconds since 1970; NO_TIME where a cell is no date."""

    local: np.ndarray
    offset: np.ndarray | None = None  # seconds east of UTC; NaN where a stamp states none
    has_clock: bool = False
    ends_at_24: bool = False  # days end at 24:00 and none starts at 00:00, so the stamps close their intervals
    length: np.ndarray | None = None  # of each sample, in seconds; NaN where the table does not say
    dayfirst: bool | None = None  # the order that was read, where a date could have either


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> tuple[int, int | None] | None:
    """Seconds since midnight and the UTC offset of "13:00", "1:00 pm", "24:00:00" or "13:00+01:00"."""
    match = _CLOCK.fullmatch(text.lower())
    if match is None:
        return None
    hour, rest = int(match[1]), match[5]
    if match[4] and hour <= 12:
        hour = hour % 12 + (12 if match[4] == "p" else 0)
    seconds = hour * HOUR + int(match[2]) * 60 + round(float((match[3] or "0").replace(",", ".")))
    offset = offset_seconds(rest) if rest else None
    if seconds > DAY or (rest and offset is None and not _RANGE_END.fullmatch(rest)):
        return None
    return seconds, offset


@lru_cache(maxsize=2**16)  # each station's file repeats the same stamps
def parse_moment(text: str) -> Moment | None:
    if not 5 <= len(text) <= 80:
        return None
    day, _, rest = text.partition(" ")
    if rest[2:3] == ":" and (date := _plain_date(day)) and (clock := parse_clock(rest)):  # most stamps, and quickly
        return Moment(*date[:4], *clock)
    text = unicodedata.normalize("NFKC", text).lower().strip("#' ")
    if len(text) == 10 and text.endswith(".0") and text[:8].isdigit():  # 20220131 from a column of floats
        text = text[:8]
    if match := _COMPACT.fullmatch(text):
        text = f"{match[1]}-{match[2]}-{match[3]}"
        if match[4]:
            text += f" {match[4]}:{match[5] or '00'}:{match[6] or '00'}{match[7] or ''}"
    elif match := _DATE_THEN_HOUR.fullmatch(text):
        text += ":00"
    if not (match := _DATE_THEN_CLOCK.fullmatch(text)):
        return _parse_date(text) or _parse_count(text)
    date, clock = _parse_date(match[1]), parse_clock(match[2])
    return None if date is None or clock is None else Moment(*date[:4], *clock)


@lru_cache(maxsize=8192)
def _plain_date(text: str) -> Moment | None:
    return _parse_date(text) if len(text) >= 6 and text.isascii() and _NUMERIC.fullmatch(text) else None


@lru_cache(maxsize=8192)
def _parse_date(text: str) -> Moment | None:
    text = _WEEKDAY.sub("", text)
    if match := _NUMERIC.fullmatch(text):
        if len(match[1]) == 4:
            return Moment(int(match[1]), int(match[3]), int(match[4]))
        if len(match[4]) not in (2, 4):
            return None
        if match[2] == ".":  # dots always have the day first
            return Moment(_year(match[4]), int(match[3]), int(match[1]))
        return Moment(_year(match[4]), int(match[1]), int(match[3]), either_order=True)
    words = [fold(word) for word in re.findall(r"[^\W\d_]{3,}", text)]
    numbers = re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(numbers) != 2:
        return None
    month = _MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3])
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return Moment(_year(year), month, int(day)) if month and len(year) in (2, 4) and len(day) <= 2 else None


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else int(digits) + (1900 if int(digits) >= 69 else 2000)


def _parse_count(text: str) -> Moment | None:
    """A spreadsheet's serial day, or seconds or milliseconds since 1970."""
    if re.fullmatch(r"[1-6][0-9]{4}(?:[.,][0-9]+)?", text):
        seconds = round(float(text.replace(",", ".")) * 1440) * 60 + (_SPREADSHEET_EPOCH - _EPOCH) * DAY
        offset = None
    elif re.fullmatch(r"(?:[6-9][0-9]{8}|1[0-9]{9})(?:000|\.0+)?", text):
        seconds, offset = int(float(text)) // (1000 if float(text) > 1e11 else 1), 0
    else:
        return None
    date = dt.date.fromordinal(_EPOCH + seconds // DAY)
    return Moment(date.year, date.month, date.day, False, seconds % DAY or None, offset)


def read_stamps(table: Table, column: int, usual_dayfirst: bool | None, *, is_settled: bool = False) -> Stamps:
    """A column of dates, with or without times of day. Another column may have settled the order of day and month."""
    cells = table[column]
    if pd.api.types.is_datetime64_any_dtype(cells.dtype) and not isinstance(cells.dtype, pd.ArrowDtype):
        return stamps_of_index(pd.DatetimeIndex(cells))
    codes, texts = distinct(cells)
    if pattern := _PATTERN.search(table.names[column].lower()):
        texts = _as_headed(texts, pattern.groups())
        usual_dayfirst = {"dd": True, "mm": False}.get(pattern[1], usual_dayfirst)
    try:  # plain ISO 8601, which most large files use
        local = pa.array([text or None for text in texts], pa.string()).cast(pa.timestamp("s")).cast(pa.int64())
        return Stamps(np.asarray(local.fill_null(NO_TIME))[codes], has_clock=any(len(text) > 10 for text in texts))
    except pa.ArrowInvalid:
        moments = [parse_moment(text) for text in texts]
    dayfirst = bool(usual_dayfirst) if is_settled else _day_order(table, column, codes, moments, usual_dayfirst)
    local = np.array([_seconds(moment, dayfirst) for moment in moments], dtype=np.int64)
    offset = np.array([moment and moment.offset for moment in moments], dtype=np.float32)
    clocks = {moment.seconds for moment in moments if moment} - {None}
    stated = None if np.isnan(offset).all() else offset[codes]
    order = (
        dayfirst
        if any(moment and moment.either_order and moment.first != moment.second for moment in moments)
        else None
    )
    return Stamps(local[codes], stated, bool(clocks), DAY in clocks and 0 not in clocks, dayfirst=order)


def _as_headed(texts: list[str], parts: tuple[str, ...]) -> list[str]:
    """Dates that only their heading explains, as 210314 under "YYMMDD", in ISO form."""
    if len({part[0] for part in parts}) < 3:
        return texts
    digits = re.compile(r"[-/.]?".join(rf"(\d{{{len(part)}}})" for part in parts) + r"( .*)?")
    spelled = []
    for text in texts:
        match = digits.fullmatch(text.zfill(len("".join(parts))) if text.isdigit() else text)
        if match and (text.isdigit() or parts[2] == "dd"):
            found = {part[0].replace("a", "y"): number for part, number in zip(parts, match.groups(), strict=False)}
            text = f"{_year(found['y'])}-{found['m']}-{found['d']}{match[4] or ''}"
        spelled.append(text)
    return spelled


def stamps_of_index(index: pd.DatetimeIndex) -> Stamps:
    local, utc = (_rounded(times) for times in (index.tz_localize(None), index.tz_convert(None) if index.tz else index))
    offset = (local - utc).astype(np.float32) if index.tz else None
    return Stamps(local, offset, bool((local[local != NO_TIME] % DAY).any()))


def _rounded(index: pd.DatetimeIndex) -> np.ndarray:
    return (index.to_numpy().astype("datetime64[ms]") + np.timedelta64(500, "ms")).astype("datetime64[s]").view("i8")


def _seconds(moment: Moment | None, dayfirst: bool) -> int:
    if moment is None:
        return NO_TIME
    month, day = (moment.second, moment.first) if moment.either_order and dayfirst else (moment.first, moment.second)
    try:
        return (dt.date(moment.year, month, day).toordinal() - _EPOCH) * DAY + (moment.seconds or 0)
    except ValueError:
        return NO_TIME


def _day_order(table: Table, column: int, codes: np.ndarray, moments: list[Moment | None], usual: bool | None) -> bool:
    """Whether the day comes first: as the caller says, as the dates prove, or as the provider writes them."""
    if table.options.dayfirst is not None:
        return table.options.dayfirst
    unsure = {i: moment for i, moment in enumerate(moments) if moment and moment.either_order}
    firsts, years = ({moment[part] for moment in unsure.values()} for part in (1, 0))
    if len(firsts) < 3 and len(years) > 9:
        mend = "seems to start with a two-digit year. Write years in full, or pass dayfirst= if the year comes last."
        raise table.cell_error(column, codes == next(iter(unsure)), mend)
    day_first = sum(moment.first > 12 for moment in unsure.values())
    month_first = sum(moment.second > 12 for moment in unsure.values())
    if day_first or month_first:
        return day_first >= month_first  # a date in the other order is then refused as impossible
    differing = [i for i, moment in unsure.items() if moment.first != moment.second]
    # A provider's order is not trusted where only the other order gives consecutive days, as after a spreadsheet.
    runs = [
        _is_run({_seconds(moment, order) // DAY for moment in unsure.values()}) for order in (bool(usual), not usual)
    ]
    if differing and (usual is None or runs == [False, True]):
        mend = "could have the day or the month first. Pass dayfirst=True or dayfirst=False."
        raise table.cell_error(column, codes == differing[0], mend)
    return bool(usual)


def _is_run(days: set[int]) -> bool:
    return bool(days) and max(days) - min(days) == len(days) - 1


def read_clock(table: Table, column: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Seconds since midnight (NaN where a cell is no time of day), and any UTC offsets."""
    codes, texts = distinct(table[column])
    texts = [text.strip("'") for text in texts]
    counts = [float(text.replace(",", ".")) if re.fullmatch(r"\d{1,4}([.,]\d+)?", text) else np.nan for text in texts]
    numbers = np.array(counts)
    known = numbers[np.isfinite(numbers)]
    if known.size and known.max() <= 1 and (known % 1).any():  # a spreadsheet's fractions of a day
        seconds = np.round(numbers * 1440) * 60
    elif (known > 24).sum() > known.size / 2:  # 0100 to 2400
        seconds = np.where(numbers % 100 < 60, numbers // 100 * HOUR + numbers % 100 * 60, np.nan)
    else:
        seconds = np.where(numbers % 1 == 0, numbers * HOUR, np.nan)
    seconds[seconds > DAY] = np.nan
    offset = np.full(len(texts), np.nan, dtype=np.float32)
    for position in np.flatnonzero(np.isnan(seconds)):
        if clock := parse_clock(re.sub(r"^h?(\d\d?)h?(?= ?[ap]m$|$)", r"\1:00", texts[position].lower())):
            seconds[position], offset[position] = clock[0], np.nan if clock[1] is None else clock[1]
    return seconds[codes], None if np.isnan(offset).all() else offset[codes]
