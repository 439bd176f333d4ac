"""Discount factors for future cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.data.parsing.columns import as_list
from glmreserve.errors import ModelError, check_choice, check_number

Rates: TypeAlias = float | Sequence[float] | Mapping[float, float] | pd.Series

_TIMING = {"start": 1.0, "middle": 0.5, "end": 0.0}


def discount_factors(cells: Cells, valuation: int, rate: Rates, timing: str) -> Array:
    """Return (1 + r(t))^-t, with t in years from the valuation to each cell's payment."""
    check_choice("timing", timing, tuple(_TIMING))
    length = cells.grid.age(cells.dev) - cells.grid.age(cells.dev - 1)
    years = np.maximum(cells.end - valuation - _TIMING[timing] * length, 0) / 12
    if isinstance(rate, pd.Series) and isinstance(rate.index, pd.RangeIndex) and 0 in rate.index:
        raise ModelError("Index a Series of rates by their terms in years, or pass a list.")
    if isinstance(rate, (Mapping, pd.Series)):
        curve = dict(rate.items())
    else:
        curve = dict(enumerate(as_list(rate), 1))
    if not curve:
        raise ModelError("The curve of rates is empty.")
    for term, spot in curve.items():
        check_number("A term in years", term, 0, 200)
        check_number("A rate (0.03 for 3%)", spot, -1, 1, strict=True)
    terms = sorted(curve)
    return (1 + np.interp(years, terms, [curve[term] for term in terms])) ** -years


def described(rate: Rates, timing: str) -> str:
    basis = "a curve of spot rates" if pd.api.types.is_list_like(rate) else f"{rate:.4g} a year"
    return f"at {basis}, with payments at the {timing} of each period"
