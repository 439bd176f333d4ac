"""The same triangle at two valuations: which origins they share, and what moved in between."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, Notes, listed

# Sums of the same increments in another order differ by about this share of the largest amount.
_ROUNDING = 1e-11


class Interval:
    """From an earlier triangle to a later one. Arrays have a row for each earlier origin."""

    def __init__(self, earlier: Triangle, later: Triangle) -> None:
        _check_alike(earlier, later)
        self.earlier = earlier
        self.later = later
        self._rows = later.origins.map(str).get_indexer(earlier.origins.map(str))
        self.kept = self._rows >= 0
        if not self.kept.any():
            raise DataError(
                f"The triangles have no origin in common: the earlier has {listed(earlier.origins)}"
                f", and the later {listed(later.origins)}."
            )
        if (later.grid.starts[self._rows] != earlier.grid.starts)[self.kept].any():
            raise DataError(
                "Origins of the same name cover other months in the two triangles. Build both "
                "from the same first origin, with the same year_end."
            )
        if later.end < earlier.end:
            raise DataError(
                f"The later triangle is valued at {later.valuation}, before the earlier one at "
                f"{earlier.valuation}. Give the earlier valuation first."
            )

    def start(self, column: str) -> Array:
        """Return the position of each origin's latest age at the earlier valuation."""
        return self.earlier.last(column)

    def stop(self, column: str) -> Array:
        """Return the same at the later valuation. An origin that is gone stays where it was."""
        start = self.start(column)
        stop = np.where(self.kept, self.later.last(column)[self._rows], start)
        if (stop < start).any():
            raise DataError(
                f"The later triangle has lost the latest {column!r} of origin "
                f"{listed(self.earlier.origins[stop < start])}. Give it all its ages."
            )
        return stop

    def movement(self, column: str) -> Array:
        """Return what the later triangle adds after each origin's earlier latest age."""
        start, stop = self.start(column), self.stop(column)
        increments = self._aligned(column, cumulative=False)
        ages = np.arange(increments.shape[1])
        between = (ages > start[:, None]) & (ages <= stop[:, None])
        added = np.where(between, increments, 0.0).sum(axis=1)
        # A gap among increments hides the levels, and one among levels hides the increments.
        moved = np.where(np.isnan(added), self._at(column, stop) - self._at(column, start), added)
        if np.isnan(moved).any():
            raise DataError(
                f"The movement of {column!r} is unknown in origin "
                f"{listed(self.earlier.origins[np.isnan(moved)])}: the later triangle has a gap "
                f"at or after {self.earlier.valuation}. Fill it."
            )
        return moved

    def restatement(self, column: str) -> Array:
        """Return by how much the later triangle changes each origin's earlier latest value."""
        before = self.earlier.latest(column).to_numpy()
        change = np.nan_to_num(self._at(column, self.start(column)) - before)
        return np.where(np.abs(change) > _tolerance(before), change, 0.0)

    def note_changes(self, columns: Iterable[str], notes: Notes) -> None:
        """Warn of everything that the earlier triangle held, and the later does not repeat."""
        earlier, later = self.earlier, self.later
        if not self.kept.all():
            notes.warn(
                f"The later triangle lacks origin {listed(earlier.origins[~self.kept])}, so no "
                "outcome is known there."
            )
        for column in columns:
            if len(cells := self._restated_cells(column)):
                notes.warn(
                    f"The later triangle restates {column!r} at {cells}. That changes the values "
                    f"at {earlier.valuation} by {self.restatement(column).sum():+,.6g} in all, "
                    "which is shown as restated and not as actual."
                )
        if earlier.exposure is not None and later.exposure is not None:
            before = earlier.exposure.to_numpy()
            moved = np.abs(later.exposure.to_numpy()[self._rows] - before) > _tolerance(before)
            if (moved & self.kept).any():
                notes.warn(
                    "The later triangle has another exposure for origin "
                    f"{listed(earlier.origins[moved & self.kept])}."
                )

    def _restated_cells(self, column: str) -> Cells:
        before = self.earlier.to_array(column)
        after = self._aligned(column, cumulative=True)[:, : before.shape[1]]
        same = np.isclose(after, before, rtol=0, atol=_tolerance(before), equal_nan=True)
        past = np.arange(before.shape[1]) <= self.start(column)[:, None]
        return self.earlier.cells(~same & past & self.kept[:, None])

    def _aligned(self, column: str, *, cumulative: bool) -> Array:
        values = self.later.to_array(column, cumulative=cumulative)
        shape = len(self._rows), max(self.earlier.shape[1], self.later.shape[1])
        aligned = np.full(shape, np.nan)
        aligned[self.kept, : values.shape[1]] = values[self._rows[self.kept]]
        return aligned

    def _at(self, column: str, ages: Array) -> Array:
        return self._aligned(column, cumulative=True)[np.arange(len(ages)), ages]


def origins_of(triangle: Triangle) -> pd.Index:
    """Return the origins as a result shows them: once, however many segments there are."""
    return (triangle.grid.segments or triangle.grid).origins.copy()


def all_origins(earlier: Triangle, later: Triangle) -> pd.Index:
    """Return the origins of either triangle, oldest first."""
    by_start = {
        start: label
        for triangle in (earlier, later)
        for start, label in zip(triangle.grid.starts, origins_of(triangle))
    }
    return pd.Index([by_start[start] for start in sorted(by_start)], name="origin")


def placed(values: Array, triangle: Triangle, origins: pd.Index, fill: object = 0.0) -> Array:
    """Spread a value for each of a triangle's origins over a longer list of origins."""
    by_label = pd.Series(values, origins_of(triangle).map(str))
    return by_label.reindex(origins.map(str), fill_value=fill).to_numpy()


def _tolerance(amounts: Array) -> float:
    return _ROUNDING * np.nanmax(np.abs(amounts), initial=0)


def _check_alike(earlier: Triangle, later: Triangle) -> None:
    one, other = earlier.grid, later.grid
    if (one.origin_months, one.dev_months) != (other.origin_months, other.dev_months):
        raise DataError(
            f"The triangles differ in grain: the earlier has origins of {one.origin_months} months "
            f"and steps of {one.dev_months}, and the later of {other.origin_months} and "
            f"{other.dev_months}. Use regrain to make them alike."
        )
    shared = min(len(one.ages), len(other.ages))
    if not np.array_equal(one.ages[:shared], other.ages[:shared]):
        raise DataError(
            f"The triangles have other ages: {listed(one.ages, 3)} months in the earlier, and "
            f"{listed(other.ages, 3)} in the later. Build both with a dev_grain short enough to "
            "hold the two valuations."
        )
    keys = [grid.segments.keys if grid.segments else () for grid in (one, other)]
    if keys[0] != keys[1]:
        raise DataError(
            f"The earlier data have the segments {listed(keys[0]) or 'none'}, and the later "
            f"{listed(keys[1]) or 'none'}. Give the same segments, in the same order."
        )
