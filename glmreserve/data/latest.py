"""The latest cumulative values, for a method that cannot do without them."""

from __future__ import annotations

from glmreserve.arrays import Array
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, listed


def known_latest(triangle: Triangle, value: str) -> Array:
    latest = triangle.latest(value)
    if latest.isna().any():
        raise DataError(
            f"The cumulative {value!r} of origin {listed(latest.index[latest.isna()])} is unknown, "
            "as an increment is missing. Fill it in (0 if nothing was paid), or use gr.ODP."
        )
    return latest.to_numpy()
