"""Whether a wide table has its origins down the side, as usual, or across the top."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.files.cells import headings
from glmreserve.data.layouts.wide import in_time
from glmreserve.data.parsing.labels import label_numbers
from glmreserve.data.parsing.periods import day_order, is_period, parse_period
from glmreserve.errors import Notes

_CLEAR_RATIO = 1.5


def is_transposed(cells: pd.DataFrame, stated: bool | None, notes: Notes) -> bool:
    """Say whether the origins run across. The index's name is the table's corner cell."""
    if stated is not None:
        return stated
    dated_across, dated_down = all(map(is_period, cells.columns)), any(map(is_period, cells.index))
    ages_down = headings.names("dev", cells.index.name)
    values = cells.to_numpy()[np.ix_(in_time(cells.index), in_time(cells.columns))]
    filled = np.nan_to_num(cells.to_numpy()) != 0
    if dated_across and dated_down:
        down, across = _months(cells.index), _months(cells.columns)
        too_early = (filled & (across[1] <= down[0][:, None])).any()
        transposed = too_early and not (filled & (down[1][:, None] <= across[0])).any()
    elif dated_down or label_numbers(cells.index) is None:
        transposed = False
    elif dated_across:
        transposed = ages_down or not np.isnan(values[-1, 0])
    else:
        transposed = ages_down and _develops_downwards(values, str(cells.index.name), notes)
    if transposed:
        notes.add("The origins run across the table and not down it; transpose overrides this.")
    return bool(transposed)


def _months(labels: pd.Index) -> Array:
    """Return the months in which periods begin, and those in which they are over."""
    dayfirst = bool(day_order(labels, str(labels.name or "header")))
    periods = [parse_period(label, dayfirst) for label in labels]
    spans = [(own.month, own.month + own.months) if own else (np.nan, np.nan) for own in periods]
    return np.array(spans).T


def _develops_downwards(values: Array, corner: str, notes: Notes) -> bool:
    """Judge a corner such as "Development year", which may name the rows or the columns.

    Amounts change more from the first age to the second than from one origin to the next.
    """
    down, across = _first_change(values), _first_change(values.T)
    transposed = not across > down
    if not max(down, across) > _CLEAR_RATIO * min(down, across):
        notes.warn(
            f"{corner!r} may name the rows or the columns, and the amounts do not show which. The "
            f"{'rows' if transposed else 'columns'} are taken as ages; if they are the origins, "
            f"pass transpose={not transposed}."
        )
    return transposed


def _first_change(values: Array) -> float:
    """Return the size of the change from the first row to the second, on a log scale."""
    first, second = np.abs(values[:2][[0, -1]])
    both = ~np.isnan(first + second)
    before, after = first[both].sum(), second[both].sum()
    return abs(float(np.log(after / before))) if before and after else np.nan
