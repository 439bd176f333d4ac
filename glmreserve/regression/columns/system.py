"""Several column regressions on the same cells, whose errors are correlated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.errors import Notes, listed, quietly
from glmreserve.regression.columns.regressions import ColumnRegressions, Regressors, solve_free
from glmreserve.regression.statsmodels_types import Results

_FEWEST_ROWS = 4


class System:
    """The equations' coefficients stand side by side: columns by all coefficients.

    With `sur`, a column of four or more rows is solved by generalised least squares, at the
    covariance of the separate fits' residuals or at one that is `held`.
    """

    def __init__(
        self,
        equations: Sequence[ColumnRegressions],
        *,
        sur: bool,
        held: Array | None,
        notes: Notes,
    ) -> None:
        self.equations = equations
        self.ages = equations[0].ages
        self.free = np.hstack([own.free for own in equations])
        self.owner = np.repeat(np.arange(len(equations)), [own.free.shape[1] for own in equations])
        self.correlation = self._correlation()
        sigma = np.sqrt([own.sigma2 for own in equations]).T
        self.residual_covariance = self.correlation * sigma[:, :, None] * sigma[:, None]
        if held is None:
            self.joint = self._joint(notes) if sur else np.zeros(len(sigma), dtype=bool)
            self.precision = np.zeros(self.correlation.shape)
            self.precision[self.joint] = np.linalg.inv(self.residual_covariance[self.joint])
        else:
            self.precision, self.joint = held, np.abs(held).sum(axis=(1, 2)) > 0
        ys = [own.y[:, None] for own in equations]
        weights = equations[0].case_weights[:, None]
        separate = np.hstack([own.coefficients for own in equations])[..., None]
        self.coefficients = self.pooled(separate, ys, weights, [None] * len(ys))[..., 0]

    def _correlation(self) -> Array:
        """Return each column's correlation of the residuals; a thin one takes that of them all."""
        scaled = np.transpose(
            [
                divide(own.y - own.fitted, np.sqrt(own.variance * own.sigma2[own.column]))
                * own.estimated[own.column]
                for own in self.equations
            ]
        )
        products = self.ages.sum(scaled[:, :, None] * scaled[:, None])
        products[self._thin] = products.sum(axis=0)
        norms = np.sqrt(np.einsum("akk->ak", products))
        correlation = divide(products, norms[:, :, None] * norms[:, None])
        diagonal = np.arange(len(self.equations))
        correlation[:, diagonal, diagonal] = 1.0
        return correlation

    @property
    def _thin(self) -> Array:
        too_few = [(own.rows < _FEWEST_ROWS) | (own.df < 2) for own in self.equations]
        return np.any(too_few, axis=0)

    def _joint(self, notes: Notes) -> Array:
        varied = np.all([own.sigma2 > 0 for own in self.equations], axis=0)
        regular = varied & (np.linalg.eigvalsh(self.correlation)[:, 0] > 1e-6)
        if (singular := ~self._thin & ~regular).any():
            notes.warn(
                f"The residuals' covariance is singular at {listed(self.ages.labels[singular])}, "
                "so the equations are fitted separately there."
            )
        if self._thin.any():
            thin = listed(self.ages.labels[self._thin])
            notes.add(f"With so few rows, the equations are fitted separately at {thin}.")
        return ~self._thin & regular

    def pooled(
        self,
        separate: Array,
        ys: Sequence[Array],
        weights: Array | None,
        regressors: Sequence[Regressors | None],
    ) -> Array:
        """Return a batch's coefficients, given those of the separate fits."""
        if not self.joint.any():
            return separate
        given = [own or equation.regressors for own, equation in zip(regressors, self.equations)]
        roots = [
            np.sqrt(divide(1.0 if weights is None else weights, own.variance)) for own in given
        ]
        x = _side_by_side([own.x * root[:, None] for own, root in zip(given, roots)])
        y = _side_by_side([(own * root)[:, None] for own, root in zip(ys, roots)])
        # With whitened rows and W the precision: b = (sum x x' * W)^-1 sum x (W y).
        precision = self.precision[:, self.owner]
        moments = self.ages.sum(x[:, :, None] * x[:, None]) * precision[:, :, self.owner, None]
        sums = self.ages.sum(x * (precision[self.ages.column] @ y))
        found = solve_free(moments, sums, self.free & self.joint[:, None])
        return np.where(self.joint[:, None, None] & np.isfinite(found), found, separate)

    def covariance(self) -> Array:
        """Return each column's covariance of all coefficients."""
        # A separate fit moves by a sqrt(v) for each scaled error, so Cov = sum a a' * Sigma.
        loadings = np.hstack(
            [own.loadings * np.sqrt(own.variance)[:, None] for own in self.equations]
        )
        among = np.ix_(np.arange(len(self.free)), self.owner, self.owner)
        covariance = self.ages.sum(loadings[:, :, None] * loadings[:, None])
        covariance *= self.residual_covariance[among]
        x = self._whitened()
        information = self.ages.sum(x[:, :, None] * x[:, None]) * self.precision[among]
        identity = np.broadcast_to(np.eye(len(self.owner)), information.shape)
        inverse = solve_free(information[..., None], identity, self.free & self.joint[:, None])
        return np.where(self.joint[:, None, None], inverse, covariance)

    def _whitened(self) -> Array:
        return np.hstack(
            [
                divide(own.regressors.x[..., 0], np.sqrt(own.variance)[:, None])
                for own in self.equations
            ]
        )

    def results(self, names: Sequence[str]) -> dict[str, Results]:
        """Return a statsmodels GLS fit of the stacked, weighted rows of each joint column."""
        from statsmodels.regression.linear_model import GLS

        x, count = self._whitened(), len(self.equations)
        y = np.array([divide(own.y, np.sqrt(own.variance)) for own in self.equations])
        fits = {}
        for column in np.flatnonzero(self.joint):
            rows, free = self.ages.column == column, self.free[column]
            stacked = np.vstack([x[rows] * (self.owner == k) for k in range(count)])
            design = pd.DataFrame(stacked[:, free], columns=np.array(names)[free])
            sigma = np.kron(np.linalg.inv(self.precision[column]), np.eye(rows.sum()))
            with quietly():
                model = GLS(y[:, rows].ravel(), design, sigma, hasconst=False)
                fits[f"joint {self.ages.labels[column]}"] = model.fit(cov_type="fixed scale")
        return fits


def _side_by_side(blocks: Sequence[Array]) -> Array:
    size = max(block.shape[-1] for block in blocks)
    return np.hstack([np.broadcast_to(block, (*block.shape[:-1], size)) for block in blocks])
