"""What methods require of a triangle, with messages that say how to meet it."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.redrawn import known
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, listed
from glmreserve.results.model import Model


def exposure_of(model: Model, *, spared: Array | bool = False) -> Array:
    """Return the exposure. A `spared` origin may have none, and then gets 0."""
    exposure = model.triangle.exposure
    if exposure is None:
        raise DataError(
            f"{type(model).__name__} needs an exposure, such as premium: build the triangle "
            "with exposure=."
        )
    amounts = np.nan_to_num(exposure.to_numpy())
    if len(bad := exposure.index[(amounts <= 0) & ~((amounts == 0) & spared)]):
        raise DataError(f"The exposure of origin {listed(bad)} is missing or not positive.")
    return amounts


def same_cells(triangle: Triangle, columns: list[str]) -> None:
    """Refuse columns that are one and the same, or that are not known in the same cells."""
    if len(set(columns)) < len(columns):
        raise DataError(f"The model needs different columns, not {listed(map(repr, columns))}.")
    stated = {name: known(triangle, name) for name in columns}
    anywhere = np.any(list(stated.values()), axis=0)
    for name, own in stated.items():
        if (anywhere & ~own).any():
            raise DataError(
                f"The triangles do not match: {name!r} has no value at "
                f"{triangle.cells(anywhere & ~own)}. Fill those cells, or cut all columns "
                "with as_of."
            )


def too_few_df(df: float) -> str:
    return (
        f"The variance rests on about {df:.0f} degrees of freedom, and the bootstrap takes it as "
        "known. On so few, a 90% range of this model may hold only 80% of outcomes; "
        "gr.coverage measures that."
    )
