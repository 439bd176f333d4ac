"""Opening a path or a file object, and telling its format from its first bytes."""

from __future__ import annotations

import os
import sys
from typing import Any

from glmreserve.data import limits
from glmreserve.data.files.formats import decoding, delimited, parquet, xlsx
from glmreserve.data.files.sheet import Sheet
from glmreserve.errors import DataError, Notes

_CHUNK_BYTES = 2**24
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as plain .xlsx",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Save the table as CSV or .xlsx",
}


def open_sheets(source: Any, sheet: Any, encoding: str | None, notes: Notes) -> list[Sheet]:
    """Return a workbook's sheets, or a text file as each likely separator would split it."""
    data = _contents(source)
    if isinstance(data, str):
        data, encoding = data.encode(errors="replace"), "utf-8"
    if data.startswith(b"PK\x03\x04"):
        return xlsx.sheets(data, sheet)
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise DataError(f"The file is {what}.")
    if sheet is not None:
        raise DataError(f"sheet={sheet!r} is for a workbook, and this file is not one.")
    if data.startswith(b"PAR1"):
        return [parquet.sheet(data)]
    return delimited.sheets(decoding.as_utf8(data, encoding, notes))


def _contents(source: Any) -> bytes | str:
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(source, "read"):
        raise DataError(
            f"Expected a path or an open file, not {type(source).__name__}. For a DataFrame use "
            "gr.Triangle."
        )
    try:
        if is_path:
            with open(os.path.expanduser(source), "rb") as file:
                return _within_limit(file)
        return _within_limit(getattr(source, "buffer", source) if source is sys.stdin else source)
    except DataError:
        raise
    except UnicodeError:
        raise DataError("The file's text cannot be decoded. Open it in binary mode.") from None
    except (OSError, ValueError) as error:
        name = repr(os.fspath(source)) if is_path else "the file"
        raise DataError(
            f"Cannot read {name}: {getattr(error, 'strerror', None) or error}."
        ) from None


def _within_limit(file: Any) -> bytes | str:
    try:
        size = os.fstat(file.fileno()).st_size
    except (AttributeError, OSError):
        size = 0  # A stream shows its size only as it is read.
    chunks, taken = [], 0
    while max(size, taken) <= limits.MAX_FILE_BYTES:
        chunks.append(file.read(max(size - taken, _CHUNK_BYTES)))
        if not chunks[-1]:
            return chunks[0] if len(chunks) <= 2 else chunks[0][:0].join(chunks)
        taken += len(chunks[-1])
    raise DataError(
        f"The file is larger than the limit of {limits.MAX_FILE_BYTES / 2**20:,.0f} MiB. Keep only "
        "the columns needed, or load it with pandas and use Triangle.from_claims."
    )
