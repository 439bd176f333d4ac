"""Opening a path or a file object, and telling its format from its first bytes."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import IO, AnyStr, TypeAlias, cast

from glmreserve.data import limits
from glmreserve.data.files.formats import decoding, delimited, ods, parquet, xls, xlsx
from glmreserve.data.files.sheet import Sheet
from glmreserve.errors import DataError, Notes

File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

_CHUNK_BYTES = 2**24
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Save the table as CSV or .xlsx",
}


class Source:
    """The contents of a file, from which its sheets are read when they are first wanted."""

    def __init__(self, file: File, encoding: str | None) -> None:
        data = _contents(file)
        if isinstance(data, str):
            data, encoding = data.encode(errors="replace"), "utf-8"
        for start, what in _OTHER_FORMATS.items():
            if data.startswith(start):
                raise DataError(f"The file is {what}.")
        self.notes = Notes()
        self._workbook = _workbook_reader(data)
        self._is_parquet = data.startswith(b"PAR1")
        is_text = not self.is_workbook and not self._is_parquet
        self._data = decoding.as_utf8(data, encoding, self.notes) if is_text else data
        self._read: dict[str | int | None, list[Sheet]] = {}

    @property
    def is_workbook(self) -> bool:
        return self._workbook is not None

    def sheets(self, wanted: str | int | None) -> list[Sheet]:
        """Return a workbook's sheets, or a text file as each likely separator would split it."""
        if wanted is not None and not self.is_workbook:
            raise DataError(f"sheet={wanted!r} is for a workbook, and this file is not one.")
        if not isinstance(wanted, str | int | None):
            raise DataError(f"sheet= is one name or position, not {wanted!r}.")
        if wanted not in self._read:
            if self._workbook:
                self._read[wanted] = self._workbook(self._data, wanted)
            elif self._is_parquet:
                self._read[wanted] = [parquet.sheet(self._data)]
            else:
                self._read[wanted] = delimited.sheets(self._data)
        return self._read[wanted]


def _workbook_reader(data: bytes) -> Callable[[bytes, str | int | None], list[Sheet]] | None:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return xls.sheets
    if data.startswith(b"PK\x03\x04"):
        # An archive ends with the names of its parts.
        return ods.sheets if b"META-INF/manifest.xml" in data[-(2**16) :] else xlsx.sheets
    return None


def _contents(source: File) -> bytes | str:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise DataError(
            f"Expected a path or an open file, not {type(source).__name__}. For a DataFrame use "
            "gr.Triangle."
        )
    try:
        if isinstance(source, str | os.PathLike):
            with open(os.path.expanduser(source), "rb") as file:
                return _within_limit(file)
        stream = getattr(source, "buffer", source) if source is sys.stdin else source
        return _within_limit(cast(IO[bytes], stream))
    except DataError:
        raise
    except UnicodeError:
        raise DataError("The file's text cannot be decoded. Open it in binary mode.") from None
    except (OSError, ValueError) as error:
        name = repr(os.fspath(source)) if isinstance(source, str | os.PathLike) else "the file"
        raise DataError(
            f"Cannot read {name}: {getattr(error, 'strerror', None) or error}."
        ) from None


def _within_limit(file: IO[AnyStr]) -> AnyStr:
    try:
        size = os.fstat(file.fileno()).st_size
    except (AttributeError, OSError):
        size = 0  # A stream shows its size only as it is read.
    chunks: list[AnyStr] = []
    taken = 0
    while max(size, taken) <= limits.MAX_FILE_BYTES:
        chunks.append(file.read(max(size - taken, _CHUNK_BYTES)))
        if not chunks[-1]:
            return chunks[0] if len(chunks) <= 2 else chunks[0][:0].join(chunks)
        taken += len(chunks[-1])
    raise DataError(
        f"The file is larger than the limit of {limits.MAX_FILE_BYTES / 2**20:,.0f} MiB. Keep only "
        "the columns needed."
    )
