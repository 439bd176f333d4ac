"""The analytic error of a recursive system: Mack's recursion, with matrices for factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, with_total
from glmreserve.contract.state import Variances


class Sensitivities(NamedTuple):
    """The derivatives of the values after a step, origins by columns by each of these."""

    before: Array
    coefficients: Array
    shocks: Array


Step = tuple[Array | slice, Sensitivities, Array]
"""The origins that take it, its derivatives, and the covariance of its coefficients."""


def recursion(
    steps: Sequence[Step], origins: int, picks: Mapping[str, Array]
) -> dict[str, Variances]:
    """Return the variances of each part, which `picks` adds up from the columns."""
    variances = {}
    for part, pick in picks.items():
        process, parameter = np.zeros(origins), np.zeros(origins + 1)
        # From the last step back, `carried` is what a change after the step adds to the ultimate.
        carried = np.tile(pick, (origins, 1))
        for rows, step, covariance in reversed(steps):
            process[rows] += (np.einsum("ik,ikl->il", carried[rows], step.shocks) ** 2).sum(axis=1)
            gradient = np.zeros((origins, len(covariance)))
            gradient[rows] = np.einsum("ik,ikl->il", carried[rows], step.coefficients)
            gradient = with_total(gradient)
            parameter += (gradient @ covariance * gradient).sum(axis=1)
            carried[rows] = np.einsum("ik,ikl->il", carried[rows], step.before)
        variances[part] = Variances(with_total(process), parameter)
    return variances
