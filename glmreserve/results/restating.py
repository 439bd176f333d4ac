"""The same ultimates, with the reserve measured from another column; or scaled to a selection."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from glmreserve.arrays import Array, divide
from glmreserve.contract.method import Method
from glmreserve.contract.schedule import due_months
from glmreserve.data.grid import Grid
from glmreserve.data.layouts.exposure import exposure_by_origin
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_choice, check_number, listed
from glmreserve.regression.factors import developed_by, link_factors
from glmreserve.results.payments import Payments, shared_by

ByOrigin: TypeAlias = ArrayLike | Mapping[Hashable, float]

_LARGE_FACTOR = 3.0


def by_origin(given: ByOrigin, grid: Grid, what: str) -> Array:
    """Return a number for each origin, from a list in order or a mapping by label."""
    try:
        values = exposure_by_origin(given, grid)
    except (DataError, ValueError):
        raise ModelError(
            f"{what} needs a number for each origin, {listed(grid.origins)}."
        ) from None
    if (missing := ~np.isfinite(values)).any():
        raise ModelError(f"{what} has no number for origin {listed(grid.origins[missing])}.")
    return values


def ladder_shares(triangle: Triangle, column: str) -> Array:
    """Return the share of a column that the chain ladder expects at each age, or 0 if it falls."""
    values = triangle.to_array(column)
    linked = ~np.isnan(np.diff(values, prepend=np.nan))
    factors = link_factors(np.nan_to_num(values)[..., None], linked[..., None])
    developed = np.nan_to_num(developed_by(factors)[:, 0])
    return np.maximum(np.diff(developed, prepend=0.0), 0)


def paid_along(own: Payments, method: Method, column: str, case: Array) -> Payments:
    """Pay the reserve up to the last age, with the case reserves, on another column's pattern."""
    ages = method.triangle.shape[1]
    within = own.cells.dev < ages
    pattern = ladder_shares(method.triangle, column)[np.minimum(own.cells.dev, ages - 1)] * within
    cells, sharing = shared_by(pattern, own.cells, method)
    tail_stays = sparse.eye_array(len(cells), len(own.cells)) @ sparse.diags_array(1.0 * ~within)
    moved = tail_stays + sharing @ own.cells.by_origin.multiply(within)
    amounts = own.amounts.summed(moved.tocsr()).plus(sharing @ (own.at_once + case)[:, None])
    return Payments(cells, due_months(cells, method.triangle.end), amounts, np.zeros(len(case)))


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each origin's reserve becomes factor * reserve + shift."""

    factor: Array
    shift: Array
    method: str

    def applied(self, own: Payments, method: Method) -> Payments:
        """Return the scaled payments. A shift is paid in step with the expected ones."""
        expected = np.maximum(own.amounts(method.forecast)[:, 0], 0)
        # An origin that is not shifted needs no cell to settle in.
        cells, sharing = own.cells, sparse.csr_array((len(own.cells), len(self.shift)))
        if self.shift.any():
            cells, sharing = shared_by(expected, own.cells, method)
        factors = sparse.diags_array(self.factor[own.cells.origin])
        scaled = own.amounts.summed(
            (sparse.eye_array(len(cells), len(own.cells)) @ factors).tocsr()
        )
        amounts = scaled.plus(sharing @ self.shift[:, None])
        due = due_months(cells, method.triangle.end)
        return Payments(cells, due, amounts, self.factor * own.at_once)


def scaling_to(selected: ByOrigin, means: Array, grid: Grid, method: str, notes: Notes) -> Scaling:
    """Return the scaling that takes each origin's mean reserve to the selected one."""
    check_choice("method", method, ("multiply", "shift"))
    if pd.api.types.is_list_like(selected):
        target = by_origin(selected, grid, "scale_to")
    else:
        check_number("The selected reserve", selected, -np.inf)
        if not means.any() or (method == "multiply" and not means.sum()):
            raise ModelError("The simulated reserve is zero, so select one for each origin.")
        weights = means if method == "multiply" else np.abs(means)
        target = means + (selected - means.sum()) * weights / weights.sum()
    if method == "shift":
        return Scaling(np.ones(len(means)), target - means, method)
    factor = divide(target, means, 1.0)
    if (stuck := (factor < 0) | ((means == 0) & (target != 0))).any():
        notes.warn(
            f"No positive factor takes origin {listed(grid.origins[stuck])} to the selected "
            "reserve, so that is shifted instead."
        )
        factor[stuck] = 1.0
    if (large := factor > _LARGE_FACTOR).any():
        notes.warn(
            f"The range of origin {listed(grid.origins[large])} is multiplied by up to "
            f"{factor.max():,.3g}. method='shift' would keep its width."
        )
    return Scaling(factor, np.where(stuck, target - means, 0.0), method)
