"""Finding a table's columns by name, and reading them as amounts."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Iterable
from typing import TypeVar, cast, overload

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.errors import DataError, listed

Name = TypeVar("Name")
_ROWS_AT_ONCE = 100_000


class RowError(DataError):
    """A fault in some rows, which spoils only the segments that they belong to."""

    def __init__(self, message: str, rows: Array | None = None) -> None:
        super().__init__(message)
        self.rows = np.zeros(0, dtype=bool) if rows is None else rows


@overload
def as_list(names: Iterable[Name]) -> list[Name]: ...


@overload
def as_list(names: Name | Iterable[Name]) -> list[Name]: ...


def as_list(names: Name | Iterable[Name]) -> list[Name]:
    several = pd.api.types.is_list_like(names)
    return list(cast(Iterable[Name], names)) if several else [cast(Name, names)]


def folded(name: object) -> str:
    """Return a name without the letter case and spacing that people vary."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def match_name(wanted: object, names: Iterable[Name]) -> Name | None:
    """Return the name spelt as wanted, else the only one like it, else None."""
    alike = [name for name in names if folded(name) == folded(wanted)]
    if len(alike) > 1:
        alike = [name for name in alike if name == wanted]
    return alike[0] if alike else None


def find_columns(frame: pd.DataFrame, wanted: Iterable[Hashable]) -> list[Hashable]:
    """Return the frame's own spelling of each wanted column."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"Expected a pandas DataFrame, not {type(frame).__name__}. For a file use gr.read, "
            "and for an array Triangle.from_wide."
        )
    refuse_repeats(frame.columns)
    found = []
    for name in wanted:
        found.append(match_name(name, frame.columns))
        if found[-1] is None:
            known = listed(map(repr, frame.columns), 20)
            raise DataError(f"There is no column {name!r}; the columns are {known}.")
    if frame.empty:
        raise DataError("The table has no rows.")
    return found


def refuse_repeats(names: Iterable[Hashable]) -> None:
    index = pd.Index(list(names), tupleize_cols=False)
    if index.has_duplicates:
        twice = index[index.duplicated()].unique()
        raise DataError(f"More than one column is called {listed(map(repr, twice))}.")


def distinct(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return each row's code, -1 where it is blank, and the values that the codes stand for."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        code, labels = column.cat.codes.to_numpy(), column.cat.categories
        used = np.zeros(len(labels) + 1, dtype=bool)
        for start in range(0, len(code), _ROWS_AT_ONCE):
            used[code[start : start + _ROWS_AT_ONCE]] = True
            if used[:-1].all():
                return code, labels
    return pd.factorize(column)


def value_names(columns: Iterable[Hashable], *, with_exposure: bool) -> list[str]:
    """Return the names that value columns go by, which must not hide a key in the long table."""
    names = [str(column).strip() for column in columns]
    refuse_repeats(names)
    for name in names:
        if name in ("origin", "dev") or (with_exposure and name == "exposure"):
            raise DataError(
                f"A value column cannot be called {name!r}. Rename it, or choose with values=."
            )
    return names


def floats(column: pd.Series) -> tuple[Array, Array]:
    """Return a column as floats, and which rows hold text or an infinity instead."""
    if column.dtype.kind in "mMc":
        raise DataError(f"Column {column.name!r} holds {column.dtype} values, not amounts.")
    if pd.api.types.is_numeric_dtype(column):
        number = column.to_numpy(dtype=float, na_value=np.nan)
        return number, np.isinf(number)
    column = column.astype(object)
    column = column.where(column.notna(), None)
    number = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    filled = (column.notna() & (column != "")).to_numpy(dtype=bool)
    return number, filled & ~np.isfinite(number)


def amounts(column: pd.Series) -> Array:
    """Return a column as floats, refusing text and infinities by row."""
    number, bad = floats(column)
    if bad.any():
        shown = listed(f"{value!r} in row {row}" for row, value in column[bad].items())
        raise RowError(f"Column {column.name!r} must hold finite numbers, but has {shown}.", bad)
    return number


def mostly_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "bmMc" or isinstance(column.dtype, pd.PeriodDtype):
        return False
    number, bad = floats(column)
    count = int((~np.isnan(number)).sum())
    return bool(count and count >= (bad & np.isnan(number)).sum())
