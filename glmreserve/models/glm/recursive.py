"""A regression on `previous` of its own response, which is projected one age at a time."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, products_from
from glmreserve.contract.batch import Batch
from glmreserve.contract.noise import Noise
from glmreserve.contract.recursive import RecursiveMethod, Values
from glmreserve.contract.state import TOTAL
from glmreserve.data.grid import Cells
from glmreserve.models.glm.errors import Linearised
from glmreserve.models.glm.method import GLMMethod
from glmreserve.regression.formula.expression import Variable
from glmreserve.regression.formula.feedback import Feedback, Previous
from glmreserve.regression.params import Params
from glmreserve.regression.solvers.irls import Equations
from glmreserve.regression.solvers.regressors import Varying


class RecursiveGLMMethod(RecursiveMethod, GLMMethod):
    """Its `_cells` are the design's future ones, then its past ones, then those excluded."""

    @cached_property
    def _cells(self) -> Cells:
        design = self.regression.design
        outside = self.past[self.past.among(design.past) < 0]
        return design.future + design.past + outside[~self.regression.reduction.is_zero(outside)]

    @cached_property
    def _feedback(self) -> Feedback:
        design, cells = self.regression.design, self._cells
        return Feedback.of(design.formula, design.owners, design.rows(cells, bare=True), cells)

    def _previous(self, paid: Array) -> Previous:
        return {Variable(self.model.value, "previous"): paid}

    def step(
        self, params: Params, dev: int, origins: Array | slice, before: Values, noise: Noise
    ) -> Values:
        (paid,) = before
        places = np.arange(self.triangle.shape[0])[origins]
        cells = Cells(self.triangle.grid, places, np.full(len(places), dev))
        return [paid + self.increments(*self._moments(params, cells, paid), noise)]

    def _moments(self, params: Params, cells: Cells, paid: Array) -> tuple[Array, Array]:
        """Return the means and weights of some cells' responses, given the values before them."""
        design, rows = self.regression.design, cells.among(self._cells)
        feedback, previous = self._feedback[rows], self._previous(paid)
        predictor = feedback.predictor(params["coefficients"], previous)
        if self.restraint is not None and (rows < len(design.future)).all():
            predictor = predictor - self.restraint(params["coefficients"], rows)
        live = (rows >= 0)[:, None]
        if "sunk" in params and params["sunk"].any():
            live = live & (self._levels[rows] @ params["sunk"].astype(float) == 0)
        weights = np.abs(feedback.weights(previous)) / self.regression.dispersion_of(cells)[:, None]
        means = self.regression.family.link.mean(predictor)
        return np.where(live, means, 0.0), np.where(live, weights, 1.0)

    @cached_property
    def _levels(self) -> sparse.csr_array:
        levels = self.regression.design.levels
        known = sparse.csr_array(sparse.vstack([levels.future.T, levels.past.T]))
        known.resize(len(self._cells), known.shape[1])
        return known

    def equations(self, batch: Batch) -> Equations:
        equations = super().equations(batch)
        past = self.regression.design.past
        earlier = batch.cumulative(self.model.value, past.before)
        if earlier is None:
            return equations
        feedback, previous = self._feedback[past.among(self._cells)], self._previous(earlier)
        weights = np.abs(feedback.weights(previous)) / self.regression.dispersion_of(past)[:, None]
        regressors = equations.regressors
        if any(feedback.groups):
            regressors = Varying(
                lambda at: feedback.matrices(self._previous(earlier[:, at])),
                np.arange(earlier.shape[1]),
                len(past) * len(self.coefficients),
                regressors.precision,
            )
        offset = feedback.offset(previous)
        return equations._replace(regressors=regressors, root=np.sqrt(weights), offset=offset)

    @cached_property
    def linearised(self) -> Linearised:
        """An error in one cell goes on through each later step, by 1 + d mean / d previous."""
        future, params = self.future, self.state.params
        table = np.zeros((self.triangle.shape[0], future.dev.max(initial=0) + 1))
        table[future.origin, future.dev] = self.forecast[TOTAL][:, 0]
        cells = self.regression.design.future
        paid = cells.of(table.cumsum(axis=1) - table + self.parts[TOTAL].latest)[:, None]

        nudge = 1e-5 * np.where(paid == 0, 1.0, np.abs(paid))
        nudged = self._moments(params, cells, paid + nudge * np.array([1.0, -1.0]))
        raised, lowered = self.increments(*nudged, Noise(np.arange(len(cells)), 2)).T
        growth = np.ones(table.shape)
        growth[cells.origin, cells.dev] += (raised - lowered) / (2 * nudge[:, 0])
        carried = products_from(growth.T)[cells.dev + 1, cells.origin]

        means, weights = self._moments(params, cells, paid)
        slope, variance = self.slope_and_variance(means[:, 0], weights[:, 0])
        matrix = self._feedback[: len(cells)].matrices(self._previous(paid))[..., 0]
        gradient = sparse.csr_array(matrix * (slope * carried)[:, None])
        return Linearised(self.regression, gradient, np.sqrt(variance) * carried)
