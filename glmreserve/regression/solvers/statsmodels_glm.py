"""The statsmodels results of a quasi-likelihood regression."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod import generalized_linear_model as sm_glm

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, quietly
from glmreserve.regression.families.named import Family
from glmreserve.regression.solvers.quasi import QuasiRegression
from glmreserve.regression.statsmodels_types import Results, StatsmodelsFamily, StatsmodelsModel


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


def statsmodels_family(family: Family, y: Array, mean: Array) -> StatsmodelsFamily:
    kind, options = family.statsmodels()
    proper = kind(link=families.links.Log(), **options)
    with np.errstate(all="ignore"):
        supported = (y >= 0).all() and np.isfinite(family.deviance(y, mean)).all()
    return proper if supported else QuasiLikelihood(proper)


def labelled(regression: QuasiRegression) -> tuple[pd.Series, pd.DataFrame]:
    design = regression.design
    index = design.past.index()
    response = pd.Series(regression.y * np.sign(regression.mean), index, name=regression.value)
    return response, pd.DataFrame(design.matrix.toarray(), index, design.names, copy=False)


def fit_glm(regression: QuasiRegression) -> Results:
    """Run statsmodels' IRLS, from a start that is already the solution of the equations."""
    design, mean = regression.design, regression.mean
    response, matrix = labelled(regression)
    with quietly():
        model = sm_glm.GLM(
            response,
            matrix,
            family=statsmodels_family(regression.family, response.to_numpy(), np.abs(mean)),
            offset=design.offset if design.offset.any() else None,
            var_weights=None if (design.weights == 1).all() else design.weights,
            hasconst="Intercept" in design.names,
        )
        if regression.signed or regression.scale == 0:
            return _evaluated(model, regression)
        results = model.fit(
            regression.params,
            scale="X2" if regression.family.dispersed else 1.0,
            tol_criterion="params",
            atol=1e-9,
            rtol=1e-9,
        )
    if not results.converged:
        raise ModelError(
            f"The fit of {regression.value!r} does not converge: the formula's terms are close to "
            "collinear. Centre or remove some."
        )
    return results


def _evaluated(model: StatsmodelsModel, regression: QuasiRegression) -> Results:
    """Return results at the given solution, which IRLS cannot reach or cannot stop at."""
    matrix = regression.design.matrix
    pull = np.abs(regression.mean) / regression.variance

    def gram(diagonal: Array) -> Array:
        return (matrix.T @ matrix.multiply(diagonal[:, None])).toarray()

    bread = np.linalg.pinv(gram(pull * regression.mean))
    covariance = bread @ gram(pull**2 * regression.variance) @ bread
    model.scaletype, model.scale = regression.scale, regression.scale
    model.mu = np.abs(regression.mean)
    model.weights = np.abs(pull * regression.mean)
    results = sm_glm.GLMResults(model, regression.params, covariance, regression.scale)
    results.method, results.converged = "margins", True
    results.fit_history, results.mle_settings = {"iteration": 0}, {"optimizer": "margins"}
    return sm_glm.GLMResultsWrapper(results)
