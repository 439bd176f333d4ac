"""A formula with its vocabulary: its columns, offsets and weights in any cells."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from glmreserve.arrays import Array, Sparse
from glmreserve.data.grid import AXES, Cells
from glmreserve.data.limits import MAX_DESIGN_ENTRIES
from glmreserve.errors import DataError, ModelError
from glmreserve.regression.formula.effects import Effect
from glmreserve.regression.formula.expression import Expression, Variable, parsed
from glmreserve.regression.formula.plain import Coding
from glmreserve.regression.formula.terms import Term, Terms
from glmreserve.regression.formula.vocabulary import Vocabulary


class Prior(NamedTuple):
    """A penalised term's differences of the coefficients, and their sd if the user fixed it."""

    name: str
    differences: Array
    sd: float | None


@dataclass(frozen=True, eq=False)
class Formula:
    terms: Terms
    vocabulary: Vocabulary

    @property
    def recursive(self) -> bool:
        return any(map(self.vocabulary.feeds_back, self.terms.expressions))

    def offsets(self, cells: Cells, *, bare: bool = False) -> Array:
        """Return the sum of the offsets; if `bare`, without those that feed back."""
        used = [own for own in self.terms.offsets if not (bare and self.vocabulary.feeds_back(own))]
        parts = [self.vocabulary.numbers(own, cells, "offset") for own in used]
        return sum(parts, np.zeros(len(cells)))

    def prior_weights(self, cells: Cells) -> Array:
        if self.terms.weights is None:
            return np.ones(len(cells))
        weights = self.vocabulary.numbers(self.terms.weights, cells, "weight")
        if (weights <= 0).any():
            raise DataError(
                f"The weight {self.terms.weights.text} is not positive at {cells[weights <= 0]}. "
                "To leave cells out, use exclude."
            )
        return weights

    def check_varied(self, cells: Cells) -> None:
        """Refuse a function of time that is the same in all cells, as one written in labels is."""
        for expression in self.terms.expressions:
            for axis, text in expression.compared:
                _check_label(text, self.vocabulary.values(Variable(axis, "label"), cells))
        factors = [factor for term in self.terms.terms for factor in term.factors]
        for expression in dict.fromkeys([*factors, *self.terms.offsets]):
            if (value := self._constant(expression, cells)) is not None:
                raise ModelError(
                    f"{expression.text} is {value} in every cell, so it does nothing. In a formula "
                    "origin, dev and calendar are positions counted from 1; for your own labels "
                    "write label(calendar), and see that the period lies within the triangle."
                )

    def _constant(self, expression: Expression, cells: Cells) -> object:
        variables = self.vocabulary.variables(expression)
        if not variables or any(own.name not in AXES for own in variables):
            return None
        if all(np.ptp(cells.position(own.name)) == 0 for own in variables):
            return None
        try:
            values = self.vocabulary.column(parsed(_uncoded(expression.text)), cells)
        except ModelError:
            # It uses one of patsy's own functions, or has a fault that the design will name.
            return None
        return values[0] if (values == values[0]).all() else None


def _check_label(text: str, labels: Array) -> None:
    """Refuse text that is not written as the labels are, since it would compare by its letters."""
    if labels.dtype.kind in "iuf":
        raise ModelError(
            f"These labels are numbers, such as {labels[0]}; drop the quotes of {text!r}."
        )
    if re.sub(r"\d", "0", text) not in {re.sub(r"\d", "0", label) for label in set(labels)}:
        raise ModelError(f"{text!r} is not written as the labels are, such as {str(labels[0])!r}.")


def _uncoded(text: str) -> str:
    return text.removeprefix("C") if text.startswith("C(") else text


class Columns:
    """A formula's columns, as the observed cells settle them: the plain ones, then the penalised.

    It cannot be pickled, since patsy's objects cannot; it is built again where it is needed.
    """

    def __init__(self, formula: Formula, past: Cells, future: Cells) -> None:
        self._vocabulary = vocabulary = formula.vocabulary
        terms, text, both = formula.terms.terms, formula.terms.text, past + future
        plain = {term.factors: term for term in terms if term.penalised is None}
        self._plain = Coding(list(plain), vocabulary, past, text)
        self.names = self._plain.names(both)
        self.owners: list[Term] = [plain[product] for product in self._plain.owners]
        self._effects = []
        blocks: list[Array] = [np.zeros((0, len(self.names)))]
        for term in terms:
            if term.penalised is None:
                continue
            # Each column of the term's other factors multiplies a copy of the effect.
            effect = Effect.over(term.penalised, vocabulary, both)
            others = Coding([term.factors], vocabulary, past, text)
            prefixes = [f"{name}:" for name in others.names(both)] if term.factors else [""]
            names = [prefix + name for prefix in prefixes for name in effect.names(both)]
            self.names += names
            self.owners += [term] * len(names)
            self._effects.append((term, effect, others))
            blocks.append(np.kron(np.eye(len(prefixes)), effect.differences()))
        if len(past) * len(self.names) > MAX_DESIGN_ENTRIES:
            raise ModelError(
                f"{len(self.names):,} coefficients on {len(past):,} cells are past the limit "
                f"of {MAX_DESIGN_ENTRIES:,} design entries. Use fewer terms or a coarser grain."
            )
        ends = np.cumsum([len(block) for block in blocks])
        differences = np.split(linalg.block_diag(*blocks), ends)[1:]
        self.priors = [
            Prior(term.name, own, effect.sd)
            for (term, effect, _), own in zip(self._effects, differences)
        ]

    def matrix(self, cells: Cells, *, bare: bool = False) -> Sparse:
        """Return some cells' rows. If `bare`, every factor that feeds back is taken as 1."""
        blocks = [self._plain.matrix(cells, bare=bare)]
        for _, effect, others in self._effects:
            basis = effect.basis(self._vocabulary, cells)
            multipliers = others.matrix(cells, bare=bare).toarray()
            blocks += [basis.multiply(column[:, None]) for column in multipliers.T]
        matrix = sparse.csr_array(sparse.hstack(blocks)) if self._effects else blocks[0]
        matrix.eliminate_zeros()
        return matrix

    def check_rows(self, cells: Cells, matrix: Sparse) -> None:
        self._plain.check_rows(cells, matrix[:, : len(self._plain.owners)])
