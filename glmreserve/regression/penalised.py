"""A quasi-Poisson regression with Gaussian priors, and a dispersion for each group of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import WLS

from glmreserve.arrays import Array, solve_each
from glmreserve.regression.irls import Counter
from glmreserve.regression.operators import RowProducts, compact


class Penalised:
    """Maximises sum (y eta - exp(eta)) / phi - |prior @ beta|^2 / 2, with eta = X beta + offset."""

    def __init__(self, matrix: Any, offset: Array, prior: Array) -> None:
        self.matrix, self.offset, self.prior = matrix, offset[:, None], prior
        self.penalty = prior.T @ prior
        self._matrix, self._transposed = compact(matrix), compact(matrix.T)
        self._outer = RowProducts(matrix, matrix)
        self._quadratic = sparse.csr_array(self._outer.products.T)

    def fit(self, y: Array, start: Array, groups: Array, prior_df: float) -> bool:
        """Alternate Newton steps with Pearson dispersions, each shrunk to their common value."""
        self.params, y, size = start[:, None].copy(), y[:, None], np.abs(y).mean()
        self.scale = np.full(groups.max() + 1, 0.05 * size)
        for sweep in range(300):
            self._weights = 1 / self.scale[groups, None]
            mean = self.means(self.params)
            self.covariance = np.linalg.inv(self._information(mean * self._weights)[0])
            step = self.covariance @ self._score(self.params, y, mean, self._weights, 0.0)
            length = np.abs(self._matrix @ step).max()
            self.params += step / max(length, 1.0)
            leverage = self._quadratic @ self.covariance.ravel() * (mean * self._weights)[:, 0]
            squares, df = (
                np.bincount(groups, ((y - mean) ** 2 / mean)[:, 0]),
                np.bincount(groups, 1 - leverage),
            )
            common = max(squares.sum() / df.sum(), 1e-8 * size)
            change = np.log((squares + prior_df * common) / (df + prior_df) / self.scale)
            # A dispersion that keeps drifting is held, so that the coefficients can settle.
            if length < 1e-9 and (np.abs(change).max() < 1e-8 or sweep >= 200):
                return True
            if not np.isfinite(length + change.sum()):
                break
            self.scale *= np.exp(np.clip(change, -2, 2) * 0.8 * (sweep < 200))
        return False

    def refit(self, y: Array, weights: Array | None, centres: Array, count: Counter) -> Array:
        """Solve for a batch at the fitted dispersions, with `prior @ beta` pulled to `centres`."""
        weights = self._weights if weights is None else self._weights * weights
        size = max(y.shape[1], weights.shape[1], centres.shape[1])
        y, weights, pull = (
            np.broadcast_to(a, (len(a), size)) for a in (y, weights, self.prior.T @ centres)
        )
        beta, open_ = np.repeat(self.params, size, axis=1), np.ones(size, dtype=bool)
        width = max(1, 2**18 // len(beta) ** 2)
        for first in range(0, size, width):
            at = np.arange(first, min(size, first + width))
            for _ in range(60):
                mean = self.means(beta[:, at])
                score = self._score(beta[:, at], y[:, at], mean, weights[:, at], pull[:, at])
                step = np.nan_to_num(
                    solve_each(self._information(mean * weights[:, at]), score.T).T
                )
                length = np.abs(self._matrix @ step).max(axis=0)
                beta[:, at] += step / np.maximum(length, 1.0)
                open_[at] = length > 1e-5
                if not len(at := at[open_[at]]):
                    break
        count("did not converge, and keep their last iterate", open_)
        return beta

    def means(self, beta: Array) -> Array:
        return np.exp(self._matrix @ beta + self.offset)

    def _score(
        self, beta: Array, y: Array, mean: Array, weights: Array, pull: Array | float
    ) -> Array:
        return self._transposed @ (weights * (y - mean)) - self.penalty @ beta + pull

    def _information(self, weights: Array) -> Array:
        return self._outer(weights) + self.penalty

    def results(self, y: Array, names: list[str]) -> Any:
        """Return the last IRLS step as a statsmodels WLS, with the priors as further rows."""
        mean = self.means(self.params)[:, 0]
        working = self.matrix @ self.params[:, 0] + (y - mean) / mean
        design = pd.DataFrame(
            np.vstack([self.matrix.toarray(), self.prior]), columns=names, copy=False
        )
        weights = np.r_[mean * self._weights[:, 0], np.ones(len(self.prior))]
        model = WLS(np.r_[working, np.zeros(len(self.prior))], design, weights, hasconst=False)
        return model.fit(cov_type="fixed scale", use_t=False)
