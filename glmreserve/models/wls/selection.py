"""Which of a formula's coefficients each age can estimate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.errors import ModelError, Notes, listed
from glmreserve.regression.columns.regressions import Ages, Regressors
from glmreserve.regression.formula.terms import Term


def free_coefficients(
    ages: Ages,
    regressors: Regressors,
    owners: Sequence[Term],
    future: Sequence[Array],
    notes: Notes,
) -> Array:
    """Mark them, ages by coefficients. `future` has each age's rows of the cells to forecast."""
    x, variance = regressors.x[..., 0], regressors.variance[:, 0]
    free = np.zeros((len(ages.labels), len(owners)), dtype=bool)
    for age, label in enumerate(ages.labels):
        rows = (ages.column == age) & (variance > 0)
        if not rows.any():
            continue
        terms = _affordable(owners, rows.sum())
        if dropped := [term.name for term in dict.fromkeys(owners) if term not in terms]:
            notes.add(f"At {label}, {ages.name} has too few rows to estimate {listed(dropped)}.")
        wanted = [k for k, term in enumerate(owners) if term in terms]
        if len(wanted) > rows.sum():
            raise ModelError(
                f"At {label}, {ages.name} has {rows.sum()} row(s), too few for the {len(wanted)} "
                f"coefficients of {terms[0].name}. Use a simpler term, or put one first."
            )
        weighted = x[rows] / np.sqrt(variance[rows, None])
        for k in wanted:
            free[age, k] = not _is_spanned(weighted, free[age], k)
            if not free[age, k] and not _is_spanned(
                np.vstack([x[rows], future[age]]), free[age], k
            ):
                raise ModelError(
                    f"At {label}, the term {owners[k].name} of {ages.name} cannot be estimated "
                    "from the observed rows, yet the forecast depends on it. Remove or simplify it."
                )
    return free


def _affordable(owners: Sequence[Term], rows: int) -> list[Term]:
    """Drop the intercept, then the last terms, until a degree of freedom or one term is left."""
    terms = list(dict.fromkeys(owners))
    while len(terms) > 1 and rows <= sum(term in terms for term in owners):
        terms.pop(0 if not terms[0].factors else -1)
    return terms


def _is_spanned(x: Array, others: Array, column: int) -> bool:
    x = divide(x, np.linalg.norm(x, axis=0))
    rest = x[:, column] - x[:, others] @ np.linalg.lstsq(x[:, others], x[:, column], rcond=None)[0]
    return bool(np.linalg.norm(rest) < 1e-7)
