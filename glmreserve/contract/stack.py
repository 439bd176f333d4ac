"""Many segments' data at once, for a method that can solve them together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array


class Stack(NamedTuple):
    """Segments that are known in the same cells as the method's own. They are the last axis."""

    cumulative: Array
    exposure: Array | None


class Solved(NamedTuple):
    """Reserves by origin and segment, and variances that also have a row for the total.

    A segment that is neither `settled` nor `failed` gets a fit of its own. `doubtful` marks those
    whose own fit would warn.
    """

    reserve: Array
    settled: Array
    process: Array | float = np.nan
    parameter: Array | float = np.nan
    failed: Array | bool = False
    doubtful: Array | bool = False
