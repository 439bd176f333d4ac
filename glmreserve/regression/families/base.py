"""What a regression needs to know of its responses."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from glmreserve.arrays import Array
from glmreserve.regression.families.links import LOG, Link
from glmreserve.regression.statsmodels_types import StatsmodelsFamily


class Family:
    """A variance function and a link, with the deviance and distribution that go with them."""

    dispersed: ClassVar[bool] = True
    transform: ClassVar[str | None] = None
    """What is done to an increment to make the response."""

    @property
    def link(self) -> Link:
        return LOG

    @property
    def law(self) -> str:
        raise NotImplementedError

    @property
    def positive(self) -> bool:
        """Whether the responses' law, and so their mean, lies above zero."""
        return self.law != "normal"

    @property
    def has_distribution(self) -> bool:
        """Whether `anscombe` and `probability` are known."""
        return True

    @property
    def proportional(self) -> bool:
        """Whether the link is the log and the variance goes with the mean, as in the ODP."""
        return False

    def variance(self, mean: Array) -> Array:
        raise NotImplementedError

    def elasticity(self, mean: Array) -> Array | float:
        """Return d log V / d log mean."""
        raise NotImplementedError

    def deviance(self, y: Array, mean: Array) -> Array:
        raise NotImplementedError

    def anscombe(self, y: Array) -> Array:
        """Return the integral of V^(-1/3) from 0 to y."""
        raise NotImplementedError

    def probability(self, y: Array, mean: Array, scale: Array, jitter: Array) -> Array:
        """Return the distribution function, placed `jitter` of the way up any jump at y."""
        raise NotImplementedError

    def statsmodels(self) -> StatsmodelsFamily:
        raise NotImplementedError

    def supports(self, y: Array, mean: Array) -> Array:
        """Mark the responses that have a likelihood at these means."""
        with np.errstate(all="ignore"):
            finite = np.isfinite(self.deviance(y, mean))
        return finite & (y >= 0) & (mean >= 0) if self.positive else finite

    def quasi_deviance(self, y: Array, mean: Array) -> Array:
        """Return the deviance, or where y has no likelihood, one that differs by a term in y alone.

        The deviance is linear in y apart from such a term. It is therefore carried on along a
        straight line from two positive stand-ins, a and 2a, and made zero at a mean of a.
        """
        a = np.where(y == 0, 0.1 * np.abs(y).mean(), np.abs(y))
        with np.errstate(all="ignore"):
            at_a = self.deviance(a, mean)
            rise = self.deviance(2 * a, mean) - self.deviance(2 * a, a) - at_a
            own = np.where((y == 0) & (mean == 0), 0.0, self.deviance(y, mean))
            return np.where(self.supports(y, a), own, at_a + (y / a - 1) * rise)
