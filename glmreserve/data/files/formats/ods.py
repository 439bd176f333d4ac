"""The sheets of an OpenDocument workbook, through odfpy."""

from __future__ import annotations

import datetime as dt
import io
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING
from xml.parsers import expat

from glmreserve.data import limits
from glmreserve.data.files.formats import workbooks
from glmreserve.data.files.sheet import (
    UNSAVED,
    Area,
    Cell,
    Sheet,
    Unreadable,
    check_span,
    trimmed,
)

if TYPE_CHECKING:
    from odf.element import Element

_GROUPS = (
    *("table-row-group", "table-header-rows", "table-rows"),
    *("table-column-group", "table-header-columns", "table-columns"),
)


def sheets(data: bytes, wanted: str | int | None) -> list[Sheet]:
    """Return the sheet wanted, by name or position, or else every visible one."""
    with workbooks.opening("an .ods"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            workbooks.check_unpacked(archive)
            # odfpy passes over broken XML, and would return the rows before the break.
            expat.ParserCreate().Parse(archive.read("content.xml"), True)
        book = workbooks.library("odf.opendocument").load(io.BytesIO(data))
        hidden_styles = {
            _attribute(style, "name")
            for style in _children(book.automaticstyles, "style")
            for properties in _children(style, "table-properties")
            if _attribute(properties, "display") == "false"
        }
        from_1904 = any(
            _attribute(epoch, "date-value").startswith("1904")
            for settings in _children(book.spreadsheet, "calculation-settings")
            for epoch in _children(settings, "null-date")
        )
        pages = list(_children(book.spreadsheet, "table"))
        names = [_attribute(page, "name") for page in pages]
        visible = [_attribute(page, "style-name") not in hidden_styles for page in pages]
        return [_sheet(pages[k], from_1904) for k in workbooks.chosen(names, visible, wanted)]


def _attribute(element: Element, name: str) -> str:
    return next((value for (_, own), value in element.attributes.items() if own == name), "")


def _children(element: Element, *names: str) -> Iterator[Element]:
    """Yield the children with one of these names, looking inside groups of rows or columns."""
    for child in element.childNodes:
        name = getattr(child, "qname", ("", ""))[1]
        if name in names:
            yield child
        elif name in _GROUPS:
            yield from _children(child, *names)


def _placed(elements: Iterator[Element], axis: str) -> Iterator[tuple[range, Element]]:
    """Yield elements with the rows or columns that they fill; equal ones are stored once."""
    start = 0
    for element in elements:
        stop = start + int(_attribute(element, f"number-{axis}-repeated") or 1)
        yield range(start, stop), element
        start = stop


def _is_hidden(element: Element) -> bool:
    return _attribute(element, "visibility") in ("collapse", "filter")


def _sheet(page: Element, from_1904: bool) -> Sheet:
    name = _attribute(page, "name")
    rows: list[list[Cell]] = []
    merged: list[Area] = []
    hidden_rows: set[int] = set()
    width = 0
    for numbers, element in _placed(_children(page, "table-row"), "rows"):
        row: list[Cell] = []
        cells = _children(element, "table-cell", "covered-table-cell")
        for places, cell in _placed(cells, "columns"):
            if (value := _value(cell)) is None:
                continue
            width = max(width, places.stop)
            check_span(numbers.stop, width, name)
            row += [None] * (places.start - len(row)) + [value] * len(places)
            if (height := int(_attribute(cell, "number-rows-spanned") or 1)) > 1:
                merged.append(
                    Area(numbers.start, places.start, numbers.start + height, places.stop)
                )
        if row:
            rows += [[] for _ in range(len(rows), numbers.start)] + [list(row) for _ in numbers]
            hidden_rows.update(numbers if _is_hidden(element) else ())
    hidden_columns = {
        place
        for places, column in _placed(_children(page, "table-column"), "columns")
        if _is_hidden(column)
        for place in places[: limits.MAX_COLUMNS]
    }
    return Sheet(
        rows,
        name,
        merged=merged,
        hidden_rows=hidden_rows,
        hidden_columns=hidden_columns,
        from_1904=from_1904,
    )


def _value(cell: Element) -> Cell:
    from odf.teletype import extractText

    text = trimmed("\n".join(map(extractText, _children(cell, "p"))))
    kind = _attribute(cell, "value-type")
    formula = _attribute(cell, "formula")
    # A formula that fails is saved with the value 0 or "", and shows its error only as text.
    if formula and isinstance(text, str) and text.startswith(("#", "Err:")):
        return Unreadable(repr(text))
    if kind in ("float", "currency", "percentage"):
        number = float(_attribute(cell, "value"))
        return int(number) if number.is_integer() else number
    if kind == "date":
        return dt.date.fromisoformat(_attribute(cell, "date-value")[:10])
    unsaved = formula and not kind and not list(_children(cell, "p"))
    return UNSAVED if unsaved else text or trimmed(_attribute(cell, "string-value"))
