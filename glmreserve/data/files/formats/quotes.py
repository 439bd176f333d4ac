"""Reading delimited rows so that a stray quotation mark swallows none of them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator

from glmreserve.data.files.cells.keys import is_key
from glmreserve.data.files.cells.numbers import is_amount
from glmreserve.errors import DataError


def records(data: bytes, separator: str) -> Iterator[list[str]]:
    """Yield the cells of each row. A quoted cell may hold line breaks, but not other rows."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    row = lines = 0
    try:
        for cells in reader:
            spans_lines, lines = reader.line_num > lines + 1, reader.line_num
            if spans_lines and any(_holds_rows(cell, separator, len(cells)) for cell in cells):
                raise csv.Error
            row += 1
            yield cells
    except csv.Error:
        raise DataError(
            f"Row {row + 1} has a quotation mark that is not closed, or a cell too long to be "
            "data. Close or remove it."
        ) from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Say whether a cell has a row's worth of separators, with keys and amounts between them."""
    if "\n" not in cell or cell.count(separator) < width - 1:
        return False
    pieces = [piece.strip() for piece in re.split(f"[\n{re.escape(separator)}]", cell)]
    return sum(is_key(piece) or is_amount(piece) for piece in pieces[:1000]) >= 2
