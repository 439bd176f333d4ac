"""The table beneath a header: its keys tidied, its rows sifted and its amounts read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.data.files.cells import numbers
from glmreserve.data.files.cells.keys import tidy_keys, tidy_segments
from glmreserve.data.files.finding.layout import Header
from glmreserve.data.files.reading.rows import data_rows
from glmreserve.data.files.sheet import column_letter, trimmed
from glmreserve.data.parsing.columns import match_name
from glmreserve.errors import DataError, Notes, listed


class Table:
    """Columns by position and rows by their number in the file."""

    def __init__(
        self, header: Header, keys: Sequence[int], by: Sequence[Any], mark: str | None, notes: Notes
    ) -> None:
        self.header = header
        self.by = [self.position(name) for name in by]
        labels = [*keys, *self.by]
        sheet, skipped = header.sheet, header.row + 1
        frame = sheet.below(skipped)
        if sheet.whole:
            if mark is None and sheet.separator:
                first = [frame[k].rename(self.name(k)) for k in frame if k not in labels]
                mark = numbers.shown_mark(
                    [cells for cells in first if numbers.holds_amounts(cells)]
                )
            frame = sheet.whole(skipped, labels, mark)
        for k in labels:
            frame[k] = tidy_keys(frame[k]) if k in keys else frame[k].astype("category")
        frame = data_rows(frame, header, keys, self.by, notes)
        self._frame, self._mark = frame, mark
        self.others = [k for k in frame if k not in labels and self._is_headed(k, notes)]

    def name(self, position: int) -> Any:
        cells = self.header.cells
        heading = cells[position] if position < len(cells) else None
        return column_letter(position) if heading is None else " ".join(str(heading).split())

    def position(self, name: Any) -> int:
        cells = [cell for cell in self.header.cells if cell is not None]
        if (found := match_name(name, cells)) is None:
            known = listed(map(repr, cells), 20)
            raise DataError(f"There is no column {name!r}; the columns are {known}.")
        if cells.count(found) > 1:
            raise DataError(f"More than one column is called {found!r}.")
        return self.header.cells.index(found)

    def column(self, position: int) -> pd.Series:
        cells = self._frame[position].rename(self.name(position))
        return tidy_segments(cells) if position in self.by else cells

    def holds_amounts(self, position: int) -> bool:
        return numbers.holds_amounts(self._frame[position])

    def amounts(self, positions: Sequence[int], notes: Notes) -> list[pd.Series]:
        columns, alike = [self.column(k) for k in positions], bool(self.header.ages)
        mark = self._mark
        if mark is None:
            rest = [self.column(k) for k in self.others if k not in positions]
            rest = [column for column in rest if numbers.holds_amounts(column)]
            separator = self.header.sheet.separator
            mark = numbers.decimal_mark(columns, rest, separator, notes, alike=alike)
        return numbers.read_amounts(columns, mark, notes, alike=alike)

    def _is_headed(self, position: int, notes: Notes) -> bool:
        """Say whether a column has a heading; refuse one without that may hold stray amounts."""
        cells = self.header.cells
        if position < len(cells) and cells[position] is not None:
            return True
        filled = self._frame[position].dropna()
        first = next((k for k, cell in enumerate(cells) if cell is not None), 0)
        if position > first:
            for row in filled.index[np.array([numbers.is_amount(x) for x in filled], dtype=bool)]:
                raise DataError(
                    f"Row {row} has {filled[row]!r} in column {column_letter(position)}, which has "
                    "no heading. Give the column one, or remove it; a number that holds the "
                    "file's separator needs quotation marks."
                )
        if any(trimmed(cell) is not None for cell in filled):
            notes.add(f"Column {column_letter(position)} has no heading and is not read.")
        return False
