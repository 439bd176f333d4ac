"""From a plan to its scheme."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmreserve.contract.batch import Batch
from glmreserve.resampling.schemes.pairs import PairsScheme
from glmreserve.resampling.schemes.parametric import ParametricScheme
from glmreserve.resampling.schemes.residual import ResidualScheme
from glmreserve.resampling.schemes.unconditional import UnconditionalScheme
from glmreserve.resampling.schemes.wild import WildScheme
from glmreserve.resampling.sources import Sources

Scheme = Callable[[Batch, np.random.Generator], Batch]

_SCHEMES: dict[str | None, Callable[[Sources], Scheme]] = {
    "residual": ResidualScheme,
    "pairs": PairsScheme,
    "parametric": ParametricScheme,
    "wild": WildScheme,
}


def scheme_for(sources: Sources) -> Scheme:
    plan = sources.plan
    return _SCHEMES[plan.method](sources) if plan.conditional else UnconditionalScheme(sources)
