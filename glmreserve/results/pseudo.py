"""The batch of pseudo data that a model's refit is handed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.regression.irls import Counter
from glmreserve.regression.sample import Sample
from glmreserve.results.noise import uncounted


def filled(triangle: Triangle, column: str) -> Array:
    """Return cumulative values with no gaps, that keep each known value and increment."""
    if not triangle._contents.cumulative[column]:
        return np.nancumsum(triangle.to_array(column, cumulative=False), axis=1)
    return triangle.to_wide(column).ffill(axis=1).fillna(0.0).to_numpy()


@dataclass
class PseudoData:
    """Responses, case weights or whole triangles, rows by replicates.

    Whatever was not resampled is given as observed, with one column, and so broadcasts.
    `triangles` holds cumulative values, origin by dev by replicate. `restart` says that they are
    also what the projection starts from. `rng` is for a model's priors; it is None when the
    model should give its best estimate.
    """

    triangle: Triangle
    samples: Mapping[str, Sample]
    size: int
    responses: Mapping[str, Array] = field(default_factory=dict)
    case_weights: Mapping[str, Array] = field(default_factory=dict)
    triangles: Mapping[str, Array] = field(default_factory=dict)
    restart: bool = False
    rng: np.random.Generator | None = None
    count: Counter = field(default_factory=lambda: uncounted)

    @property
    def conditional(self) -> bool:
        """Whether every response was drawn around its fitted mean, on the observed regressors."""
        return bool(self.responses) and not self.case_weights

    def response(self, name: str) -> Array:
        """Return the responses of a sample's rows."""
        sample = self.samples[name]
        if name in self.responses:
            return self.responses[name]
        if sample.column not in self.triangles:
            return sample.response[:, None]
        values = self.triangles[sample.column]
        return sample.cells.of(values if sample.cumulative else np.diff(values, axis=1, prepend=0))

    def weights(self, name: str) -> Array | None:
        """Return the case weights of a sample's rows, or None if all are 1."""
        return self.case_weights.get(name)

    def cumulative(self, column: str, cells: Cells) -> Array | None:
        """Return cumulative values to use as regressors, or None if they are the observed ones."""
        return cells.of(self.triangles[column]) if column in self.triangles else None
