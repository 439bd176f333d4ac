"""One scale on which the means of several formulas are scored."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.contract.method import observed
from glmreserve.data.grid import Cells
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.results.model import Model


class Yardstick:
    """The family, weights and dispersion of the largest fit, on the cells that all fits can use."""

    def __init__(self, model: Model, largest: QuasiRegression, *, recursive: bool) -> None:
        self.family = family = largest.family
        rows = observed(model).rows(
            transform=family.transform, recursive=recursive, every_age=False
        )
        self.cells: Cells = rows.cells
        self.y = rows.response
        self.scale = largest.scale
        self._weights = largest.weights(self.cells)
        self._variance = family.variance(self.means(largest))

    def means(self, regression: QuasiRegression) -> Array:
        return regression.means(regression.solver.estimates, self.cells)[:, 0]

    def deviance(self, means: Array) -> Array:
        """Return each cell's deviance over the dispersion; NaN at a mean out of the range."""
        with np.errstate(all="ignore"):
            unit = self.family.quasi_deviance(self.y, means)
        valid = np.isfinite(unit) & ((means >= 0) | (not self.family.positive))
        return np.where(valid, unit * self._weights / self.scale, np.nan)

    def pearson(self, means: Array) -> Array:
        """Return each cell's squared error over the largest fit's variance."""
        return divide((self.y - means) ** 2, self._variance) * self._weights / self.scale

    def scores(self, predictions: Array) -> tuple[Array, bool]:
        """Score each row of predictions on the cells that all predict; say if by the deviance."""
        tried = ~np.isnan(predictions).all(axis=1)
        used = ~np.isnan(predictions[tried]).any(axis=0)
        if not tried.any() or not used.any():
            return np.full(len(predictions), np.nan), True
        losses = np.array([self.deviance(own) for own in predictions])[:, used]
        by_deviance = not np.isnan(losses[tried]).any()
        if not by_deviance:
            losses = np.array([self.pearson(own) for own in predictions])[:, used]
        return np.where(tried, losses.mean(axis=1), np.nan), by_deviance
