"""A design of full rank that can predict every future cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from glmreserve.arrays import Array, Matrix, Sparse, divide, summing
from glmreserve.data.grid import AXES, Cells
from glmreserve.errors import ModelError, Notes, listed
from glmreserve.regression.formula.matrices import Columns, Formula, Prior
from glmreserve.regression.formula.terms import Term
from glmreserve.regression.operators import diagonal_of, inverse


class Levels(NamedTuple):
    """Sets of cells whose mean the design can move alone, as rows of two 0/1 matrices."""

    names: list[str]
    past: Sparse
    future: Sparse


@dataclass(frozen=True, eq=False)
class Design:
    """The linear predictor of the observed cells and of the future ones.

    In a recursive formula's future rows the latest values stand in for those yet to come.
    """

    formula: Formula
    names: list[str]
    owners: list[Term]
    """The term of each column."""
    kept: Array
    """Where the columns stand among all that the formula gives."""
    priors: list[Prior]
    past: Cells
    future: Cells
    matrix: Sparse
    future_matrix: Sparse
    offset: Array
    future_offset: Array
    weights: Array

    def rows(self, cells: Cells, *, bare: bool = False) -> Sparse:
        """Return the design of any cells. If `bare`, factors that feed back are taken as 1."""
        return Columns(self.formula, self.past, self.future).matrix(cells, bare=bare)[:, self.kept]

    @cached_property
    def _inverse_gram(self) -> Array:
        gram = _gram(self.matrix, self.priors)
        balance = np.outer(*[np.diag(gram) ** -0.5] * 2)
        return inverse(gram * balance) * balance

    def coefficients_of(self, predictor: Matrix) -> Array:
        """Return the least-squares coefficients of linear predictors, under a mild penalty."""
        moments = self.matrix.T @ predictor
        return self._inverse_gram @ (moments.toarray() if sparse.issparse(moments) else moments)

    @cached_property
    def levels(self) -> Levels:
        names, blocks = [], []
        for axis in AXES:
            _, first, code = np.unique(
                self.past.group(axis), return_index=True, return_inverse=True
            )
            cells = self.past[first]
            labels = cells.grid.origins[cells.origin] if axis == "origin" else cells.labels(axis)
            names += [f"{axis} {label}" for label in labels]
            blocks.append(summing(code, len(first)))
        columns = sparse.csr_array(self.matrix.T)
        is_dummy = np.ravel(abs(columns.power(2) - columns).sum(axis=1)) == 0
        dummy = np.flatnonzero(is_dummy & [term.penalised is None for term in self.owners])
        names += [f"the cells of {self.names[column]}" for column in dummy]
        sets = sparse.csr_array(sparse.vstack([*blocks, columns[dummy]]))
        sets.sort_indices()

        # The design spans a set if projecting on it keeps the set's whole length.
        projected = diagonal_of(sparse.csr_array(sets @ self.matrix), self._inverse_gram)
        spanned = np.abs(projected - np.diff(sets.indptr)) < 1e-6
        members = [part.tobytes() for part in np.split(sets.indices, sets.indptr[1:-1])]
        distinct = {members[k]: k for k in np.flatnonzero(spanned)[::-1]}
        chosen = np.array(sorted(distinct.values()), dtype=int)
        direction = self.coefficients_of(sets[chosen].T)
        reach = self.future_matrix @ sparse.csr_array(np.round(direction, 9))
        # A set that cannot sink to zero without raising some future cell is no level.
        sinks = np.flatnonzero(np.ravel((reach < -1e-6).sum(axis=0)) == 0)
        future = sparse.csr_array((reach > 1e-6).T.astype(float))[sinks]
        return Levels([names[k] for k in chosen[sinks]], sets[chosen[sinks]], future)

    @cached_property
    def is_two_way(self) -> bool:
        """Whether this is an effect for each origin and each dev, however it was written."""
        if self.priors or self.formula.recursive:
            return False
        both = self.past + self.future
        codes = [np.unique(key, return_inverse=True)[1] for key in (both.origin, both.dev)]
        if len(self.names) != codes[0].max() + codes[1].max() + 1:
            return False
        # Two designs of equal rank are the same if one fits a generic member of the other.
        probe = np.sin(1.0 + codes[0] ** 2) + np.cos(codes[1] ** 2)
        target = probe - np.r_[self.offset, self.future_offset]
        params = self.coefficients_of(target[: len(self.past)])
        fitted = np.r_[self.matrix @ params, self.future_matrix @ params]
        return bool(np.allclose(fitted, target, rtol=0, atol=1e-7))


def build_design(formula: Formula, past: Cells, future: Cells, notes: Notes) -> Design:
    columns = Columns(formula, past, future)
    names, owners = columns.names, columns.owners
    matrix, later = columns.matrix(past), columns.matrix(future)
    columns.check_rows(past + future, [matrix, later])
    gram = _gram(matrix, columns.priors)
    # Penalised columns go first, so that a plain term which repeats them is the one left out.
    order = np.argsort([term.penalised is None for term in owners], kind="stable")
    kept = np.sort(order[_independent_columns(gram[np.ix_(order, order)])])
    aliased = np.setdiff1d(np.arange(len(names)), kept)
    if not len(kept):
        raise ModelError("Every term of the formula is zero on the observed cells.")
    for column, recipe in zip(aliased, _recipes(gram, kept, aliased)):
        _check_exact(matrix, column, matrix[:, kept] @ recipe, owners[column])
        own = later[:, [column]].toarray().ravel()
        breaks = np.abs(later[:, kept] @ recipe - own) > 1e-6 * (1 + np.abs(own))
        if breaks.any():
            raise ModelError(
                f"The term {owners[column].name} cannot be estimated from the observed cells, yet "
                f"the forecast of {future[breaks]} depends on it. Remove or simplify it."
            )
    if repeated := [names[column] for column in aliased if gram[column, column] > 0]:
        notes.warn(
            f"Left out of the fit, being determined by earlier terms: {listed(repeated)}. "
            "The forecast is the same with or without."
        )
    return Design(
        formula,
        [names[column] for column in kept],
        [owners[column] for column in kept],
        kept,
        [prior._replace(differences=prior.differences[:, kept]) for prior in columns.priors],
        past,
        future,
        matrix[:, kept] if len(aliased) else matrix,
        later[:, kept] if len(aliased) else later,
        formula.offsets(past),
        formula.offsets(future),
        formula.prior_weights(past),
    )


def _recipes(gram: Array, kept: Array, aliased: Array) -> Array:
    """Return, a row for each aliased column, the multiples of the kept ones that add up to it."""
    if not len(aliased):
        return np.empty((0, len(kept)))
    return np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, aliased)]).T


def _check_exact(matrix: Sparse, column: int, rebuilt: Array, term: Term) -> None:
    """Refuse a column that only looks like a repeat of others, because it lies far from zero."""
    own = matrix[:, [column]].toarray().ravel()
    if np.abs(own - rebuilt).max() > 1e-6 * np.ptp(own) + 1e-9 * np.abs(own).max():
        raise ModelError(
            f"The term {term.name} is too nearly collinear with the others to be estimated. Centre "
            "its variable, as in (label(origin) - 2010)**2."
        )


def _gram(matrix: Sparse, priors: list[Prior]) -> Array:
    """Return X'X, with each penalty at the size of its own columns' entries."""
    gram = (matrix.T @ matrix).toarray()
    sizes = np.diag(gram).copy()
    for prior in priors:
        size = sizes[prior.differences.any(axis=0)].max() or 1.0
        own = span_of(prior)
        gram[own, own] += size * prior.differences[:, own].T @ prior.differences[:, own]
    return gram


def span_of(prior: Prior) -> slice:
    """Return the columns outside which a prior's differences are zero."""
    used = np.flatnonzero(prior.differences.any(axis=0))
    return slice(used[0], used[-1] + 1)


def _independent_columns(gram: Array) -> Array:
    """Return the columns that earlier ones do not span, by a Cholesky that skips the rest."""
    unit = divide(1.0, np.sqrt(np.diag(gram)))
    gram = gram * np.outer(unit, unit)
    factor, failed = linalg.lapack.dpotrf(gram, lower=True)
    if not failed and np.diag(factor).min() ** 2 > 1e-11:
        return np.arange(len(gram))
    factor, kept = np.zeros_like(gram), []
    for column in range(len(gram)):
        rest = gram[:, column] - factor @ factor[column]
        if rest[column] > 1e-11:
            factor[:, column] = rest / np.sqrt(rest[column])
            kept.append(column)
    return np.array(kept, dtype=int)
