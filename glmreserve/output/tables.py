"""CSV, JSON and workbooks: numbers stay numbers, and text stays text."""

from __future__ import annotations

import csv
import io
import itertools
import json
import numbers
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

import glmreserve
from glmreserve.data.display import number_format
from glmreserve.output.document import Document

_LONGEST_SHEET_NAME = 31


def plain(value: Any) -> Any:
    """Return a bool, int, float, str or None."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if np.isfinite(float(value)) else None
    return None if value is None or value is pd.NA or value is pd.NaT else str(value)


def rows_of(table: pd.DataFrame) -> list[list[Any]]:
    """Return a header and the rows, each starting with its labels."""
    columns = [
        " ".join(map(str, name)) if isinstance(name, tuple) else name for name in table.columns
    ]
    # A column keeps its own name; the row labels give way.
    names = _distinct([*columns, *(name or "name" for name in table.index.names)])
    head = [*names[len(columns) :], *names[: len(columns)]]
    keys = table.index if table.index.nlevels > 1 else [(key,) for key in table.index]
    body = [[*key, *row] for key, row in zip(keys, table.astype(object).to_numpy())]
    return [[plain(value) for value in row] for row in (head, *body)]


def _distinct(names: Iterable[Hashable]) -> list[Hashable]:
    """Number the names that repeat an earlier one: name, name 2, name 3."""
    found: dict[str, Hashable] = {}
    for name in names:
        numbered = (f"{name} {number}" for number in itertools.count(2))
        free = next(own for own in itertools.chain([name], numbered) if str(own) not in found)
        found[str(free)] = free
    return list(found.values())


def as_csv(document: Document) -> str:
    def inert(value: Any) -> Any:
        # A spreadsheet would run text that starts like a formula.
        return (
            f"'{value}"
            if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
            else value
        )

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [map(inert, row) for row in rows_of(document.main)]
    )
    return text.getvalue()


def as_json(document: Document) -> str:
    def records(table: pd.DataFrame) -> list[dict[str, Any]]:
        head, *body = rows_of(table)
        return [dict(zip(map(str, head), row)) for row in body]

    summary = document.summary
    content = {
        "title": document.heading,
        "result": summary.title,
        "version": glmreserve.__version__,
        "settings": {name: plain(value) for name, value in summary.settings.items()},
        "tables": {title: records(table) for title, table in summary.tables.items()},
        "notes": list(summary.notes),
        "warnings": document.warnings,
    }
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def as_workbook(document: Document) -> bytes:
    from openpyxl import Workbook

    summary, book = document.summary, Workbook()
    book.remove(book.active)
    data = {f"Data {title}": table for title, table in document.data.items()}
    for title, table in {**summary.tables, **data}.items():
        _add_sheet(book, title, rows_of(table), labels=table.index.nlevels)
    about = [["title", document.heading], ["version", glmreserve.__version__]]
    about += [[name, plain(value)] for name, value in summary.settings.items()]
    about += [["note", note] for note in summary.notes]
    about += [["warning", warning] for warning in document.warnings]
    _add_sheet(book, "About", [*about, ["result", summary.title]], labels=2)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", lambda found: repr(found[0])[1:-1], text)


def _sheet_name(title: str, taken: Iterable[str]) -> str:
    """Fit a title to a sheet's name, keeping both its ends, and unlike any name taken."""
    name = re.sub(r"[\\/*?:\[\]']", "", _printable(title)) or "Table"
    if len(name) > _LONGEST_SHEET_NAME:
        name = re.sub(r" \([^()]*\)$", "", name)
    used = {other.lower() for other in taken}
    suffixes = itertools.chain([""], (f" {number}" for number in itertools.count(2)))
    names = (_shortened(name, _LONGEST_SHEET_NAME - len(suffix)) + suffix for suffix in suffixes)
    return next(own for own in names if own.lower() not in used)


def _shortened(text: str, length: int) -> str:
    if len(text) <= length:
        return text
    start = (length - 1) // 2
    end = length - 1 - start
    return f"{text[:start]}\u2026{text[-end:]}"


def _add_sheet(book: Any, title: str, rows: list[list[Any]], labels: int) -> None:
    from openpyxl.styles import Font

    sheet = book.create_sheet(_sheet_name(title, book.sheetnames))
    for j, column in enumerate(zip(*rows), 1):
        spec = number_format([value for value in column[1:] if isinstance(value, int | float)])
        digits = int(spec[-2]) if spec.endswith("f") else None
        for i, value in enumerate(column, 1):
            cell = sheet.cell(i, j, _printable(value) if isinstance(value, str) else value)
            if isinstance(value, str):
                cell.data_type = "s"
                cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
            if i == 1:
                cell.font = Font(bold=True)
            elif j > labels and digits is not None:
                cell.number_format = "#,##0" + ("." + "0" * digits) * bool(digits)
        longest = max((len(value) for value in column if isinstance(value, str)), default=0)
        sheet.column_dimensions[cell.column_letter].width = min(max(longest + 2, 15), 90)
    sheet.freeze_panes = "A2"
