"""The errors of a penalised fit's coefficients, when the sds of its terms are in doubt too."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from glmreserve.arrays import Array, Matrix, Sparse
from glmreserve.data.grid import Cells
from glmreserve.regression.laws import normals
from glmreserve.regression.operators import compact, diagonal_of
from glmreserve.regression.params import Params
from glmreserve.regression.quasi.doubt import SizeDoubt
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.solvers.irls import Newton


class Spread:
    """With covariance V and the prior rows P_k of each estimated term, the errors are

    A z + sum_k r_k V P_k' z_k,  where  A A' = V - sum_k V P_k' P_k V.

    Each z is standard normal, and r_k is the term's true sd over its fitted one. A and each term
    are one source of error.
    """

    def __init__(self, regression: QuasiRegression) -> None:
        assert isinstance(regression.solver, Newton)
        assert regression.penalty is not None
        self.newton = regression.solver
        self.prior_rows = regression.penalty.rows
        self.covariance = regression.penalty.scale * self.newton.inverse_information
        self.doubt = SizeDoubt(regression.sizes, regression.params, self.covariance)
        self._regression = regression
        self._open = np.flatnonzero(regression.sizes.is_open)
        self.sources = 1 + len(self._open)

    def errors(self, rng: np.random.Generator, ratios: Array) -> Array:
        """Draw the coefficients' errors, given each term's r."""
        size = ratios.shape[1]
        normal = normals(len(self._source) * size, rng, np.float32).reshape(-1, size)
        multipliers = np.sqrt(self.shares(ratios), dtype=np.float32)
        for block, multiplier in zip(np.split(normal, self._starts)[1:], multipliers[1:]):
            block *= multiplier
        return self._loadings @ normal

    def shares(self, ratios: Array) -> Array:
        """Return what multiplies the variance of each source."""
        return np.vstack([np.ones(ratios.shape[1]), ratios[self._open] ** 2])

    def means(self, params: Params, cells: Cells | None) -> Array:
        """Return the means of some cells, or of the future ones.

        E exp(eta) = exp(E eta + Var eta / 2), so the centring takes that last term off.
        """
        design = self._regression.design
        matrix = self._future if cells is None else design.rows(cells)
        offset = design.future_offset if cells is None else design.formula.offsets(cells)
        predictor = matrix @ params["coefficients"]
        predictor += offset[:, None]
        if params["centring"].any():
            variances = self._future_variances if cells is None else self._variances(matrix)
            predictor = predictor - variances @ params["centring"]
        return np.exp(predictor, out=predictor)

    @cached_property
    def _by_source(self) -> list[Array]:
        rows = np.split(self.prior_rows, np.cumsum(self.doubt.rows))
        terms = [self.covariance @ rows[k].T for k in self._open]
        rest = self.covariance - sum(own @ own.T for own in terms)
        # Rounding can leave the rest just short of positive, and its columns differ in size.
        unit = np.sqrt(np.diag(self.covariance))
        values, vectors = linalg.eigh(rest / np.outer(unit, unit))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return [unit[:, None] * root, *terms]

    @cached_property
    def _loadings(self) -> Array:
        return np.hstack(self._by_source)

    @cached_property
    def _starts(self) -> Array:
        return np.flatnonzero(np.diff(self._source)) + 1

    @cached_property
    def _source(self) -> Array:
        return np.repeat(np.arange(self.sources), [own.shape[1] for own in self._by_source])

    @cached_property
    def _future(self) -> Matrix:
        return compact(self._regression.design.future_matrix)

    @cached_property
    def _future_variances(self) -> Array:
        return self._variances(self._regression.design.future_matrix)

    def _variances(self, matrix: Sparse) -> Array:
        """Return the variance that each source gives each row of a design."""
        return np.column_stack([diagonal_of(matrix, own @ own.T) for own in self._by_source])
