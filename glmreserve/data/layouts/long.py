"""From a long table to checked origin-by-dev arrays."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.advice import UnsettledError
from glmreserve.data.contents import Contents
from glmreserve.data.grid import Cells, Grid
from glmreserve.data.layouts import repeats
from glmreserve.data.layouts.alike import Alike
from glmreserve.data.layouts.axes import RowsToAddError, TimeOptions, build_grid, settled_by_all
from glmreserve.data.layouts.doubts import HeldNotes, check_forms, check_shape, stated_forms
from glmreserve.data.layouts.exposure import Exposure, exposure_by_origin, exposure_of_rows
from glmreserve.data.limits import check_book_size
from glmreserve.data.parsing.columns import (
    RowError,
    amounts,
    as_list,
    find_columns,
    floats,
    match_name,
    mostly_numbers,
    value_names,
)
from glmreserve.errors import DataError, Notes, listed


class LongTable:
    """A table with a row for each cell, from which all or some rows make a triangle.

    What concerns the whole table is checked here, and what concerns some rows in `contents`.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        origin: Hashable,
        dev: Hashable,
        *,
        valuation: bool,
        values: str | Sequence[str] | None,
        cumulative: bool | Mapping[str, bool] | None,
        exposure: Exposure | None,
        time: TimeOptions,
        notes: Notes,
        by: Sequence[Hashable] = (),
        medium: repeats.Medium = "frame",
    ) -> None:
        self._by, self._medium = list(by), medium
        self._keys = find_columns(frame, [origin, dev])
        chosen = None if values is None else find_columns(frame, as_list(values))
        if exposure is None:
            exposure = match_name("exposure", set(frame.columns) - {*(chosen or ()), *by})
        extra = find_columns(frame, [exposure]) if isinstance(exposure, str) else []
        taken = [*self._keys, *extra, *by]
        chosen = _other_amounts(frame, taken, notes) if chosen is None else chosen
        if not chosen or set(chosen) & {*self._keys, *by} or len(set(self._keys)) < 2:
            raise DataError("The origin, the development and the values need a column each.")
        self._names = value_names(chosen, with_exposure=exposure is not None)
        self._forms = stated_forms(cumulative, self._names)
        self._frame, self._exposure, self._valuation = frame, exposure, valuation
        self._amount_columns = [*chosen, *extra]
        self._others = [name for name in frame.columns if name not in [*taken, *chosen]]
        read = [floats(frame[name]) for name in self._amount_columns]
        self._numbers, self._bad = (np.column_stack(part) for part in zip(*read))
        self._codes, self._labels = zip(*(pd.factorize(frame[key]) for key in self._keys))
        self._time = settled_by_all(time, self._labels, str(self._keys[0])) if by else time
        self._placed: dict[bytes, tuple[Grid, Array, Array, HeldNotes]] = {}

    def contents(self, notes: Notes, rows: Array | None = None) -> Contents:
        """Return the triangle that some rows make; by default all of them."""
        try:
            return self._contents(notes, np.arange(len(self._frame)) if rows is None else rows)
        except RowsToAddError as error:
            if self._medium == "wide" or any(self._forms.values()):
                raise DataError(str(error)) from None
            how, options = repeats.adding_up(self._medium, error.grains)
            message = f"{error} To add rows up, and take a missing row as zero, use {how}."
            raise UnsettledError(message, options) from None

    def builder(self, parts: Iterable[Array]) -> Callable[[Notes, Array], Contents]:
        """Return `contents` for many segments, of which the plain ones are built all at once."""
        groups: dict[bytes, list[Array]] = {}
        for rows in parts:
            groups.setdefault(self._pattern(rows), []).append(rows)
        values = sum(len(group) * self._size(group[0]) for group in groups.values())
        check_book_size(sum(map(len, groups.values())), values)
        ready: dict[int, tuple[Contents, HeldNotes]] = {}
        for group in groups.values():
            # Whatever is wrong with a segment is said when it is built by itself.
            with contextlib.suppress(DataError):
                ready |= self._plain(np.array(group)) if len(group) > 2 else {}

        def build(notes: Notes, rows: Array) -> Contents:
            if rows[0] not in ready:
                return self.contents(notes, rows)
            contents, held = ready[rows[0]]
            held.pass_to(notes)
            return replace(contents, notes=tuple(notes)) if notes else contents

        return build

    def _size(self, rows: Array) -> int:
        """Return how many values some rows' triangle holds, or 0 if they make none."""
        try:
            origins, ages = self._place(rows, HeldNotes())[0].shape
        except DataError:
            return 0
        return origins * ages * len(self._names)

    def _plain(self, rows: Array) -> dict[int, tuple[Contents, HeldNotes]]:
        """Return the plain segments' contents and notes, by their first row in the table."""
        grid, i, j = self._place(rows[0], HeldNotes())
        if (j < 0).any() or len(set(i)) < grid.shape[0]:
            return {}
        alike = Alike(Cells(grid, i, j), self._numbers[rows], self._forms)
        plain = np.flatnonzero(alike.is_plain & ~self._bad[rows].any(axis=(1, 2)))
        if not len(plain):
            return {}
        held = HeldNotes()
        first = self.contents(held, rows[plain[0]])
        return {rows[k, 0]: (alike.contents(k, first), held) for k in plain.tolist()}

    def _pattern(self, rows: Array) -> bytes:
        return b"".join(code[rows].tobytes() for code in self._codes)

    def _contents(self, notes: Notes, rows: Array) -> Contents:
        for column in np.flatnonzero(self._bad[rows].any(axis=0)):
            amounts(self._frame[self._amount_columns[column]].iloc[rows])
        filled = self._filled(rows, notes)
        try:
            grid, i, j = self._place(filled, notes)
        except RowError:
            self._refuse_segments(filled)  # Each segment may label its periods in its own way.
            raise
        cells, used = Cells(grid, i[j >= 0], j[j >= 0]), filled[j >= 0]
        self._refuse_duplicates(cells, used)
        arrays = np.full((len(self._names), *grid.shape), np.nan)
        arrays[:, cells.origin, cells.dev] = self._numbers[used, : len(self._names)].T
        exposure = None
        if isinstance(self._exposure, str):
            place = np.full(len(self._labels[0]) + 1, -1)
            place[self._codes[0][filled]] = i
            origin = place[self._codes[0][rows]]
            exposure = exposure_of_rows(self._exposure, self._numbers[rows, -1], origin, grid)
        elif self._exposure is not None:
            exposure = exposure_by_origin(self._exposure, grid)
        if len(kept := np.unique(cells.origin)) < grid.shape[0]:
            grid, arrays = grid.select(kept, slice(None)), arrays[:, kept]
            exposure = None if exposure is None else exposure[kept]
        if exposure is not None and np.isnan(exposure).any():
            notes.add(f"Origin {listed(grid.origins[np.isnan(exposure)])} has no exposure.")
        columns = dict(zip(self._names, arrays))
        cumulative = check_forms(self._forms, columns, notes)
        check_shape(grid, columns, cumulative, notes)
        return Contents(grid, columns, cumulative, exposure, tuple(notes))

    def _filled(self, rows: Array, notes: Notes) -> Array:
        """Return the rows that hold a value, noting the labels that go with the others."""
        filled = ~np.isnan(self._numbers[rows, : len(self._names)]).all(axis=1)
        if not filled.any():
            raise DataError(f"Column {listed(map(repr, self._names))} holds no values.")
        if not filled.all():
            for key, code, labels in zip(self._keys, self._codes, self._labels):
                empty = np.setdiff1d(code[rows], np.r_[code[rows[filled]], -1])
                if len(empty):
                    notes.add(f"Left out, having no values: {key} {listed(labels[empty])}.")
        return rows[filled]

    def _place(self, rows: Array, notes: Notes) -> tuple[Grid, Array, Array]:
        """Return the grid and the rows' places, worked out once for segments with the same keys."""
        pattern = self._pattern(rows)
        if pattern not in self._placed:
            held = HeldNotes()
            origin, dev = (self._frame[key].iloc[rows] for key in self._keys)
            grid, i, j = build_grid(origin, dev, self._valuation, self._time, held)
            self._placed[pattern] = grid, i, j, held
        grid, i, j, held = self._placed[pattern]
        held.pass_to(notes)
        return grid, i, j

    def _telling_apart(self, frame: pd.DataFrame) -> list[Hashable]:
        # A company's code is a number, and so has been taken for an amount.
        codes = [name for name in self._amount_columns if repeats.are_segments(frame, [name])]
        return repeats.telling_apart(frame, self._keys, [*self._others, *codes])

    def _refuse_segments(self, rows: Array) -> None:
        frame = self._frame.iloc[rows]
        apart = self._telling_apart(frame) if frame.duplicated(self._keys).any() else []
        if apart and repeats.are_segments(frame, apart):
            problem = "More than one row is given for some cells."
            raise repeats.repeated_rows(problem, self._medium, [*self._by, *apart], None)

    def _refuse_duplicates(self, cells: Cells, rows: Array) -> None:
        place = cells.origin * cells.grid.shape[1] + cells.dev
        _, first, count = np.unique(place, return_index=True, return_counts=True)
        if (count == 1).all():
            return
        repeated = first[count > 1]
        twins = self._frame.index[rows[place == place[repeated[0]]]]
        problem = (
            f"More than one row is given for {cells[repeated]}; the first in rows {listed(twins)}."
        )
        frame = self._frame.iloc[rows]
        apart = self._telling_apart(frame)
        grains = cells.grid.origin_months, cells.grid.dev_months
        to_date = any(self._forms.values())
        if to_date and not apart:
            how, _ = repeats.adding_up(self._medium, grains)
            raise DataError(
                f"{problem} Remove all but one; or, if the rows are increments to add up, use "
                f"{how}, cumulative=False."
            )
        adding = repeats.adding_up(self._medium, grains, apart if to_date else ())
        segmented = apart and (to_date or repeats.are_segments(frame, apart))
        by = [*self._by, *apart] if segmented else []
        raise repeats.repeated_rows(problem, self._medium, by, adding)


def _other_amounts(frame: pd.DataFrame, taken: list[Hashable], notes: Notes) -> list[Hashable]:
    """Return the columns, besides those taken, that are mostly numbers."""
    others = [name for name in frame.columns if name not in taken]
    found = [name for name in others if mostly_numbers(frame[name])]
    if not found:
        raise DataError(
            f"The table has no column of amounts besides {listed(map(repr, taken))}. Name one "
            "with values= to see what is wrong with it."
        )
    if unused := [name for name in others if name not in found]:
        notes.add(f"Columns that hold no amounts were not read: {listed(map(repr, unused))}.")
    return found
