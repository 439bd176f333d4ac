"""The chain ladder of incurred claims, as an input to a model of paid ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array, products_from
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import State
from glmreserve.data.grid import Cells
from glmreserve.data.redrawn import filled
from glmreserve.errors import Notes, quietly
from glmreserve.models.blocks.inputs import same_cells
from glmreserve.models.blocks.links import link_regressions, linked
from glmreserve.regression.statsmodels_types import Results


class IncurredLadder:
    """Mack's regressions, which unlike a log link take falling values in their stride."""

    def __init__(self, data: Data, column: str) -> None:
        triangle = data.triangle
        same_cells(triangle, [data.value, column])
        # No link ratio ends at the first age, so a cell there is left out of paid alone.
        later = [cell for cell in data.exclude.cells if triangle.grid.find("dev", cell[1])]
        own = replace(data, exclude=replace(data.exclude, cells=later), notes=Notes())
        with quietly():
            cells = own.included(linked(triangle.to_array(column)), column)
            self.links = link_regressions(own, column, cells, name="incurred")
        for note in own.notes:
            data.notes.add(str(note))  # A silenced warning is a plain note.
        self.column = column
        sample = self.links.sample(column, cumulative=True, recursive=True)
        self.samples = {"incurred": replace(sample, auxiliary=True)}
        self._latest = triangle.latest(column).to_numpy()[:, None]
        self._last = triangle.last(column)
        self._increments = np.diff(filled(triangle, column), prepend=0.0)[..., None]
        self._first = np.argmax(~np.isnan(triangle.to_array(column)), axis=1)

    def regressions(self) -> dict[str, Results]:
        return self.links.results("factor", "incurred ")

    def refitted(self, batch: Batch) -> Array:
        before = batch.cumulative(self.column, self.links.cells.before)
        return self.links.refit(batch.response("incurred"), batch.weights("incurred"), before)[0]

    def drawn(self, rng: np.random.Generator, size: int) -> Array:
        se = np.sqrt(self.links.slope_variance)[:, None]
        return self.links.slope[:, None] + se * rng.standard_normal((len(se), size))

    def ultimate(self, factors: Array, latest: Array | None = None) -> Array:
        """Develop the observed latest values, or others such as those one year on."""
        return (self._latest if latest is None else latest) * products_from(factors)[self._last]

    def process_variance(self) -> Array:
        """Return the variance of each origin's ultimate, given the fitted factors."""
        level, variance = self._latest[:, 0].copy(), np.zeros(len(self._last))
        for step, (factor, sigma2) in enumerate(zip(self.links.slope, self.links.sigma2)):
            is_open = self._last <= step
            # Var C[j+1] = f^2 Var C[j] + sigma^2 C[j].
            variance = factor**2 * variance + is_open * sigma2 * np.abs(level)
            level[is_open] *= factor
        return variance

    def draw(self, state: State, factors: Array, cells: Cells, noise: Noise) -> Array:
        """Return the increments of some cells, past or future, by Mack's law.

        An origin's first value stays as observed, and nothing develops past the last age.
        """
        origins, ages = cells.grid.shape
        size = max(noise.size, state.size, factors.shape[1])
        level = np.array(np.broadcast_to(state.latest[self.column], (origins, size)))
        increments = np.zeros((len(cells), size))
        start = np.full(origins, ages)
        np.minimum.at(start, cells.origin, cells.dev)
        for dev in range(start.min(), ages):
            rows = np.flatnonzero(cells.dev == dev)
            links = rows[self._first[cells.origin[rows]] < dev]
            # An origin passes through a cell that is not drawn by the observed increment.
            steps = np.repeat(self._increments[:, dev] * (start <= dev)[:, None], size, axis=1)
            if len(links):
                before = level[cells.origin[links]]
                # E C[j] = f C[j-1], and Var C[j] = sigma^2 C[j-1].
                mean = factors[dev - 1] * before
                variance = self.links.sigma2[dev - 1] * np.abs(before)
                after = noise.within(links)(mean, variance, sample="incurred")
                steps[cells.origin[links]] = after - before
            increments[rows] = steps[cells.origin[rows]]
            level += steps
        return increments
