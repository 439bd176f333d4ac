"""The prediction error of a regression, by the delta method."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, Sparse
from glmreserve.contract.state import Variances
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.quasi.regression import QuasiRegression


class Linearised:
    """Each origin's reserve R, and then their sums, as linear in the coefficients and the errors.

    `gradient` is g = dR / dbeta, and `sd` has what a scaled error of each future cell adds to R.
    """

    def __init__(self, regression: QuasiRegression, by_cell: Sparse, sd: Array) -> None:
        future = regression.design.future
        self._with_sums = future.grid.with_sums
        sums = sparse.csr_array(self._with_sums(np.eye(future.grid.shape[0]))) @ future.by_origin
        self.gradient = (sums @ by_cell).toarray()
        self.sd = sparse.csr_array(sums.multiply(sd))
        self._regression = regression

    def independent(self, covariance: Array) -> Variances:
        process = np.ravel(self.sd.power(2).sum(axis=1))
        origins = self._regression.future.grid.shape[0]
        return Variances(self._with_sums(process[:origins]), self._parameter(covariance))

    def working(self, covariance: Array, structure: Structure) -> Variances:
        """Return a GEE's variances, with the covariance of its estimate and its future."""
        regression, design = self._regression, self._regression.design
        observed = len(design.past)
        future = self.sd.toarray().T
        joint = structure.power(design.past + design.future, 1)
        moved = joint @ np.vstack([np.zeros((observed, future.shape[1])), future])
        process = (future * moved[observed:]).sum(axis=0)
        # Scaled past errors e move the estimate by l'e, with l = R^-1 D Cov(beta) g / sqrt(phi).
        shift = regression.sample().whitened @ (covariance @ self.gradient.T)
        loadings = structure.power(design.past, -1) @ shift / np.sqrt(regression.scale)
        shared = (loadings * moved[:observed]).sum(axis=0)
        return Variances(process, self._parameter(covariance), shared)

    def copula(self, structure: Structure) -> tuple[float, float]:
        """Return the total's process and parameter variance if the cells were correlated."""
        regression, design = self._regression, self._regression.design
        slope = regression.family.link.slope(regression.mean)
        # A scaled error e moves the reserve by l'e, with l = diag(mu' sd / V) X I^-1 g.
        pull = (np.abs(slope) if regression.signed else slope) / regression.variance
        information = (design.matrix.T @ design.matrix.multiply((pull * slope)[:, None])).toarray()
        penalty = regression.penalty.matrix if regression.penalty else 0 * information
        direction = np.linalg.solve(information + penalty, self.gradient[-1:].T)
        sd = np.sqrt(regression.scale * regression.variance)
        past = (pull * sd)[:, None] * (design.matrix @ direction)
        parameter = (past * (structure.power(design.past, 1) @ past)).sum()
        parameter += regression.scale * (direction * (penalty @ direction)).sum()
        if not len(design.future):
            return 0.0, parameter
        future = self.sd[[-1]].toarray().T
        return (future * (structure.power(design.future, 1) @ future)).sum(), parameter

    def _parameter(self, covariance: Array) -> Array:
        # Var R = g' Cov(beta) g
        return (self.gradient @ covariance * self.gradient).sum(axis=1)
