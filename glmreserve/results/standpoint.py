"""What a result is of: the method, and the part, basis and horizon that it is seen with."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, Sparse
from glmreserve.contract.method import Estimator, Method
from glmreserve.contract.state import TOTAL, Flows
from glmreserve.data.grid import Cells
from glmreserve.results.discounting import Discounts
from glmreserve.results.payments import Linear, Payments, payments_of
from glmreserve.results.restating import Scaling, paid_along

T = TypeVar("T", Array, Sparse)


@dataclass(frozen=True)
class Standpoint:
    method: Method
    part: str = TOTAL
    discounts: Discounts | None = None
    discounting: str | None = None
    horizon: int | None = None
    segment: int | None = None
    against: str | None = None
    scaling: Scaling | None = None

    @property
    def is_whole(self) -> bool:
        """Whether this is the full, undiscounted reserve."""
        undivided = self.part == TOTAL and self.segment is None
        return undivided and self.discounts is None and self.horizon is None

    @property
    def origins(self) -> pd.Index:
        grid = self.method.triangle.grid
        return (grid.segments or grid).origins.copy()

    def gathered(self, values: T) -> T:
        """Turn the method's rows into the result's origins: one segment's, or all added up."""
        segments = self.method.triangle.grid.segments
        return values if segments is None else segments.gather(self.segment) @ values

    def shown(self, values: Array) -> Array:
        """Pick the result's origins and their total out of what `Grid.with_sums` gives."""
        segments = self.method.triangle.grid.segments
        return values if segments is None else values[segments.shown(self.segment)]

    def includes(self, cells: Cells) -> Array:
        segments = cells.grid.segments
        if segments is None or self.segment is None:
            return np.ones(len(cells), dtype=bool)
        return segments.segment[cells.origin] == self.segment

    @property
    def latest(self) -> Array:
        return self._own_latest - self.case

    @property
    def _own_latest(self) -> Array:
        return self.method.parts[self.part].latest[:, 0]

    @property
    def case(self) -> Array:
        """What measuring the reserve from another column adds to it."""
        if self.against is None:
            return np.zeros(self.method.triangle.shape[0])
        return self._own_latest - self.method.triangle.latest(self.against).to_numpy()

    @property
    def measured_from(self) -> str | None:
        """The column whose latest values the reserve is added to, if there is one."""
        if self.against:
            return self.against
        latest = self.method.state.latest
        for column in (self.method.model.value, *latest):
            if column in latest and np.array_equal(latest[column][:, 0], self._own_latest, True):
                return column
        return None

    @property
    def payment_ends(self) -> Array:
        """The months in which the periods of payment close, with the latest if any is overdue."""
        _, months, _, opening = self.payments
        overdue = [self.method.triangle.end] if opening.any() else []
        return np.unique(np.r_[months, overdue].astype(int))

    @property
    def is_restated(self) -> bool:
        return self.against is not None or self.scaling is not None

    @property
    def opening(self) -> Array:
        """What each origin owes before any development."""
        basis = self.method.parts[self.part]
        return np.broadcast_to(basis.opening, basis.latest.shape)[:, 0] + self.case

    @cached_property
    def payments(self) -> Payments:
        payments = payments_of(self.method, self.part)
        if self.against is not None:
            payments = paid_along(payments, self.method, self.against, self.case)
        return payments if self.scaling is None else self.scaling.applied(payments, self.method)

    @property
    def saving(self) -> Linear:
        """What the result takes off the method's own reserve of each origin."""
        payments, by_origin = self.payments, self.method.future.by_origin
        saving = Linear(np.zeros((by_origin.shape[0], 1)), {})
        if self.is_restated:
            own = Linear(
                (self.opening - self.case - payments.at_once)[:, None], {self.part: by_origin}
            )
            saving = own.plus(payments.amounts.summed(-payments.cells.by_origin))
        return saving if self.discounts is None else saving.plus(self.discounts.saving(payments))

    def paid(self, flows: Flows) -> Array:
        """Return the part's payments for some drawn increments, discounted if the result is."""
        amounts = self.payments.amounts(flows)
        if self.discounts is None:
            return amounts
        return amounts * self.discounts.factors(self.payments)[:, None]


def settings_of(model: Estimator) -> dict[str, object]:
    """Return the options of a model that are in use, for a summary."""
    return {
        name: list(option) if name in ("covariates", "namespace") else option
        for name, option in vars(model).items()
        if name != "triangle" and not name.startswith("_") and option is not None
        if name != "exclude" or option
    }
