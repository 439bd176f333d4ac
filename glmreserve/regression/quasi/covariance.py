"""The covariance of a regression's coefficients, from its sparse design."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.regression.operators import inverse
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.solvers.irls import Newton


def unit_covariance(regression: QuasiRegression) -> Array:
    """Return the model-based covariance at a dispersion of 1."""
    if isinstance(regression.solver, Newton):
        return regression.solver.inverse_information
    matrix, slope = regression.design.matrix, regression.family.link.slope(regression.mean)
    pull = np.abs(slope) / regression.variance

    def gram(diagonal: Array) -> Array:
        return (matrix.T @ matrix.multiply(diagonal[:, None])).toarray()

    if not regression.signed:
        return inverse(gram(pull * slope))
    # With negative means the equations are not the quasi-score's, so this is a sandwich.
    bread = np.linalg.pinv(gram(pull * slope))
    return bread @ gram(pull**2 * regression.variance) @ bread
