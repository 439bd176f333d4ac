"""A formula with its vocabulary: its columns, offsets and weights in any cells."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, Sparse
from glmreserve.data.grid import AXES, Cells
from glmreserve.errors import DataError, ModelError
from glmreserve.regression.formula.effects import Effect
from glmreserve.regression.formula.expression import Expression, Variable, parsed
from glmreserve.regression.formula.plain import coding_of
from glmreserve.regression.formula.size import check_coefficients, check_dense
from glmreserve.regression.formula.terms import Term, Terms
from glmreserve.regression.formula.vocabulary import Vocabulary


class Prior(NamedTuple):
    """A penalised term's differences of the coefficients, and the sd that the user gave them.

    That sd counts as `df` observations: infinitely many fix it, and without an sd there are none.
    """

    name: str
    differences: Array
    sd: float | None
    df: float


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
        uncoded = _uncoded(expression.text)
        if uncoded.strip("()") in AXES:
            return None
        try:
            values = self.vocabulary.column(parsed(uncoded), cells)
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


def _widened(prior: Prior, start: int, width: int) -> Prior:
    """Return a term's prior among all the columns, given where its own start."""
    rows, own = prior.differences.shape
    differences = np.zeros((rows, width))
    differences[:, start : start + own] = prior.differences
    return prior._replace(differences=differences)


class Columns:
    """A formula's columns, as the observed cells settle them: the plain ones, then the penalised.

    It cannot be pickled, since patsy's objects cannot; it is built again where it is needed.
    """

    def __init__(self, formula: Formula, past: Cells, future: Cells) -> None:
        self._vocabulary = vocabulary = formula.vocabulary
        terms, text, both = formula.terms.terms, formula.terms.text, past + future
        plain = {term.factors: term for term in terms if term.penalised is None}
        self._plain = coding_of(list(plain), vocabulary, past, future, text)
        check_coefficients(len(self._plain.owners))
        self.names = self._plain.names(both)
        self.owners: list[Term] = [plain[product] for product in self._plain.owners]
        self._effects = []
        placed: list[tuple[int, Prior]] = []
        for term in terms:
            if term.penalised is None:
                continue
            # Each column of the term's other factors multiplies a copy of the effect.
            effect = Effect.over(term.penalised, vocabulary, both)
            others = coding_of([term.factors], vocabulary, past, future, text)
            check_coefficients(len(self.names) + len(others.owners) * effect.width)
            check_dense(term.name, len(past), len(others.owners))
            prefixes = [f"{name}:" for name in others.names(both)] if term.factors else [""]
            names = [prefix + name for prefix in prefixes for name in effect.names(both)]
            copies = np.eye(len(prefixes))
            differences = np.kron(copies, effect.differences())
            placed.append((len(self.names), Prior(term.name, differences, effect.sd, effect.df)))
            if effect.slope:
                first_step = np.kron(copies, np.eye(1, effect.width))
                slope = Prior(f"slope of {term.name}", first_step, effect.slope, np.inf)
                placed.append((len(self.names), slope))
            self.names += names
            self.owners += [term] * len(names)
            self._effects.append((term, effect, others))
        if formula.recursive:
            check_dense("A formula with previous()", len(past), len(self.names))
        self.priors = [_widened(prior, start, len(self.names)) for start, prior in placed]

    def matrix(self, cells: Cells, *, bare: bool = False) -> Sparse:
        """Return some cells' rows. If `bare`, every factor that feeds back is taken as 1."""
        plain = self._plain.matrix(cells, bare=bare)
        if not self._effects:
            plain.eliminate_zeros()
            return plain
        entries = sparse.coo_array(plain)
        rows, columns, values = [entries.row], [entries.col], [entries.data]
        start = plain.shape[1]
        for _, effect, others in self._effects:
            levels, weights = effect.basis(self._vocabulary, cells)
            multipliers = others.array(cells, bare=bare)
            row, copy = np.nonzero(multipliers)
            rows.append(np.repeat(row, levels.shape[1]))
            columns.append((start + effect.width * copy[:, None] + levels[row]).ravel())
            values.append((multipliers[row, copy, None] * weights[row]).ravel())
            start += effect.width * multipliers.shape[1]
        places = np.concatenate(rows), np.concatenate(columns)
        matrix = sparse.csr_array((np.concatenate(values), places), shape=(len(cells), start))
        matrix.eliminate_zeros()
        return matrix

    def check_rows(self, cells: Cells, pieces: list[Sparse]) -> None:
        self._plain.check_rows(cells, pieces)
