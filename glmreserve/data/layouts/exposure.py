"""One amount of exposure for each origin, from a column, a mapping or an array."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid
from glmreserve.data.parsing.columns import amounts
from glmreserve.data.parsing.labels import plain_label
from glmreserve.errors import DataError, listed


def exposure_of_rows(name: Any, amount: Array, origin: Array, grid: Grid) -> Array:
    """Return the amount that each origin's rows share. Rows at position -1 are passed over."""
    low, high = np.full((2, grid.shape[0]), np.nan)
    placed = origin >= 0
    np.fmin.at(low, origin[placed], amount[placed])
    np.fmax.at(high, origin[placed], amount[placed])
    if (varies := high > low).any():
        raise DataError(
            f"The exposure {name!r} varies within origin {listed(grid.origins[varies])}; "
            "give one amount for each origin, or list the column in values."
        )
    return high


def exposure_by_origin(exposure: Any, grid: Grid) -> Array:
    if isinstance(exposure, Mapping | pd.Series):
        given = {str(plain_label(label)): amount for label, amount in exposure.items()}
        if len(given) < len(exposure):
            raise DataError("The exposure gives more than one amount for the same origin.")
        exposure = [given.get(str(label)) for label in grid.origins]
        if all(amount is None for amount in exposure):
            raise DataError(f"The exposure is not labelled by the origins {listed(grid.origins)}.")
    if np.shape(exposure) != (grid.shape[0],):
        raise DataError(f"The exposure needs one amount for each of the {grid.shape[0]} origins.")
    return amounts(pd.Series(exposure, index=grid.origins, name="exposure")).copy()
