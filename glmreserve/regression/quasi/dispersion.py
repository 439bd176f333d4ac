"""A log-linear model of the dispersion: a gamma regression of the squared residuals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.families.named import GAMMA
from glmreserve.regression.formula.design import build_design
from glmreserve.regression.formula.matrices import Formula
from glmreserve.regression.operators import compact
from glmreserve.regression.quasi.sizes import Sizes
from glmreserve.regression.solvers.irls import Newton
from glmreserve.regression.solvers.regressors import Shared

SQUARES_SCALE = 2.0
"""The dispersion of a squared normal error."""


class DispersionModel:
    """Regresses d = w (y - mu)^2 / (V(mu) (1 - h)) with weights 1 - h (Smyth and Verbyla 1999).

    A square has the variance 2 + k, with k the cell's excess kurtosis, and is weighted for that.
    `rows` marks the observed cells with a residual; `every` are all cells that need a dispersion.
    """

    def __init__(
        self, formula: Formula, past: Cells, rows: Array, every: Cells, notes: Notes
    ) -> None:
        if formula.recursive:
            raise ModelError("dispersion cannot read previous() of the response; weights can.")
        formula.check_varied(every)
        try:
            self.design = build_design(formula, past[rows], every, notes)
        except ModelError as error:
            raise ModelError(
                f"In the dispersion's formula, which sees no cell of leverage 1: {error}"
            ) from None
        self.sizes = Sizes(self.design)
        self.coefficients: Array | None = None
        self._rows = rows
        self._regressors = Shared(self.design.matrix)
        self._every = compact(self.design.future_matrix)

    def update(self, squares: Array, leverage: Array, kurtosis: Array) -> float:
        """Step towards the weighted squared residuals, and return how far there is still to go."""
        spare = 1 - leverage[self._rows]
        self.response = squares[self._rows] / spare
        weights = spare / (1 + kurtosis[self._rows] / 2)
        design = replace(self.design, weights=weights)
        self.solver = Newton(design, GAMMA, self._regressors, self.sizes.penalty(SQUARES_SCALE))
        length = self.solver.step(self.response, self.coefficients)
        self.coefficients = self.solver.estimates["coefficients"][:, 0]
        if not np.isfinite(length):
            raise ModelError(
                "The dispersion's formula does not converge: it sends the dispersion of some cells "
                "to zero. Give it fewer terms."
            )
        if not self.sizes.is_open.any():
            return length
        return max(length, self.sizes.update(self.coefficients, self.covariance))

    @property
    def covariance(self) -> Array:
        return SQUARES_SCALE * self.solver.inverse_information

    def left_over(self) -> float:
        """Return the mean of the squares over their dispersions."""
        solver = self.solver
        ratios = self.response / solver.past_means(solver.estimates)[:, 0]
        return float(np.average(ratios, weights=solver.design.weights))

    def table(self) -> Array:
        """Return the dispersions, origin by dev. It is 1 in a cell that needs none."""
        cells = self.design.future
        table = np.ones((cells.grid.shape[0], max(cells.grid.shape[1], cells.dev.max() + 1)))
        predictor = self._every @ self.coefficients + self.design.future_offset
        table[cells.origin, cells.dev] = np.exp(predictor)
        return table
