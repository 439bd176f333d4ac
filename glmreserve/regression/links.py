"""Regressions of each cumulative value on the one before it."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.regression.columns import ColumnRegressions


def linked(cumulative: Array) -> Array:
    """Mark the cells in which a link ratio ends."""
    ends = np.zeros(cumulative.shape, dtype=bool)
    ends[:, 1:] = ~np.isnan(cumulative[:, 1:] + cumulative[:, :-1])
    return ends


def previous(cells: Cells) -> Cells:
    return Cells(cells.grid, cells.origin, cells.dev - 1)


def known_latest(triangle: Triangle, value: str) -> Array:
    latest = triangle.latest(value)
    if latest.isna().any():
        raise DataError(
            f"The cumulative {value!r} of origin {listed(latest.index[latest.isna()])} is unknown, "
            "as an increment is missing. Fill it in (0 if nothing was paid), or use gr.ODP."
        )
    return latest.to_numpy()


def link_regressions(
    triangle: Triangle,
    value: str,
    cells: Cells,
    *,
    alpha: int,
    last_sigma: str | float,
    notes: Notes,
) -> ColumnRegressions:
    values, latest = triangle.to_array(value), known_latest(triangle, value)
    if triangle.shape[1] < 2:
        raise DataError("A triangle with one development age has no link ratios.")
    if not np.nansum(np.abs(values)):
        raise DataError(f"Every value of {value!r} is zero, so there is nothing to develop.")
    links = ColumnRegressions(
        value,
        cells,
        previous(cells).of(values),
        cells.of(values),
        devs=range(1, triangle.shape[1]),
        label=lambda dev: cells.grid.step_label(dev - 1),
        alpha=alpha,
        last_sigma=last_sigma,
        notes=notes,
    )
    last = triangle.last(value)
    _settle_unidentified(links, last[latest != 0], notes)
    if (from_zero := (links.variance == 0) & (links.y != 0)).any():
        part = "count in the factor but not in sigma" if alpha == 1 else "are left out"
        notes.add(f"Steps of {value!r} from zero {part}: {cells[from_zero]}.")
    if (values < 0).any():
        notes.warn(
            f"Cumulative {value!r} is negative at {triangle.cells(values < 0)}; variances use "
            "its absolute value."
        )
    if (stuck := (latest == 0) & (last < triangle.shape[1] - 1)).any():
        notes.add(
            f"The latest {value!r} of origin {listed(triangle.origins[stuck])} is zero, which the "
            "chain ladder cannot develop."
        )
    return links


def _settle_unidentified(links: ColumnRegressions, starts: Array, notes: Notes) -> None:
    """Give a factor of 1 to steps with no volume, unless a value must pass from 0 to more."""
    blank = ~links.identified
    needed = blank & (np.arange(len(blank)) >= starts.min(initial=len(blank)))
    moved = np.bincount(links.column, np.abs(links.y) + np.abs(links.x)) > 0
    if (needed & moved).any():
        raise ModelError(
            f"The factor of {links.name!r} for development {listed(links.labels[needed & moved])} "
            "is undefined: the values it starts from add up to zero. Try gr.Trend, or a GLM "
            "that is smooth in dev."
        )
    if needed.any():
        notes.warn(
            f"Development {listed(links.labels[needed])} of {links.name!r} is seen only where "
            "the values are zero; its factor is taken as 1."
        )
    links.slope[blank] = 1.0


def same_cells(triangle: Triangle, columns: list[str]) -> None:
    """Refuse columns that are one and the same, or that are not known in the same cells."""
    if len(set(columns)) < len(columns):
        raise DataError(f"The model needs different columns, not {listed(map(repr, columns))}.")
    known = {name: ~np.isnan(triangle._contents.values[name]) for name in columns}
    anywhere = np.any(list(known.values()), axis=0)
    for name, own in known.items():
        if (anywhere & ~own).any():
            raise DataError(
                f"The triangles do not match: {name!r} has no value at "
                f"{triangle.cells(anywhere & ~own)}. Fill those cells, or cut all columns "
                "with as_of."
            )
