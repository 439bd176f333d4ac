"""The values that pass between a method and the library. The replicate axis is always last."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array
from glmreserve.regression.params import Params
from glmreserve.regression.pooling import GammaPool

TOTAL = "total"

Flows = dict[str, Array]
"""Increments by name: the total, each part, and each further column that a method reads."""


@dataclass(frozen=True)
class State:
    """What a method projects from. A last axis of length 1 stands for all replicates."""

    params: Params
    latest: Mapping[str, Array]
    """Each column's cumulative value before the cells to draw, origin by replicate."""
    tail: Array = field(default_factory=lambda: np.ones((1, 1)))
    """The factor from the last age to ultimate."""

    @property
    def size(self) -> int:
        """The number of replicates."""
        arrays = (*self.params.values(), *self.latest.values(), self.tail)
        return max(values.shape[-1] for values in arrays)


class Basis(NamedTuple):
    """Where a part of the reserve starts, origin by replicate.

    Parameters
    ----------
    latest : array
        What has been paid, or otherwise counted, so far.
    opening : array or float
        What is owed before any development, such as case reserves.

    Examples
    --------
    >>> gr.Basis(np.array([[100.0]]), opening=20.0).start.tolist()
    [[120.0]]
    """

    latest: Array
    opening: Array | float = 0.0

    @property
    def start(self) -> Array:
        """The value to which future increments are added."""
        return self.latest + self.opening


class Variances(NamedTuple):
    """Analytic variances by origin, each followed by that of the total.

    Parameters
    ----------
    process, parameter : array
    covariance : array or float
        That of the estimate with the future outcome, which lowers the error twice over.

    Examples
    --------
    >>> gr.Variances(process=np.array([4.0, 4.0]), parameter=np.array([1.0, 1.0])).covariance
    0.0
    """

    process: Array
    parameter: Array
    covariance: Array | float = 0.0


class Totals(NamedTuple):
    """Each part's expected future sum by origin, found without the cells.

    Parameters
    ----------
    expected : mapping of part to array
    pool : optional
        The same sums as one gamma variable each, where independent cells allow that.

    Examples
    --------
    >>> gr.Totals({"total": np.zeros((3, 1))}).pool is None
    True
    """

    expected: Flows
    pool: GammaPool | None = None
