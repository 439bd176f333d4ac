"""The link between a mean and its linear predictor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmreserve.arrays import Array
from glmreserve.regression.statsmodels_types import StatsmodelsLink


@dataclass(frozen=True)
class Link:
    """The log link, which others override."""

    @property
    def name(self) -> str:
        return "log"

    def predictor(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, predictor: Array) -> Array:
        return np.exp(predictor)

    def slope(self, mean: Array) -> Array:
        """Return d mean / d predictor."""
        return mean

    def statsmodels(self) -> StatsmodelsLink:
        from statsmodels.genmod.families import links

        return links.Log()


@dataclass(frozen=True)
class Identity(Link):
    @property
    def name(self) -> str:
        return "identity"

    def predictor(self, mean: Array) -> Array:
        return mean

    def mean(self, predictor: Array) -> Array:
        return predictor

    def slope(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def statsmodels(self) -> StatsmodelsLink:
        from statsmodels.genmod.families import links

        return links.Identity()


@dataclass(frozen=True)
class Foreign(Link):
    """Any other of statsmodels' links, or a user's subclass of one."""

    source: StatsmodelsLink

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Foreign) or type(self.source) is not type(other.source):
            return False
        return vars(self.source) == vars(other.source)

    @property
    def name(self) -> str:
        name = type(self.source).__name__
        return f"{name}({self.source.power:g})" if name == "Power" else name

    def predictor(self, mean: Array) -> Array:
        return self.source(mean)

    def mean(self, predictor: Array) -> Array:
        return self.source.inverse(predictor)

    def slope(self, mean: Array) -> Array:
        return 1 / self.source.deriv(mean)

    def statsmodels(self) -> StatsmodelsLink:
        return self.source


LOG = Link()
IDENTITY = Identity()
