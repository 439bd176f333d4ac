"""From a listing of claims, as transactions or as snapshots, to amounts on a full grid."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.contents import Contents
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.doubts import stated_forms
from glmreserve.data.layouts.exposure import Exposure, exposure_by_origin, exposure_of_rows
from glmreserve.data.layouts.placing import place_rows
from glmreserve.data.layouts.snapshots import Snapshots, doubt_transactions
from glmreserve.data.parsing.columns import amounts, as_list, find_columns, value_names
from glmreserve.errors import DataError, Notes, listed


@dataclass(frozen=True, kw_only=True)
class ListingOptions:
    """What a listing's columns are. With a `claim` its rows are snapshots."""

    origin: Hashable
    valuation: Hashable
    dev: Hashable
    values: str | Sequence[str] | None
    claim: str | Sequence[str] | None
    cumulative: bool | Mapping[str, bool]
    exposure: Exposure | None
    time: TimeOptions
    as_of: Hashable

    def __post_init__(self) -> None:
        if not isinstance(self.cumulative, bool | np.bool_ | Mapping):
            raise DataError(f"cumulative is True or False, not {self.cumulative!r}.")
        if (self.valuation is None) == (self.dev is None):
            raise DataError("Give either valuation= or dev=, to say when each row falls.")


class Listing:
    """The rows of a listing placed on a grid, from which all or some can be added up."""

    def __init__(
        self,
        frame: pd.DataFrame,
        options: ListingOptions,
        notes: Notes,
        by: Sequence[Hashable] = (),
    ) -> None:
        dated = options.dev is None
        origin, later = find_columns(
            frame, [options.origin, options.valuation if dated else options.dev]
        )
        columns = find_columns(frame, [] if options.values is None else as_list(options.values))
        names = value_names(columns, with_exposure=options.exposure is not None)
        self._amounts = {
            name: _filled(frame[column], notes) for name, column in zip(names, columns)
        } or {"count": np.ones(len(frame))}
        forms = stated_forms(options.cumulative, list(self._amounts))
        to_date = [name for name, form in forms.items() if form]
        if bool(to_date) != (options.claim is not None):
            raise DataError(
                "Snapshots of totals to date need both cumulative=True and claim=, the column "
                "that tells one claim from another. Transactions need neither."
            )
        self._exposure = options.exposure
        if isinstance(self._exposure, str):
            self._row_exposure = amounts(frame[find_columns(frame, [self._exposure])[0]])
        self._placed = place_rows(
            frame[origin],
            frame[later],
            options.time,
            options.as_of,
            notes,
            valuation=dated,
            snapshots=bool(to_date),
        )
        self._cell, self._snapshots = self._placed.cell, None
        if options.claim is not None:
            claim = find_columns(frame, as_list(options.claim))
            self._snapshots = Snapshots(frame, claim, by, self._placed, notes)
            self._cell = self._snapshots.cell
            self._amounts |= {name: self._snapshots.moves(self._amounts[name]) for name in to_date}

    @property
    def triangle_size(self) -> int:
        return self._placed.grid.ends.size * len(self._amounts)

    def contents(self, notes: Notes, rows: Array | slice = slice(None)) -> Contents:
        placed, grid = self._placed, self._placed.grid
        self.note_later_rows(notes, rows)
        known = slice(None) if placed.known.all() else placed.known[rows]
        cell = self._cell[rows][known]
        values = {}
        for name, amount in self._amounts.items():
            sums = np.bincount(cell, amount[rows][known], grid.ends.size).reshape(grid.shape)
            values[name] = np.where(grid.ends <= placed.end, sums, np.nan)
        if self._snapshots:
            values = {name: self._snapshots.totals(moves) for name, moves in values.items()}
            self._snapshots.note_closed(notes, rows)
        else:
            doubt_transactions(placed, values, notes)
        exposure = None
        if isinstance(self._exposure, str):
            amount = self._row_exposure[rows][known]
            exposure = exposure_of_rows(self._exposure, amount, cell // grid.shape[1], grid)
        elif self._exposure is not None:
            exposure = exposure_by_origin(self._exposure, grid)
        forms = dict.fromkeys(values, self._snapshots is not None)
        return Contents(grid, values, forms, exposure, tuple(notes))

    def note_later_rows(self, notes: Notes, rows: Array | slice = slice(None)) -> None:
        """Say how many of these rows come after the valuation, and what they add up to."""
        later = ~self._placed.known[rows]
        if not later.any():
            return
        name, amount = next(iter(self._amounts.items()))
        total = f"; their {name!r} adds up to {amount[rows][later].sum():,.2f}"
        notes.add(
            f"{later.sum():,} rows after {self._placed.valuation} are left out"
            f"{'' if self._snapshots else total}."
        )


def _filled(column: pd.Series, notes: Notes) -> Array:
    amount = amounts(column)
    if (blank := np.isnan(amount)).any():
        notes.warn(f"{column.name!r} is blank in row {listed(column.index[blank])}; taken as zero.")
        return np.where(blank, 0.0, amount)
    return amount
