"""The segments of a grid in which several triangles stand one below another."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, Sparse, summing


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Every segment has the same `origins`, so row r is origin r % n of segment r // n."""

    by: tuple[str, ...]
    keys: tuple[Hashable, ...]
    origins: pd.Index

    @cached_property
    def segment(self) -> Array:
        return np.repeat(np.arange(len(self.keys)), len(self.origins))

    @cached_property
    def origin(self) -> Array:
        return np.tile(np.arange(len(self.origins)), len(self.keys))

    @property
    def rows(self) -> pd.Index:
        """A label for each row: the parts of its key, and then its origin."""
        labels = [
            (*self._parts(key), origin) for key in self.keys for origin in self.origins.tolist()
        ]
        return pd.Index(labels, name="origin", tupleize_cols=False)

    def values(self, name: str) -> Array:
        """Return one part of each row's key."""
        return pd.Index([self._parts(key)[self.by.index(name)] for key in self.keys]).to_numpy()[
            self.segment
        ]

    def select(self, rows: Array | slice) -> Segmentation:
        return replace(self, origins=self.origins[np.unique(self.origin[rows])])

    def with_sums(self, values: Array) -> Array:
        """Return the rows, then their sums by origin, then those by segment."""
        return np.concatenate(
            [values, self.gather(None) @ values, summing(self.segment, len(self.keys)) @ values]
        )

    def gather(self, segment: int | None) -> Sparse:
        """Return the matrix from the rows to the origins of one segment, or of all together."""
        by_origin = summing(self.origin, len(self.origins))
        if segment is not None:
            by_origin = by_origin.multiply(self.segment == segment).tocsr()
            by_origin.eliminate_zeros()
        return by_origin

    def shown(self, segment: int | None) -> Array:
        """Return where those origins, and then their total, stand in `Grid.with_sums`."""
        rows, origins = len(self.segment), len(self.origins)
        if segment is None:
            return np.r_[rows + np.arange(origins), -1]
        return np.r_[np.flatnonzero(self.segment == segment), rows + origins + segment]

    def _parts(self, key: Hashable) -> tuple[Hashable, ...]:
        return key if isinstance(key, tuple) and len(self.by) > 1 else (key,)
