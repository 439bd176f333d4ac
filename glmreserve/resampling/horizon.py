"""The one-year view: simulate the coming diagonals, then set the reserve again."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from glmreserve.arrays import Array, summing
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.generation import extended
from glmreserve.contract.method import Estimator, Method, changed, observed
from glmreserve.contract.state import TOTAL, Flows
from glmreserve.contract.tail import estimated
from glmreserve.data.exclusions import PinnedExclude
from glmreserve.data.grid import Cells
from glmreserve.data.redrawn import redrawn
from glmreserve.errors import DataError, ModelError, Notes, quietly
from glmreserve.regression.params import Counter, Events
from glmreserve.resampling.loop import Loop, replicates
from glmreserve.resampling.probes import wiggle

EXACT = 1e-5


class Rereserving:
    """The same model on the longer triangle: refitted in batches if that is exact, or else really.

    `gap` is how far the batched way is from a real fit on a probe, over the size of the reserve.
    It is NaN for a method that has no batched refit.
    """

    def __init__(self, method: Method, years: int, notes: Notes) -> None:
        triangle, cells = method.triangle, method.future
        if unseen := method.unforecast:
            raise ModelError(
                f"This model reads {unseen[0]!r} but does not forecast it, so it cannot be "
                "refitted on a simulated diagonal. Use horizon= with a model that does without it."
            )
        self._method = method
        # A curve's tail may fall partly within the horizon; the rest of it is reserved again.
        outstanding = method.schedule.share_after(triangle.end + 12 * years)
        self._later = outstanding > 0
        self._outstanding = outstanding[self._later, None]
        self._arriving = ~self._later & (cells.dev < triangle.shape[1])
        self._new = cells[self._arriving]
        self.parts = [name for name in method.parts if name in (TOTAL, *method.columns.values())]
        self._longer = self._fit_as_expected(years)
        self._remaining = method.schedule.first[self._later].among(self._longer.schedule.first)
        if (self._remaining < 0).any():
            raise ModelError("The model forecasts other cells once the triangle has grown.")
        self._note_drift(notes)
        self.gap = self._probe() if self._longer.batched else np.nan
        self.batched = bool(self.gap < EXACT)
        if self._longer.batched and not self.batched:
            notes.add(
                "The model's batched refit does not give its own fit of a longer triangle, so "
                "each replicate is reserved again by a real fit."
            )

    def __call__(self, flows: Flows, size: int, count: Counter, loop: Loop) -> Flows:
        """Replace the cells past the horizon by their best estimate at the horizon."""
        batch = self._batch(flows, size, count)
        closing = self._batched(batch) if self.batched else self._looped(batch, loop)
        result = {}
        for name in self.parts:
            result[name] = np.array(np.broadcast_to(flows[name], (len(self._later), size)))
            settled = (1 - self._outstanding) * result[name][self._later]
            result[name][self._later] = settled + self._outstanding * closing[name][self._remaining]
        return result

    def _triangles(self, flows: Flows, size: int) -> dict[str, Array]:
        arriving = {
            name: np.broadcast_to(flows[name][self._arriving], (len(self._new), size))
            for name in self._method.columns.values()
        }
        return extended(self._method, self._new, arriving)

    def _batch(self, flows: Flows, size: int, count: Counter) -> Batch:
        triangles = self._triangles(flows, size)
        return Batch({}, size, triangles=triangles, restart=True, count=count)

    def _fit_as_expected(self, years: int) -> Method:
        model, triangle = self._method.model, self._method.triangle
        expected = self._triangles(self._method.forecast, 1)
        longer = redrawn(triangle, {c: v[..., 0] for c, v in expected.items()}, self._new.mask)
        rules = PinnedExclude(**vars(model.exclude), triangle=triangle)
        # A period with no surprises would make every variance look smaller, so today's are held.
        model = changed(model, triangle=longer, exclude=rules, **self._method.held)
        try:
            with quietly():
                return estimated(model, observed(model))
        except (DataError, ModelError) as error:
            raise ModelError(
                f"The model cannot be refitted after {years} year(s). {error}"
            ) from None

    def _note_drift(self, notes: Notes) -> None:
        opening = self._method.forecast[TOTAL]
        moved = self._longer.forecast[TOTAL][self._remaining] - opening[self._later]
        drift = (self._outstanding * moved).sum()
        if abs(drift) > 0.01 * abs(opening.sum()):
            notes.warn(
                f"If the period goes exactly as expected, the refit still moves the ultimate by "
                f"{drift:+,.6g}. Measure the result from the fit's reserve, not from the mean."
            )

    def _batched(self, batch: Batch) -> Flows:
        longer = self._longer
        batch = replace(batch, samples=longer.samples)
        return longer.flows(longer.state_from(longer.refit(batch), batch), longer.future)

    def _looped(self, batch: Batch, loop: Loop) -> Flows:
        longer = self._longer
        model = changed(longer.model, tail=self._method.model.tail, **longer.held)
        datasets = replicates(longer, batch)
        found = loop(
            partial(_real_fit, model), partial(_forecast_in, longer.future), datasets, batch.count
        )
        each = [forecast or longer.forecast for forecast in found]
        return {name: np.hstack([forecast[name] for forecast in each]) for name in self.parts}

    def _probe(self) -> float:
        """Reserve again both ways, after a period that is up to a fifth off its forecast."""
        forecast = self._method.forecast
        off = 1 + 0.2 * wiggle(len(self._later))
        events = Events(1)
        batch = self._batch({name: off * own for name, own in forecast.items()}, 1, events)
        real = self._looped(batch, Loop())[TOTAL]
        refused = bool(events.counts())
        try:
            with quietly():
                batched = self._batched(batch)[TOTAL]
        except ModelError:
            return np.inf
        if refused:
            # Only the batched refit has an answer on such data, so there is nothing to compare.
            return 0.0
        gaps = self._longer.future.by_origin @ (batched - real)
        return float(np.abs(gaps).sum() / max(np.abs(forecast[TOTAL]).sum(), 1e-300))


def _forecast_in(cells: Cells, method: Method) -> Flows:
    """Return a forecast in some cells. What a refitted tail pays later goes in an origin's last."""
    place = method.future.among(cells)
    last = np.zeros(cells.grid.shape[0], dtype=int)
    last[cells.origin] = np.arange(len(cells))
    placing = summing(np.where(place < 0, last[method.future.origin], place), len(cells))
    return {name: placing @ flows for name, flows in method.forecast.items()}


def _real_fit(model: Estimator, data: Data) -> Method:
    """Fit the model to a replicate's longer triangle, as its user will a year from now."""
    model = changed(model, triangle=redrawn(data.triangle, data.regenerated))
    method = estimated(model, replace(observed(model), fitted=data.fitted))
    if not all(np.isfinite(flows).all() for flows in method.forecast.values()):
        raise ModelError("The projection is not finite.")
    return method
