"""A fitted regression of the increments: its law and its refit."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.stack import Solved, Stack
from glmreserve.contract.state import TOTAL, Flows, State, Totals, Variances
from glmreserve.data.grid import Cells
from glmreserve.models.glm.at_once import solve_segments
from glmreserve.models.glm.errors import Linearised
from glmreserve.models.glm.restraint import Restraint
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.families.links import LOG
from glmreserve.regression.laws import lognormal_moments
from glmreserve.regression.params import Params
from glmreserve.regression.pooling import GammaPool
from glmreserve.regression.quasi.covariance import unit_covariance
from glmreserve.regression.quasi.doubt import SizeDoubt
from glmreserve.regression.quasi.prediction import predicting_on_tables
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.quasi.statsmodels_glm import fit_dispersion, fit_glm
from glmreserve.regression.solvers.irls import Equations, Newton
from glmreserve.regression.statsmodels_types import Results
from glmreserve.results.model import Model


class GLMMethod(Method):
    """E y = mu and Var y = phi V(mu) / w. A refit keeps the fitted dispersions and sds.

    A GEE brings its statsmodels `results`; a GLM's are made when they are asked for. A GEE's
    `structure` holds among all its cells, past and future. `sandwich` says that the covariance of
    its coefficients is a robust one.
    """

    def __init__(
        self,
        model: Model,
        regression: QuasiRegression,
        results: Results | None = None,
        structure: Structure | None = None,
        *,
        sandwich: bool = False,
    ) -> None:
        params = {name: values[:, 0] for name, values in regression.solver.estimates.items()}
        super().__init__(model, regression.sample(), params)
        family = regression.family
        self.process_law = "gamma" if family.dispersed and family.positive else family.law
        if family.transform:
            self.process_law = "lognormal"
        self.future = regression.future
        self.correlation = structure
        self.held = {"family": family, "_settled": regression.settled}
        if structure is not None:
            self.held["correlation"] = structure
        if sandwich and structure is not None:
            self.scheme = "wild"
            self.cluster = structure.cluster
        self.regression = regression
        self.coefficients = np.array(regression.params if results is None else results.params)
        self._results = results
        self.sandwich = sandwich
        self.restraint = Restraint.of(regression)
        self._future_weights = regression.weights(self.future)[:, None]

    @cached_property
    def covariance(self) -> Array:
        if self._results is not None:
            return np.array(self._results.cov_params())
        return self.regression.scale * unit_covariance(self.regression)

    @cached_property
    def regressions(self) -> dict[str, Results]:
        regression = self.regression
        results = fit_glm(regression) if self._results is None else self._results
        found = {self.model.value: predicting_on_tables(results, regression)}
        if regression.dispersion:
            second = fit_dispersion(regression.dispersion)
            second = predicting_on_tables(second, regression, of_dispersion=True)
            found.setdefault("dispersion", second)
        return found

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array | Flows:
        if cells is self.future:
            return self.increments(self._future_means(state.params), self._future_weights, noise)
        means = self.regression.means(state.params, cells)
        return self.increments(means, self.regression.weights(cells)[:, None], noise)

    def increments(self, means: Array, weights: Array, noise: Noise) -> Array:
        """Draw the increments whose responses have these means and weights."""
        family = self.regression.family
        if noise.law is None and not family.transform:
            return means
        variance = self.regression.variance_of(means) * (self.regression.scale / weights)
        return noise.log(means, variance) if family.transform else noise(means, variance)

    def _future_means(self, params: Params) -> Array:
        """Return the future cells' means; those outside the design are zero by structure."""
        solver, live = self.regression.solver, self.regression.reduction.live
        if self.restraint is None:
            means = solver.future_means(params)
        else:
            means = self._newton.future_means(params, self.restraint(params["coefficients"]))
        if live.all():
            return means
        padded = np.zeros((len(live), means.shape[1]))
        padded[live] = means
        return padded

    @property
    def _newton(self) -> Newton:
        assert isinstance(self.regression.solver, Newton)
        return self.regression.solver

    def refit(self, batch: Batch) -> Params:
        name, solver = self.model.value, self.regression.solver
        if not isinstance(solver, Newton):
            return solver.refit(batch.response(name), batch.weights(name), batch.count)
        params = solver.solve(self.equations(batch), batch.count)
        if self.restraint is not None:
            held = self.restraint(params["coefficients"]).any(axis=0)
            batch.count("had a tail that was held to half the fit's rate of decay", held)
        return params

    def equations(self, batch: Batch) -> Equations:
        """Return the estimating equations of a batch's pseudo data."""
        name, solver = self.model.value, self._newton
        centres = None
        if solver.penalty is not None:
            # Responses drawn around the fit need priors centred on it too. A drawn centre stands
            # for the prior's own uncertainty, which is all there is of a future level.
            centres = solver.penalty.rows @ self.state.params["coefficients"] * batch.around_fit
            if batch.rng is not None:
                centres = centres + self._doubt.errors(batch.rng, batch.size)
        return solver.equations(batch.response(name), batch.weights(name), centres)

    @cached_property
    def _doubt(self) -> SizeDoubt:
        return SizeDoubt(self.regression.sizes, self.coefficients, self.covariance)

    def random_params(self, batch: Batch) -> Params:
        if not self.regression.design.priors:
            return {}
        assert batch.rng is not None
        normal = batch.rng.standard_normal((len(self.coefficients), batch.size))
        errors = np.linalg.cholesky(self.covariance) @ normal
        return {"coefficients": self.state.params["coefficients"] + errors}

    def totals(self, state: State) -> Totals | None:
        regression = self.regression
        if regression.family.link != LOG or self.restraint is not None or self.recursive:
            return None
        gains, losses = regression.solver.future_sums(state.params)
        poolable = regression.family.proportional and (self._future_weights == 1).all()
        pool = GammaPool(gains, losses, regression.scale) if poolable and regression.scale else None
        return Totals({TOTAL: gains - losses}, pool)

    def at_once(self, stack: Stack) -> Solved | None:
        regression, last = self.regression, self.triangle.last(self.model.value)
        is_plain = not (self.model.exclude or self.model.tail or regression.formula.terms.weights)
        if not is_plain or regression.dispersion or isinstance(regression.solver, Newton):
            return None
        return solve_segments(stack.cumulative, last)

    def labelled(self, state: State) -> tuple[list[str], Array]:
        names = self.regression.design.names
        if state.params is self.state.params:
            return names, self.coefficients[:, None]
        return names, self.regression.solver.coefficients(state.params)

    def caveat(self, scheme: str) -> str | None:
        if not self.sandwich or scheme == "wild":
            return None
        return (
            f"The {scheme} scheme follows the model's own variance, not the fit's robust "
            "covariance. method='wild' resamples its clusters."
        )

    def variances(self) -> dict[str, Variances]:
        linearised = self.linearised
        if self.correlation is None:
            return {TOTAL: linearised.independent(self.covariance)}
        found = linearised.working(self.covariance, self.correlation)
        return {TOTAL: found._replace(covariance=0.0) if self.sandwich else found}

    @cached_property
    def linearised(self) -> Linearised:
        regression = self.regression
        means = regression.solver.future_means(self.state.params)[:, 0]
        slope, variance = self.slope_and_variance(
            means, self._future_weights[regression.reduction.live, 0]
        )
        gradient = regression.design.future_matrix.multiply(slope[:, None])
        return Linearised(regression, gradient, np.sqrt(variance))

    def slope_and_variance(self, means: Array, weights: Array) -> tuple[Array, Array]:
        """Return an increment's d mean / d predictor and variance, from its response's mean."""
        family = self.regression.family
        variance = self.regression.scale * self.regression.variance_of(means) / weights
        if family.transform:
            return lognormal_moments(means, variance)
        return family.link.slope(means), variance
