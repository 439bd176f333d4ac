"""Lets a regression's statsmodels results predict on a table of cells, as a formula's do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.statsmodels_types import Results


def predicting_on_tables(
    results: Results, regression: QuasiRegression, *, of_dispersion: bool = False
) -> Results:
    names = list(results.model.exog_names)
    results.predict = TablePrediction(results.predict, regression, names, of_dispersion)
    return results


@dataclass(frozen=True)
class TablePrediction:
    """Takes `Triangle.table`'s rows, and hands anything else, such as a design, to statsmodels."""

    plain: Callable[..., ArrayLike]
    regression: QuasiRegression
    names: list[str]
    of_dispersion: bool

    def __call__(self, exog: object = None, *args: object, **options: object) -> ArrayLike:
        regression = self.regression
        if not isinstance(exog, pd.DataFrame) or list(exog.columns) == self.names:
            return self.plain(exog, *args, **options)
        if args or options or not {"origin", "dev"} <= set(exog.columns):
            raise ModelError(
                "predict takes a table with origin and dev, as triangle.table() is, and nothing "
                "else; or the columns of the design, with statsmodels' options."
            )
        cells = self._cells(exog)
        if self.of_dispersion:
            return pd.Series(regression.dispersion_of(cells), exog.index)
        known = np.ones(len(cells), dtype=bool)
        if regression.formula.recursive:
            # As in statsmodels, a row whose regressors are missing gets no prediction.
            earlier = regression.formula.vocabulary.carried[regression.value]
            known = (cells.dev > 0) & (cells.dev <= earlier.shape[1])
            before = cells[known].before.of(earlier)
            is_fitted = cells[known].among(regression.design.past) >= 0
            known[known] = is_fitted | (np.abs(before) > 0)
        means = np.full(len(cells), np.nan)
        means[known] = regression.means(regression.solver.estimates, cells[known])[:, 0]
        return pd.Series(means, exog.index)

    def _cells(self, table: pd.DataFrame) -> Cells:
        formula, grid = self.regression.formula, self.regression.design.past.grid
        if grid.segments:
            raise ModelError(
                "For a portfolio, use the predict() of the fit or of one of its parts."
            )
        origins = np.arange(grid.shape[0])
        devs = np.arange(self.regression.future.dev.max(initial=grid.shape[1] - 1) + 1)
        positions = {
            "origin": Cells(grid, origins, 0 * origins).position("origin"),
            "dev": Cells(grid, 0 * devs, devs).position("dev"),
        }
        places = [pd.Index(own).get_indexer(table[axis]) for axis, own in positions.items()]
        if (np.array(places) < 0).any():
            raise ModelError(
                "predict needs origin and dev as positions counted from 1 within the square, as "
                "in triangle.table()."
            )
        cells = Cells(grid, *places)
        vocabulary = formula.vocabulary
        for variable in vocabulary.variables(*formula.terms.expressions):
            given = table.get(variable.key)
            if given is not None and not np.array_equal(given, vocabulary.values(variable, cells)):
                raise ModelError(
                    f"The table's {variable} is not the triangle's own in those cells. For "
                    "another, fit the model with other covariates."
                )
        return cells
