"""Discount factors for future payments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.parsing.columns import as_list
from glmreserve.errors import ModelError, check_choice, check_number
from glmreserve.results.payments import Linear, Payments

Rates: TypeAlias = float | Sequence[float] | Mapping[float, float] | pd.Series

_TIMING = {"start": 1.0, "middle": 0.5, "end": 0.0}


@dataclass(frozen=True)
class Discounts:
    """Spot rates by term in years, and the share of its period that is left after a payment."""

    terms: tuple[float, ...]
    spots: tuple[float, ...]
    early: float
    valuation: int

    def factors(self, payments: Payments) -> Array:
        """Return (1 + r(t))^-t, with t in years from the valuation to each payment."""
        cells = payments.cells
        length = cells.grid.age(cells.dev) - cells.grid.age(cells.dev - 1)
        years = np.maximum(payments.due - self.valuation - self.early * length, 0) / 12
        return (1 + np.interp(years, self.terms, self.spots)) ** -years

    def saving(self, payments: Payments) -> Linear:
        """Return what discounting takes off each origin's reserve."""
        weights = payments.cells.by_origin.multiply(1 - self.factors(payments))
        return payments.amounts.summed(weights.tocsr())


def discounts_at(rate: Rates, timing: str, valuation: int) -> Discounts:
    check_choice("timing", timing, tuple(_TIMING))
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
    terms, spots = zip(*sorted(curve.items()))
    return Discounts(terms, spots, _TIMING[timing], valuation)


def described(rate: Rates, timing: str) -> str:
    basis = "a curve of spot rates" if pd.api.types.is_list_like(rate) else f"{rate:.4g} a year"
    return f"at {basis}, with payments at the {timing} of each period"
