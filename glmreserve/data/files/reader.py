"""From a file to a triangle."""

from __future__ import annotations

from typing import Any

import pandas as pd

from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError


def read(source: Any, *, name: str | None = None, **options: Any) -> Any:
    """Read a triangle from a CSV file."""
    try:
        frame = pd.read_csv(source)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {source}: {error}") from None
    given = {key: value for key, value in options.items() if value is not None}
    if given.get("dev", "dev") in frame.columns or "valuation" in given:
        return Triangle(frame, **given)
    return Triangle.from_wide(frame.set_index(frame.columns[0]), name=name or "value", **given)
