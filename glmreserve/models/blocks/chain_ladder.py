"""The chain ladder of one column, as a building block of other models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.errors import ModelError, Notes, quietly
from glmreserve.models.glm.model import ODP
from glmreserve.regression.formula.design import build_design
from glmreserve.regression.params import Counter, uncounted
from glmreserve.regression.solvers.two_way import TwoWay
from glmreserve.regression.statsmodels_types import Results


class Table(NamedTuple):
    """Increments and their weights, origin by dev by replicate; both are zero in the future."""

    amounts: Array
    weights: Array
    reweighted: bool = False
    """Whether any weight is other than 0 or 1."""


class PoissonLadder:
    """One column's quasi-Poisson fit, which can be made again on whole tables.

    `table` holds the data that it was fitted to, and `observed` the triangle's own increments.
    """

    def __init__(self, data: Data, role: str, column: str) -> None:
        def as_column(by_sample: Mapping[str, Array]) -> dict[str, Array]:
            return {column: by_sample[role]} if role in by_sample else {}

        triangle = data.triangle
        own = Data(
            triangle,
            column,
            data.exclude,
            as_column(data.resampled),
            as_column(data.case_weights),
            data.regenerated,
        )
        with quietly():
            self.odp = ODP(triangle, column, exclude=data.exclude).estimate(own)
        for note in own.notes:
            data.notes.add(str(note))  # A silenced warning is a plain note.
        self.role = role
        self.column = column
        self.sample = replace(self.odp.samples[column], auxiliary=True)

        increments = triangle.to_array(column, cumulative=False)
        known = ~np.isnan(increments)
        # Unlike the fit's cells, these keep the columns of zeros, which a simulation may fill.
        self.cells = replace(own, notes=Notes()).included(known)
        self.observed = Table(
            np.nan_to_num(increments)[..., None], 1.0 * self.cells.mask[..., None]
        )
        rows = own.rows(column, self.cells)
        amounts, weights = self.observed.amounts.copy(), self.observed.weights.copy()
        amounts[self.cells.origin, self.cells.dev, 0] = rows.response
        weights[self.cells.origin, self.cells.dev, 0] = rows.weights
        self.table = Table(amounts, weights, role in data.case_weights)
        formula = self.odp.regression.formula
        self._solver = TwoWay(build_design(formula, self.cells, self.odp.future, data.notes))
        if self._solver.fit(rows.response) is None:
            raise ModelError(f"The chain ladder of {column!r} has no solution.")

    @property
    def results(self) -> Results:
        return self.odp.regressions[self.column]

    def table_of(self, batch: Batch) -> Table:
        if self.column in batch.triangles:
            amounts = np.diff(batch.triangles[self.column], axis=1, prepend=0.0)
        else:
            amounts = self._placed(self.observed.amounts, batch.response(self.role))
        if (weights := batch.weights(self.role)) is None:
            return Table(amounts, self.observed.weights)
        return Table(amounts, self._placed(self.observed.weights, weights), reweighted=True)

    def _placed(self, base: Array, rows: Array) -> Array:
        table = np.repeat(base, rows.shape[1], axis=2)
        table[self.sample.cells.origin, self.sample.cells.dev] = rows
        return table

    def effects(self, table: Table, count: Counter = uncounted) -> tuple[Array, Array]:
        """Return the ultimates, and the pattern that adds up to 1."""
        weights = self.cells.of(table.weights) if table.reweighted else None
        found = self._solver.refit(self.cells.of(table.amounts), weights, count)
        origins, ages = self.cells.grid.shape
        size = found["level"].shape[1]
        level, pattern = np.zeros((origins, size)), np.zeros((ages, size))
        level[self._solver.origins] = found["level"]
        pattern[self._solver.devs] = found["pattern"]
        return level, pattern

    def delay_regression(self, volume: Array, pattern: Array) -> Results:
        """Regress the increments on volume * pattern at each lag, with weight 1 / volume."""
        cells = self.cells[volume[self.cells.origin] > 0]
        lag = cells.dev[:, None] - np.arange(len(pattern))
        regressors = volume[cells.origin, None] * np.where(lag >= 0, pattern[lag], 0.0)
        names = [f"delay[{delay}]" for delay in range(len(pattern))]
        response = pd.Series(cells.of(self.table.amounts)[:, 0], cells.index(), name=self.column)
        weights = cells.of(self.table.weights)[:, 0] / volume[cells.origin]
        with quietly():
            design = pd.DataFrame(regressors, response.index, names)
            return WLS(response, design, weights=weights, hasconst=False).fit()
