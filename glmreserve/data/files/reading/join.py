"""Making one triangle of the value columns that several tables hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmreserve.data.contents import Contents
from glmreserve.data.operations.summing import common_grid
from glmreserve.errors import DataError, Notes, listed


def joined(parts: Sequence[Contents], notes: Notes) -> Contents:
    """Return the columns of all the parts on one grid. They may end at different ages."""
    first = parts[0]
    for part in parts[1:]:
        pair = f"The tables of {listed(map(repr, [*first.values, *part.values]))}"
        if not np.array_equal(part.grid.starts, first.grid.starts):
            raise DataError(
                f"{pair} have different origins: {listed(first.grid.origins, 3)} and "
                f"{listed(part.grid.origins, 3)}. Give them the same, or read each alone."
            )
        shifted = (part.grid.ages[0] - first.grid.ages[0]) % first.grid.dev_months
        if shifted or part.grid.dev_months != first.grid.dev_months:
            raise DataError(f"{pair} have different ages. Give them the same, or read each alone.")
    grid = common_grid([part.grid for part in parts])
    values, forms = {}, {}
    for part in parts:
        for name, stated in part.values.items():
            values[name] = np.full(grid.shape, np.nan)
            values[name][:, np.searchsorted(grid.ages, part.grid.ages)] = stated
            forms[name] = part.cumulative[name]
    exposures = [part.exposure for part in parts if part.exposure is not None]
    if any(not np.array_equal(own, exposures[0], equal_nan=True) for own in exposures):
        raise DataError("The tables give different exposures. Leave one out with range=.")
    return Contents(grid, values, forms, exposures[0] if exposures else None, tuple(notes))
