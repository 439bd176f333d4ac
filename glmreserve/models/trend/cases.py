"""What incurred claims say of the payments still to come, as a second opinion for `Trend`."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.state import State
from glmreserve.data.latest import known_latest
from glmreserve.errors import ModelError, listed
from glmreserve.models.blocks.incurred import IncurredLadder
from glmreserve.regression.params import Params

_WILDEST = 0.5


class CaseView(IncurredLadder):
    """Incurred claims at the last age, times the share that is paid by then, less paid."""

    def __init__(self, data: Data, column: str, *, is_refit: bool) -> None:
        super().__init__(data, column)
        if not is_refit and (cv := self._estimation_cv(data.triangle.last(column))) > _WILDEST:
            raise ModelError(
                f"The factors of {column!r} are so erratic that its total ultimate has an error of "
                f"{cv:.0%}, which makes it no guide to the payments."
            )
        triangle = data.triangle
        known_latest(triangle, data.value)
        self._value = data.value
        links = self.links.cells
        self._oldest = links.origin[links.dev == triangle.shape[1] - 1]
        tables = (triangle.to_array(name)[..., None] for name in (data.value, column))
        self._paid_share = self._share(*tables).item()
        self.estimates = {
            "incurred factor": self.links.series(self.links.slope),
            "incurred weight": 0.5,
            "incurred level": np.ones(1),
            "paid share": np.array([self._paid_share]),
        }
        is_open = triangle.last(column) < triangle.shape[1] - 1
        if (silent := is_open & (triangle.latest(column).to_numpy() == 0)).any():
            data.notes.warn(
                f"The latest {column!r} of origin {listed(triangle.origins[silent])} is zero, "
                "which says nothing of its ultimate, so its reserve rests on payments alone."
            )
        data.notes.add(
            f"Half the weight goes to the chain ladder of {column!r}, of which "
            f"{self._paid_share:.1%} is taken as paid by the last age."
        )

    def refit(self, batch: Batch) -> Params:
        params = {"incurred factor": self.refitted(batch)}
        if batch.restart:
            tables = batch.triangles[self._value], batch.triangles[self.column]
            params["paid share"] = self._share(*tables)
        return params

    def credence(self, rng: np.random.Generator, error: Array) -> Params:
        """Draw the case reserves' weight, their error as a whole, and the share left unpaid.

        That share is an average over few origins, often one, each of which is taken as exponential.
        """
        origins = max(len(self._oldest), 1)
        unpaid = (1 - self._paid_share) * rng.gamma(origins, 1 / origins, error.shape)
        return {
            "incurred weight": rng.random(error.shape),
            "incurred level": rng.lognormal(-(error**2) / 2, error),
            "paid share": 1 - unpaid,
        }

    def blended(self, own: Array, to_come: Array, state: State) -> Array:
        """Return each origin's reserve, from its own and from the incurred claims still to come."""
        params, latest = state.params, state.latest
        final = latest[self.column] + to_come
        owed = np.maximum(params["paid share"] * final - latest[self._value], 0)
        weight = params["incurred weight"] * (latest[self.column] != 0)
        return own + weight * (owed * params["incurred level"] - own)

    def _estimation_cv(self, last: Array) -> float:
        """Return Mack's estimation error of the total ultimate, over that ultimate."""
        links = self.links
        ultimates = self.ultimate(links.slope[:, None])[:, 0]
        exposed = np.bincount(last, ultimates, len(links.slope) + 1).cumsum()[:-1]
        variance = divide(links.slope_variance, links.slope**2) @ exposed**2
        return float(divide(np.sqrt(variance), np.abs(ultimates.sum())))

    def _share(self, paid: Array, incurred: Array) -> Array:
        paid, incurred = (own[self._oldest, -1].sum(axis=0)[None] for own in (paid, incurred))
        return np.where((paid > 0) & (incurred > paid), divide(paid, incurred), 1.0)
