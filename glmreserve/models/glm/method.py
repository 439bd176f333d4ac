"""A fitted log-link regression of the increments: its law, its refit and its errors."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, Sparse, with_total
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, State, Totals, Variances
from glmreserve.data.grid import Cells
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.params import Params
from glmreserve.regression.pooling import GammaPool
from glmreserve.regression.solvers.quasi import QuasiRegression
from glmreserve.regression.statsmodels_types import Results
from glmreserve.results.model import Model


class GLMMethod(Method):
    """E y = mu and Var y = phi V(mu) / w. The dispersion phi stays as fitted in a bootstrap."""

    def __init__(
        self, model: Model, regression: QuasiRegression, future: Cells, results: Results
    ) -> None:
        params = {name: values[:, 0] for name, values in regression.solver.estimates.items()}
        super().__init__(model, regression.sample(), params, regressions={model.value: results})
        family = regression.family
        self.process_law = "gamma" if family.dispersed else family.law
        self.future = future
        self.held = {"family": family}
        self.regression = regression
        self.coefficients = np.array(results.params)
        self.covariance = np.array(results.cov_params())
        self.future_weights = regression.formula.prior_weights(future)
        self._solver = regression.solver

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array:
        regression = self.regression
        means = self._means(state.params, cells)
        if noise.law is None:
            return means
        if cells is self.future:
            weights = self.future_weights
        else:
            weights = regression.formula.prior_weights(cells)
        return noise(
            means, regression.family.variance(means) * (regression.scale / weights[:, None])
        )

    def _means(self, params: Params, cells: Cells) -> Array:
        """Return the cells' means; those outside the design are zero by structure."""
        design = self.regression.design
        means = self._solver.future_means(params)
        if cells is self.future and self.regression.live.all():
            return means
        if cells is self.future:
            place = cells.among(design.future)
        else:
            place = cells.among(design.future + design.past)
            means = np.vstack([means, self._solver.past_means(params)])
        return np.vstack([means, np.zeros((1, means.shape[1]))])[place]

    def refit(self, batch: Batch) -> Params:
        name = self.model.value
        return self._solver.refit(batch.response(name), batch.weights(name), batch.count)

    def totals(self, state: State) -> Totals:
        regression = self.regression
        gains, losses = self._solver.future_sums(state.params)
        proportional = getattr(regression.family, "power", None) == 1
        poolable = proportional and regression.scale and (self.future_weights == 1).all()
        pool = GammaPool(gains, losses, regression.scale) if poolable else None
        return Totals({TOTAL: gains - losses}, pool)

    def labelled(self, state: State) -> tuple[list[str], Array]:
        names = self.regression.design.names
        if state.params is self.state.params:
            return names, self.coefficients[:, None]
        return names, self._solver.coefficients(state.params)

    def variances(self) -> dict[str, Variances]:
        gradient, sd = self.linearised()
        process = np.ravel(sd.power(2).sum(axis=1))
        # The delta method: Var R = g' Cov(beta) g.
        parameter = (gradient @ self.covariance * gradient).sum(axis=1)
        return {TOTAL: Variances(with_total(process[:-1]), parameter)}

    def linearised(self) -> tuple[Array, Sparse]:
        """Return for each origin and the total: dR / dbeta, and the sd of the cells in R."""
        regression, design = self.regression, self.regression.design
        means = self._solver.future_means(self.state.params)[:, 0]
        variance = regression.family.variance(means) / self.future_weights[regression.live]
        sums = sparse.vstack([design.future.by_origin, sparse.csr_array(np.ones((1, len(means))))])
        gradient = (sums.multiply(means) @ design.future_matrix).toarray()
        return gradient, sparse.csr_array(sums.multiply(np.sqrt(regression.scale * variance)))

    def correlated_variances(self, structure: Structure) -> tuple[float, float]:
        """Return the total's process and parameter variance if the cells were correlated."""
        regression, design = self.regression, self.regression.design
        gradient, sd = self.linearised()
        # A scaled error e moves the reserve by l'e, with l = diag(|mu| sd / V) X I^-1 g.
        pull = np.abs(regression.mean) / regression.variance
        information = design.matrix.T @ design.matrix.multiply((pull * regression.mean)[:, None])
        shift = design.matrix @ np.linalg.solve(information.toarray(), gradient[-1:].T)
        past = (pull * np.sqrt(regression.scale * regression.variance))[:, None] * shift
        parameter = (past * (structure.power(design.past, 1) @ past)).sum()
        if not len(design.future):
            return 0.0, parameter
        future = sd[[-1]].toarray().T
        return (future * (structure.power(design.future, 1) @ future)).sum(), parameter
