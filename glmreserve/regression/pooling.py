"""One gamma draw for a whole origin, in place of one for each of its cells."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells
from glmreserve.regression.laws import NEAR_GAMMA, from_normal

_UNDERFLOW = 1e-250


class GammaPool(NamedTuple):
    """Each origin's positive future means and its negative ones, summed as sizes.

    Independent gammas with variance scale * |mean| share a rate, so their sum is gamma too, and
    their shares of it are independent of the sum.
    """

    gains: Array
    losses: Array
    scale: float

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return each origin's payments and its recoveries."""
        shape = (len(self.gains), size)
        gains = rng.standard_gamma(self.gains / self.scale, shape) * self.scale
        losses = np.array(np.broadcast_to(self.losses, shape))
        some = losses > 0
        losses[some] = rng.standard_gamma(losses[some] / self.scale) * self.scale
        return gains, losses

    def at(self, normal: Array) -> tuple[Array, Array]:
        """Return the same at the ranks of two tables of standard normal values."""

        def quantiles(means: Array, normal: Array) -> Array:
            means = np.broadcast_to(means, normal.shape)
            values, some = np.zeros(normal.shape), means > 0
            mean = means[some]
            values[some] = from_normal(NEAR_GAMMA, mean, self.scale * mean, normal[some])
            return values

        return quantiles(self.gains, normal[0]), quantiles(self.losses, normal[1])


def shared_out(
    sums: tuple[Array, Array], cells: Cells, drawn: Array, means: Callable[[], Array]
) -> Array:
    """Split pooled payments and recoveries over the cells, as a separate draw of them divides."""

    def split(amount: Array, weight: Array, sign: int) -> Array:
        whole = cells.by_origin @ weight
        if (underflowed := (whole < _UNDERFLOW) & (amount != 0)).any():
            weight = np.where(underflowed[cells.origin], np.maximum(sign * means(), 0), weight)
            whole = cells.by_origin @ weight
        shares = divide(amount, whole)[cells.origin]
        shares *= weight
        return shares

    gains, losses = sums
    if not losses.any() and drawn.min(initial=0) >= 0:
        return split(gains, drawn, 1)
    return split(gains, np.maximum(drawn, 0), 1) - split(losses, np.maximum(-drawn, 0), -1)
