"""Grids of whole periods, and moving a triangle onto a coarser one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid, period_label
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.long import Contents, known_cells
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing.periods import grain_months, month_number, month_text
from glmreserve.errors import DataError, Notes, listed


def grains(time: TimeOptions) -> tuple[int, int]:
    """Return the months in an origin and in a development step."""
    origin = grain_months(time.grain or "Y")
    dev = grain_months(time.dev_grain) if time.dev_grain else origin
    if dev > origin:
        raise DataError("dev_grain cannot be longer than grain.")
    return origin, dev


def regular_grid(
    first: int, last: int, end: int, anchor: int, time: TimeOptions, notes: Notes
) -> Grid:
    """Lay out origins that cover months `first` to `last`, with a diagonal that closes at `end`.

    Periods begin `anchor` months after January. Diagonals count back from `end`, so a valuation
    within a period shortens the first step instead of leaving a partial last diagonal.
    """
    origin_months, dev_months = grains(time)
    first -= (first - anchor) % origin_months
    if (end - first) / dev_months > MAX_PERIODS:
        raise DataError(
            f"The dates run from {month_text(first)} to {month_text(end - 1)}, past the limit of "
            f"{MAX_PERIODS} periods. Is one mistyped? If not, use a coarser grain."
        )
    starts = np.arange(first, last + 1, origin_months)
    ages = np.arange((end - first - 1) % dev_months + 1, end - first + 1, dev_months)
    origins = [period_label(int(start) + origin_months, origin_months) for start in starts]
    if ages[0] != dev_months:
        notes.warn(
            f"The data end with {month_text(end - 1)}, inside a development period. So that the "
            f"last diagonal is whole, all are aligned on that month, at ages {listed(ages, 3)}."
        )
    if starts[-1] + origin_months > end:
        notes.add(
            f"Origin {origins[-1]} is not over at the valuation; its ultimate includes losses "
            "that have yet to occur."
        )
    labels = pd.Index(origins, name="origin"), pd.Index(ages, name="dev")
    return Grid(*labels, starts, ages, origin_months, dev_months, "dated")


def coarsen(
    old: Contents, cumulative: Mapping[str, Array], end: int, time: TimeOptions
) -> Contents:
    fine, notes = old.grid, Notes(old.notes)
    origin_months, dev_months = grains(time)
    if origin_months % fine.origin_months or dev_months % fine.dev_months:
        raise DataError(
            f"Origins of {fine.origin_months} months and steps of {fine.dev_months} "
            "cannot be split."
        )
    merged = origin_months != fine.origin_months
    if merged and fine.origin_months % fine.dev_months:
        raise DataError("Origins that are valued on different dates cannot be added together.")
    if merged and fine.style == "counted":
        raise DataError("Origins can be merged only if they are dates or periods, such as 2022Q3.")
    anchor = fine.starts[0] % fine.origin_months
    if time.year_end is not None:
        if (month_number(time.year_end) - anchor) % fine.origin_months:
            raise DataError(f"year_end={time.year_end!r} would cut through the present origins.")
        anchor = month_number(time.year_end)
    grid = regular_grid(fine.starts[0], fine.starts[-1], end, anchor, time, notes)
    group = (fine.starts - grid.starts[0]) // origin_months
    members = np.bincount(group)
    short = (members > 0) & (members < origin_months // fine.origin_months)
    short[-1] &= fine.starts[-1] + fine.origin_months < end
    if short.any():
        notes.warn(
            f"Origin {listed(grid.origins[short])} is partial: the data cover only part of it, "
            "so it develops unlike the others. Consider excluding it."
        )

    age = grid.ends[group] - fine.starts[:, None]
    column = np.minimum(np.searchsorted(fine.ages, age), len(fine.ages) - 1)
    values = {}
    for name, amounts in cumulative.items():
        picked = np.where(fine.ages[column] == age, np.take_along_axis(amounts, column, 1), np.nan)
        values[name] = np.zeros(grid.shape)
        np.add.at(values[name], group, np.where(age <= 0, 0.0, picked))
        values[name][members == 0] = np.nan
        _check_totals(name, amounts, values[name], notes)
    seen = known_cells(values)
    if not seen.any():
        raise DataError("No cell of the coarser triangle is wholly known.")
    rows = np.asarray(seen.any(axis=1))
    columns = slice(0, np.flatnonzero(seen.any(axis=0))[-1] + 1)
    grid = grid.select(rows, columns)
    if not merged:
        grid = replace(grid, origins=fine.origins[rows[group]], style=fine.style)
    return Contents(
        grid,
        {name: amounts[rows, columns] for name, amounts in values.items()},
        dict.fromkeys(values, True),
        None if old.exposure is None else np.bincount(group, old.exposure)[rows],
        notes,
    )


def _check_totals(name: str, before: Array, after: Array, notes: Notes) -> None:
    old, new = (
        pd.DataFrame(amounts).ffill(axis=1).iloc[:, -1].sum() for amounts in (before, after)
    )
    if not np.isclose(old, new, rtol=1e-10, atol=0):
        notes.warn(
            f"The latest {name!r} adds up to {new:,.2f} on the new grain against {old:,.2f}: "
            "periods that are only partly known, at gaps or past the last age, are left out."
        )
