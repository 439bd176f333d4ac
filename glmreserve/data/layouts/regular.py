"""Grids of whole periods, with no origin or age missing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.data.grid import Grid, period_label
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing.periods import grain_months, month_text
from glmreserve.errors import DataError, Notes, listed


def grains(time: TimeOptions) -> tuple[int, int]:
    """Return the months in an origin and in a development step."""
    origin = grain_months(time.grain or "Y")
    dev = grain_months(time.dev_grain) if time.dev_grain else origin
    if dev > origin:
        raise DataError("dev_grain= cannot be longer than grain=.")
    return origin, dev


def regular_grid(
    first: int, last: int, end: int, anchor: int, time: TimeOptions, notes: Notes
) -> Grid:
    """Lay out origins that cover months `first` to `last`, with a diagonal that closes at `end`.

    Years begin `anchor` months after January. Diagonals count back from `end`, so a valuation
    within a period shortens the first step instead of leaving a partial last diagonal.
    """
    origin_months, dev_months = grains(time)
    first -= (first - anchor) % origin_months
    if (end - first) / dev_months > MAX_PERIODS:
        raise DataError(
            f"The dates run from {month_text(first)} to {month_text(end - 1)}, past the limit of "
            f"{MAX_PERIODS} periods. Is one mistyped? If not, choose a longer grain=."
        )
    starts = np.arange(first, last + 1, origin_months)
    ages = np.arange((end - first - 1) % dev_months + 1, end - first + 1, dev_months)
    origins = [period_label(int(start) + origin_months, origin_months) for start in starts]
    if ages[0] != dev_months:
        notes.warn(
            f"The data end with {month_text(end - 1)}, inside a development period. So that the "
            f"last diagonal is whole, all are aligned on that month, at ages {listed(ages, 3)}."
        )
    labels = pd.Index(origins, name="origin"), pd.Index(ages, name="dev")
    grid = Grid(*labels, starts, ages, origin_months, dev_months, "dated", anchor % 12 or 12)
    for note in unfinished_origin(grid, end):
        notes.add(note)
    return grid


def unfinished_origin(grid: Grid, end: int) -> list[str]:
    """Return the note that is due if the last origin is not over by month `end`."""
    if grid.starts[-1] + grid.origin_months <= end:
        return []
    return [
        f"Origin {grid.origins[-1]} is not over at the valuation; its ultimate includes losses "
        "that have yet to occur."
    ]
