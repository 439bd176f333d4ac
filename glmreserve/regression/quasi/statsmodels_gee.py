"""The statsmodels results of a GEE, with one of our structures as its working correlation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.generalized_estimating_equations import GEE

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, quietly
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.quasi.statsmodels_glm import (
    fit_glm,
    labelled,
    response_name,
    statsmodels_family,
)
from glmreserve.regression.statsmodels_types import Results


class WorkingCorrelation(CovStruct):
    """Solves with each cluster's precision directly. It carries the prior weights too, which
    statsmodels would not combine with a model-based covariance.
    """

    def __init__(self, regression: QuasiRegression, structure: Structure, clusters: Array) -> None:
        super().__init__()
        design = regression.design
        members = [np.flatnonzero(clusters == cluster) for cluster in range(clusters.max() + 1)]
        self._precisions = [structure.power(design.past[rows], -1) for rows in members]
        self._root_weights = [np.sqrt(design.weights[rows]) for rows in members]
        self._description, self.dep_params = repr(structure), getattr(structure, "rho", None)

    def update(self, params: Array) -> None:
        """The correlation is settled before statsmodels starts."""

    def covariance_matrix_solve(
        self, expval: Array, index: int, stdev: Array, rhs: Sequence[Array]
    ) -> list[Array]:
        unit = (self._root_weights[index] / stdev)[:, None]
        solved = [
            unit * (self._precisions[index] @ (unit * side.reshape(len(unit), -1))) for side in rhs
        ]
        return [values.reshape(side.shape) for values, side in zip(solved, rhs)]

    def summary(self) -> str:
        return self._description


def fit_gee(regression: QuasiRegression, structure: Structure, covariance: str) -> Results:
    """`covariance` is "model", "robust" or "bias_reduced"."""
    if regression.scale == 0:
        raise ModelError(
            "The formula fits exactly, so there is no correlation to model; use gr.GLM."
        )
    design = regression.design
    if design.priors:
        if covariance != "model":
            raise ModelError("A sandwich leaves out the priors' own error; use covariance='model'.")
        return fit_glm(regression, structure.power(design.past, -0.5))
    clusters = structure.clusters(design.past)
    typical = np.abs(regression.y) + np.abs(regression.mean)
    pull = np.abs(regression.family.link.slope(regression.mean)) / regression.variance
    size = (abs(design.matrix.T) @ (typical * pull)).max()
    with quietly():
        model = GEE(
            *labelled(design, regression.y, response_name(regression)),
            clusters,
            family=statsmodels_family(regression.family, regression.y, regression.mean),
            cov_struct=WorkingCorrelation(regression, structure, clusters),
            offset=design.offset if design.offset.any() else None,
            update_dep=False,
            hasconst="Intercept" in design.names,
        )
        # The results read these for Pearson's statistic and residuals; the fit does not.
        model.iweights = model.var_weights = design.weights
        # statsmodels tests the score itself, which is in the units of the data.
        results = model.fit(
            start_params=regression.params.copy(),
            ctol=1e-8 * size,
            cov_type="naive" if covariance == "model" else "robust",
            scale=float(regression.scale),
        )
    if results is None or not results.converged:
        raise ModelError(f"The GEE does not converge with {structure!r}. Fix rho nearer to zero.")
    if covariance != "model":
        _check_sandwich(results, clusters)
    if covariance != "bias_reduced":
        return results
    _check_leverage(regression, structure, clusters, results)
    with quietly():
        options = {"ctol": 1e-8 * size, "scale": float(regression.scale)}
        return model.fit(start_params=regression.params.copy(), cov_type=covariance, **options)


def _check_sandwich(results: Results, clusters: Array) -> None:
    relative = np.linalg.eigvals(np.linalg.solve(results.cov_naive, results.cov_robust)).real
    if relative.min() < 1e-8:
        raise ModelError(
            f"The robust covariance is singular: {clusters.max() + 1} cluster(s) cannot "
            f"support {len(results.params)} coefficients. Use covariance='model', or fewer terms."
        )


def _check_leverage(
    regression: QuasiRegression, structure: Structure, clusters: Array, results: Results
) -> None:
    """Refuse a cluster that alone determines a coefficient, and so has nothing to restore."""
    past = regression.design.past
    whitened = structure.power(past, -0.5) @ regression.sample().whitened.toarray()
    inverse = np.asarray(results.cov_naive) / regression.scale
    for cluster in range(clusters.max() + 1):
        rows = whitened[clusters == cluster]
        if np.linalg.eigvalsh(rows @ inverse @ rows.T).max() > 1 - 1e-8:
            raise ModelError(
                f"The bias-reduced covariance is undefined: the cluster of "
                f"{past[clusters == cluster][:1]} alone determines a coefficient. Use "
                "covariance='model', or fewer terms."
            )
