"""The completed square: observed or fitted values, and then forecasts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.contract.generation import given_the_past
from glmreserve.contract.method import Method


def completed(method: Method, part: str, *, cumulative: bool, fitted: bool) -> pd.DataFrame:
    triangle, cells = method.triangle, method.schedule.cells
    origins, ages = triangle.shape
    table = np.zeros((origins, max(ages, cells.dev.max(initial=0) + 1)))
    table[cells.origin, cells.dev] = method.schedule.spread @ method.forecast[part][:, 0]
    if cumulative:
        table = table.cumsum(axis=1) + method.parts[part].start
    past = np.arange(ages) <= triangle.last(method.model.value)[:, None]
    values = _fitted(method, part, past, cumulative) if fitted else _seen(method, part, cumulative)
    table[:, :ages][past] = values[past]
    devs = pd.Index([cells.grid.dev_label(j) for j in range(table.shape[1])], name="dev")
    return pd.DataFrame(table, triangle.origins, devs)


def _seen(method: Method, part: str, cumulative: bool) -> Array:
    """Return the past, as far as the data split it by part."""
    triangle = method.triangle
    values = {name: triangle.to_array(name, cumulative=cumulative) for name in method.columns}
    return method.bases(values)[part].start


def _fitted(method: Method, part: str, past: Array, cumulative: bool) -> Array:
    """Return the past's means. A recursive method takes what came before a cell as observed."""
    cells = method.past if method.recursive else method.triangle.cells(past)
    values = _seen(method, part, cumulative and method.recursive).copy()
    with np.errstate(all="ignore"):
        means = given_the_past(method, cells, part)[:, 0]
    if cumulative and method.recursive:
        means = means + np.where(cells.dev > 0, cells.before.of(values), 0.0)
    values[cells.origin, cells.dev] = means
    return values.cumsum(axis=1) if cumulative and not method.recursive else values
