"""The amounts between an origin's known values, and their scatter around a pattern.

Where no value is missing these are the increments. On a single diagonal they are the latest values.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, divide, summing
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.regression.sample import Sample


class Spans:
    """`cells` are where the spans end, less exclusions. `amounts` and `weights` are `data`'s."""

    def __init__(self, data: Data) -> None:
        self.column = column = data.value
        values = data.triangle.to_array(column)
        known = ~np.isnan(values)
        self.cells = cells = data.included(known, every_age=False)
        ages = np.where(known, np.arange(1, known.shape[1] + 1), 0)
        # Positions from 1, so that 0 stands for the start of the origin.
        self._start = cells.of(np.maximum.accumulate(np.pad(ages, ((0, 0), (1, 0))), axis=1))
        self.observed = self._between(values[..., None])
        self.amounts = self._between(data.table(column)[..., None])
        if column in data.resampled:
            drawn = cells.of(data.resampled[column])[:, None]
            self.amounts = np.where(np.isnan(drawn), self.amounts, drawn)
        self.weights = cells.of(data.case_weights.get(column, np.ones(known.shape)))[:, None]
        self._exposure = data.triangle.exposure

    def _between(self, cumulative: Array) -> Array:
        padded = np.pad(cumulative, ((0, 0), (1, 0), (0, 0)))
        return self.cells.of(cumulative) - padded[self.cells.origin, self._start]

    def of(self, batch: Batch) -> tuple[Array, Array]:
        """Return a batch's amounts and weights."""
        if self.column in batch.triangles:
            amounts = self._between(batch.triangles[self.column])
        else:
            amounts = batch.response(self.column)
        weights = batch.weights(self.column)
        return amounts, np.ones((len(amounts), 1)) if weights is None else weights

    def shares(self, developed: Array) -> Array:
        return developed[self.cells.dev] - np.pad(developed, ((1, 0), (0, 0)))[self._start]

    def levels(self, developed: Array, amounts: Array, weights: Array | float = 1.0) -> Array:
        """Return each origin's quasi-Poisson level, sum w y / sum w p."""
        shares, by_origin = self.shares(developed), self.cells.by_origin
        seen = shares != 0
        return divide(by_origin @ (weights * seen * amounts), by_origin @ (weights * shares))

    def sample(self, developed: Array, *, estimated: bool) -> Sample:
        """Return the observed spans around a pattern, which may be `estimated` from them.

        The scale is Pearson's, and 0 if nothing shows it.
        """
        cells, shares = self.cells, self.shares(developed)
        level = self.levels(developed, self.observed)[cells.origin]
        mean = (level * shares)[:, 0]
        design = cells.by_origin.T.multiply(shares)
        if estimated:
            ages = len(developed) + 1
            steps = summing(cells.dev + 1, ages) - summing(self._start, ages)
            design = sparse.hstack([design, steps[1:].T.multiply(level)])
        unit = Sample(
            column=self.column,
            cells=cells,
            response=self.observed[:, 0],
            mean=mean,
            variance=np.abs(mean),
            scale=np.array(1.0),
            design=sparse.csr_array(design),
            law="gamma",
            auxiliary=True,
        )
        if unit.df[0] < 0.5:
            return replace(unit, scale=np.array(self._scale_across_origins(shares[:, 0])))
        return replace(unit, scale=(unit.scaled**2).sum() / unit.df[0])

    def _scale_across_origins(self, shares: Array) -> float:
        """Return the scatter around one loss ratio, for origins that have one value each."""
        if self._exposure is None:
            return 0.0
        used = self._exposure.to_numpy()[self.cells.origin] * shares
        amounts, used = self.observed[used > 0, 0], used[used > 0]
        if len(used) < 2 or amounts.sum() <= 0:
            return 0.0
        mean = used * amounts.sum() / used.sum()
        return float(((amounts - mean) ** 2 / mean).sum() / (len(used) - 1))
