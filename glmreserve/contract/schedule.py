"""When the amounts of a method's future cells fall due."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve.arrays import Array, Sparse, summing
from glmreserve.data.grid import Cells


def due_months(cells: Cells, valuation: int) -> Array:
    """Return the month that ends each cell's period of payment.

    The data cannot show what was paid past the last age, so all of that is still owed. What lies
    on or before the valuation falls due in the origin's next period.
    """
    months = cells.grid.dev_months
    periods_late = np.maximum((valuation - cells.end) // months + 1, 0)
    return cells.end + months * periods_late * (cells.dev >= cells.grid.shape[1])


@dataclass(frozen=True, eq=False)
class Schedule:
    """Cells that each take a fixed share of one future cell, as a curve's do of its tail."""

    cells: Cells
    source: Array
    """Where each cell's future cell stands among the method's."""
    share: Array

    @classmethod
    def whole(cls, future: Cells) -> Schedule:
        """Return the schedule in which every future cell is paid at once."""
        return cls(future, np.arange(len(future)), np.ones(len(future)))

    @classmethod
    def paid_out(cls, future: Cells, shares: Array) -> Schedule:
        """Return the schedule that pays the last cells, one for each origin, by these shares."""
        origins, ages = future.grid.shape
        within = future[:-origins]
        period, origin = np.divmod(np.arange(len(shares) * origins), origins)
        return cls(
            within + Cells(future.grid, origin, ages + period),
            np.r_[np.arange(len(within)), len(within) + origin],
            np.r_[np.ones(len(within)), shares[period]],
        )

    @cached_property
    def spread(self) -> Sparse:
        """The matrix from the future cells' amounts to those of `cells`."""
        gathering = summing(self.source, self.source.max(initial=-1) + 1)
        return gathering.multiply(self.share).T.tocsr()

    @property
    def first(self) -> Cells:
        """For each future cell, the first cell that takes a share of it."""
        return self.cells[np.unique(self.source, return_index=True)[1]]

    def share_after(self, month: int) -> Array:
        """Return the share of each future cell that lies after a month."""
        return self.spread.T @ (self.cells.end > month).astype(float)
