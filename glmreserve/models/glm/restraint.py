"""What keeps a penalised formula's tail finite in every replicate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmreserve.arrays import Array, Sparse
from glmreserve.regression.families.links import LOG
from glmreserve.regression.quasi.regression import QuasiRegression


@dataclass(frozen=True, eq=False)
class Restraint:
    """From its first cell on, a replicate's tail falls at least half as fast as the fit's.

    The variance of a smooth grows with the cube of the distance from the data. Left alone, some
    replicates would rise for a hundred periods, and the reserve would have no finite mean.
    """

    fall: Sparse
    """Each future cell's row less that of its origin's first tail cell; zero before the tail."""
    limit: Array

    @classmethod
    def of(cls, regression: QuasiRegression) -> Restraint | None:
        design, family = regression.design, regression.family
        future = design.future
        in_tail = future.dev >= future.grid.shape[1]
        if not design.priors or not in_tail.any() or not (family.link == LOG or family.transform):
            return None
        origins, first = np.unique(future.origin[in_tail], return_index=True)
        anchor = np.arange(len(future))
        anchor[in_tail] = anchor[in_tail][first][np.searchsorted(origins, future.origin[in_tail])]
        fall = design.future_matrix - design.future_matrix[anchor]
        fitted = fall @ regression.params
        with_offset = fitted + design.future_offset - design.future_offset[anchor]
        return cls(fall, (fitted + np.abs(with_offset) / 2 + 1e-9)[:, None])

    def __call__(self, coefficients: Array, rows: Array | None = None) -> Array:
        """Return what to take off the predictor of the design's future cells, or some of them."""
        if rows is None:
            return np.maximum(self.fall @ coefficients - self.limit, 0)
        return np.maximum(self.fall[rows] @ coefficients - self.limit[rows], 0)
