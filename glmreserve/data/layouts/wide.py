"""From a table with one row per origin to a long one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.data.contents import Contents
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.exposure import Exposure
from glmreserve.data.layouts.long import LongTable
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing.columns import amounts, find_columns, folded, match_name
from glmreserve.data.parsing.labels import label_numbers, numbered
from glmreserve.data.parsing.periods import day_order, is_period, parse_period
from glmreserve.errors import DataError, Notes, listed

WideTable: TypeAlias = "pd.DataFrame | ArrayLike | Sequence[Sequence[float | None]]"


def read_wide(
    given: WideTable,
    name: str,
    cumulative: bool | Mapping[str, bool] | None,
    exposure: Exposure | None,
    time: TimeOptions,
    notes: Notes,
    file_rows: pd.Index | None = None,
) -> Contents:
    table = _as_table(given)
    if exposure is None:
        exposure = match_name("exposure", table.columns)
    if isinstance(exposure, str):
        [column] = find_columns(table, [exposure])
        table, exposure = table.drop(columns=column), table[column]
    elif not isinstance(exposure, Mapping | pd.Series | None) and np.shape(exposure) == (
        len(table),
    ):
        exposure = pd.Series(exposure, index=table.index)
    frame = _melt(table, name, cumulative is True, notes)
    # The origins keep their heading, which may say that 2021-02 is a half-year.
    heading = table.index.name
    origin = (
        heading if isinstance(heading, str) and match_name(heading, frame) is None else "origin"
    )
    frame = frame.rename(columns={"origin": origin})
    frame.index = (table.index if file_rows is None else file_rows).repeat(table.shape[1])
    dated = any(map(is_period, table.index))
    if not dated and not any(map(numbered, table.index)) and label_numbers(table.index) is None:
        notes.warn(
            f"The rows are labelled {listed(map(repr, table.index), 3)}, which are not periods. "
            "They are taken as consecutive origins, the oldest first. Is each row an origin?"
        )
    return LongTable(
        frame.rename_axis(None),
        origin,
        "dev",
        valuation=False,
        values=name,
        cumulative=cumulative,
        exposure=exposure,
        time=time,
        notes=notes,
        medium="wide",
    ).contents(notes)


def _as_table(given: WideTable) -> pd.DataFrame:
    """Return a frame labelled by origin and dev; an array's are counted from 1."""
    table = given if isinstance(given, pd.DataFrame) else _from_rows(given)
    if table.shape[1] and folded(table.columns[0]) == "origin":
        table = table.set_index(table.columns[0])
    check_size(table.shape)
    if table.index.nlevels > 1 or table.columns.nlevels > 1:
        raise DataError("A wide triangle has one level of origins and one of development ages.")
    find_columns(table, [])
    if table.index.has_duplicates:
        twice = listed(table.index[table.index.duplicated()].unique())
        raise DataError(f"Origin {twice} is given twice. A wide triangle has one row for each.")
    return table


def _from_rows(given: WideTable) -> pd.DataFrame:
    if isinstance(given, np.ndarray) and given.ndim == 2:
        check_size((len(given), given.shape[1]))
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    items = list(given) if isinstance(given, Iterable) else []
    rows = [list(row) for row in items if isinstance(row, Iterable) and not isinstance(row, str)]
    if not rows or len(rows) < len(items) or getattr(given, "ndim", 2) > 2:
        raise DataError("A wide triangle is a DataFrame, a 2-D array or a list of rows.")
    width = max(map(len, rows))
    check_size((len(rows), width))
    table = pd.DataFrame([[*row, *[np.nan] * (width - len(row))] for row in rows])
    table.index, table.columns = table.index + 1, table.columns + 1
    return table


def check_size(shape: tuple[int, int]) -> None:
    if max(shape) > MAX_PERIODS + 1:  # One column may be the exposure.
        raise DataError(f"The table is {shape}; the limit is {MAX_PERIODS} periods each way.")


def _melt(table: pd.DataFrame, name: str, cumulative: bool, notes: Notes) -> pd.DataFrame:
    """Return the long form, without zeros that only pad the future or the time before an origin."""
    if not isinstance(name, str) or folded(name) in ("", "origin", "dev", "exposure"):
        raise DataError(f"A value column cannot be called {name!r}.")
    if table.columns.empty or table.index.hasnans:
        raise DataError("A wide triangle needs a label on every row, and a column of amounts.")
    values = np.column_stack([amounts(column) for _, column in table.items()])
    padding = blank_future(pd.DataFrame(values, table.index, table.columns), cumulative)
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


def blank_future(table: pd.DataFrame, cumulative: bool) -> Array:
    """Mark the cells that lie after the latest diagonal, if none of them holds an amount."""
    # Under valuation dates the blank corner is the lower left, so the columns are mirrored.
    by_valuation = all(map(is_period, table.columns))
    order = np.ix_(in_time(table.index), in_time(table.columns)[:: -1 if by_valuation else 1])
    future = np.zeros(table.shape, dtype=bool)
    future[order] = _padding(table.to_numpy()[order], cumulative, by_valuation)
    return future


def in_time(labels: pd.Index) -> Array:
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
