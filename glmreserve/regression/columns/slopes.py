"""Column regressions through the origin, as Mack's, Munich's and Schnieper's are."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells
from glmreserve.errors import Notes
from glmreserve.regression.columns.regressions import Ages, ColumnRegressions, Regressors


class Slopes(ColumnRegressions):
    """y = slope * x + error, with variance sigma^2 |x|^(2 - alpha) over any prior weight.

    The instrument is x^(alpha - 1). That is weighted least squares for positive x, and stays the
    chain ladder where some x is zero or negative.
    """

    def __init__(
        self,
        name: str,
        cells: Cells,
        x: Array,
        y: Array,
        *,
        devs: range,
        label: Callable[[int], Hashable],
        alpha: int = 1,
        last_sigma: str | float | Array = "mack",
        weights: Array | None = None,
        prior_weights: Array | None = None,
        notes: Notes,
    ) -> None:
        self.x = x
        self.alpha = alpha
        self._prior_weights = prior_weights
        ages, regressors = Ages(name, cells, devs, label), self._regressors(x[:, None])
        volumes = regressors.z[:, 0, 0] * x * (1.0 if weights is None else weights)
        free = np.abs(ages.sum(volumes)) > 1e-12 * ages.sum(np.abs(volumes))
        super().__init__(
            ages, regressors, y, free[:, None], last_sigma=last_sigma, weights=weights, notes=notes
        )
        self.slope_variance = self.sigma2 * self.unit_covariance[:, 0, 0]

    @property
    def slope(self) -> Array:
        return self.coefficients[:, 0]

    def refit(
        self, y: Array, weights: Array | None = None, x: Array | None = None
    ) -> tuple[Array, Array]:
        """Return slopes and sigma^2 for a batch. What cannot be estimated stays as fitted."""
        slopes, sigma2 = self.solve(y, weights, None if x is None else self._regressors(x))
        return slopes[:, 0], sigma2

    def _regressors(self, x: Array) -> Regressors:
        if self.alpha == 0:
            z, variance = divide(1.0, x), x * x
        else:
            z, variance = (np.ones_like(x), np.abs(x)) if self.alpha == 1 else (x, np.ones_like(x))
        if self._prior_weights is not None:
            z, variance = z * self._prior_weights[:, None], variance / self._prior_weights[:, None]
        return Regressors(x[:, None], z[:, None], variance)
