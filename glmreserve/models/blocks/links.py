"""Regressions of each cumulative value on the one before it."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.data import Data
from glmreserve.data.grid import Cells
from glmreserve.data.latest import known_latest
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.regression.columns.slopes import Slopes


def linked(cumulative: Array) -> Array:
    """Mark the cells in which a link ratio ends."""
    ends = np.zeros(cumulative.shape, dtype=bool)
    ends[:, 1:] = ~np.isnan(cumulative[:, 1:] + cumulative[:, :-1])
    return ends


def fitted_or(data: Data, name: str, rule: str | float) -> str | float | Array:
    """Return the first fit's sigmas, if this is a refit: what a rule supplied stays as fitted."""
    return rule if data.fitted is None else data.fitted[name][:, 0]


def link_regressions(
    data: Data,
    value: str,
    cells: Cells,
    *,
    name: str | None = None,
    alpha: int = 1,
    last_sigma: str | float | Array = "mack",
    prior_weights: Array | None = None,
) -> Slopes:
    triangle, notes = data.triangle, data.notes
    values = triangle.to_array(value)
    latest = known_latest(triangle, value)
    if triangle.shape[1] < 2:
        raise DataError("A triangle with one development age has no link ratios.")
    if not np.nansum(np.abs(values)):
        raise DataError(f"Every value of {value!r} is zero, so there is nothing to develop.")
    rows = data.rows(value, cells, name=name, cumulative=True, recursive=True)
    links = Slopes(
        value,
        cells,
        rows.previous,
        rows.response,
        devs=range(1, triangle.shape[1]),
        label=lambda dev: cells.grid.step_label(dev - 1),
        alpha=alpha,
        last_sigma=last_sigma,
        weights=rows.weights,
        prior_weights=None if prior_weights is None else cells.of(prior_weights),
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
        notes.warn(
            f"The latest {value!r} of origin {listed(triangle.origins[stuck])} is zero, which the "
            "chain ladder cannot develop."
        )
    return links


def _settle_unidentified(links: Slopes, starts: Array, notes: Notes) -> None:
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
