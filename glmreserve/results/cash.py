"""A simulation's payments by calendar period, gathered while its cells go by."""

from __future__ import annotations

from glmreserve.arrays import Array, Sparse
from glmreserve.contract.state import Flows
from glmreserve.results.replay import Places
from glmreserve.results.standpoint import Standpoint

_MOST_KEPT = 4_000_000


class CashDraws:
    """`values` are period by replicate, once every batch has been shown to `take`."""

    def __init__(self, seen: Standpoint, by_period: Sparse, due: Array, values: Array) -> None:
        if seen.discounts is not None:
            by_period = by_period.multiply(seen.discounts.factors(seen.payments)).tocsr()
        self._sums = seen.payments.amounts.summed(by_period).plus(due.sum(axis=0)[:, None])
        self.values = values

    def take(self, rows: Places, cells: Flows) -> None:
        self.values[:, rows] = self._sums(cells)


def worth_keeping(periods: int, n: int) -> bool:
    """Whether a table of cash flows is small enough to keep for a later question."""
    return periods * n <= _MOST_KEPT
