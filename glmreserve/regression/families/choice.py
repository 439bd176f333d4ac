"""From a user's `family`, a name of ours or an object of statsmodels', to a `Family`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from statsmodels.genmod import families

from glmreserve.arrays import Array
from glmreserve.errors import ModelError
from glmreserve.regression.families import links, named
from glmreserve.regression.families.base import Family
from glmreserve.regression.statsmodels_types import StatsmodelsFamily, StatsmodelsLink

FamilyLike: TypeAlias = "str | Family | StatsmodelsFamily"

FAMILIES: dict[str, Family] = {
    "odp": named.ODP,
    "poisson": named.Poisson(),
    "gamma": named.GAMMA,
    "tweedie": named.Tweedie(),
    "negative_binomial": named.NegativeBinomial(),
    "gaussian": named.Gaussian(),
    "lognormal": named.Lognormal(),
}


@dataclass(frozen=True, repr=False, eq=False)
class Foreign(Family):
    """A family of statsmodels, with its link. `twin` is ours with that variance, if we have one."""

    source: StatsmodelsFamily
    twin: Family | None

    def __repr__(self) -> str:
        return repr(self.twin) if self.twin else type(self.source).__name__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Foreign):
            return False
        return repr(self) == repr(other) and self.link == other.link

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def link(self) -> links.Link:
        return _as_link(self.source.link)

    @property
    def power(self) -> float:
        return getattr(self.twin, "power", np.nan)

    @property
    def law(self) -> str:
        # A dispersion is always estimated, and a count law has no room for one.
        is_count = isinstance(self.twin, named.NegativeBinomial)
        return "gamma" if self.twin is None or is_count else self.twin.law

    @property
    def has_distribution(self) -> bool:
        return self.twin is not None

    def variance(self, mean: Array) -> Array:
        return self.twin.variance(mean) if self.twin else np.abs(self.source.variance(mean))

    def elasticity(self, mean: Array) -> Array | float:
        if self.twin:
            return self.twin.elasticity(mean)
        return np.log(self.variance(1.0001 * mean) / self.variance(mean)) / np.log(1.0001)

    def deviance(self, y: Array, mean: Array) -> Array:
        if self.twin:
            return self.twin.deviance(y, mean)
        return self.source.resid_dev(*np.broadcast_arrays(y, mean)) ** 2

    def anscombe(self, y: Array) -> Array:
        assert self.twin is not None
        return self.twin.anscombe(y)

    def probability(self, y: Array, mean: Array, scale: Array, jitter: Array) -> Array:
        assert self.twin is not None
        return self.twin.probability(y, mean, scale, jitter)

    def statsmodels(self) -> StatsmodelsFamily:
        return self.source


def as_family(family: FamilyLike) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, families.Family):
        twin = twin_of(family)
        if twin is not None and twin.dispersed and _as_link(family.link) == links.LOG:
            return twin
        return Foreign(family, twin)
    if not isinstance(family, str) or family not in FAMILIES:
        raise ModelError(
            f"family must be one of {', '.join(map(repr, FAMILIES))}, gr.Tweedie(power), "
            "gr.NegativeBinomial(alpha), or an instance such as sm.families.Gamma(link), not "
            f"{family!r}."
        )
    return FAMILIES[family]


def twin_of(family: StatsmodelsFamily) -> Family | None:
    """Return our family with the same variance function, if there is one."""
    if isinstance(family, families.NegativeBinomial):
        return named.NegativeBinomial(float(family.alpha))
    power, means = variance_power(family), np.array([0.25, 0.5, 1.0, 2.0, 4.0])
    if power is None or not (power == 0 or 1 <= power <= 3):
        return None
    if not np.allclose(family.variance(means), means**power):
        return None
    return named.Tweedie(int(power) if power % 1 == 0 else power) if power else named.Gaussian()


def variance_power(family: StatsmodelsFamily) -> float | None:
    """Return the power of the mean to which a family's variance is proportional, if any."""
    variances = family.variance(np.array([1.0, 2.0, 4.0]))
    with np.errstate(all="ignore"):
        power = float(np.log2(variances[1] / variances[0]))
        return round(power, 9) if np.isclose(variances[2] / variances[1], 2**power) else None


def described(family: Family) -> str:
    """Name a family and its link, for a summary."""
    variance = family.twin if isinstance(family, Foreign) else family
    name = next((name for name, own in FAMILIES.items() if own == variance), repr(family))
    return name if family.transform else f"{name}, {family.link.name} link"


def _as_link(link: StatsmodelsLink) -> links.Link:
    if isinstance(link, families.links.Log):
        return links.LOG
    return links.IDENTITY if isinstance(link, families.links.Identity) else links.Foreign(link)
