"""The table beneath a header: its keys tidied, its rows sifted and its amounts read."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmreserve.data.advice import settled_by
from glmreserve.data.files.cells import numbers
from glmreserve.data.files.cells.keys import tidy_keys, tidy_segments
from glmreserve.data.files.finding.blocks import Block
from glmreserve.data.files.reading.rows import data_rows
from glmreserve.data.files.request import Request
from glmreserve.data.files.sheet import Area, cell_at, column_letter, trimmed
from glmreserve.data.parsing.columns import match_name, refuse_repeats
from glmreserve.errors import DataError, Notes, listed


class Table:
    """Columns by position and rows by their number in the file."""

    def __init__(self, block: Block, keys: Sequence[int], request: Request, notes: Notes) -> None:
        self.block, self._mark = block, request.decimal
        self.by = [self.position(name) for name in request.segment_names]
        labels = [*keys, *self.by]
        frame = self._load(labels)
        self._fill_merged(frame, labels, notes)
        for k in labels:
            if k in keys:
                frame[k] = tidy_keys(frame[k], block.sheet.from_1904)
            else:
                frame[k] = frame[k].astype("category")
        self._frame = data_rows(frame, block, keys, self.by, notes) if keys else frame
        self.others = [k for k in frame if k not in labels and self._is_headed(k, notes)]
        self._note_hidden(notes)

    def name(self, position: int) -> str:
        heading = cell_at(self.block.header, position)
        return column_letter(position) if heading is None else " ".join(str(heading).split())

    def names(self, positions: Sequence[int]) -> str:
        return listed(repr(self.name(k)) for k in positions)

    def position(self, name: str) -> int:
        cells = [cell for cell in self.block.header if cell is not None]
        if (found := match_name(name, cells)) is None:
            known = listed(map(repr, cells), 20)
            raise DataError(f"There is no column {name!r}; the columns are {known}.")
        if cells.count(found) > 1:
            raise DataError(f"More than one column is called {found!r}.")
        return self.block.header.index(found)

    def column(self, position: int) -> pd.Series:
        cells = self._frame[position].rename(self.name(position))
        return tidy_segments(cells) if position in self.by else cells

    def holds_amounts(self, position: int) -> bool:
        return numbers.holds_amounts(self._frame[position])

    def amounts(self, positions: Sequence[int], notes: Notes) -> list[pd.Series]:
        columns, alike = [self.column(k) for k in positions], bool(self.block.ages)
        mark = self._mark
        if mark is None:
            rest = [self.column(k) for k in self.others if k not in positions]
            rest = [column for column in rest if numbers.holds_amounts(column)]
            separator = self.block.sheet.separator
            mark = numbers.decimal_mark(columns, rest, separator, notes, alike=alike)
        return numbers.read_amounts(columns, mark, notes, alike=alike)

    def _load(self, labels: Sequence[int]) -> pd.DataFrame:
        sheet, body = self.block.sheet, self.block.body
        first = sheet.frame(body)
        if sheet.rest is None or body.bottom < len(sheet.rows):
            return first
        if self._mark is None and sheet.separator:
            columns = [first[k].rename(self.name(k)) for k in first if k not in labels]
            self._mark = numbers.shown_mark(list(filter(numbers.holds_amounts, columns)))
        frame = sheet.rest.table(body.top, labels, self._mark)
        # What stands beside the first rows has been reported; what begins later has not.
        outside = [k for k in frame if k not in body.columns]
        aside = [k for k in outside if any(cell_at(row, k) for row in sheet.rows[body.top :])]
        return frame.drop(columns=aside) if aside else frame

    def _fill_merged(self, frame: pd.DataFrame, labels: Sequence[int], notes: Notes) -> None:
        """Give a merged key to every row that it spans. A merged amount is counted once."""
        for area in self.block.sheet.merged:
            if area.left in labels and len(area.rows) > 1 and area.top + 1 in frame.index:
                frame.loc[area.top + 1 : area.bottom, area.left] = frame.at[area.top + 1, area.left]
                notes.add(f"The merged cells of column {self.name(area.left)!r} are filled down.")

    def _note_hidden(self, notes: Notes) -> None:
        sheet = self.block.sheet
        if rows := sorted(row + 1 for row in sheet.hidden_rows if row + 1 in self._frame.index):
            notes.add(f"Hidden in the sheet, and read all the same: row {listed(rows)}.")
        if columns := [column_letter(k) for k in self._frame if k in sheet.hidden_columns]:
            notes.add(f"Hidden in the sheet, and treated like any other: column {listed(columns)}.")

    def _is_headed(self, position: int, notes: Notes) -> bool:
        """Say whether a column has a heading; refuse one without that may hold stray amounts."""
        header, area = self.block.header, self.block.area
        if cell_at(header, position) is not None:
            return True
        filled = self._frame[position].dropna()
        amounts = filled[np.array([numbers.is_amount(cell) for cell in filled], dtype=bool)]
        if len(amounts) and any(cell is not None for cell in header[:position]):
            problem = (
                f"Row {amounts.index[0]} has {amounts.iloc[0]!r} in column "
                f"{column_letter(position)}, which has no heading. Give the column one"
            )
            if self.block.sheet.separator:
                problem += "; a number that holds the file's separator needs quotation marks"
            if self.block.sheet.rest or position < max(self.block.ages, default=0):
                raise DataError(f"{problem}.")
            narrower = Area(area.top, area.left, area.bottom, position)
            raise settled_by(f"{problem}. To leave it out pass", range=self.block.located(narrower))
        if any(trimmed(cell) is not None for cell in filled):
            notes.add(f"Column {column_letter(position)} has no heading and is not read.")
        return False


def frame_of(columns: Sequence[pd.Series]) -> pd.DataFrame:
    refuse_repeats(column.name for column in columns)
    return pd.DataFrame({column.name: column for column in columns}, copy=False)
