"""Bytes of unknown encoding, as UTF-8."""

import codecs
import re

from xexdf.errors import InputError
from xexdf.io.stations.options import NotATableError, Options

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "gbk", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256", "cp874"]
_ESCAPED_BYTES = re.compile("[\udc80-\udcff]+")


def to_utf8(data: bytes, label: str, options: Options) -> bytes:
    """`data` in UTF-8, with plain line ends and without a byte-order mark."""
    encoding = _marked_encoding(data) or options.encoding
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[len(codecs.BOM_UTF8) :], None
    if encoding:
        try:
            data = data.decode(encoding).removeprefix("\ufeff").encode()
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{label} is not {encoding} text ({error}). Pass the right encoding=.") from None
    top = data[:4096].replace(b"\0", b"")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", top)) > 2 + len(top) / 50:
        raise NotATableError(f"{label} is neither text nor a known kind of table. Save it as CSV, Excel or Parquet.")
    if not encoding and not data.isascii():
        data = _repaired(data, label, options)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    top = data[:200]
    even, odd = top[0::2].count(0), top[1::2].count(0)
    if max(even, odd) > len(top) / 3 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _repaired(data: bytes, label: str, options: Options) -> bytes:
    """Keep what is valid UTF-8, and read the rest in the likeliest code page. Only names can be affected."""
    try:
        data.decode()
        return data
    except UnicodeDecodeError:
        words = list(dict.fromkeys(re.findall(rb'[\x80-\xff][^,;\t\r\n"]{0,80}', data[: 2**22])))
    encoding = "cp1252"
    stray = [word for word in words if _ESCAPED_BYTES.search(word.decode(errors="surrogateescape"))]
    if any(re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xff]){2}", word) for word in stray):
        from charset_normalizer import from_bytes

        guess = from_bytes(b" ".join(words[:500]), cp_isolation=_OTHER_SCRIPTS).best()
        encoding = guess.encoding if guess else encoding
    if encoding != "cp1252" or re.search(rb"[\x80-\xaf\xb6-\xff]", b"".join(stray)):  # more than units and degrees
        options.note(label, f"not UTF-8, so read as {encoding}. If names look wrong, pass encoding=.")
    if encoding != "cp1252":
        return data.decode(encoding, errors="replace").encode()
    return _ESCAPED_BYTES.sub(_as_western, data.decode(errors="surrogateescape")).encode()


def _as_western(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
