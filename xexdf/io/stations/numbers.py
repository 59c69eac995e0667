"""Numbers, with either decimal mark and any grouping of thousands."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from xexdf.io.stations.options import listing
from xexdf.io.stations.table import EITHER_MARK, Table, distinct
from xexdf.prepare.codes import error_codes

_EMPTY = {"", "-", "--", "---", "–", ".", "?", "*", "na", "n/a", "#n/a", "<na>", "n.a.", "nd", "n.d."}
_EMPTY |= {"nan", "null", "none", "nil", "missing", "no data", "nodata"}
_COMMON_EMPTY = pa.array(["", "NA", "No data", "no data"])

_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_ACCOUNTING_MINUS = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")
_MARKED = re.compile(r"(.*\d) ?([^\d\s.,]{1,3})")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?", re.ASCII)


def is_empty(text: str) -> bool:
    return text.lower() in _EMPTY


def parse_number(text: str) -> tuple[float, str] | None:
    """The number in `text` and the decimal mark that it proves, if any. A lone mark is taken as a decimal mark."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if text.endswith((")", "-")) and (match := _ACCOUNTING_MINUS.fullmatch(text)):
        text = f"-{match[1] or match[2]}"
    if _PLAIN.fullmatch(text):
        mark = "" if EITHER_MARK.fullmatch(text) else "," if "," in text else "." if "." in text else ""
        return float(text.replace(",", ".")), mark
    if match := _GROUPED.fullmatch(text):
        return float(f"{match[1].replace(match[2], '')}.{match[4] or 0}"), match[3] or ""
    return None


def holds_numbers(table: Table, column: int) -> bool:
    """Whether a column is one of numbers, allowing for gaps and remarks."""
    return any(parse_number(text) for text in table.sample(column)) or any(
        parse_number(text) for text in distinct(table[column])[1]
    )


def read_values(table: Table, column: int, units: str | None = None, name: str | None = None) -> np.ndarray:
    """A column of measurements of `name`, with NaN for gaps and for the codes that stand for gaps."""
    values = read_numbers(table, column)
    given = table.options.missing
    if given is None:
        codes = error_codes(values, units, name)
    else:
        codes = np.array([number[0] for text in given if (number := parse_number(text))])
        codes = np.append(codes, codes.clip(-1e38, 1e38).astype(np.float32))  # off in the last digits after float32
    coded = np.isin(values, codes) | np.isinf(values) if codes.size else np.isinf(values)
    if coded.any():
        found = listing(np.unique(values[coded]).tolist(), limit=6)
        table.options.drop(f"codes for a gap or a fault ({found})", coded.sum())
        if given is None:
            table.note(f"{found} taken as missing. Pass missing= to choose the codes for missing values.")
        values[coded] = np.nan
    return values


def read_numbers(table: Table, column: int) -> np.ndarray:
    """A column as a new float array. Words become NaN; digits that are no number are refused."""
    cells = table[column]
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
    # Only a file that uses decimal commas can mean a thousand by 1.000.
    has_points = (table.separator == "," and not table.options.decimal) or _mark_of_file(table) != ","
    quick = _cast(cells) if has_points else None
    return _read_any_numbers(table, column) if quick is None else quick


def _cast(cells: pd.Series) -> np.ndarray | None:
    try:
        array = pa.array(cells)
        if not pa.types.is_decimal(array.type):
            array = pc.if_else(pc.is_in(array, _COMMON_EMPTY), None, array)
        # Through text, because a direct cast of decimals is off in the last digit.
        return np.require(array.cast(pa.string()).cast(pa.float64()), float, "W")
    except (pa.ArrowException, OverflowError):
        return None


def _read_any_numbers(table: Table, column: int) -> np.ndarray:
    codes, texts = distinct(table[column])
    values = np.full(len(texts), np.nan)
    marks, undecided, words, flagged = set(), [], [], []
    rejected = table.options.reject_flags
    for position, text in enumerate(texts):
        if is_empty(text) or text in (table.options.missing or ()):
            continue
        number = parse_number(text)
        if not number and (match := _MARKED.fullmatch(text)) and (number := parse_number(match[1])):
            if rejected is None:
                mend = f"has a mark after its number. Pass reject_flags=[{match[2]!r}] with the marks of bad readings."
                raise table.cell_error(column, codes == position, mend)
            if any(flag.casefold() in match[2].casefold() for flag in rejected if flag):
                flagged.append(position)
                continue
            text = texts[position] = match[1]
        if number:
            values[position] = number[0]
            marks.add(number[1])
            if EITHER_MARK.fullmatch(text):
                undecided.append(position)
        elif text.startswith("<") and (number := parse_number(text[1:].strip())):
            values[position] = number[0] / 2
            table.note("readings under a detection limit, such as '<2', were taken as half of that limit.")
        elif re.search(r"\d", text) and not text.startswith("#"):
            mend = f"is not a number. Correct it, or pass missing=[{text[:60]!r}] to leave it out."
            raise table.cell_error(column, codes == position, mend)
        else:
            words.append(text)
    if flagged:
        table.options.drop("readings with a rejected mark", np.isin(codes, flagged).sum())
    if words:
        table.options.drop("words in place of numbers", np.isin(texts, words)[codes].sum())
        table.note(f"text in place of numbers was taken as missing: {listing(words, limit=4)}.")
    if undecided:
        written = [texts[position][-4] for position in undecided]
        mark = (
            table.options.decimal
            or _only(marks)
            or _likely_mark(table, set(written), len(written) == np.isfinite(values).sum())
        )
        if not mark:
            mend = "may have a decimal mark or a thousands mark. Pass decimal=',' or decimal='.'."
            raise table.cell_error(column, codes == undecided[0], mend)
        grouped = [position for position, own in zip(undecided, written, strict=True) if own != mark]
        values[grouped] = np.round(values[grouped] * 1000)
    return values[codes]


def _likely_mark(table: Table, written: set[str], is_on_all: bool) -> str:
    """The decimal mark of a column with nothing like 1.5 to prove it, but with the marks `written` as in 1.500."""
    elsewhere = _mark_of_file(table)
    if written == {"."}:
        # Among decimal commas a point groups thousands, but hardly in every number of a column.
        return "." if elsewhere != "," else "" if is_on_all else ","
    if written == {","} and table.separator == ";":
        return "," if is_on_all or elsewhere == "," else ""
    return elsewhere if written == {elsewhere} or not is_on_all else ""


def _mark_of_file(table: Table) -> str:
    """The decimal mark that the caller names or that the top of the table proves, if any."""
    if table.options.decimal:
        return table.options.decimal
    top = table.cells.iloc[:20, :40].to_numpy(dtype=object).ravel()
    return _only({number[1] for cell in top if isinstance(cell, str) and (number := parse_number(cell.strip()))})


def _only(marks: set[str]) -> str:
    marks = marks - {""}
    return marks.pop() if len(marks) == 1 else ""
