"""Estimates of a Tweedie power or a negative binomial alpha that was left open."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.families.base import Family
from glmreserve.regression.families.named import NegativeBinomial, Poisson, Tweedie
from glmreserve.regression.sample import Sample

Trial = Callable[[Family], Sample]
"""Fits the regression with a family."""


def settled_family(family: Family, trial: Trial, y: Array, notes: Notes) -> Family:
    if family == Tweedie():
        return _tweedie(trial, notes)
    return _negative_binomial(trial, y, notes) if family == NegativeBinomial() else family


def _tweedie(trial: Trial, notes: Notes) -> Family:
    def trend(power: float) -> float:
        sample = trial(Tweedie(power))
        excess = sample.scaled**2 - (1 - sample.leverage) * (sample.sd > 0)
        return float(excess @ np.log(sample.mean))

    low = 1.0
    for high in (1.0, 1.5, 2.0, 2.5, 3.0):
        if trend(high) <= 0:
            break
        low = high
    if low < high:
        return Tweedie(float(optimize.brentq(trend, low, high, xtol=1e-10)))
    notes.warn(f"The estimate of the Tweedie power lies at its bound, {high:g}.")
    return Tweedie(high)


def _negative_binomial(trial: Trial, y: Array, notes: Notes) -> Family:
    def excess(log_alpha: float) -> float:
        sample = trial(NegativeBinomial(float(np.exp(log_alpha))))
        return float(sample.scaled @ sample.scaled - sample.df[0])

    low, high = np.log(1e-9 / np.abs(y).max()), np.log(1e3)
    if excess(low) <= 0:
        notes.warn("The data show no over-dispersion, so the fit is Poisson (alpha 0).")
        return Poisson()
    if excess(high) > 0:
        raise ModelError("The negative binomial alpha cannot be estimated; try family='odp'.")
    return NegativeBinomial(float(np.exp(optimize.brentq(excess, low, high, xtol=1e-10))))
