"""Numbers and tables for people to read."""

from __future__ import annotations

import html
import numbers

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def number_format(values: ArrayLike) -> str:
    """Return a format that shows a typical value to three digits, and whole units of large ones."""
    array = np.asarray(values, dtype=float)
    sizes = np.abs(array[np.isfinite(array) & (array != 0)])
    if (sizes % 1 == 0).all() or sizes.max() >= 1000:
        return ",.0f"
    if sizes.max() < 1e-4:
        return ".3g"
    typical = max(np.median(sizes), 1e-3 * sizes.max())
    return f",.{max(3 if sizes.max() < 10 else 2, 2 - int(np.floor(np.log10(typical))))}f"


def text_of(value: object, spec: str | None = None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return "" if value is None else str(value)
    if np.isnan(float(value)):
        return ""
    text = format(value, spec or number_format([float(value)]))
    return text.lstrip("-") if not text.strip("-0.,") else text


def formatted(table: pd.DataFrame, *, alike: bool = False) -> pd.DataFrame:
    """Return a table as text, with one format for each column, or for all if `alike`."""
    shared = number_format(table) if alike else None
    columns = []
    for _, column in table.items():
        spec = shared or (number_format(column) if column.dtype.kind in "fiu" else None)
        columns.append([text_of(value, spec) for value in column])
    cells = np.array(columns, dtype=object).reshape(table.shape[::-1]).T
    return pd.DataFrame(cells, table.index, table.columns)


def as_text(title: str, table: pd.DataFrame) -> str:
    text = formatted(table, alike=True).to_string(max_rows=40, max_cols=16)
    return "\n".join([title, *(line.rstrip() for line in text.splitlines())])


def as_html(title: str, table: pd.DataFrame) -> str:
    body = formatted(table, alike=True).to_html(max_rows=40, max_cols=24, border=0)
    return f"<p><strong>{html.escape(title)}</strong></p>{body}"
