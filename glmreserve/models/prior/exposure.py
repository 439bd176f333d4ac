"""The exposure of a prior-based method, and the loss ratio that multiplies it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.stack import Stack
from glmreserve.contract.state import State
from glmreserve.data.grid import Grid
from glmreserve.data.layouts.exposure import exposure_by_origin
from glmreserve.data.triangle import contents_of
from glmreserve.errors import ModelError, check_number, listed
from glmreserve.models.blocks.inputs import exposure_of
from glmreserve.models.prior.method import PatternMethod, PatternModel
from glmreserve.models.prior.sources import Source
from glmreserve.regression.params import Params

ByOrigin: TypeAlias = "ArrayLike | Mapping[Hashable, float] | pd.Series"


def by_origin(given: ByOrigin, grid: Grid, name: str) -> Array:
    """Return an option that is one positive number, or one for each origin, as a column."""
    if not pd.api.types.is_list_like(given):
        check_number(name, given, strict=True)
        return np.full((grid.shape[0], 1), given, dtype=float)
    try:
        values = exposure_by_origin(given, grid)
    except ValueError:
        raise ModelError(f"{name} is one number, or one for each origin.") from None
    if (bad := ~(values > 0)).any():
        what = {"on_level": "on-level factor"}.get(name, "loss ratio")
        raise ModelError(
            f"The {what} of origin {listed(grid.origins[bad])} is missing or not positive."
        )
    return values[:, None]


def whole_exposure(model: PatternModel, data: Data, source: Source) -> Array:
    """Return the exposure of each whole origin as a column; 0 for a closed one that has none."""
    triangle, grid = model.triangle, model.triangle.grid
    to_come = np.cumsum(np.abs(source.found.pattern[::-1, 0]))[::-1]
    is_closed = np.r_[to_come[1:], 0][triangle.last(model.value)] == 0
    exposure = exposure_of(model, spared=is_closed & ((model.tail or source.tail) is None))
    if (exposure == 0).any():
        data.notes.add(
            f"Origin {listed(grid.origins[exposure == 0])} has no exposure. It is fully developed, "
            "so it has no reserve, and it informs the pattern alone."
        )
    if (end := contents_of(triangle).exposure_end) is not None:
        covered = np.minimum((end - grid.starts[-1]) / grid.origin_months, 1)
        if covered < 1:
            exposure[-1] /= covered
            data.notes.warn(
                f"The exposure of origin {grid.origins[-1]} covers only {covered:.0%} of it. A "
                "reserve is for the whole origin, as in the chain ladder, so the exposure is "
                f"scaled up to {exposure[-1]:,.6g}. The summary shows the unearned part."
            )
    if grid.starts[-1] + grid.origin_months > triangle.end:
        data.notes.add(
            f"The reserve of origin {grid.origins[-1]} is for the whole period, on an exposure of "
            f"{exposure[-1]:,.6g}. It includes losses that have yet to occur: unearned_reserve."
        )
    return exposure[:, None]


class ExposedMethod(PatternMethod):
    """A method with a "loss ratio", whose coefficient of variation is `cv`."""

    def __init__(self, model: PatternModel, data: Data, source: Source, cv: float) -> None:
        self.exposure = whole_exposure(model, data, source)
        self._cv = cv
        super().__init__(model, data, source)

    def take_on(self, stack: Stack) -> Array | bool:
        if stack.exposure is None or contents_of(self.triangle).exposure_end is not None:
            return False
        is_exposed = np.asarray((stack.exposure > 0).all(axis=0))
        self.exposure = np.where(is_exposed, stack.exposure, 1.0)
        return is_exposed

    def prior(self, state: State) -> Array:
        """Return the loss ratio times the exposure, or the latest value where there is none."""
        return np.where(self.exposure > 0, state.params["loss ratio"] * self.exposure, self.latest)

    def doubted(self, params: Params, batch: Batch) -> Params:
        if batch.rng is None or not self._cv:
            return {}
        spread = np.log1p(self._cv**2)
        doubt = batch.rng.lognormal(-spread / 2, np.sqrt(spread), batch.size)
        return {"loss ratio": params["loss ratio"] * doubt}

    def exhibit(self, state: State) -> dict[str, Array]:
        return {"exposure": self.exposure, "loss_ratio": state.params["loss ratio"]}
