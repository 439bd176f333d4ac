"""From a long table to checked origin-by-dev arrays."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.axes import TimeOptions, build_grid
from glmreserve.data.grid import Cells, Grid
from glmreserve.errors import DataError, Notes, listed


@dataclass(frozen=True)
class Contents:
    """Everything a triangle holds: each value column as stated, on one grid."""

    grid: Grid
    values: Mapping[str, Array]
    cumulative: Mapping[str, bool]
    exposure: Array | None = None
    notes: Sequence[str] = ()


def require_columns(frame: Any, names: Sequence[Hashable]) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"Expected a pandas DataFrame, not {type(frame).__name__}. For a file use gr.read, "
            "and for an array Triangle.from_wide."
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise DataError(f"More than one column is called {listed(map(repr, twice))}.")
    for name in names:
        if name not in frame.columns:
            known = listed(map(repr, frame.columns), 20)
            raise DataError(f"There is no column {name!r}; the columns are {known}.")
    if frame.empty:
        raise DataError("The table has no rows.")


def as_list(names: Any) -> list[Any]:
    return list(names) if pd.api.types.is_list_like(names) else [names]


def amounts(column: pd.Series) -> Array:
    """Return a column as floats, refusing text and infinities by row."""
    if column.dtype.kind in "mM":
        raise DataError(f"Column {column.name!r} holds dates or times, not amounts.")
    number = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = np.isinf(number)
    if not pd.api.types.is_numeric_dtype(column):
        bad |= np.isnan(number) & (column.notna() & (column != "")).to_numpy(dtype=bool)
    if bad.any():
        shown = listed(f"{value!r} in row {row}" for row, value in column[bad].items())
        raise DataError(f"Column {column.name!r} must hold finite numbers, but has {shown}.")
    return number


def value_columns(frame: pd.DataFrame, values: Any, taken: list[Any], notes: Notes) -> list[Any]:
    """Return the named value columns, or else those that are mostly numbers."""
    if values is not None:
        require_columns(frame, as_list(values))
        return as_list(values)
    others = [name for name in frame.columns if name not in taken]
    found = [name for name in others if _mostly_numbers(frame[name])]
    if not found:
        raise DataError(f"The table has no column of amounts besides {listed(map(repr, taken))}.")
    if unused := [name for name in others if name not in found]:
        notes.add(f"Columns that hold no amounts were not read: {listed(map(repr, unused))}.")
    return found


def _mostly_numbers(column: pd.Series) -> bool:
    filled = column.dropna()
    if filled.empty or column.dtype.kind in "bmM" or isinstance(column.dtype, pd.PeriodDtype):
        return False
    return bool(pd.to_numeric(filled, errors="coerce").notna().mean() >= 0.5)


def read_long(
    frame: pd.DataFrame,
    origin: Hashable,
    dev: Hashable,
    *,
    valuation: bool,
    values: Any,
    cumulative: Any,
    exposure: Any,
    time: TimeOptions,
    notes: Notes,
) -> Contents:
    require_columns(frame, [origin, dev])
    if exposure is None and "exposure" in frame.columns and "exposure" not in as_list(values):
        exposure = "exposure"
    taken = [origin, dev, *([exposure] if isinstance(exposure, str) else [])]
    require_columns(frame, taken)
    names = value_columns(frame, values, taken, notes)
    numbers = np.column_stack([amounts(frame[name]) for name in names])
    filled = ~np.isnan(numbers).all(axis=1)
    if not filled.any():
        raise DataError(f"Column {listed(map(repr, names))} holds no values.")
    for key in (origin, dev):
        if empty := set(frame[key][~filled].dropna()) - set(frame[key][filled]):
            notes.add(f"Left out, having no values: {key} {listed(sorted(empty, key=str))}.")

    rows = frame[filled]
    grid, i, j = build_grid(rows[origin], rows[dev], valuation, time, notes)
    cells = Cells(grid, i[j >= 0], j[j >= 0])
    _refuse_duplicates(cells, rows[j >= 0].drop(columns=[*taken, *names], errors="ignore"))
    arrays = np.full((len(names), *grid.shape), np.nan)
    arrays[:, cells.origin, cells.dev] = numbers[filled][j >= 0].T
    if isinstance(exposure, str):
        places = dict(zip(rows[origin], i))
        exposure = _exposure_column(frame[exposure], frame[origin].map(places), grid)
    elif exposure is not None:
        exposure = exposure_by_origin(exposure, grid)
    kept = np.unique(cells.origin)
    grid = grid.select(kept, slice(None))
    columns = {str(name): array[kept] for name, array in zip(names, arrays)}
    stated = _stated(cumulative, columns, notes)
    _check_shape(grid, columns, stated, notes)
    return Contents(grid, columns, stated, None if exposure is None else exposure[kept], notes)


def _refuse_duplicates(cells: Cells, others: pd.DataFrame) -> None:
    _, first, count = np.unique(
        cells.origin * cells.grid.shape[1] + cells.dev, return_index=True, return_counts=True
    )
    if (count > 1).any():
        keys = [name for name in others.columns if others[name].nunique() > 1]
        split = f" by {listed(map(repr, keys))}" if keys else ""
        raise DataError(
            f"More than one row is given for {cells[first[count > 1]]}. For several triangles use "
            f"a Portfolio{split}; to add rows up use Triangle.from_claims."
        )


def _exposure_column(column: pd.Series, place: pd.Series, grid: Grid) -> Array:
    known = pd.Series(amounts(column)).groupby(place.to_numpy(dtype=float, na_value=np.nan))
    low, high = (part.reindex(range(grid.shape[0])) for part in (known.min(), known.max()))
    if (varies := (high > low).to_numpy()).any():
        raise DataError(
            f"The exposure {column.name!r} varies within origin {listed(grid.origins[varies])}; "
            "give one amount for each origin."
        )
    return high.to_numpy()


def exposure_by_origin(exposure: Any, grid: Grid) -> Array:
    if isinstance(exposure, Mapping | pd.Series):
        given = {str(label): amount for label, amount in exposure.items()}
        exposure = [given.get(str(label)) for label in grid.origins]
        if all(amount is None for amount in exposure):
            raise DataError(f"The exposure is not labelled by the origins {listed(grid.origins)}.")
    if np.shape(exposure) != (grid.shape[0],):
        raise DataError(f"The exposure needs one amount for each of the {grid.shape[0]} origins.")
    return amounts(pd.Series(exposure, index=grid.origins, name="exposure"))


def _looks_cumulative(values: Array) -> bool | None:
    """Judge from how rows move; None where there is too little to go on."""
    steps = np.diff(values)
    steps = steps[~np.isnan(steps)]
    if len(steps) < 3 or not steps.any():
        return None
    longest = values[np.argmax((~np.isnan(values)).sum(axis=1))]
    longest = np.abs(longest[~np.isnan(longest)])
    if longest[-1] < 0.5 * longest.max() and (steps < 0).sum() > 1.5 * (steps > 0).sum():
        return False
    late = longest[len(longest) // 2 :]
    settles = len(late) > 2 and np.ptp(late) < 0.1 * late.max() and late[-1] > 0.7 * longest.max()
    rises = (steps >= 0).mean() >= 0.9 and (steps > 0).mean() >= 0.3 and len(steps) >= 6
    return True if rises or settles else None


def _stated(cumulative: Any, columns: Mapping[str, Array], notes: Notes) -> dict[str, bool]:
    words = {True: "cumulative", False: "incremental"}
    by_column = (
        cumulative if isinstance(cumulative, Mapping) else dict.fromkeys(columns, cumulative)
    )
    if unknown := [name for name in by_column if name not in columns]:
        raise DataError(f"cumulative names {listed(map(repr, unknown))}, which is no value column.")
    for name, values in columns.items():
        stated, looks = by_column.get(name), _looks_cumulative(values)
        if not isinstance(stated, bool | np.bool_):
            if looks is None:
                looks = bool(np.nansum(np.sign(np.diff(values))) >= 0)
            raise DataError(
                f"Say whether {name!r} is cumulative or incremental, with cumulative=True or "
                f"cumulative=False. It looks {words[looks]}."
            )
        if looks is not None and looks != stated:
            notes.warn(f"{name!r} is stated to be {words[bool(stated)]} but looks {words[looks]}.")
    return {name: bool(by_column[name]) for name in columns}


def _check_shape(
    grid: Grid, columns: Mapping[str, Array], cumulative: Mapping[str, bool], notes: Notes
) -> None:
    uneven = np.flatnonzero(np.diff(grid.ages) > grid.dev_months)
    if len(uneven):
        steps = listed(grid.step_label(j) for j in uneven)
        if not all(cumulative.values()):
            raise DataError(
                f"No origin has a value inside the development step {steps}, so the increments "
                "there are unknown. Add rows of 0 if nothing was paid."
            )
        notes.add(f"The development step {steps} is longer than the others.")
    for name, values in columns.items():
        seen = ~np.isnan(values)
        later = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
        if (later & ~seen).any():
            notes.add(
                f"{name!r} has no value at {grid.cells(later & ~seen)}; amounts that depend on "
                "those cells are unknown, not zero."
            )
        if cumulative[name]:
            future = grid.ends > grid.ends[-1, 0]
            padded = future.any() and (values[future] == 0).all()
            if padded and np.nansum(values[1:][grid.ends[1:] == grid.ends[-1, 0]] != 0) > 1:
                notes.warn(
                    f"Cumulative {name!r} falls to 0 in every cell after "
                    f"{grid.calendar_label(grid.ends[-1, 0])}. If these zeros are padding, "
                    "remove them or call as_of."
                )
