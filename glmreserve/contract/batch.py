"""Many replicates' pseudo data at once, for a method that can refit them together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.data import Data
from glmreserve.data.grid import Cells
from glmreserve.regression.params import Counter, uncounted
from glmreserve.regression.sample import Sample

FAILED = "could not be refitted, and keep the fitted parameters"


@dataclass(frozen=True)
class Batch:
    """Responses, case weights or whole triangles, rows by replicates.

    Whatever was not resampled is given as observed, with one column, and so broadcasts.
    """

    samples: Mapping[str, Sample]
    size: int
    responses: Mapping[str, Array] = field(default_factory=dict)
    case_weights: Mapping[str, Array] = field(default_factory=dict)
    triangles: Mapping[str, Array] = field(default_factory=dict)
    """Cumulative values by column, origin by dev by replicate."""
    restart: bool = False
    """Whether `triangles` are also what the projection starts from, as one year on."""
    rng: np.random.Generator | None = None
    """For a method's priors. It is None when the method should give its best estimate."""
    count: Counter = uncounted

    @property
    def conditional(self) -> bool:
        """Whether every response was drawn around its fitted mean, on the observed regressors."""
        return bool(self.responses) and not self.case_weights

    @property
    def around_fit(self) -> bool:
        """Whether the responses were drawn around the first fit, so that priors must follow it."""
        return bool(self.responses or self.triangles) and not (self.case_weights or self.restart)

    def response(self, name: str) -> Array:
        """Return the responses of a sample's rows."""
        sample = self.samples[name]
        if name in self.responses:
            return self.responses[name]
        if sample.column in self.triangles:
            return sample.responses(self.triangles[sample.column])
        return sample.response[:, None]

    def weights(self, name: str) -> Array | None:
        """Return the case weights of a sample's rows, or None if all are 1."""
        return self.case_weights.get(name)

    def cumulative(self, column: str, cells: Cells) -> Array | None:
        """Return cumulative values to use as regressors, or None if they are the observed ones."""
        return cells.of(self.triangles[column]) if column in self.triangles else None

    def failed(self, replicates: Array) -> None:
        """Mark the replicates that keep the fitted parameters, so that the bootstrap warns."""
        self.count(FAILED, replicates)

    def replicate(self, k: int, observed: Data) -> Data:
        """Return one replicate, as a data set for `Model.estimate`."""

        def laid_out(name: str, values: Array, elsewhere: float) -> Array:
            cells = self.samples[name].cells
            table = np.full(cells.grid.shape, elsewhere)
            table[cells.origin, cells.dev] = values
            return table

        resampled = {
            name: laid_out(name, self.samples[name].amounts(values[:, k]), np.nan)
            for name, values in self.responses.items()
        }
        weights = {
            name: laid_out(name, values[:, k], 1.0) for name, values in self.case_weights.items()
        }
        regenerated = {column: values[..., k] for column, values in self.triangles.items()}
        return replace(observed, resampled=resampled, case_weights=weights, regenerated=regenerated)
