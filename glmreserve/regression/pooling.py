"""One gamma draw for a whole origin, in place of one for each of its cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells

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


def shared_out(sums: tuple[Array, Array], cells: Cells, drawn: Array, means: Array) -> Array:
    """Split pooled payments and recoveries over the cells, as a separate draw of them divides."""
    result = np.zeros(drawn.shape)
    for sign, amount in zip((1, -1), sums):
        weight = np.maximum(sign * drawn, 0)
        underflowed = (cells.by_origin @ weight < _UNDERFLOW)[cells.origin]
        weight = np.where(underflowed, np.maximum(sign * means, 0), weight)
        share = divide(weight, (cells.by_origin @ weight)[cells.origin])
        result += sign * share * amount[cells.origin]
    return result
