"""The sheets of an .xls workbook, through xlrd."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

from glmreserve.data.files.formats import workbooks
from glmreserve.data.files.sheet import Area, Cell, Sheet, Unreadable, check_span, trimmed_row

if TYPE_CHECKING:
    import xlrd


def sheets(data: bytes, wanted: str | int | None) -> list[Sheet]:
    """Return the sheet wanted, by name or position, or else every visible one."""
    with workbooks.opening("an .xls"):
        book = workbooks.library("xlrd").open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        pages = book.sheets()
        visible = [page.visibility == 0 for page in pages]
        places = workbooks.chosen(book.sheet_names(), visible, wanted)
        return [_sheet(pages[place], book.datemode) for place in places]


def _sheet(page: xlrd.sheet.Sheet, datemode: int) -> Sheet:
    rows = [trimmed_row(_value(cell, datemode) for cell in row) for row in page.get_rows()]
    check_span(len(rows), max(map(len, rows), default=0), page.name)
    return Sheet(
        rows,
        page.name,
        merged=[Area(top, left, bottom, right) for top, bottom, left, right in page.merged_cells],
        hidden_rows={place for place, row in page.rowinfo_map.items() if row.hidden},
        hidden_columns={place for place, column in page.colinfo_map.items() if column.hidden},
        from_1904=datemode == 1,
    )


def _value(cell: xlrd.sheet.Cell, datemode: int) -> Cell:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return Unreadable(repr(xlrd.error_text_from_code.get(cell.value, "#ERROR")))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE:
        try:
            return xlrd.xldate_as_datetime(cell.value, datemode)
        except OverflowError:
            return Unreadable(f"{cell.value:g}, formatted as a date")
    whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
    return int(cell.value) if whole else cell.value
