"""The sheets of an .xlsx workbook."""

from __future__ import annotations

import contextlib
import io
import re
import zipfile
from typing import Any

from glmreserve.data import limits
from glmreserve.data.files.sheet import Sheet, Unreadable, trimmed_row
from glmreserve.data.parsing.columns import match_name
from glmreserve.errors import DataError, listed, quietly

_UNSAVED = Unreadable("a formula with no saved result (open the workbook and save it again)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def sheets(data: bytes, wanted: Any) -> list[Sheet]:
    """Return the sheet wanted, by name or position, or else every visible one."""
    try:
        with quietly():
            return _sheets(data, wanted)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zip, XML or openpyxl, in any way.
        raise DataError(
            "The file is not an .xlsx workbook, or is damaged. Save it again as .xlsx or CSV."
        ) from error


def _sheets(data: bytes, wanted: Any) -> list[Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        if size > limits.MAX_WORKBOOK_BYTES:
            raise DataError(
                f"The workbook unpacks to {size / 2**20:,.0f} MiB; the limit is "
                f"{limits.MAX_WORKBOOK_BYTES / 2**20:,.0f}. Save the table as CSV."
            )
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        formulas = any(_FORMULA.search(archive.read(name)) for name in parts if "sheet" in name)
        stale = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in parts if "book" in name)
    found = []
    with contextlib.closing(_open(data, results=True)) as book:
        for page in _chosen(book.worksheets, wanted):
            rows, empty_results = _rows(page)
            if formulas:
                with contextlib.closing(_open(data, results=False)) as source:
                    _mark_unsaved(rows, source[page.title], empty_results, stale)
            found.append(Sheet([trimmed_row(row) for row in rows], page.title))
    return found


def _open(data: bytes, *, results: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )


def _chosen(pages: list[Any], wanted: Any) -> list[Any]:
    if wanted is None:
        return [page for page in pages if page.sheet_state == "visible"]
    names = [page.title for page in pages]
    if (name := match_name(wanted, names)) is not None:
        return [pages[names.index(name)]]
    if isinstance(wanted, int) and 0 <= wanted < len(pages):
        return [pages[wanted]]
    raise DataError(f"There is no sheet {wanted!r}; the sheets are {listed(map(repr, names), 20)}.")


def _rows(page: Any) -> tuple[list[list[Any]], set[tuple[int, int]]]:
    """Return the cells' values, and the places where a formula's result is empty text."""
    page.reset_dimensions()  # Many programs state them wrongly, which would cut cells off.
    rows: list[list[Any]] = []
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
        if row and width * len(rows) > limits.MAX_SHEET_CELLS:
            raise DataError(
                f"Sheet {page.title!r} spans more than the limit of {limits.MAX_SHEET_CELLS:,} "
                f"cells by row {i + 1}. Clear what lies outside the table, or save it as CSV."
            )
    return rows, empty_results


def _mark_unsaved(
    rows: list[list[Any]], page: Any, empty_results: set[tuple[int, int]], stale: bool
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
            rows[i][j] = _UNSAVED
