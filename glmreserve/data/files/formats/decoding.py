"""From the bytes of a text file, in any usual encoding, to UTF-8."""

from __future__ import annotations

import codecs

from glmreserve.errors import DataError, Notes

# UTF-32 comes first, since one of its marks begins with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    """Return the text in UTF-8, without a byte-order mark or NULs, and with Unix line ends."""
    encoding = encoding or _evident_encoding(data)
    if encoding or not data.isascii():
        data = _decoded(data, encoding, notes).encode(errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    start = data[:4096]
    if sum(0 < byte < 9 or 13 < byte < 26 for byte in start) > len(start) / 50:
        raise DataError("The file is not CSV or other delimited text, a workbook or Parquet.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"").removesuffix(b"\x1a")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(data: bytes, encoding: str | None, notes: Notes) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise DataError(f"There is no encoding {encoding!r}; try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            row = data.count(b"\n", 0, error.start) + 1
            raise DataError(f"Row {row} is not {encoding} text. Give another encoding=.") from None
    notes.add("The file is not UTF-8, and is read as Windows-1252; encoding overrides this.")
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # It differs from cp1252 in having no unassigned bytes.
