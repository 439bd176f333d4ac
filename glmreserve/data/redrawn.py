"""Triangles with other values in the same cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.triangle import Triangle, contents_of, triangle_of


def filled(triangle: Triangle, column: str) -> Array:
    """Return cumulative values with no gaps, that keep each known value and increment."""
    if not contents_of(triangle).cumulative[column]:
        return np.nancumsum(triangle.to_array(column, cumulative=False), axis=1)
    values = triangle.to_array(column)
    known_at = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    latest_known = np.maximum.accumulate(known_at, axis=1)
    return np.nan_to_num(np.take_along_axis(values, latest_known, axis=1))


def known(triangle: Triangle, column: str) -> Array:
    """Mark the cells in which a column has a value, in the form in which it was stated."""
    return ~np.isnan(contents_of(triangle).values[column])


def redrawn(
    triangle: Triangle, cumulative: Mapping[str, Array], added: Array | None = None
) -> Triangle:
    """Return a triangle of new values, with the old one's gaps, and any `added` cells too."""
    contents = contents_of(triangle)
    values = {}
    for name, amounts in cumulative.items():
        stated = amounts if contents.cumulative[name] else np.diff(amounts, prepend=0.0)
        shown = known(triangle, name) if added is None else known(triangle, name) | added
        values[name] = np.where(shown, stated, np.nan)
    forms = {name: contents.cumulative[name] for name in values}
    return triangle_of(replace(contents, values=values, cumulative=forms, notes=()))
