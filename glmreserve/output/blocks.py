"""Tables as text, cut into blocks of columns that fit a screen and a printed page."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

# Widths are in digits. The page's style makes this many fit on a screen and on A4 alike.
_PAGE = 108
_PADDING = 1.5
_LONGEST_UNBROKEN = 24


class Cell(NamedTuple):
    text: str
    wraps: bool


class Row(NamedTuple):
    labels: list[Cell]
    cells: list[Cell]
    is_total: bool


@dataclass(frozen=True)
class Block:
    corner: list[Cell]
    head: list[Cell]
    rows: list[Row]

    @cached_property
    def prose(self) -> set[int]:
        """The columns that hold sentences, which are set flush left."""
        return {j for row in self.rows for j, cell in enumerate(row.cells) if cell.wraps}


def blocks_of(table: pd.DataFrame) -> list[Block]:
    """Cut a table of texts into blocks, each with the row labels, and without its empty rows."""
    keys = list(table.index) if table.index.nlevels > 1 else [(key,) for key in table.index]
    labels = [[_cell(part) for part in key] for key in keys]
    corner = ["" if name is None else str(name) for name in table.index.names]
    head = [
        " ".join(map(str, own)) if isinstance(own, tuple) else str(own) for own in table.columns
    ]
    body = [[_cell(text) for text in row] for row in table.to_numpy()]
    room = _PAGE - sum(_column(name, (row[j] for row in labels)) for j, name in enumerate(corner))
    widths = [_column(name, (row[j] for row in body)) for j, name in enumerate(head)]
    blocks: list[Block] = []
    for span in _spans(widths, room):
        rows = [
            Row(own, cells[span], len(keys) > 1 and own[-1].text == "total")
            for own, cells in zip(labels, body)
            if not blocks or any(cell.text for cell in cells[span])
        ]
        if rows or not blocks:
            blocks.append(Block(_headings(corner), _headings(head[span]), rows))
    return blocks


def _spans(widths: list[float], room: float) -> list[slice]:
    starts, used = [0], 0.0
    for j, width in enumerate(widths):
        if used and used + width > room:
            starts.append(j)
            used = 0.0
        used += width
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(widths)])]


def _cell(value: object) -> Cell:
    return Cell(str(value), _width(str(value)) > _LONGEST_UNBROKEN)


def _headings(names: list[str]) -> list[Cell]:
    return [Cell(name, _longest_word(name) > _LONGEST_UNBROKEN) for name in names]


def _column(heading: str, cells: Iterable[Cell]) -> float:
    """Return the least width of a column, whose heading breaks between words."""
    widest = max([_longest_word(heading), *(_width(cell.text) for cell in cells)])
    return min(widest, _LONGEST_UNBROKEN) + _PADDING


def _longest_word(text: str) -> float:
    return max(map(_width, text.split()), default=0.0)


def _width(text: str) -> float:
    return sum(map(_character_width, text))


def _character_width(character: str) -> float:
    if character in ",. ":
        return 0.5
    if character.isupper() or character in "%mw":
        return 1.5
    return 2.0 if unicodedata.east_asian_width(character) in "WF" else 1.0
