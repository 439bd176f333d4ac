"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

from __future__ import annotations

import functools
import itertools
import re

from glmreserve.data.files.formats import large
from glmreserve.data.files.formats.quotes import records
from glmreserve.data.files.sheet import Cell, Rest, Sheet, check_span, trimmed_row
from glmreserve.errors import DataError

# Commas come last, since they also stand inside the numbers and text of the other kinds.
_SEPARATORS = "\t;|,"
_RARE_SEPARATORS = "& "
_FIRST_ROWS = 2000
_LARGE_BYTES = 2**20
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')


def sheets(data: bytes) -> list[Sheet]:
    """Return the file as each separator that it may use would split it, the likeliest first."""
    if not data or data.isspace():
        raise DataError("The file is empty.")
    lines = data[: 2**16].decode(errors="ignore").splitlines()
    most_rows = _FIRST_ROWS if len(data) > _LARGE_BYTES else None
    found, errors = [], []
    for separator in _likely_separators(lines):
        if separator == " ":
            _refuse_unaligned(lines)
        try:
            found.append(_sheet(data, separator, most_rows))
        except DataError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _likely_separators(lines: list[str]) -> list[str]:
    if stated := re.fullmatch(r'"?sep=(.)"?\1*', lines[0], re.IGNORECASE):
        return [stated[1]]
    filled = [line.strip(" ") for line in lines if line.strip()]
    counts = {mark: sum(mark in line for line in filled) for mark in _SEPARATORS + _RARE_SEPARATORS}
    most = max(counts[mark] for mark in _SEPARATORS)
    likely = [mark for mark in _SEPARATORS if 2 * counts[mark] >= most > 0]
    if 2 * most < len(filled):
        likely += [mark for mark in _RARE_SEPARATORS if 2 * counts[mark] >= len(filled)][:1]
    return likely or [","]


def _sheet(data: bytes, separator: str, most_rows: int | None) -> Sheet:
    source = records(data, separator)
    rows: list[list[Cell]] = []
    width = 0
    for cells in itertools.islice(source, most_rows):
        width = max(width, len(cells))
        check_span(len(rows) + 1, width)
        rows.append(trimmed_row(cells))
    if next(source, None) is None:
        return Sheet(rows, separator=separator)
    table = functools.partial(large.load, data, separator, width)
    every_row = functools.partial(_sheet, data, separator, None)
    return Sheet(rows, separator=separator, rest=Rest(table, every_row))


def _refuse_unaligned(lines: list[str]) -> None:
    """Refuse text in aligned columns that leaves a cell blank, since later ones would move left."""
    spans = [[cell.span() for cell in _SPACED_CELL.finditer(line)] for line in lines]
    longest = max(spans, key=len)
    ends = [end for _, end in longest]
    for number, (line, row) in enumerate(zip(lines, spans), 1):
        places = [ends.index(end) for _, end in row[1:] if end in ends]
        aligned = "  " in line.strip() and len(places) == len(row) - 1 > 0
        if aligned and not line.startswith(" " * ends[0]) and places[-1] > len(places):
            raise DataError(
                f"Row {number} leaves a cell blank, which spaces between cells cannot show. "
                "Write NA there, or save the table as CSV."
            )
