"""What incurred claims say of the payments still to come, as a second opinion for `Trend`."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.data import Data
from glmreserve.data.latest import known_latest
from glmreserve.models.blocks.incurred import IncurredLadder
from glmreserve.regression.params import Params


class CaseView(IncurredLadder):
    """The incurred chain ladder's ultimate, times the share paid by the last age, less paid."""

    def __init__(self, data: Data, column: str) -> None:
        super().__init__(data, column)
        triangle = data.triangle
        self._paid = known_latest(triangle, data.value)[:, None]
        paid = np.nansum(triangle.to_array(data.value)[:, -1])
        incurred = np.nansum(triangle.to_array(column)[:, -1])
        self._share = min(paid / incurred, 1.0) if paid > 0 and incurred > 0 else 1.0
        self.estimates = {
            "incurred factor": self.links.series(self.links.slope),
            "incurred weight": 0.5,
            "incurred level": np.ones(1),
        }
        data.notes.add(
            f"Half the weight goes to the chain ladder of {column!r}, of which "
            f"{self._share:.1%} is taken as paid by the last age."
        )

    def credence(self, rng: np.random.Generator, error: Array) -> Params:
        """Draw how much weight the case reserves get, and how far off they are as a whole."""
        return {
            "incurred weight": rng.random(error.shape),
            "incurred level": rng.lognormal(-(error**2) / 2, error),
        }

    def blended(self, own: Array, params: Params) -> Array:
        owed = np.maximum(self._share * self.ultimate(params["incurred factor"]) - self._paid, 0)
        return own + params["incurred weight"] * (owed * params["incurred level"] - own)
