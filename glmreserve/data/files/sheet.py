"""The rows of a file, whatever its format, before anything is made of them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

_INVISIBLE = re.compile("[\x00\u200b\u200e\u200f\ufeff]")


@dataclass(frozen=True)
class Unreadable:
    """A cell that should hold an amount and does not. It prints as what it holds."""

    description: str

    def __repr__(self) -> str:
        return self.description


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells, None where blank.

    Of a large file `rows` holds only the first. `whole` then loads the table below a given number
    of rows, keeping the given columns as text and reading others with the given decimal mark.
    """

    rows: list[list[Any]]
    name: str = ""
    separator: str | None = None
    whole: Callable[[int, Collection[int], str | None], pd.DataFrame] | None = None

    def below(self, skipped: int) -> pd.DataFrame:
        """Return the rows at hand after the first few, labelled by their numbers in the file."""
        width = max(map(len, self.rows))
        rows = [[*row, *[None] * (width - len(row))] for row in self.rows[skipped:]]
        numbers = range(skipped + 1, skipped + 1 + len(rows))
        return pd.DataFrame(rows, index=numbers, columns=range(width), dtype=object)


def trimmed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return (cell if cell.isprintable() else _INVISIBLE.sub("", cell)).strip() or None


def trimmed_row(cells: Any) -> list[Any]:
    row = [trimmed(cell) for cell in cells]
    while row and row[-1] is None:
        row.pop()
    return row


def column_letter(position: int) -> str:
    """Name a column as a spreadsheet does: A for position 0."""
    before, letter = divmod(position, 26)
    return (column_letter(before - 1) if before else "") + chr(ord("A") + letter)
