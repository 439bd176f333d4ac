"""The chain ladder of incurred claims, as an input to a model of paid ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array, products_from
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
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
            data.notes.add(note)
        self.column = column
        sample = self.links.sample(column, cumulative=True, recursive=True)
        self.samples = {"incurred": replace(sample, auxiliary=True)}
        self._latest = triangle.latest(column).to_numpy()[:, None]
        self._last = triangle.last(column)

    def regressions(self) -> dict[str, Results]:
        return self.links.results("factor", "incurred ")

    def refitted(self, batch: Batch) -> Array:
        before = batch.cumulative(self.column, self.links.cells.before)
        return self.links.refit(batch.response("incurred"), batch.weights("incurred"), before)[0]

    def drawn(self, rng: np.random.Generator, size: int) -> Array:
        se = np.sqrt(self.links.slope_variance)[:, None]
        return self.links.slope[:, None] + se * rng.standard_normal((len(se), size))

    def ultimate(self, factors: Array) -> Array:
        return self._latest * products_from(factors)[self._last]
