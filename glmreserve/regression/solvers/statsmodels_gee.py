"""The statsmodels results of a GEE, with one of our structures as its working correlation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.generalized_estimating_equations import GEE

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, quietly
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.solvers.quasi import QuasiRegression
from glmreserve.regression.solvers.statsmodels_glm import labelled, statsmodels_family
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


def fit_gee(regression: QuasiRegression, structure: Structure, *, robust: bool) -> Results:
    if regression.scale == 0:
        raise ModelError(
            "The formula fits exactly, so there is no correlation to model; use gr.GLM."
        )
    design, (response, matrix) = regression.design, labelled(regression)
    clusters = structure.clusters(design.past)
    size = np.abs(design.matrix.T @ (regression.mean**2 / regression.variance)).max()
    with quietly():
        model = GEE(
            response,
            matrix,
            clusters,
            family=statsmodels_family(regression.family, regression.y, regression.mean),
            cov_struct=WorkingCorrelation(regression, structure, clusters),
            offset=design.offset if design.offset.any() else None,
            update_dep=False,
            hasconst="Intercept" in design.names,
        )
        # statsmodels tests the score itself, which is in the units of the data.
        results = model.fit(
            start_params=regression.params.copy(),
            ctol=1e-8 * size,
            cov_type="robust" if robust else "naive",
            scale=float(regression.scale),
        )
    if results is None or not results.converged:
        raise ModelError(f"The GEE does not converge with {structure!r}. Fix rho nearer to zero.")
    if robust:
        relative = np.linalg.eigvals(np.linalg.solve(results.cov_naive, results.cov_robust)).real
        if relative.min() < 1e-8:
            raise ModelError(
                f"The robust covariance is singular: {clusters.max() + 1} cluster(s) cannot "
                f"support {len(design.names)} coefficients. Use covariance='model', or fewer terms."
            )
    return results
