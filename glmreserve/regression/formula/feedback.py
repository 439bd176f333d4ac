"""The rows of a recursive formula, for whatever values came before them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from glmreserve.arrays import Array, Matrix, Sparse
from glmreserve.data.grid import Cells
from glmreserve.regression.formula.expression import Expression, Variable
from glmreserve.regression.formula.matrices import Formula
from glmreserve.regression.formula.terms import Term
from glmreserve.regression.operators import compact

Previous = Mapping[Variable, Array]
"""The values of the variables that are forecast, rows by replicates."""


@dataclass(frozen=True, eq=False)
class Feedback:
    """A column of the design is a fixed part, `bare`, times the factors that read `previous`.

    patsy builds the fixed part once. The factors are plain arithmetic, and run on whole batches.
    """

    formula: Formula
    bare: Matrix
    groups: Mapping[tuple[Expression, ...], Array]
    """The columns that each product of factors multiplies."""
    bare_offset: Array
    table: Mapping[str, Array]

    @classmethod
    def of(cls, formula: Formula, owners: Sequence[Term], bare: Sparse, cells: Cells) -> Feedback:
        vocabulary = formula.vocabulary
        products = [tuple(filter(vocabulary.feeds_back, term.factors)) for term in owners]
        groups = {own: np.flatnonzero([own == other for other in products]) for own in products}
        table = vocabulary.table(cells, formula.terms.expressions)
        return cls(
            formula,
            compact(bare),
            groups,
            formula.offsets(cells, bare=True)[:, None],
            {name: column.to_numpy()[:, None] for name, column in table.items()},
        )

    def __getitem__(self, rows: Array | slice) -> Feedback:
        table = {name: column[rows] for name, column in self.table.items()}
        return replace(self, bare=self.bare[rows], bare_offset=self.bare_offset[rows], table=table)

    def predictor(self, coefficients: Array, previous: Previous) -> Array:
        """Return the linear predictor, with its offset."""
        predictor = self.offset(previous)
        for factors, columns in self.groups.items():
            part = self.bare[:, columns] @ coefficients[columns]
            predictor = predictor + (part * self._product(factors, previous) if factors else part)
        return predictor

    def matrices(self, previous: Previous) -> Array:
        """Return the design of each replicate: rows by columns by replicates."""
        bare = self.bare if isinstance(self.bare, np.ndarray) else self.bare.toarray()
        size = max((values.shape[1] for values in previous.values()), default=1)
        matrices = np.repeat(bare[..., None], size, axis=2)
        for factors, columns in self.groups.items():
            matrices[:, columns] *= self._product(factors, previous)[:, None]
        return matrices

    def offset(self, previous: Previous) -> Array:
        moving = filter(self.formula.vocabulary.feeds_back, self.formula.terms.offsets)
        return sum((self._product((own,), previous) for own in moving), self.bare_offset)

    def weights(self, previous: Previous) -> Array:
        weights = self.formula.terms.weights
        return self._product((weights,) if weights else (), previous)

    def _product(self, factors: tuple[Expression, ...], previous: Previous) -> Array:
        given = {variable.key: values for variable, values in previous.items()}
        product = np.ones(self.bare_offset.shape)
        for factor in factors:
            product = product * self.formula.vocabulary.evaluate(factor, {**self.table, **given})
        return product
