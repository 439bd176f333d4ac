"""What each term of a fitted formula adds to the predictor, and how many parameters it costs."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from glmreserve.arrays import Array, blocks
from glmreserve.data.grid import AXES
from glmreserve.errors import ModelError, listed
from glmreserve.regression.formula.design import Design
from glmreserve.regression.formula.expression import Variable
from glmreserve.regression.formula.terms import Term
from glmreserve.regression.quasi.regression import QuasiRegression


def terms_table(regression: QuasiRegression) -> pd.DataFrame:
    names = [term.name for term in regression.design.owners]
    edf = pd.Series(regression.column_df()).groupby(names, sort=False).sum()
    sizes = regression.sizes
    sd = pd.Series(sizes.sd * ~sizes.vanished, [prior.name for prior in sizes.priors], dtype=float)
    return pd.DataFrame({"edf": edf, "sd": sd.reindex(edf.index)}).rename_axis("term")


def effect_groups(design: Design) -> dict[str, list[Term]]:
    """Return the terms by the one variable that they read; any other stands by its own name."""
    groups: dict[str, list[Term]] = {}
    for term in dict.fromkeys(design.owners):
        if variables := _variables(design, [term]):
            name = str(variables[0]) if len(variables) == 1 else term.name
            groups.setdefault(name, []).append(term)
    return groups


def effect_table(design: Design, name: str, coefficients: Array, covariance: Array) -> pd.DataFrame:
    groups = effect_groups(design)
    alone = {term.name: [term] for terms in groups.values() for term in terms}
    choices = {"".join(key.split()): terms for key, terms in (alone | groups).items()}
    if (terms := choices.get("".join(str(name).split()))) is None:
        raise ModelError(f"There is no effect {name!r}; the fit has {listed(groups | alone, 12)}.")
    vocabulary = design.formula.vocabulary
    cells, matrix = design.past, design.matrix
    if not any(vocabulary.feeds_back(own) for term in terms for own in term.expressions):
        cells = cells + design.future
        matrix = sparse.csr_array(sparse.vstack([matrix, design.future_matrix]))

    first, *others = _variables(design, terms)
    if others:
        rows = np.lexsort((cells.dev, cells.origin))
        index = cells[rows].index()
    else:
        values, rows = np.unique(vocabulary.values(first, cells), return_index=True)
        is_axis = first.name in AXES
        index = cells[rows].labels(first.name) if is_axis else pd.Index(values)
        index = index.rename(str(first))
    columns = np.flatnonzero([term in terms for term in design.owners])
    matrix, centre = matrix[rows][:, columns], design.matrix[:, columns].mean(axis=0)
    coefficients, covariance = coefficients[columns], covariance[np.ix_(columns, columns)]
    estimate, variance = np.empty((2, len(rows)))
    for block in blocks(*matrix.shape):
        contrast = matrix[block].toarray() - centre
        estimate[block] = contrast @ coefficients
        variance[block] = (contrast @ covariance * contrast).sum(axis=1)
    return pd.DataFrame({"estimate": estimate, "se": np.sqrt(np.maximum(variance, 0))}, index)


def _variables(design: Design, terms: list[Term]) -> list[Variable]:
    """Return what some terms read, counting an axis and its labels as one."""
    expressions = [own for term in terms for own in term.expressions]
    variables = design.formula.vocabulary.variables(*expressions)
    return list(dict.fromkeys(Variable(own.name) if own.name in AXES else own for own in variables))
