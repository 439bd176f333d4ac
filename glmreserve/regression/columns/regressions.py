"""One weighted regression for each development column, solved for a batch at once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from glmreserve.arrays import Array, Sparse, divide, solve_each, summing
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError, Notes, listed, quietly
from glmreserve.regression.columns.sigmas import completed
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results, StatsmodelsModel

_ROUNDING = 1e-20


class Regressors(NamedTuple):
    """`x` and the instruments `z` are rows by coefficients, and `variance` is by row.

    Each has a last axis of replicates. In least squares, z = x / variance.
    """

    x: Array
    z: Array
    variance: Array


class Ages:
    """The rows of a regression, by the column that each belongs to."""

    def __init__(
        self, name: str, cells: Cells, devs: range, label: Callable[[int], Hashable]
    ) -> None:
        self.name = name
        self.cells = cells
        self.labels = pd.Index([label(dev) for dev in devs])
        self.column = cells.dev - devs.start
        if (empty := np.bincount(self.column, minlength=len(devs)) == 0).any():
            raise ModelError(
                f"{name!r} has no observation for development {listed(self.labels[empty])}. "
                "Fill the gap, or use a GLM that is smooth in dev."
            )

    @cached_property
    def _sum(self) -> Sparse:
        return summing(self.column, len(self.labels))

    def sum(self, values: Array) -> Array:
        """Add up each column's rows, whatever further axes they have."""
        if values.size == len(values):
            sums = np.bincount(self.column, values.ravel())
        else:
            sums = self._sum @ values.reshape(len(values), -1)
        return sums.reshape(-1, *values.shape[1:])

    def spread(self, values: Array) -> Sparse:
        """Put each row's values under its own column's coefficients."""
        rows, width = values.shape
        places = self.column[:, None] * width + np.arange(width)
        starts = np.arange(rows + 1) * width
        return sparse.csr_array(
            (values.ravel(), places.ravel(), starts), shape=(rows, len(self.labels) * width)
        )


def solve_free(moments: Array, sums: Array, free: Array) -> Array:
    """Solve each column's equations for its free coefficients; NaN where they are singular.

    `moments` is columns by coefficients by coefficients by replicates. The others come back zero.
    """
    if free.shape[1] == 1:
        return np.where(free[..., None], divide(sums, moments[:, 0], np.nan), 0.0)
    both = (free[:, :, None] & free[:, None])[..., None]
    moments = np.where(both, moments, np.eye(free.shape[1])[..., None])
    size = max(moments.shape[-1], sums.shape[-1])
    matrices = np.broadcast_to(moments, (*moments.shape[:-1], size)).transpose(0, 3, 1, 2)
    vectors = np.broadcast_to(sums * free[..., None], (*free.shape, size)).transpose(0, 2, 1)
    width = free.shape[1]
    solved = solve_each(matrices.reshape(-1, width, width).copy(), vectors.reshape(-1, width))
    return solved.reshape(len(free), size, width).transpose(0, 2, 1)


class ColumnRegressions:
    """In each column y = x'b + error, with variance sigma^2 v, and b solves sum z (y - x'b) = 0.

    `free` marks the coefficients that each column estimates. `last_sigma` serves the columns with
    no degree of freedom: a rule, a number, or a sigma for each column.
    """

    def __init__(
        self,
        ages: Ages,
        regressors: Regressors,
        y: Array,
        free: Array,
        *,
        last_sigma: str | float | Array,
        weights: Array | None,
        notes: Notes,
    ) -> None:
        self.ages, self.name, self.cells = ages, ages.name, ages.cells
        self.labels, self.column = ages.labels, ages.column
        self.regressors = regressors
        self.y = y
        self.free = free
        self.case_weights = np.ones(len(y)) if weights is None else weights
        x, z, self.variance = (own[..., 0] for own in regressors)
        z = z * self.case_weights[:, None]
        self.rows = ages.sum(1.0 * (self.variance > 0))
        self.identified = free.sum(axis=1) > 0
        self.df = self.rows - free.sum(axis=1)
        self.estimated = (self.df > 0) & self.identified

        # b = sum a y, where a = (sum z x')^-1 z.
        moments = ages.sum(z[:, :, None] * x[:, None])[..., None]
        identity = np.broadcast_to(np.eye(x.shape[1]), (len(free), x.shape[1], x.shape[1]))
        self.loadings = np.einsum("ikl,il->ik", solve_free(moments, identity, free)[self.column], z)
        self._design = ages.spread(x * free[self.column])
        self._precision = divide(self.case_weights, self.variance)
        self.coefficients = ages.sum(self.loadings * y[:, None])
        self.sigma2 = self._scales(last_sigma, notes)
        spread = divide(self.variance, self.case_weights)[:, None, None]
        self.unit_covariance = ages.sum(self.loadings[:, :, None] * self.loadings[:, None] * spread)

    @property
    def fitted(self) -> Array:
        return (self.regressors.x[..., 0] * self.coefficients[self.column]).sum(axis=1)

    @cached_property
    def _average(self) -> Sparse:
        return sparse.csr_array(self.ages.spread(self.loadings).T)

    @cached_property
    def _squares(self) -> Sparse:
        return sparse.csr_array(self.ages.spread(self._precision[:, None]).T)

    def _scales(self, rule: str | float | Array, notes: Notes) -> Array:
        squares = self.ages.sum(self._precision * (self.y - self.fitted) ** 2)
        squares[squares <= _ROUNDING * self.ages.sum(self._precision * self.y**2)] = 0.0
        estimates = np.where(self.estimated, divide(squares, self.df), np.nan)
        missing = ~self.estimated & self.identified
        return completed(self.name, self.labels, estimates, squares, missing, rule, notes)

    def solve(
        self, y: Array, weights: Array | None = None, regressors: Regressors | None = None
    ) -> tuple[Array, Array]:
        """Return coefficients and sigma^2 for a batch. What cannot be estimated stays as fitted."""
        fitted = self.coefficients[..., None]
        if weights is None and regressors is None:
            flat = self._average @ y
            error = self._design @ flat
            error -= y
            squares = self._squares @ np.square(error, out=error)
            found = flat.reshape(*self.free.shape, -1)
            found[~self.free] = fitted[~self.free]
        else:
            x, z, variance = regressors or self.regressors
            weights = np.ones((1, 1)) if weights is None else weights
            z = z * weights[:, None]
            moments = self.ages.sum(z[:, :, None] * x[:, None])
            found = solve_free(moments, self.ages.sum(z * y[:, None]), self.free)
            found = np.where(self.free[..., None] & np.isfinite(found), found, fitted)
            error = y - (x * found[self.column]).sum(axis=1)
            squares = self.ages.sum(divide(weights * error**2, variance))
        varies = (self.estimated & (self.sigma2 > 0))[:, None]
        return found, np.where(varies, divide(squares, self.df[:, None]), self.sigma2[:, None])

    def sample(
        self, column: str, *, cumulative: bool, recursive: bool, joint: str | None = None
    ) -> Sample:
        return Sample(
            column=column,
            cells=self.cells,
            response=self.y,
            mean=self.fitted,
            variance=self.variance,
            scale=self.sigma2[self.column],
            design=self._design,
            cumulative=cumulative,
            groups=self.column,
            joint=joint,
            recursive=recursive,
        )

    def series(self, values: Array) -> pd.Series:
        return pd.Series(values, self.labels)

    def results(self, names: str | Sequence[str], prefix: str = "") -> dict[str, Results]:
        """Return a statsmodels WLS fit for each column that has a usable row."""
        from statsmodels.regression import linear_model

        terms = np.atleast_1d(names)
        x, z = self.regressors.x[..., 0], self.regressors.z[..., 0]
        is_least_squares = np.isclose(z * self.variance[:, None], x, atol=0).all(axis=1)
        is_least_squares &= (self.variance > 0) | ~z.any(axis=1)
        fits = {}
        for column in np.flatnonzero((self.rows > 0) & self.identified):
            within, free = self.column == column, self.free[column]
            rows = within & (self.variance > 0)
            index = self.cells.grid.origins[self.cells.origin[rows]]
            model = linear_model.WLS(
                pd.Series(self.y[rows], index, name=self.name),
                pd.DataFrame(x[rows][:, free], index, terms[free]),
                weights=self.case_weights[rows] / self.variance[rows],
                hasconst="Intercept" in terms[free],
            )
            with quietly():
                fit = model.fit()
                if not is_least_squares[within].all() or not self.estimated[column]:
                    fit = self._evaluated(model, int(column))
            fits[f"{prefix}{self.labels[column]}"] = fit
        return fits

    def _evaluated(self, model: StatsmodelsModel, column: int) -> Results:
        """Return results at our estimates, where least squares alone does not give them."""
        from statsmodels.regression import linear_model

        from glmreserve.regression.columns.single_row import SingleRowResults

        estimated, free = bool(self.estimated[column]), self.free[column]
        kind = linear_model.RegressionResults if estimated else SingleRowResults
        covariance = self.unit_covariance[column][np.ix_(free, free)]
        results = kind(model, self.coefficients[column, free], covariance, use_t=estimated)
        results.scale = self.sigma2[column]
        return linear_model.RegressionResultsWrapper(results)
