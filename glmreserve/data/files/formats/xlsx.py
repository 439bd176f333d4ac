"""The sheets of an .xlsx workbook, through openpyxl."""

from __future__ import annotations

import contextlib
import io
import re
import zipfile
from typing import TYPE_CHECKING

from glmreserve.data import limits
from glmreserve.data.files.formats import workbooks
from glmreserve.data.files.sheet import (
    UNSAVED,
    Area,
    Cell,
    Sheet,
    Unreadable,
    check_span,
    trimmed_row,
)

if TYPE_CHECKING:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.worksheet.worksheet import Worksheet

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
# openpyxl gives merged and hidden cells only to those who load a whole sheet into memory.
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*ref=\"([^\"]+)\"")
_HIDDEN = re.compile(rb"<(?:\w+:)?(row|col)\b([^>]* hidden=\"(?:1|true)\"[^>]*)>")
_NUMBER = re.compile(rb" (r|min|max)=\"(\d+)\"")


def sheets(data: bytes, wanted: str | int | None) -> list[Sheet]:
    """Return the sheet wanted, by name or position, or else every visible one."""
    with workbooks.opening("an .xlsx"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            workbooks.check_unpacked(archive)
        reader = _open(data, results=True)
        with contextlib.closing(reader.wb) as book:
            pages = book.worksheets
            names = [page.title for page in pages]
            visible = [page.sheet_state == "visible" for page in pages]
            return [
                _sheet(data, reader, pages[k]) for k in workbooks.chosen(names, visible, wanted)
            ]


def _open(data: bytes, *, results: bool) -> ExcelReader:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    reader.read()
    return reader


def _sheet(data: bytes, reader: ExcelReader, page: Worksheet) -> Sheet:
    parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    markup = reader.archive.read(parts[page.title])
    rows, empty_results = _rows(page)
    if _FORMULA.search(markup):
        stale = b'fullCalcOnLoad="1"' in reader.archive.read(reader.parser.workbook_part_name)
        with contextlib.closing(_open(data, results=False).wb) as source:
            _mark_unsaved(rows, source[page.title], empty_results, stale)
    merged = [Area.parse(place.decode()) for place in _MERGED.findall(markup)]
    hidden_rows, hidden_columns = _hidden(markup)
    return Sheet(
        [trimmed_row(row) for row in rows],
        page.title,
        merged=[area for area in merged if area],
        hidden_rows=hidden_rows,
        hidden_columns=hidden_columns,
        from_1904=reader.wb.epoch.year == 1904,
    )


def _hidden(markup: bytes) -> tuple[set[int], set[int]]:
    rows: set[int] = set()
    columns: set[int] = set()
    for tag, attributes in _HIDDEN.findall(markup) if b" hidden=" in markup else ():
        number = {name: int(value) for name, value in _NUMBER.findall(attributes)}
        if tag == b"row" and b"r" in number:
            rows.add(number[b"r"] - 1)
        elif tag == b"col":
            columns.update(range(number[b"min"] - 1, min(number[b"max"], limits.MAX_COLUMNS)))
    return rows, columns


def _rows(page: Worksheet) -> tuple[list[list[Cell]], set[tuple[int, int]]]:
    """Return the cells' values, and the places where a formula's result is empty text."""
    page.reset_dimensions()  # Many programs state them wrongly, which would cut cells off.
    rows: list[list[Cell]] = []
    empty_results, width = set(), 0
    for i, cells in enumerate(page.iter_rows()):
        row = [cell.value for cell in cells]
        for j, cell in enumerate(cells):
            if cell.data_type == "e":
                row[j] = Unreadable(repr(cell.value or "#ERROR"))
            elif cell.data_type == "str" and cell.value is None:
                empty_results.add((i, j))
        rows.append(row)
        width = max(width, len(row))
        if row:
            check_span(len(rows), width, page.title)
    return rows, empty_results


def _mark_unsaved(
    rows: list[list[Cell]], page: Worksheet, empty_results: set[tuple[int, int]], stale: bool
) -> None:
    """Mark formulas that no spreadsheet has worked out, which would pass for gaps or zeros."""
    page.reset_dimensions()
    places = [
        (i, j)
        for i, cells in enumerate(page.iter_rows())
        for j, cell in enumerate(cells)
        if cell.data_type == "f" and (i, j) not in empty_results
    ]
    # Some programs write 0 for every result, and ask for the workbook to be recalculated.
    placeholders = stale and all(rows[i][j] == 0 for i, j in places)
    for i, j in places:
        if rows[i][j] is None or placeholders:
            rows[i][j] = UNSAVED
