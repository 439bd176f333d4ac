"""What a triangle holds, apart from how it is built and shown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid


@dataclass(frozen=True)
class Contents:
    """Everything a triangle holds: each value column as stated, on one grid."""

    grid: Grid
    values: Mapping[str, Array]
    cumulative: Mapping[str, bool]
    exposure: Array | None = None
    notes: Sequence[str] = ()
    exposure_end: int | None = None
    """The month up to which the exposure runs, if that may be inside the last origin."""

    @property
    def end(self) -> int:
        """The month in which the latest diagonal with a value closes."""
        return int(self.grid.ends[known_cells(self.values)].max())

    def amounts(self, name: str, *, cumulative: bool) -> Array:
        """Return a column in the form asked for, whichever it was stated in."""
        stated = self.values[name]
        if self.cumulative[name] == cumulative:
            return stated
        return stated.cumsum(axis=1) if cumulative else np.diff(stated, prepend=0.0)


def known_cells(values: Mapping[str, Array]) -> Array:
    """Mark the cells that have a value in some column."""
    return np.asarray(~np.isnan(list(values.values())).all(axis=0))
