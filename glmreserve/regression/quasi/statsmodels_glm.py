"""The statsmodels results of a quasi-likelihood regression."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod import generalized_linear_model as sm_glm
from statsmodels.regression.linear_model import OLS

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, quietly
from glmreserve.regression.families.base import Family
from glmreserve.regression.formula.design import Design
from glmreserve.regression.formula.size import check_dense
from glmreserve.regression.operators import Operator
from glmreserve.regression.quasi.covariance import unit_covariance
from glmreserve.regression.quasi.dispersion import SQUARES_SCALE, DispersionModel
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.solvers.irls import Newton
from glmreserve.regression.statsmodels_types import Results, StatsmodelsFamily, StatsmodelsModel


class QuasiPoisson(families.Poisson):
    """It has a deviance but no likelihood, and so no AIC that would rank formulas wrongly."""

    def loglike_obs(self, endog: Array, mu: Array, *args: object, **options: object) -> Array:
        return np.full(np.shape(endog), np.nan)


class QuasiLikelihood(families.Family):
    """A variance function alone, for responses to which the family gives no probability."""

    safe_links = links = (families.links.Log,)

    def __init__(self, family: StatsmodelsFamily) -> None:
        super().__init__(family.link, family.variance, check_link=False)

    def _resid_dev(self, endog: Array, mu: Array) -> Array:
        return np.full(np.shape(endog), np.inf)

    def loglike_obs(self, endog: Array, mu: Array, *args: object, **options: object) -> Array:
        return np.full(np.shape(endog), np.nan)

    def starting_mu(self, y: Array) -> Array:
        return (np.abs(y) + np.abs(y).mean()) / 2


class SignedLog(families.links.Log):
    """The log of the means' sizes, for rows whose signs are given."""

    def __init__(self, signs: Array) -> None:
        self.signs = signs

    def __call__(self, p: Array) -> Array:
        return np.log(np.abs(p))

    def inverse(self, z: Array) -> Array:
        return np.exp(z) * (self.signs if np.shape(z) == self.signs.shape else 1.0)

    def deriv(self, p: Array) -> Array:
        return 1 / p


def statsmodels_family(family: Family, y: Array, mean: Array) -> StatsmodelsFamily:
    proper = family.statsmodels()
    if family.positive and (mean < 0).any():
        proper = families.Poisson(SignedLog(np.sign(mean)), check_link=False)
    if not family.supports(y, mean).all():
        return QuasiLikelihood(proper)
    if isinstance(proper, families.Poisson) and family.dispersed:
        return QuasiPoisson(proper.link, check_link=False)
    return proper


def labelled(design: Design, y: Array, name: str) -> tuple[pd.Series, pd.DataFrame]:
    advice = "The fit's own params, summary(), resid() and predict() do without it."
    check_dense("statsmodels", len(y), len(design.names), advice)
    index = design.past.index()
    matrix = pd.DataFrame(design.matrix.toarray(), index, design.names, copy=False)
    return pd.Series(y, index, name=name), matrix


def response_name(regression: QuasiRegression) -> str:
    return f"log({regression.value})" if regression.family.transform else regression.value


def fit_glm(regression: QuasiRegression, whitening: Operator | None = None) -> Results:
    """Run statsmodels' IRLS, from a start that is already the solution of the equations.

    `whitening` is for a penalised GEE, which statsmodels does not have.
    """
    design, y, solver = regression.design, regression.y, regression.solver
    with quietly():
        family = statsmodels_family(regression.family, y, regression.mean)
        model = _model(design, y, response_name(regression), family)
        if isinstance(solver, Newton) and solver.penalty:
            return _penalised(model, solver, regression.scale, whitening)
        if regression.signed or regression.scale == 0:
            return _from_margins(model, regression)
        is_pearson = regression.family.dispersed and regression.settled is None
        return _converged(model, regression.params, "X2" if is_pearson else regression.scale)


def fit_dispersion(dispersion: DispersionModel) -> Results:
    solver, squares = dispersion.solver, dispersion.response
    with quietly():
        means = solver.past_means(solver.estimates)[:, 0]
        family = statsmodels_family(solver.family, squares, means)
        model = _model(solver.design, squares, "dispersion", family)
        if solver.penalty:
            return _penalised(model, solver, SQUARES_SCALE, None)
        return _converged(model, solver.estimates["coefficients"][:, 0], SQUARES_SCALE)


def _model(design: Design, y: Array, name: str, family: StatsmodelsFamily) -> StatsmodelsModel:
    return sm_glm.GLM(
        *labelled(design, y, name),
        family=family,
        offset=design.offset if design.offset.any() else None,
        var_weights=None if (design.weights == 1).all() else design.weights,
        hasconst="Intercept" in design.names,
    )


def _converged(model: StatsmodelsModel, start: Array, scale: str | float) -> Results:
    scale = scale if isinstance(scale, str) else float(scale)
    tolerance = 1e-9 * max(1.0, np.abs(start).max() / 100)
    results = model.fit(start, scale=scale, tol_criterion="params", atol=tolerance, rtol=1e-9)
    if not results.converged:
        raise ModelError(
            f"The fit of {model.endog_names!r} does not converge: the formula's terms are close to "
            "collinear. Centre or remove some."
        )
    return results


def _penalised(
    model: StatsmodelsModel, solver: Newton, scale: float, whitening: Operator | None
) -> Results:
    """Take IRLS's last step by least squares, with the priors as further rows."""
    design, family, penalty = solver.design, solver.family, solver.penalty
    assert penalty is not None
    coefficients = solver.estimates["coefficients"]
    mean = solver.past_means(solver.estimates)
    unit = np.sqrt(design.weights[:, None] / solver.variance(mean))
    s = unit * family.link.slope(mean)
    # The working response and the design, side by side and weighted.
    working = s * (design.matrix @ coefficients) + unit * (model.endog[:, None] - mean)
    rows = np.c_[working, s * model.exog]
    priors = np.sqrt(penalty.scale) * np.c_[solver.centres, penalty.rows]
    rows = np.vstack([rows if whitening is None else whitening @ rows, priors])
    step = OLS(rows[:, 0], rows[:, 1:], hasconst=False).fit(method="qr")
    covariance = step.normalized_cov_params
    edf = len(covariance) - (covariance * penalty.matrix).sum()
    model.df_model, model.df_resid = edf - model.k_constant, len(mean) - edf
    model.mu, model.weights = mean[:, 0], s[:, 0] ** 2
    return _results(model, step.params, covariance, scale, "penalised IRLS")


def _from_margins(model: StatsmodelsModel, regression: QuasiRegression) -> Results:
    """Return results at the given solution, which IRLS cannot reach or cannot stop at."""
    slope = regression.family.link.slope(regression.mean)
    model.mu, model.weights = regression.mean, slope**2 / regression.variance
    covariance = unit_covariance(regression)
    return _results(model, regression.params, covariance, regression.scale, "margins")


def _results(
    model: StatsmodelsModel, params: Array, covariance: Array, scale: float, method: str
) -> Results:
    model.scaletype = model.scale = float(scale)
    results = sm_glm.GLMResults(model, params, covariance, scale)
    results.method, results.converged = method, True
    results.fit_history, results.mle_settings = {"iteration": 0}, {"optimizer": method}
    return sm_glm.GLMResultsWrapper(results)
