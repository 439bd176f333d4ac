"""Moving a triangle onto longer periods."""

from __future__ import annotations

import calendar
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.contents import Contents, known_cells
from glmreserve.data.grid import Grid
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.regular import grains, regular_grid
from glmreserve.data.parsing.periods import month_number
from glmreserve.errors import DataError, Notes, listed


def coarsen(old: Contents, time: TimeOptions) -> Contents:
    fine, end, notes = old.grid, old.end, Notes(old.notes)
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
    anchor = _year_end(fine, time, origin_months, notes)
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
    for name in old.values:
        amounts = old.amounts(name, cumulative=True)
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
    # Origins that stop before the valuation are a book in run-off, with no exposure to come.
    covered = int(fine.starts[-1]) + fine.origin_months
    return Contents(
        grid,
        {name: amounts[rows, columns] for name, amounts in values.items()},
        dict.fromkeys(values, True),
        None if old.exposure is None else np.bincount(group, old.exposure)[rows],
        notes,
        exposure_end=old.exposure_end or (covered if covered >= end else None),
    )


def _year_end(fine: Grid, time: TimeOptions, months: int, notes: Notes) -> int:
    """Return the last month of the year: as asked, as stated earlier, or as the origins allow."""
    start = int(fine.starts[0])
    if time.year_end is not None:
        if (month_number(time.year_end) - start) % fine.origin_months:
            raise DataError(f"year_end={time.year_end!r} would cut through the present origins.")
        return month_number(time.year_end)
    if fine.year_end is not None and (fine.year_end - start) % fine.origin_months == 0:
        return fine.year_end
    if start % fine.origin_months == 0:
        return 12
    if months > fine.origin_months:
        notes.add(
            f"Years are taken to end in {calendar.month_name[start % 12]}, so that the first is "
            "whole; year_end overrides this."
        )
    return start % 12


def _check_totals(name: str, before: Array, after: Array, notes: Notes) -> None:
    old, new = (
        pd.DataFrame(amounts).ffill(axis=1).iloc[:, -1].sum() for amounts in (before, after)
    )
    if not np.isclose(old, new, rtol=1e-10, atol=0):
        notes.warn(
            f"The latest {name!r} adds up to {new:,.2f} on the new grain against {old:,.2f}: "
            "periods that are only partly known, at gaps or past the last age, are left out."
        )
