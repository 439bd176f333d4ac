"""Curves along which development factors fall to 1, each a straight line on some scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, divide


def growing(factors: Array) -> Array:
    """Mark the factors that are finite and above 1, which alone have a place on a curve."""
    return (factors > 1 + 1e-12) & (factors < np.inf)


class Curve(NamedTuple):
    """The scales on which the growth g = f - 1 of step j, counted from 1, is a falling line."""

    x: Callable[[Array], Array]
    """From j to the line's abscissa."""
    y: Callable[[Array], Array]
    """From g to its ordinate."""
    growth: Callable[[Array], Array]
    """From the ordinate back to g."""
    pull: Callable[[Array], Array]
    """The derivative of log f by the ordinate."""


def _logistic(y: Array) -> Array:
    return 1 - 1 / (1 + np.exp(y))


# Weibull: 1 / f = 1 - exp(-u) with u = a j^b, and y = -log u.
def _weibull_y(growth: Array) -> Array:
    return -np.log(np.log1p(1 / growth))


def _weibull_growth(y: Array) -> Array:
    return 1 / np.expm1(np.exp(-y))


def _weibull_pull(y: Array) -> Array:
    return np.exp(-y - np.exp(-y)) / -np.expm1(-np.exp(-y))


CURVES = {
    "exponential": Curve(np.asarray, np.log, np.exp, _logistic),
    "inverse_power": Curve(np.log, np.log, np.exp, _logistic),
    "weibull": Curve(np.log, _weibull_y, _weibull_growth, _weibull_pull),
}


class Decay:
    """A curve fitted by least squares to each replicate's factors above 1, among `chosen` steps."""

    def __init__(self, curve: Curve, factors: Array, chosen: Array) -> None:
        self.curve = curve
        self.used = used = growing(factors) & chosen[:, None]
        self.x = curve.x(np.arange(1.0, len(factors) + 1))[:, None]
        self._y = used * curve.y(np.where(used, factors - 1, 1.0))
        centre = divide((used * self.x).sum(axis=0), used.sum(axis=0))
        spread = used * (self.x - centre)
        self.slope = divide((spread * self._y).sum(axis=0), (spread**2).sum(axis=0), np.nan)
        self.intercept = divide(self._y.sum(axis=0), used.sum(axis=0)) - self.slope * centre

    def growth(self, steps: Array) -> Array:
        """Return f - 1 for a column of step numbers, step by replicate."""
        with np.errstate(over="ignore", divide="ignore"):
            return self.curve.growth(self.intercept + self.slope * self.curve.x(steps))

    def product(self, steps: Array) -> Array:
        """Return the product of those steps' factors, or NaN where the curve does not decay."""
        with np.errstate(over="ignore"):
            product = np.prod(1 + self.growth(steps), axis=0)
        return np.where((self.slope < 0) & np.isfinite(product), product, np.nan)

    def read_off(self, values: Array, factor: float) -> float:
        """Extrapolate values log-linearly to the step at which the curve has the given factor."""
        known = np.flatnonzero(values > 0)
        if not len(known):
            return 0.0
        if len(known) < 2 or factor <= 1 or not self.slope[0] < 0:
            return np.nan
        line = np.polyfit(self.x[known, 0], np.log(values[known]), 1)
        place = (self.curve.y(np.array(factor - 1)) - self.intercept[0]) / self.slope[0]
        return float(np.exp(np.polyval(line, place)))

    def product_se(self, steps: Array) -> float:
        """Return the error of one fit's `product`, from the scatter around its line."""
        used = self.used[:, 0]
        design = np.c_[np.ones(used.sum()), self.x[used]]
        scatter = self._y[used, 0] - design @ np.r_[self.intercept, self.slope]
        beyond = self.curve.x(steps)
        with np.errstate(over="ignore"):
            pull = self.curve.pull(self.intercept + self.slope * beyond)
        # The delta method: Var T = s^2 d' (X'X)^-1 d, with d = dT / d(intercept, slope).
        gradient = self.product(steps) * np.array([pull.sum(), (pull * beyond).sum()])
        variance = gradient @ np.linalg.solve(design.T @ design, gradient)
        return float(np.sqrt(variance * (scatter @ scatter) / max(used.sum() - 2, 1)))
