"""Factors, shares, and the steps that start from nothing. The replicate axis is last."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, divide, products_from


def developed_by(factors: Array) -> Array:
    """Return the share of the last age's value at each age. It is 0 before an infinite factor."""
    return products_from(divide(1.0, factors, np.nan))


def factors_between(developed: Array) -> Array:
    """Return the growth from each age to the next: infinite from nothing, or 1 if that stays so."""
    factors = divide(developed[1:], developed[:-1], np.inf)
    return np.where((developed[1:] == 0) & (developed[:-1] == 0), 1.0, factors)


def link_factors(cumulative: Array, weights: Array) -> Array:
    """Return sum w C[j+1] / sum w C[j] for each step, from origin by dev by replicate.

    A link ratio's weight stands in the cell where it ends.
    """
    before = (weights[:, 1:] * cumulative[:, :-1]).sum(axis=0)
    after = (weights[:, 1:] * cumulative[:, 1:]).sum(axis=0)
    return np.where((before == 0) & (after == 0), 1.0, divide(after, before, np.inf))


def from_nothing(cumulative: Array, used: Array | bool = True) -> Array:
    """Mark the steps in which values grow from a sum of zero. `used` marks where ratios end."""
    linked = ~np.isnan(np.diff(cumulative, prepend=np.nan)) & used
    return np.isinf(link_factors(np.nan_to_num(cumulative)[..., None], linked[..., None]))[:, 0]
