"""What a result is of: the method, and the part, discounting and horizon that it is seen with."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.method import Estimator, Method
from glmreserve.contract.state import TOTAL


@dataclass(frozen=True)
class Standpoint:
    method: Method
    part: str = TOTAL
    discounts: Array | None = None
    """The present value of 1 in each future cell."""
    discounting: str | None = None
    horizon: int | None = None

    @property
    def is_whole(self) -> bool:
        """Whether this is the full, undiscounted reserve."""
        return self.part == TOTAL and self.discounts is None and self.horizon is None

    @property
    def latest(self) -> Array:
        return self.method.parts[self.part].latest[:, 0]

    @property
    def opening(self) -> Array:
        """What each origin owes before any development."""
        basis = self.method.parts[self.part]
        return np.broadcast_to(basis.opening, basis.latest.shape)[:, 0]


def settings_of(model: Estimator) -> dict[str, object]:
    """Return the options of a model that are in use, for a summary."""
    return {
        name: list(option) if isinstance(option, dict) and name == "covariates" else option
        for name, option in vars(model).items()
        if name != "triangle" and not name.startswith("_") and option is not None
        if name != "exclude" or option
    }
