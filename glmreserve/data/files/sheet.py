"""The rows of a file, whatever its format, before anything is made of them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import pandas as pd

from glmreserve.data import limits
from glmreserve.errors import DataError

# Text, a number, a date or an `Unreadable`; None if the cell is blank.
Cell: TypeAlias = Hashable

_INVISIBLE = re.compile("[\x00\u200b\u200e\u200f\ufeff]")
_CORNER = re.compile(r"\$?([A-Z]{0,3})\$?([1-9]\d{0,8})?")
_NO_END = 10**9


@dataclass(frozen=True)
class Unreadable:
    """A cell that should hold an amount and does not. It prints as what it holds."""

    description: str

    def __repr__(self) -> str:
        return self.description


UNSAVED = Unreadable("a formula with no saved result (open the workbook and save it again)")


class Area(NamedTuple):
    """A rectangle of cells, counted from 0, that stops short of `bottom` and `right`."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def parse(cls, text: str) -> Area | None:
        """Read "B4:L14", or whole columns or rows as in "B:L" and "4:14"."""
        corners = [_CORNER.fullmatch(part.strip()) for part in text.upper().split(":")]
        if len(corners) != 2 or not corners[0] or not corners[1]:
            return None
        (left, top), (right, bottom) = corners[0].groups(), corners[1].groups()
        area = cls(
            int(top) - 1 if top else 0,
            _column_number(left) - 1 if left else 0,
            int(bottom) if bottom else _NO_END,
            _column_number(right) if right else _NO_END,
        )
        named = (left or top) and (right or bottom)
        return area if named and area.top < area.bottom and area.left < area.right else None

    @property
    def rows(self) -> range:
        return range(self.top, self.bottom)

    @property
    def columns(self) -> range:
        return range(self.left, self.right)

    def __str__(self) -> str:
        first, last = column_letter(self.left), column_letter(self.right - 1)
        return f"{first}{self.top + 1}:{last}{self.bottom}"


@dataclass(frozen=True)
class Rest:
    """Two ways to the whole of a large file, of which only the first rows are at hand.

    `table` is quick: it loads a frame below a number of rows, keeping the given columns as text
    and reading the others with the given decimal mark. `sheet` reads every row.
    """

    table: Callable[[int, Collection[int], str | None], pd.DataFrame]
    sheet: Callable[[], Sheet]


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells, with what a workbook says about them."""

    rows: list[list[Cell]]
    name: str = ""
    separator: str | None = None
    rest: Rest | None = None
    merged: Sequence[Area] = ()
    hidden_rows: Collection[int] = ()
    hidden_columns: Collection[int] = ()
    from_1904: bool = False

    def frame(self, area: Area) -> pd.DataFrame:
        """Return an area's cells, with columns by position and rows by number in the file."""
        rows = [row[area.left : area.right] for row in self.rows[area.top : area.bottom]]
        rows = [[*row, *[None] * (len(area.columns) - len(row))] for row in rows]
        numbers = range(area.top + 1, area.top + 1 + len(rows))
        return pd.DataFrame(rows, index=numbers, columns=area.columns, dtype=object)


def check_span(rows: int, width: int, name: str = "") -> None:
    """Refuse a sheet as soon as it is seen to reach too far."""
    what = f"Sheet {name!r}" if name else "The file"
    if width > limits.MAX_COLUMNS:
        raise DataError(
            f"{what} has {width:,} columns in row {rows}; the limit is {limits.MAX_COLUMNS:,}."
        )
    if width * rows > limits.MAX_SHEET_CELLS:
        raise DataError(
            f"{what} spans more than the limit of {limits.MAX_SHEET_CELLS:,} cells by row {rows}. "
            "Save the table alone, as CSV."
        )


def cell_at(row: Sequence[Cell], position: int | None) -> Cell:
    return row[position] if position is not None and 0 <= position < len(row) else None


def trimmed(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    return (cell if cell.isprintable() else _INVISIBLE.sub("", cell)).strip() or None


def trimmed_row(cells: Iterable[Cell]) -> list[Cell]:
    row = [trimmed(cell) for cell in cells]
    while row and row[-1] is None:
        row.pop()
    return row


def column_letter(position: int) -> str:
    """Name a column as a spreadsheet does: A for position 0."""
    before, letter = divmod(position, 26)
    return (column_letter(before - 1) if before else "") + chr(ord("A") + letter)


def _column_number(letters: str) -> int:
    return 26 * _column_number(letters[:-1]) + ord(letters[-1]) - ord("A") + 1 if letters else 0
