"""Segments whose rows have the same keys, placed and screened all at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.contents import Contents
from glmreserve.data.grid import Cells
from glmreserve.data.layouts.doubts import surely_plain


class Alike:
    """`numbers` is segment by row by column, with the exposure last if a column holds it.

    `is_plain` marks the segments in whose amounts no check could find anything to say.
    """

    def __init__(self, cells: Cells, numbers: Array, forms: Mapping[str, bool | None]) -> None:
        count, shape = len(numbers), cells.grid.shape
        self.is_plain = np.isfinite(numbers).all(axis=(1, 2))
        self._values = {}
        for column, (name, is_cumulative) in enumerate(forms.items()):
            self._values[name] = table = np.full((count, *shape), np.nan)
            table[:, cells.origin, cells.dev] = numbers[..., column]
            self.is_plain &= surely_plain(cells, table, is_cumulative)
        self._exposure = None
        if numbers.shape[2] > len(forms):
            self._exposure = np.zeros((count, shape[0]))
            self._exposure[:, cells.origin] = numbers[..., -1]
            self.is_plain &= (self._exposure[:, cells.origin] == numbers[..., -1]).all(axis=1)

    def contents(self, segment: int, first: Contents) -> Contents:
        """Return a plain segment's contents, given those of another that was checked in full."""
        values = {name: table[segment] for name, table in self._values.items()}
        exposure = first.exposure if self._exposure is None else self._exposure[segment]
        return replace(first, values=values, exposure=exposure)
