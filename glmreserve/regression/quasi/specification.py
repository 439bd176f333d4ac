"""What a quasi-likelihood regression is asked to fit, and what it is told to keep."""

from __future__ import annotations

from typing import NamedTuple

from glmreserve.arrays import Array
from glmreserve.regression.families.base import Family
from glmreserve.regression.formula.matrices import Formula


class Settled(NamedTuple):
    """What a refit keeps of the first fit. `centres` are those of its priors, if not zero."""

    scale: float
    sd: Array | None = None
    dispersions: Array | None = None
    least: float | None = None
    centres: Array | None = None

    def centred(self, *, around_fit: bool) -> Settled:
        """Return this with the priors on the first fit if the data were drawn around it."""
        return self if around_fit else self._replace(centres=None)


class Specification(NamedTuple):
    """`chain_ladder` lets a two-way design be solved from its margins, whatever their signs."""

    formula: Formula
    family: Family
    dispersion: Formula | None = None
    settled: Settled | None = None
    chain_ladder: bool = True
