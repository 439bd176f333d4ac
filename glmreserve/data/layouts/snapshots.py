"""Loss runs: a row for each claim at each valuation, with its totals to date."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.layouts.placing import Placed
from glmreserve.data.parsing.columns import RowError, distinct
from glmreserve.data.parsing.labels import plain_label
from glmreserve.errors import DataError, Notes, listed


class Snapshots:
    """Follows each claim from one valuation to the next, so that its totals become movements.

    Movements add up as transactions do. A claim that stops appearing has none, and so keeps its
    last value.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        claim: Sequence[Hashable],
        by: Sequence[Hashable],
        placed: Placed,
        notes: Notes,
    ) -> None:
        self._placed = placed
        identity = _identities(frame, [*by, *claim])
        rows = np.flatnonzero(placed.known)
        rows = rows[np.lexsort((placed.moment[rows], identity[rows]))]
        continues = identity[rows[1:]] == identity[rows[:-1]]
        self._later, self._earlier = rows[1:][continues], rows[:-1][continues]
        self._refuse_twins(frame, claim)
        last_rows = rows[np.r_[~continues, True]]
        self._closed = np.zeros(len(frame), dtype=bool)
        self._closed[last_rows] = placed.moment[last_rows] < placed.moment[rows].max()
        if by:
            self._doubt_transfers(frame, claim, rows[np.r_[True, ~continues]], notes)
        last_row = np.arange(len(frame))
        last_row[rows] = last_rows[np.r_[0, np.cumsum(~continues)]]
        self.cell = self._in_latest_origin(last_row, frame.index, notes)
        self._valued = self._valued_cells(notes)

    def moves(self, totals: Array) -> Array:
        """Return each row's total less that of the claim's row before."""
        moves = totals.copy()
        moves[self._later] -= totals[self._earlier]
        return moves

    def totals(self, moves: Array) -> Array:
        """Cumulate movements by origin. A cell on a diagonal with no snapshot is unknown."""
        return np.where(self._valued, moves.cumsum(axis=1), np.nan)

    def note_closed(self, notes: Notes, rows: Array | slice) -> None:
        if count := int(self._closed[rows].sum()):
            notes.add(f"Claims that stop appearing keep their last value: {count:,} of them.")

    def _doubt_transfers(
        self, frame: pd.DataFrame, claim: Sequence[Hashable], first_rows: Array, notes: Notes
    ) -> None:
        """Warn of a claim that stops in one segment and then starts in another."""
        placed = self._placed
        origin = placed.cell // placed.grid.shape[1]
        key = _identities(frame, claim) * placed.grid.shape[0] + origin
        stopped = pd.Series(placed.moment[self._closed]).groupby(key[self._closed]).min()
        moved = first_rows[placed.moment[first_rows] > stopped.reindex(key[first_rows]).to_numpy()]
        if len(moved):
            notes.warn(
                f"The claim in row {listed(frame.index[moved])} stopped appearing in one segment "
                "before it started in this one. If it is the same claim it is counted twice; give "
                "all its rows one segment."
            )

    def _refuse_twins(self, frame: pd.DataFrame, claim: Sequence[Hashable]) -> None:
        moment = self._placed.moment
        same = moment[self._later] == moment[self._earlier]
        if same.any():
            twins = np.zeros(len(frame), dtype=bool)
            twins[self._later[same]] = True
            first = frame.index[[self._earlier[same][0], self._later[same][0]]]
            raise RowError(
                f"Rows {listed(first)} have the same {listed(map(repr, claim))} and the same "
                "valuation. Remove one, or list in claim= all the columns that tell claims apart.",
                twins,
            )

    def _in_latest_origin(self, last_row: Array, index: pd.Index, notes: Notes) -> Array:
        """Return the rows' cells, with all of a claim in the origin that its last row gives."""
        grid, cell = self._placed.grid, self._placed.cell
        origin, dev = np.divmod(cell, grid.shape[1])
        shift = origin[last_row] - origin
        if not shift.any():
            return cell
        dev = dev - shift * grid.origin_months // grid.dev_months
        if (early := (shift != 0) & (dev < 0)).any():
            raise RowError(
                f"Row {listed(index[early])} is dated before the origin that a later row gives "
                "the same claim. Give the claim one loss date.",
                early,
            )
        notes.warn(
            f"A later row gives the claim in row {listed(index[shift != 0])} another origin; the "
            "whole claim is put in the later row's."
        )
        return (origin + shift) * grid.shape[1] + dev

    def _valued_cells(self, notes: Notes) -> Array:
        placed, ends = self._placed, self._placed.grid.ends
        if placed.closings is None:
            first = ends.ravel()[placed.cell[placed.known]].min()
            return ends >= first
        valued = np.isin(ends, placed.closings)
        if not valued[ends == placed.end].any():
            raise DataError(
                f"No snapshot is dated {placed.valuation}. Give as_of= the date of one."
            )
        missed = np.unique(ends[~valued & (ends > placed.closings[0]) & (ends < placed.end)])
        if len(missed):
            names = listed(placed.month_name(int(end)) for end in missed)
            notes.warn(
                f"No snapshot is dated {names}, so those diagonals are unknown. Diagonals count "
                "back from the valuation, which as_of= sets, in steps of dev_grain=."
            )
        return valued


def _identities(frame: pd.DataFrame, columns: Sequence[Hashable]) -> Array:
    """Number the rows so that those of one claim agree."""
    identity = np.zeros(len(frame), dtype=np.int64)
    for name in columns:
        code, labels = distinct(frame[name])
        tidy = np.array([*map(plain_label, labels.tolist()), None], dtype=object)
        code = pd.factorize(tidy)[0][code]
        if (blank := code < 0).any():
            raise RowError(f"Column {name!r} is empty in row {listed(frame.index[blank])}.", blank)
        identity = pd.factorize(identity * len(tidy) + code)[0]
    return identity


def doubt_transactions(placed: Placed, sums: Mapping[str, Array], notes: Notes) -> None:
    """Warn where rows that are added up have a loss run's regular dates and rising totals."""
    if placed.closings is None:
        return
    valued = np.isin(placed.grid.ends, placed.closings)
    for name, values in sums.items():
        steps = np.diff(np.where(valued, values, np.nan))
        steps = steps[~np.isnan(steps)]
        if (steps > 0).sum() >= 3 and (steps >= 0).mean() >= 0.9:
            notes.warn(
                f"{name!r} is added up as transactions, but looks like totals to date. For "
                "snapshots of each claim pass cumulative=True, and name its column with claim=."
            )
