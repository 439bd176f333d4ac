"""Text with commas, semicolons, tabs or bars between its cells."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import re
from typing import Any

from glmreserve.data.files.formats import large
from glmreserve.data.files.sheet import Sheet, trimmed_row
from glmreserve.errors import DataError

_SEPARATORS = "\t;|,"
_FIRST_ROWS = 2000
_LARGE_BYTES = 2**20


def sheets(data: bytes) -> list[Sheet]:
    """Return the file as each separator that it may use would split it, the likeliest first."""
    if not data or data.isspace():
        raise DataError("The file is empty.")
    lines = data[: 2**16].decode(errors="ignore").splitlines()
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    # Commas come last, since they also stand inside the numbers and text of the other kinds.
    likely = [mark for mark in _SEPARATORS if 2 * counts[mark] >= max(counts.values())]
    if stated := re.fullmatch(r'"?sep=(.)"?\1*', lines[0], re.IGNORECASE):
        likely = [stated[1]]
    found, errors = [], []
    for separator in likely:
        try:
            found.append(_sheet(data, separator))
        except DataError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _sheet(data: bytes, separator: str) -> Sheet:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    records = csv.reader(text, delimiter=separator, skipinitialspace=separator != " ")
    rows: list[list[Any]] = []
    width = 0
    try:
        for cells in itertools.islice(records, _FIRST_ROWS if len(data) > _LARGE_BYTES else None):
            if any(cell.count(separator) > 1 and _holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            rows.append(trimmed_row(cells))
            width = max(width, len(cells))
    except csv.Error:
        raise DataError(
            f"Row {len(rows) + 1} has a quotation mark that is not closed, or a cell too long to "
            "be data."
        ) from None
    whole = functools.partial(large.load, data, separator, width) if text.read(1) else None
    return Sheet(rows, separator=separator, whole=whole)


def _holds_rows(cell: str, separator: str) -> bool:
    """Say whether a cell has swallowed later rows, as one does after a stray quotation mark."""
    between = re.escape(separator)
    return bool(re.search(rf"\n.*\d{between}.*{between} ?-?\d", cell))
