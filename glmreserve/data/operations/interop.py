"""Conversion from and to chainladder-python's Triangle."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid, period_label
from glmreserve.data.parsing.periods import grain_months, month_text
from glmreserve.errors import DataError, quietly

if TYPE_CHECKING:
    import chainladder


class Options(TypedDict):
    cumulative: bool
    grain: str
    dev_grain: str
    year_end: int | None


def from_chainladder(triangle: chainladder.Triangle) -> tuple[pd.DataFrame, Options]:
    """Return a long table with the segment keys, and the options to read it with."""
    if not hasattr(triangle, "development_grain"):
        raise DataError(f"Expected a chainladder Triangle, not {type(triangle).__name__}.")
    if triangle.is_pattern:
        raise DataError("The chainladder Triangle holds link ratios or a pattern, not amounts.")
    if triangle.is_cumulative is None:
        raise DataError("Set the chainladder Triangle's `cumulative` before converting it.")
    if triangle.is_ultimate:
        raise DataError("The chainladder Triangle holds projected ultimates, not observations.")
    with quietly():
        dense = triangle.val_to_dev().set_backend("numpy")
        values = np.array(dense.values, dtype=float)
    months = grain_months(dense.origin_grain)
    first_days = pd.DatetimeIndex(dense.odims)
    starts = np.asarray(first_days.year * 12 + first_days.month - 1)
    ages = np.asarray(dense.development, dtype=int)
    valuation = dense.valuation_date
    past = starts[:, None] + ages <= valuation.year * 12 + valuation.month
    past &= ~_padding(values, past)
    # chainladder stores a zero as NaN. A cumulative NaN is a zero only if nothing comes before
    # it in its row, and some value of its column is as old: earlier diagonals may be missing.
    zero = np.isnan(values) & past
    if dense.is_cumulative:
        ends = starts[:, None] + ages
        filled = np.where(np.isnan(values), ends.max() + 1, ends)
        recorded = filled.min(axis=(0, 2, 3), keepdims=True)
        zero &= np.logical_and.accumulate(np.isnan(values), axis=-1) & (ends >= recorded)
    values[zero] = 0.0
    origin, dev = np.nonzero(past)
    labels = np.array([period_label(int(start) + months, months) for start in starts])
    if months < 12 and starts[0] % months:
        labels = np.array([f"{month_text(start)}-01" for start in starts])
    frames = [
        pd.DataFrame(
            {**keys, "origin": labels[origin], "dev": ages[dev]}
            | {str(name): column[origin, dev] for name, column in zip(dense.columns, segment)}
        )
        for keys, segment in zip(dense.index.to_dict("records"), values)
    ]
    options: Options = {
        "cumulative": bool(dense.is_cumulative),
        "grain": dense.origin_grain,
        "dev_grain": dense.development_grain,
        "year_end": int(starts[0] % 12 or 12) if months == 12 else None,
    }
    return pd.concat(frames, ignore_index=True), options


def _padding(values: Array, past: Array) -> Array:
    """Mark the origins and ages that chainladder adds to carry a square on to its valuation.

    They are empty, and come after an origin that already has the last age with a value.
    """
    seen = np.asarray(~np.isnan(values).all(axis=(0, 1)))
    padding = np.zeros(past.shape, dtype=bool)
    if seen.any():
        last_origin, last_age = (positions.max() for positions in np.nonzero(seen))
        if seen[last_origin, last_age] and min(last_origin, last_age) > 0:
            padding[last_origin + 1 :] = padding[:, last_age + 1 :] = True
    return padding


def to_chainladder(grid: Grid, frame: pd.DataFrame) -> chainladder.Triangle:
    try:
        import chainladder
    except ImportError:
        raise DataError("This needs chainladder-python: pip install chainladder") from None
    if grid.style == "counted":
        raise DataError("chainladder-python needs origins that are years or dates, not counts.")
    start = grid.starts[grid.origins.get_indexer(frame["origin"])]
    end = start + grid.ages[grid.devs.get_indexer(frame["dev"])]
    dated = frame.assign(
        origin=pd.to_datetime([month_text(month) for month in start]),
        dev=pd.to_datetime([month_text(month) for month in end]) - pd.Timedelta(days=1),
    )
    with quietly():
        return chainladder.Triangle(
            dated,
            origin="origin",
            development="dev",
            columns=list(frame.columns[2:]),
            cumulative=True,
            trailing=bool(grid.starts[0] % grid.origin_months or grid.ends[0, 0] % grid.dev_months),
        )
