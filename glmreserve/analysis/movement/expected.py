"""What a forecast expected up to a later valuation, beside what came."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve.analysis.movement.interval import Interval, all_origins, placed
from glmreserve.analysis.scoring.predictive import Draws
from glmreserve.arrays import Array, divide, with_total
from glmreserve.contract.state import TOTAL
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.stacking import stacked
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.results.fit import Fit
from glmreserve.results.payments import increments_of
from glmreserve.results.reserves import origins_and_total, standpoint_of
from glmreserve.results.simulation import Simulation
from glmreserve.results.standpoint import Standpoint


def actual_vs_expected(earlier: Fit | Simulation, triangle: Triangle | Portfolio) -> pd.DataFrame:
    r"""Compare what a model expected since its valuation with what a later triangle shows.

    .. math:: A_i = C_{i,k} - C_{i,j}, \quad E_i = \sum_{j < l \le k} \hat{X}_{i,l}

    Origin i was at age j when the model was fitted, and is now at age k. C is the later
    triangle's cumulative value of what the model projects, and X the forecast increment. Nothing
    is refitted. A restated history and an origin that has gone each give a warning.

    Parameters
    ----------
    earlier : Fit or Simulation
        Or one of its `parts` that is a segment or a column of the data. It is not discounted.
    triangle : Triangle or Portfolio
        The same data, on the same grain, one or more periods later.

    Returns
    -------
    DataFrame
        By origin, with a last row "total": `expected`, `actual`, `difference` (actual less
        expected), `ratio` (actual over expected), `restated` (the change in the earlier latest
        value) and a `note`. A simulation adds the `se` of the forecast, and the outcome's
        `percentile` from 0 to 1. An origin that only one triangle has is NaN, and not in the total.

    Examples
    --------
    >>> tri = gr.datasets.load("uk_motor")
    >>> table = gr.actual_vs_expected(gr.Mack(tri.as_of(2012)).fit(), tri)
    >>> table.loc[[2012, "total"], ["expected", "actual"]].round()
            expected  actual
    origin
    2012      4534.0  4548.0
    total     9906.0 10395.0
    """
    if not isinstance(earlier, Fit | Simulation):
        raise ModelError(
            "actual_vs_expected takes a fit or a simulation first, such as "
            f"gr.Mack(tri.as_of(2023)).fit(), not a {type(earlier).__name__}."
        )
    later = stacked(triangle) if isinstance(triangle, Portfolio) else triangle
    if not isinstance(later, Triangle):
        raise DataError(
            f"actual_vs_expected takes the later gr.Triangle second, not a {type(later).__name__}."
        )
    experience = Experience(earlier, later)
    if not experience.moved.any():
        raise DataError(
            f"The triangle, valued at {later.valuation}, has nothing new for the origins of the "
            f"fit, valued at {experience.interval.earlier.valuation}. Give a later triangle, or "
            "fit the model to an earlier one, which as_of cuts."
        )
    experience.note_changes(Notes())
    return experience.table()


class Experience:
    """A result held to a later triangle. Amounts have a row for each of the result's origins."""

    def __init__(self, result: Fit | Simulation, later: Triangle) -> None:
        self._result = result
        self._seen = seen = standpoint_of(result)
        if seen.discounts is not None or seen.horizon is not None:
            raise ModelError(
                "Outcomes are compared with the plain forecast: give a result with no discount "
                "and no horizon."
            )
        method = seen.method
        plain = Standpoint(method, seen.part, segment=seen.segment)
        if isinstance(result, Simulation) and seen != plain:
            raise ModelError(
                "This simulation does not draw the model's own increments, so the outcomes have "
                "no place in it. Give the simulation as gr.bootstrap made it from the plain fit."
            )
        self.interval = Interval(method.triangle, later)
        column_of = {name: column for column, name in method.columns.items()}
        self._own_column = column_of.get(seen.part)
        if self._own_column is None and seen.part != TOTAL:
            raise ModelError(
                f"The {seen.part} part is not a column of the data, so it has no actual amount. "
                "Give the whole result."
            )
        lead = self._own_column or method.model.value
        self._stop = self.interval.stop(lead)
        self.moved = self._stop > self.interval.start(lead)
        self._increments = increments_of(method, seen.part)
        cells = self._increments.cells
        self._arrived = (cells.dev <= self._stop[cells.origin]) & seen.includes(cells)

    @property
    def actual(self) -> Array:
        return self._of_part(self.interval.movement)

    @property
    def restated(self) -> Array:
        return self._of_part(self.interval.restatement)

    @property
    def expected(self) -> Array:
        if isinstance(self._result, Simulation):
            return self._draws.mean(axis=1)
        means = self._increments.amounts(self._seen.method.forecast)
        return self._by_origin(means[self._arrived])[:, 0]

    def note_changes(self, notes: Notes) -> None:
        self.interval.note_changes(self._later_columns, notes)

    def table(self) -> pd.DataFrame:
        earlier, later = self.interval.earlier, self.interval.later
        actual = with_total(self.actual)
        expected = with_total(self.expected)
        figures = {
            "expected": expected,
            "actual": actual,
            "difference": actual - expected,
            "ratio": divide(actual, expected, np.nan),
        }
        if isinstance(self._result, Simulation):
            law = Draws(with_total(self._draws))
            figures["se"] = law.se
            figures["percentile"] = np.where(law.se > 0, law.measures(actual)[0], np.nan)
        figures["restated"] = with_total(self.restated)

        origins = all_origins(earlier, later)
        compared = placed(self._anywhere(self.interval.kept), earlier, origins, False)
        columns = {
            name: np.r_[np.where(compared, placed(own[:-1], earlier, origins), np.nan), own[-1]]
            for name, own in figures.items()
        }
        remarks = placed(self._remarks(), earlier, origins, "New: not forecast, nor in the total.")
        return pd.DataFrame(columns | {"note": [*remarks, ""]}, origins_and_total(origins))

    @cached_property
    def _draws(self) -> Array:
        assert isinstance(self._result, Simulation)
        labels = self._increments.cells[self._arrived].index()
        return self._by_origin(self._result.cell_draws[labels].to_numpy().T)

    @property
    def _later_columns(self) -> list[str]:
        """The columns that the method reads and the later triangle has."""
        names = {name.lower() for name in self.interval.later.columns}
        return [column for column in self._seen.method.columns if column.lower() in names]

    def _by_origin(self, arrived: Array) -> Array:
        return self._seen.gathered(self._increments.cells[self._arrived].by_origin @ arrived)

    def _of_part(self, change: Callable[[str], Array]) -> Array:
        """Return the change in what the part projects, given that in each column."""
        if self._own_column is not None:
            return self._seen.gathered(change(self._own_column))
        method = self._seen.method
        if lacking := [column for column in method.columns if column not in self._later_columns]:
            raise DataError(f"The later triangle needs the column {listed(map(repr, lacking))}.")
        changes = {column: change(column)[:, None] for column in method.columns}
        # A basis is a sum or a difference of columns, so that of the changes is its change.
        return self._seen.gathered(method.bases(changes)[TOTAL].start[:, 0])

    def _anywhere(self, rows: Array) -> Array:
        return self._seen.gathered(rows.astype(float)) > 0

    def _remarks(self) -> Array:
        """Say, for each origin, why its comparison is not a plain one."""
        method, interval = self._seen.method, self.interval
        ages, cells = method.triangle.shape[1], self._increments.cells
        beyond = self._stop >= ages
        has_tail = cells.by_origin @ (cells.dev >= ages).astype(float) > 0
        in_tail = cells.by_origin @ (self._arrived & (cells.dev >= ages)).astype(float) > 0
        due = ~self._arrived & (self._increments.due <= interval.later.end)
        unseen = cells.by_origin @ due.astype(float) > 0
        tail = method.model.tail
        is_factor = tail is not None and not isinstance(tail.method, str)
        cases = {
            "Not in the later triangle, nor in the total.": ~interval.kept,
            "Past the last age, where the model has no tail.": beyond & ~has_tail,
            "A tail factor is expected whole, in one period.": in_tail & is_factor,
            "More was due than the triangle has ages for.": unseen,
        }
        return np.select([self._anywhere(rows) for rows in cases.values()], list(cases), "")
