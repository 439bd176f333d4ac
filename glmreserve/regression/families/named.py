"""The families that have a name of ours. All but the lognormal have a log link."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from glmreserve.arrays import Array
from glmreserve.errors import check_number
from glmreserve.regression.families.base import Family
from glmreserve.regression.families.links import IDENTITY, Link
from glmreserve.regression.statsmodels_types import StatsmodelsFamily


@dataclass(frozen=True)
class Tweedie(Family):
    r"""The family with variance :math:`\phi \mu^p`.

    Parameters
    ----------
    power : float, optional
        p, from 1 (over-dispersed Poisson) through 2 (gamma) to 3. If left out, it is the p at
        which the squared standardised residuals show no trend in :math:`\log \mu`.

    References
    ----------
    Wüthrich, Claims reserving using Tweedie's compound Poisson model (zbMATH 1095.91042).

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> gr.GLM("paid ~ C(origin) + C(dev)", tri, family=gr.Tweedie(1.5)).fit().family
    Tweedie(power=1.5)
    """

    power: float | None = None

    def __post_init__(self) -> None:
        if self.power is not None:
            check_number("The Tweedie power", self.power, 1, 3)

    @property
    def _p(self) -> float:
        assert self.power is not None
        return self.power

    @property
    def law(self) -> str:
        return "tweedie" if 1 < self._p < 2 else "gamma"

    @property
    def positive(self) -> bool:
        return True

    @property
    def proportional(self) -> bool:
        return self.power == 1

    def variance(self, mean: Array) -> Array:
        return np.abs(mean) if self.power == 1 else np.abs(mean) ** self._p

    def elasticity(self, mean: Array) -> float:
        return self._p

    def deviance(self, y: Array, mean: Array) -> Array:
        p = self._p
        if p == 1:
            return 2 * (special.xlogy(y, y / mean) - y + mean)
        if p == 2:
            return 2 * (y / mean - np.log(y / mean) - 1)
        saturated = y ** (2 - p) / ((1 - p) * (2 - p))
        return 2 * (saturated - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p))

    def anscombe(self, y: Array) -> Array:
        exponent = 1 - self._p / 3
        return y**exponent / exponent if exponent else np.log(y)

    def probability(self, y: Array, mean: Array, scale: Array, jitter: Array) -> Array:
        p = self._p
        if p == 1:
            count, rate = np.rint(y / scale), mean / scale
            below = np.where(count > 0, special.pdtr(np.maximum(count - 1, 0), rate), 0.0)
            return below + jitter * (special.pdtr(count, rate) - below)
        if p == 3:
            # The inverse Gaussian, with lambda = 1 / scale.
            root = np.sqrt(1 / (scale * y))
            mirrored = 2 / (scale * mean) + special.log_ndtr(-root * (y / mean + 1))
            return special.ndtr(root * (y / mean - 1)) + np.exp(mirrored)
        if p >= 2:
            order = mean ** (2 - p) / scale
            return special.gammainc(order, order * y / mean)
        rate, shape = mean ** (2 - p) / (scale * (2 - p)), (2 - p) / (p - 1)
        size = y * rate * shape / mean
        # Sum over claim counts within 8 standard deviations, in strides when there are many.
        stride = np.ceil(np.sqrt(rate) / 10)
        first = np.maximum(1, np.floor(rate - 8 * np.sqrt(rate)))
        total: Array = np.exp(-rate) * np.where(y > 0, 1.0, jitter)
        for step in range(int(np.max((16 * np.sqrt(rate) + 12) / stride))):
            count = first + step * stride
            mass = np.exp(special.xlogy(count, rate) - rate - special.gammaln(count + 1))
            total = total + stride * mass * special.gammainc(count * shape, size)
        return total

    def statsmodels(self) -> StatsmodelsFamily:
        from statsmodels.genmod import families

        if self.power in (1, 2):
            kind = families.Poisson if self.power == 1 else families.Gamma
            return kind(self.link.statsmodels())
        return families.Tweedie(self.link.statsmodels(), var_power=self.power)


@dataclass(frozen=True, repr=False)
class Poisson(Tweedie):
    """The Poisson family proper: its dispersion is 1, not estimated."""

    power: float | None = 1
    dispersed: ClassVar[bool] = False

    @property
    def law(self) -> str:
        return "poisson"

    def __repr__(self) -> str:
        return "Poisson"


@dataclass(frozen=True)
class NegativeBinomial(Family):
    r"""The family with variance :math:`\mu + \alpha \mu^2`, for counts.

    Parameters
    ----------
    alpha : float, optional
        If left out, it is the value at which Pearson's statistic equals its degrees of freedom.

    References
    ----------
    Breslow (1984), Extra-Poisson variation in log-linear models, Applied Statistics 33.

    Examples
    --------
    >>> tri = gr.datasets.load("three_triangles")
    >>> formula = "payment_counts ~ C(origin) + C(dev)"
    >>> res = gr.GLM(formula, tri, family=gr.NegativeBinomial()).fit()
    >>> res.family.alpha > 0
    True
    """

    alpha: float | None = None
    dispersed: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.alpha is not None:
            check_number("The negative binomial alpha", self.alpha, strict=True)

    @property
    def _a(self) -> float:
        assert self.alpha is not None
        return self.alpha

    @property
    def law(self) -> str:
        return "negative_binomial"

    def variance(self, mean: Array) -> Array:
        return np.abs(mean) + self._a * mean**2

    def elasticity(self, mean: Array) -> Array:
        return 2 - 1 / (1 + self._a * mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        growth = np.log1p(self._a * y) - np.log1p(self._a * mean)
        return 2 * (special.xlogy(y, y / mean) - (y + 1 / self._a) * growth)

    def anscombe(self, y: Array) -> Array:
        return 1.5 * y ** (2 / 3) * special.hyp2f1(2 / 3, 1 / 3, 5 / 3, -self._a * y)

    def probability(self, y: Array, mean: Array, scale: Array, jitter: Array) -> Array:
        count, success = np.rint(y / scale), 1 / (1 + self._a * mean)
        size = 1 / (self._a * scale)
        below = np.where(count > 0, special.betainc(size, np.maximum(count, 1), success), 0.0)
        return below + jitter * (special.betainc(size, count + 1, success) - below)

    def statsmodels(self) -> StatsmodelsFamily:
        from statsmodels.genmod import families

        return families.NegativeBinomial(self.link.statsmodels(), alpha=self.alpha)


@dataclass(frozen=True)
class Gaussian(Family):
    """The normal family: every cell has the same variance."""

    @property
    def law(self) -> str:
        return "normal"

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def elasticity(self, mean: Array) -> float:
        return 0.0

    def deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2

    def anscombe(self, y: Array) -> Array:
        return y

    def probability(self, y: Array, mean: Array, scale: Array, jitter: Array) -> Array:
        return special.ndtr((y - mean) / np.sqrt(scale))

    def statsmodels(self) -> StatsmodelsFamily:
        from statsmodels.genmod import families

        return families.Gaussian(self.link.statsmodels())


@dataclass(frozen=True)
class Lognormal(Gaussian):
    """Least squares on the logarithms of the increments."""

    transform: ClassVar[str | None] = "log"

    @property
    def link(self) -> Link:
        return IDENTITY


ODP = Tweedie(1)
GAMMA = Tweedie(2)
