"""From a table with one row per origin to a long one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.long import Contents, LongTable
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing.columns import amounts, find_columns, folded, match_name
from glmreserve.data.parsing.labels import label_numbers
from glmreserve.data.parsing.periods import day_order, parse_period
from glmreserve.errors import DataError, Notes, listed


def read_wide(
    table: Any,
    name: str,
    cumulative: Any,
    exposure: Any,
    time: TimeOptions,
    notes: Notes,
    file_rows: pd.Index | None = None,
) -> Contents:
    table = _as_table(table)
    if exposure is None:
        exposure = match_name("exposure", table.columns)
    if isinstance(exposure, str):
        [column] = find_columns(table, [exposure])
        table, exposure = table.drop(columns=column), table[column]
    elif np.shape(exposure) == (len(table),) and not isinstance(exposure, pd.Series):
        exposure = pd.Series(exposure, index=table.index)
    frame = _melt(table, name, cumulative is True, notes)
    frame.index = (table.index if file_rows is None else file_rows).repeat(table.shape[1])
    return LongTable(
        frame.rename_axis(None),
        "origin",
        "dev",
        valuation=False,
        values=name,
        cumulative=cumulative,
        exposure=exposure,
        time=time,
        notes=notes,
    ).contents(notes)


def _as_table(table: Any) -> pd.DataFrame:
    """Return a frame labelled by origin and dev; an array's are counted from 1."""
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(float), np.nan)
    if not isinstance(table, pd.DataFrame):
        rows = list(table) if pd.api.types.is_list_like(table) else []
        if (
            not rows
            or not all(pd.api.types.is_list_like(row) for row in rows)
            or getattr(table, "ndim", 2) > 2
        ):
            raise DataError("A wide triangle is a DataFrame, a 2-D array or a list of rows.")
        width = max(map(len, rows))
        _check_size((len(rows), width))
        table = pd.DataFrame([[*row, *[np.nan] * (width - len(row))] for row in rows])
        table.index, table.columns = table.index + 1, table.columns + 1
    if table.shape[1] and folded(table.columns[0]) == "origin":
        table = table.set_index(table.columns[0])
    _check_size(table.shape)
    if table.index.nlevels > 1 or table.columns.nlevels > 1:
        raise DataError("A wide triangle has one level of origins and one of development ages.")
    find_columns(table, [])
    if table.index.has_duplicates:
        twice = listed(table.index[table.index.duplicated()].unique())
        raise DataError(
            f"Origin {twice} is given twice. For several triangles, give a column as by."
        )
    return table


def _check_size(shape: tuple[int, int]) -> None:
    if max(shape) > MAX_PERIODS + 1:  # One column may be the exposure.
        raise DataError(f"The table is {shape}; the limit is {MAX_PERIODS} periods each way.")


def _melt(table: pd.DataFrame, name: str, cumulative: bool, notes: Notes) -> pd.DataFrame:
    """Return the long form, without zeros that only pad the future or the time before an origin."""
    if not isinstance(name, str) or folded(name) in ("", "origin", "dev", "exposure"):
        raise DataError(f"A value column cannot be called {name!r}.")
    if table.columns.empty or table.index.hasnans:
        raise DataError("A wide triangle needs a label on every row, and a column of amounts.")
    values = np.column_stack([amounts(column) for _, column in table.items()])
    # Under valuation dates the blank corner is the lower left, so the columns are mirrored.
    by_valuation = all(parse_period(label) or parse_period(label, True) for label in table.columns)
    order = np.ix_(_in_time(table.index), _in_time(table.columns)[:: -1 if by_valuation else 1])
    padding = np.zeros(values.shape, dtype=bool)
    padding[order] = _padding(values[order], cumulative, by_valuation)
    if zeros := int((values[padding] == 0).sum()):
        values[padding] = np.nan
        notes.add(f"The {zeros:,} zeros that fill the lower triangle are read as padding.")
    origins = pd.Categorical(list(table.index), categories=list(table.index), ordered=True)
    return pd.DataFrame(
        {
            "origin": origins.repeat(table.shape[1]),
            "dev": list(table.columns) * len(table),
            name: values.ravel(),
        }
    )


def _in_time(labels: pd.Index) -> Array:
    """Return the order of labels in time, or their own order if they do not show one."""
    dayfirst = bool(day_order(labels, str(labels.name or "origin")))
    dated = [period[1:] for label in labels if (period := parse_period(label, dayfirst))]
    if len(dated) == len(labels):
        return np.array(sorted(range(len(dated)), key=dated.__getitem__))
    number = label_numbers(labels)
    return np.arange(len(labels)) if number is None else np.argsort(number)


def _padding(values: Array, cumulative: bool, by_valuation: bool) -> Array:
    """Return the lower triangle if it holds no amount, for any whole mix of grains."""
    rows, columns = values.shape
    age, blank = np.arange(rows)[::-1, None], np.nan_to_num(values) == 0
    for slope in (1, 2, 3, 4, 6, 12):
        for newest in range(1, slope + 1):
            future = np.arange(columns) >= newest + slope * age
            reaches = slope == 1 or future[1:2].any()
            if reaches and future.any() and not future[0].any() and blank[future].all():
                return future
    # A book in run-off has a smaller corner. There only cumulative zeros cannot be amounts.
    if cumulative or by_valuation:
        trailing = np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1]
        future = np.arange(columns) >= (~trailing[-1]).sum() + age
        if future.sum() > 1 and not future[0].any() and (future == trailing).all():
            return future
    return np.zeros(values.shape, dtype=bool)
