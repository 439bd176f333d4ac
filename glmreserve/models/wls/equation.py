"""One formula of a system, fitted to each age."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.contract.data import Data
from glmreserve.data.grid import Cells
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.models.wls.response import Response
from glmreserve.models.wls.selection import free_coefficients
from glmreserve.regression.columns.regressions import Ages, ColumnRegressions, Regressors
from glmreserve.regression.formula.expression import Variable
from glmreserve.regression.formula.feedback import Feedback, Previous
from glmreserve.regression.formula.matrices import Columns, Formula
from glmreserve.regression.sample import Sample


class Equation:
    """`span` has every cell that the law may be asked for, and `past` those that are fitted."""

    def __init__(
        self,
        response: Response,
        formula: Formula,
        data: Data,
        past: Cells,
        span: Cells,
        last_sigma: str | float | Array,
    ) -> None:
        self.response = response
        self.previous = Variable(response.column, "previous")
        if penalised := [term.name for term in formula.terms.terms if term.penalised]:
            raise ModelError(f"{penalised[0]} is for gr.GLM; here each age is fitted on its own.")
        formula.check_varied(span)
        future = span[span.dev > data.triangle.last(response.column)[span.origin]]
        columns = Columns(formula, past, future)
        columns.check_rows(past, [columns.matrix(past)])
        self.names, self.owners = columns.names, columns.owners
        self.feedback = Feedback.of(formula, self.owners, columns.matrix(span, bare=True), span)
        self._past = self.feedback[past.among(span)]

        rows = data.rows(
            response.column, past, cumulative=response.cumulative, transform=response.transform
        )
        self._amounts = rows.response
        with np.errstate(all="ignore"):
            seen = self._seen(formula, past)
            regressors, shift = self.regressors(seen)
            stand_ins = self.feedback[future.among(span)].matrices(self._seen(formula, future))
        self._shift = np.broadcast_to(shift, (len(past), 1))
        self._check_rows(past, seen, data.notes)

        grid, first = past.grid, int(response.recursive)
        label = (lambda dev: grid.step_label(dev - 1)) if response.recursive else grid.dev_label
        ages = Ages(str(response), past, range(first, grid.shape[1]), label)
        by_age = [
            np.nan_to_num(stand_ins[future.dev == dev, :, 0]) for dev in range(first, grid.shape[1])
        ]
        self.columns = ColumnRegressions(
            ages,
            regressors,
            rows.response - self._shift[:, 0],
            free_coefficients(ages, regressors, self.owners, by_age, data.notes),
            last_sigma=last_sigma,
            weights=rows.weights,
            notes=data.notes,
        )
        self._check_ages(data.notes)

    def _check_ages(self, notes: Notes) -> None:
        if not (blank := self.columns.rows == 0).any():
            return
        ages = listed(self.columns.labels[blank])
        problem = f"{self.response} has no row with a finite weight at {ages}"
        if self.response.function in ("cumulative", "log"):
            raise ModelError(f"{problem}.")
        notes.warn(f"{problem}; no development is assumed there.")

    def _seen(self, formula: Formula, cells: Cells) -> Previous:
        vocabulary = formula.vocabulary
        moving = [Variable(name, "previous") for name in vocabulary.carried]
        moving += map(Variable, vocabulary.drawn_first)
        return {own: vocabulary.values(own, cells)[:, None] for own in moving}

    def _check_rows(self, past: Cells, seen: Previous, notes: Notes) -> None:
        if (unknown := ~np.isfinite(self._shift[:, 0])).any():
            raise DataError(
                f"{self.response} or its offset has no value at {past[unknown]}, as what came "
                "before is not positive. Leave those cells out with exclude=."
            )
        with np.errstate(all="ignore"):
            weights = np.broadcast_to(self._past.weights(seen), (len(past), 1))[:, 0]
        formula = self._past.formula
        if formula.terms.weights and formula.vocabulary.feeds_back(formula.terms.weights):
            if (negative := weights < 0).any():
                notes.warn(
                    f"The weight of {self.response} is negative at {past[negative]}; its size "
                    "is used."
                )
            weights = np.abs(weights)
        if (bad := ~(weights > 0)).any():
            raise DataError(
                f"The weight of {self.response} is not positive at {past[bad]}. Leave those cells "
                "out with exclude=."
            )
        if (lost := np.isinf(weights) & (self._amounts != self._shift[:, 0])).any():
            notes.warn(
                f"The weight of {self.response} is infinite at {past[lost]}, which the model says "
                "cannot move, yet they do. They are left out."
            )

    def regressors(self, values: Previous) -> tuple[Regressors, Array]:
        """Return the fitted rows' regressors, and what their responses have on top of x'b."""
        x = self._past.matrices(values)
        variance = 1 / np.abs(self._past.weights(values))
        shift = self._past.offset(values) + self.response.base(values[self.previous])
        return Regressors(x, divide(x, variance[:, None]), variance), shift

    def unshifted(self, responses: Array) -> Array:
        return responses - self._shift

    def sample(self, coefficients: Array, joint: str | None) -> Sample:
        columns, response = self.columns, self.response
        sample = columns.sample(
            response.column,
            cumulative=response.cumulative,
            recursive=response.recursive,
            joint=joint,
        )
        fitted = (columns.regressors.x[..., 0] * coefficients[columns.column]).sum(axis=1)
        mean = fitted + self._shift[:, 0]
        # A regression on another response of the same cell does not state the cell's law alone.
        formula = self.feedback.formula
        variables = formula.vocabulary.variables(*formula.terms.expressions)
        same_cell = any(Variable(own) in variables for own in formula.vocabulary.drawn_first)
        return replace(
            sample,
            response=self._amounts,
            mean=mean,
            transform=response.transform,
            auxiliary=same_cell,
        )
