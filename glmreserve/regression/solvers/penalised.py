"""A quasi-Poisson regression with Gaussian priors, and a dispersion for each group of rows."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import WLS

from glmreserve.arrays import Array, Sparse, solve_each
from glmreserve.regression.operators import RowProducts, compact
from glmreserve.regression.params import Counter
from glmreserve.regression.statsmodels_types import Results


class Penalised:
    """Maximises sum (y eta - exp(eta)) / phi - |prior @ beta|^2 / 2, with eta = X beta + offset."""

    def __init__(self, matrix: Sparse, offset: Array, prior: Array) -> None:
        self.matrix = matrix
        self.offset = offset[:, None]
        self.prior = prior
        self.penalty = prior.T @ prior
        self._matrix, self._transposed = compact(matrix), compact(matrix.T)
        self._outer = RowProducts(matrix, matrix)
        self._quadratic = sparse.csr_array(self._outer.products.T)

    def fit(
        self,
        y: Array,
        case_weights: Array,
        start: Array,
        groups: Array,
        prior_df: float,
        *,
        scale: Array | None = None,
        centres: Array | None = None,
    ) -> bool:
        """Alternate Newton steps with the groups' dispersions, unless `scale` gives those.

        The prior pulls `prior @ beta` to `centres`, or to zero. Returns whether it converged.
        """
        size = np.abs(y).mean()
        y, case_weights = y[:, None], case_weights[:, None]
        self.params = start[:, None].copy()
        self.scale = np.full(groups.max() + 1, 0.05 * size) if scale is None else scale.copy()
        self._centres = np.zeros(len(self.prior)) if centres is None else centres
        pull = (self.prior.T @ self._centres)[:, None]
        for sweep in range(300):
            self._weights = case_weights / self.scale[groups, None]
            mean = self.means(self.params)
            self.covariance = np.linalg.inv(self._information(mean * self._weights)[0])
            step = self.covariance @ self._score(self.params, y, mean, self._weights, pull)
            length = np.abs(self._matrix @ step).max()
            self.params += step / max(length, 1.0)

            # phi_g = (X2_g + k phi) / (df_g + k): Pearson's estimate, shrunk to the common one.
            leverage = self._quadratic @ self.covariance.ravel() * (mean * self._weights)[:, 0]
            squares = np.bincount(groups, (case_weights * (y - mean) ** 2 / mean)[:, 0])
            df = np.bincount(groups, 1 - leverage)
            common = max(squares.sum() / df.sum(), 1e-8 * size)
            change = np.log((squares + prior_df * common) / (df + prior_df) / self.scale)
            # A dispersion that keeps drifting is held, so that the coefficients can settle.
            held = scale is not None or sweep >= 200
            if length < 1e-9 and (held or np.abs(change).max() < 1e-8):
                return True
            if not np.isfinite(length + change.sum()):
                break
            if not held:
                self.scale *= np.exp(np.clip(change, -2, 2) * 0.8)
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

    def results(self, y: Array, names: list[str]) -> Results:
        """Return the last IRLS step as a statsmodels WLS, with the priors as further rows."""
        mean = self.means(self.params)[:, 0]
        working = self.matrix @ self.params[:, 0] + (y - mean) / mean
        design = pd.DataFrame(
            np.vstack([self.matrix.toarray(), self.prior]), columns=names, copy=False
        )
        weights = np.r_[mean * self._weights[:, 0], np.ones(len(self.prior))]
        model = WLS(np.r_[working, self._centres], design, weights, hasconst=False)
        return model.fit(cov_type="fixed scale", use_t=False)
