"""A user's weights of link ratios."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes

LinkWeights: TypeAlias = pd.DataFrame | Mapping[tuple[Hashable, Hashable], float]


def by_end_cell(weights: LinkWeights, triangle: Triangle, value: str) -> dict[tuple, float]:
    """Return the weights of the observed ratios, each under the cell in which it ends."""
    grid, ratios = triangle.grid, triangle.link_ratios(value)
    if isinstance(weights, np.ndarray) and weights.shape == ratios.shape:
        weights = pd.DataFrame(weights, ratios.index, ratios.columns)
    if isinstance(weights, pd.DataFrame) and set(ratios.columns) <= set(weights.columns):
        # The table may be that of a later valuation, as in a back-test.
        covers = ratios.index.isin(weights.index).all()
        weights = weights.loc[ratios.index if covers else slice(None), ratios.columns]
    if isinstance(weights, pd.DataFrame) and set(weights.columns) <= set(ratios.columns):
        known = ~np.isnan(triangle.to_array(value))
        ends = dict(zip(ratios.columns, grid.devs[1:]))
        stated = {
            (origin, ends[step]): own for (origin, step), own in weights.stack().dropna().items()
        }
        weights = {cell: own for cell, own in stated.items() if known[_place(triangle, cell)]}
    if not isinstance(weights, Mapping | pd.Series) or not all(
        isinstance(cell, tuple) and len(cell) == 2 for cell, _ in weights.items()
    ):
        raise ModelError(
            "weights is a table shaped and labelled as triangle.link_ratios(), or maps the "
            "(origin, dev) in which a ratio ends to its weight."
        )
    last = triangle.last(value)
    for cell, weight in weights.items():
        origin, dev = _place(triangle, cell)
        if not dev or dev > last[origin]:
            raise DataError(f"No link ratio ends at (origin {cell[0]}, dev {cell[1]}).")
        if not isinstance(weight, int | float | np.number) or not 0 <= weight < np.inf:
            raise ModelError(
                f"The weight at {cell} must be a number of at least 0, not {weight!r}."
            )
    return dict(weights.items())


def weight_table(weights: Mapping[tuple, float] | None, triangle: Triangle) -> Array:
    """Return a weight for every cell: 1 unless it is given."""
    table = np.ones(triangle.shape)
    for cell, weight in (weights or {}).items():
        table[_place(triangle, cell)] = weight
    return table


def note_scale(weights: Array, ends: Array, last: Array, notes: Notes) -> None:
    """Warn if the latest ratios weigh far more or less than those to come, whose weight is 1."""
    latest = weights[ends & (np.arange(ends.shape[1]) == last[:, None])]
    if len(latest) and not 0.5 <= (usual := np.median(latest)) <= 2:
        notes.warn(
            f"The latest link ratios have weights of about {usual:.3g}, and future ones have 1, so "
            f"their process variance is taken as {usual:.3g} times as large. If you did not mean "
            "that, rescale the weights."
        )


def _place(triangle: Triangle, cell: tuple) -> tuple[int, int]:
    return triangle.grid.find("origin", cell[0]), triangle.grid.find("dev", cell[1])
