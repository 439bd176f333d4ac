"""A table found in a sheet, and the cells that no table has claimed yet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import is_key
from glmreserve.data.files.cells.numbers import is_amount
from glmreserve.data.files.sheet import Area, Cell, Sheet, cell_at
from glmreserve.data.parsing.columns import match_name


class Likeness(IntEnum):
    """How plainly a table is a triangle. Of several tables the plainest is read."""

    DOUBTFUL = 0  # It lacks a header, its rows are not periods, or its title speaks of ratios.
    SQUARE = 1
    TRIANGLE = 2


@dataclass(frozen=True, eq=False)
class Block:
    """One table of a sheet. Columns go by their positions in the sheet.

    A wide table has `ages`, and an `origin` column unless its rows are unlabelled. A table that
    is not `headed` has made-up headings. `titles` are the lines above it, the nearest first.
    """

    sheet: Sheet
    area: Area
    header: Sequence[Cell]
    likeness: Likeness
    headed: bool = True
    ages: Sequence[int] = ()
    origin: int | None = None
    titles: Sequence[str] = ()

    @property
    def body(self) -> Area:
        return Area(self.area.top + self.headed, *self.area[1:])

    @property
    def corner(self) -> str:
        """The text in a wide table's header, up to its first age."""
        cells = self.header[: self.ages[0] + 1] if self.ages else ()
        return " ".join(cell for cell in cells if isinstance(cell, str))

    @property
    def captions(self) -> list[str]:
        """All that may say what a wide table holds, the nearest first."""
        return [self.corner, *self.titles, self.sheet.name]

    @property
    def title(self) -> str:
        plain = [text for text in self.titles if not headings.names_a_key(text)]
        return plain[0][:60] if plain else ""

    @property
    def place(self) -> str:
        return self.located(self.area)

    def located(self, area: Area) -> str:
        """Spell an area of this table's sheet as the option `range` takes it."""
        return f"{self.sheet.name}!{area}" if self.sheet.name else str(area)

    def has_heading(self, name: str) -> bool:
        return match_name(name, self.header) is not None

    def __str__(self) -> str:
        return f"{self.area} ({self.title!r})" if self.title else str(self.area)


class Canvas:
    """A copy of a sheet's cells, from which each table is erased once it is found."""

    def __init__(self, sheet: Sheet, within: Area | None = None) -> None:
        self.sheet = sheet
        self.rows = [list(row) for row in sheet.rows[: within.bottom if within else None]]
        if within:
            self.rows = [row[: within.right] for row in self.rows]
            self.erase(Area(0, 0, within.top, within.right))
            self.erase(Area(0, 0, within.bottom, within.left))

    def at(self, row: int, column: int | None) -> Cell:
        return cell_at(self.rows[row], column) if 0 <= row < len(self.rows) else None

    def cells(self, row: int, columns: range) -> list[Cell]:
        """Return the filled cells of part of a row."""
        part = self.rows[row][columns.start : columns.stop] if 0 <= row < len(self.rows) else []
        return [cell for cell in part if cell is not None]

    def column(self, position: int, rows: Sequence[int]) -> list[Cell]:
        """Return the filled cells of part of a column."""
        return [cell for row in rows if (cell := self.at(row, position)) is not None]

    def erase(self, area: Area) -> None:
        for row in self.rows[area.top : area.bottom]:
            row[area.left : area.right] = [None] * len(row[area.left : area.right])
            while row and row[-1] is None:
                row.pop()

    def heads_a_table(self, row: int, columns: range) -> bool:
        """Say whether a row that follows a blank one has headings over the numbers beneath."""
        if self.cells(row - 1, columns) or row + 1 >= len(self.rows):
            return False
        part = slice(columns.start, columns.stop)
        return are_headings(self.rows[row][part], self.rows[row + 1][part])


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and not is_key(cell) and not is_amount(cell)


def are_headings(row: Sequence[Cell], beneath: Sequence[Cell]) -> bool:
    """Say whether a row is all words, with one over each number beneath it but the first."""
    numbers = [place for place, cell in enumerate(beneath) if is_key(cell) or is_amount(cell)]
    words = all(cell is None or is_word(cell) for cell in row)
    return words and len(numbers) > 1 and all(cell_at(row, place) for place in numbers[1:])
