"""The chain ladder of incurred claims, as an input to a model of paid ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.errors import Notes, quietly
from glmreserve.models.mack import Mack
from glmreserve.regression.links import previous, same_cells
from glmreserve.results.model import Model
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.reserves import TOTAL


class IncurredLadder:
    """Mack's regressions, which unlike a log link take falling values in their stride."""

    def __init__(self, model: Model, column: str, notes: Notes) -> None:
        triangle, self.column = model.triangle, column
        same_cells(triangle, [model.value, column])
        # No link ratio ends at the first age, so a cell there is left out of paid alone.
        cells = [cell for cell in model.exclude.cells if triangle.grid.find("dev", cell[1])]
        with quietly():
            self._mack = Mack(triangle, column, exclude=replace(model.exclude, cells=cells)).fit()
        notes.extend(note for note in self._mack.notes if note not in (*notes, *triangle.notes))
        self.links = self._mack._links
        self.samples = {"incurred": self._mack.samples[column]}
        self.regressions = {f"incurred {step}": fit for step, fit in self._mack.regressions.items()}

    def refitted(self, data: PseudoData) -> Array:
        before = data.cumulative(self.column, previous(self.links.cells))
        return self.links.refit(data.response("incurred"), data.weights("incurred"), before)[0]

    def drawn(self, rng: np.random.Generator, size: int) -> Array:
        se = np.sqrt(self.links.slope_variance)[:, None]
        return self.links.slope[:, None] + se * rng.standard_normal((len(se), size))

    def ultimate(self, factors: Array) -> Array:
        mack = self._mack
        return mack._bases[TOTAL].latest + mack.expected(mack._best | {"factor": factors})[TOTAL]
