"""The chain ladder of one column, as a building block of other models."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, Notes, quietly
from glmreserve.models.glm import ODP
from glmreserve.regression.design import build_design
from glmreserve.regression.irls import Counter
from glmreserve.regression.two_way import TwoWay
from glmreserve.results.model import Model
from glmreserve.results.noise import uncounted
from glmreserve.results.pseudo import PseudoData


class ChainLadder:
    """One column's quasi-Poisson fit, refitted on whole origin-by-dev-by-replicate tables."""

    def __init__(self, model: Model, role: str, column: str, notes: Notes) -> None:
        self.role, self.column, triangle = role, column, model.triangle
        with quietly():
            self.fit = ODP(triangle, column, exclude=model.exclude).fit()
        notes.extend(note for note in self.fit.notes if note not in (*notes, *triangle.notes))
        self.sample = self.fit.samples[column]
        increments = triangle.to_array(column, cumulative=False)
        self.observed = np.nan_to_num(increments)[..., None]
        self.mask = model.included(~np.isnan(increments), [], column)
        # Unlike the fit's design, this one keeps the columns of zeros, which a simulation may fill.
        self._cells = cells = triangle.cells(self.mask)
        self._solver = TwoWay(
            build_design(self.fit._regression.formula, cells, self.fit.future, notes)
        )
        if self._solver.fit(cells.of(increments)) is None:
            raise ModelError(f"The chain ladder of {column!r} has no solution.")

    def table(self, data: PseudoData) -> Array:
        """Return the increments, zero in the future."""
        if self.column in data.triangles:
            return np.diff(data.triangles[self.column], axis=1, prepend=0.0)
        return self.placed(self.observed, data.response(self.role))

    def weights(self, data: PseudoData) -> Array:
        weights, mask = data.weights(self.role), self.mask[..., None].astype(float)
        return mask if weights is None else self.placed(mask, weights)

    def placed(self, base: Array, rows: Array) -> Array:
        table = np.repeat(base, rows.shape[1], axis=2)
        table[self.sample.cells.origin, self.sample.cells.dev] = rows
        return table

    def effects(
        self, table: Array, weights: Array | None = None, count: Counter = uncounted
    ) -> tuple[Array, Array]:
        """Return the ultimates, and the pattern that adds up to 1."""
        case = None if weights is None or weights.shape[2] == 1 else self._cells.of(weights)
        found = self._solver.refit(self._cells.of(table), case, count)
        level, pattern = (np.zeros((size, found["level"].shape[1])) for size in self.mask.shape)
        level[self._solver.origins], pattern[self._solver.devs] = found["level"], found["pattern"]
        return level, pattern

    def delay_regression(self, volume: Array, pattern: Array) -> Any:
        """Regress the increments on volume * pattern at each lag, with weight 1 / volume."""
        cells = self._cells[volume[self._cells.origin] > 0]
        lag = cells.dev[:, None] - np.arange(len(pattern))
        regressors = volume[cells.origin, None] * np.where(lag >= 0, pattern[lag], 0.0)
        names = [f"delay[{delay}]" for delay in range(len(pattern))]
        response = pd.Series(cells.of(self.observed)[:, 0], cells.index(), name=self.column)
        with quietly():
            design = pd.DataFrame(regressors, response.index, names)
            return WLS(response, design, weights=1 / volume[cells.origin], hasconst=False).fit()
