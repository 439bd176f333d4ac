"""From a table with one row per origin to a long one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.long import amounts, require_columns
from glmreserve.data.periods import parse_period
from glmreserve.errors import DataError, Notes, listed


def as_table(table: Any) -> pd.DataFrame:
    """Return a frame labelled by origin and dev; an array's are counted from 1."""
    if isinstance(table, np.ma.MaskedArray):
        table = table.astype(float).filled(np.nan)
    if not isinstance(table, pd.DataFrame):
        rows = list(table) if pd.api.types.is_list_like(table) else []
        if not rows or not all(pd.api.types.is_list_like(row) for row in rows):
            raise DataError("A wide triangle is a DataFrame, a 2-D array or a list of rows.")
        table = pd.DataFrame(table if isinstance(table, np.ndarray) else rows)
        table.index, table.columns = table.index + 1, table.columns + 1
    if table.shape[1] and str(table.columns[0]).strip().lower() == "origin":
        table = table.set_index(table.columns[0])
    if max(table.shape) > MAX_PERIODS + 1:
        raise DataError(f"The table is {table.shape}; the limit is {MAX_PERIODS} periods each way.")
    require_columns(table, [])
    if table.index.has_duplicates:
        raise DataError(f"Origin {listed(table.index[table.index.duplicated()])} is given twice.")
    return table


def melt(table: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    """Return the long form, without zeros that only pad the future or the time before an origin."""
    if name in ("origin", "dev", "exposure"):
        raise DataError(f"A value column cannot be called {name!r}.")
    values = np.column_stack([amounts(table[label]) for label in table.columns])
    starts = [parse_period(label) for label in table.index]
    newest_first = bool(starts[0] and starts[-1] and starts[0].month > starts[-1].month)
    by_valuation = all(parse_period(label) for label in table.columns)
    view = values[:: -1 if newest_first else 1, :: -1 if by_valuation else 1]
    if (padding := _padding(view)).any():
        view[padding] = np.nan
        notes.add(f"The {padding.sum():,} zeros that fill the lower triangle are read as padding.")
    origins = pd.Categorical(list(table.index), categories=list(table.index), ordered=True)
    return pd.DataFrame(
        {
            "origin": origins.repeat(table.shape[1]),
            "dev": list(table.columns) * len(table),
            name: values.ravel(),
        }
    )


def _padding(values: Array) -> Array:
    """Return the lower triangle if it holds zeros alone, for any whole mix of grains."""
    rows, columns = values.shape
    age = np.arange(rows)[::-1, None]
    for slope in (1, 2, 3, 4, 6, 12):
        for newest in range(1, slope + 1):
            future = np.arange(columns) >= newest + slope * age
            reaches = slope == 1 or future[1:2].any()
            if reaches and future.any() and not future[0].any() and (values[future] == 0).all():
                return future
    return np.zeros(values.shape, dtype=bool)
