"""The latest cumulative values, for a method that cannot do without them."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, frozen
from glmreserve.data.triangle import Triangle
from glmreserve.data.view import latest_values
from glmreserve.errors import DataError, listed


def known_latest(triangle: Triangle, value: str) -> Array:
    latest = latest_values(triangle, value)
    if (unknown := np.isnan(latest)).any():
        raise DataError(
            f"The cumulative {value!r} of origin {listed(triangle.origins[unknown])} is unknown, "
            "as an increment is missing. Fill it in (0 if nothing was paid), or use gr.ODP."
        )
    return frozen(latest)
