"""The law of a wrapped model: its own predictions, with a variance from its residuals."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.contract.data import Rows
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import State
from glmreserve.data.grid import Cells
from glmreserve.models.wrapped import reading
from glmreserve.models.wrapped.learners import Learner
from glmreserve.models.wrapped.reading import Predictor
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.families.base import Family
from glmreserve.regression.sample import Sample
from glmreserve.results.model import Model


class Settled(NamedTuple):
    """What the first fit found, and refits on the same rows keep. `cells` are past, then future."""

    learner: Learner
    cells: Cells
    observed: int
    keys: pd.DataFrame
    variance: Family | float
    """A family, or the power of the mean to which the variance is proportional."""
    weights: Array
    correlation: Structure | None
    design: Array | None = None
    smoother: Array | None = None
    df: float = 0.0

    def unit_variance(self, means: Array, place: Array | slice) -> Array:
        """Return V(mu) / w for some of the cells, cells by replicates."""
        if isinstance(self.variance, Family):
            return self.variance.variance(means) / self.weights[place, None]
        return np.abs(means) ** self.variance / self.weights[place, None]

    def sample(self, rows: Rows, means: Array, dispersion: float) -> Sample:
        """Return the rows age by age, as every other model has them."""
        past = np.lexsort((rows.cells.origin, rows.cells.dev))
        family = self.variance if isinstance(self.variance, Family) else None
        return Sample(
            column=rows.column,
            cells=rows.cells[past],
            response=rows.response[past],
            mean=means[past],
            variance=self.unit_variance(means[past, None], past)[:, 0],
            scale=np.array(dispersion),
            design=None if self.design is None else self.design[past],
            smoother=None if self.smoother is None else self.smoother[np.ix_(past, past)],
            transform=rows.transform,
            law=family.law if family else "gamma" if self.variance else "normal",
            family=family,
        )


class WrappedMethod(Method):
    """E y = the model's prediction and Var y = phi V(mu) / w, on the scale of the response."""

    def __init__(
        self,
        model: Model,
        settled: Settled,
        rows: Rows,
        fitted: Predictor,
        means: Array,
        dispersion: float,
    ) -> None:
        coefficients = _coefficients(fitted)
        params = {"mean": means, "coefficients": coefficients.to_numpy(), "dispersion": dispersion}
        regressions = {model.value: fitted}
        super().__init__(
            model, settled.sample(rows, means, dispersion), params, regressions=regressions
        )
        self.correlation = settled.correlation
        self.held = {"_settled": settled}
        self.settled = settled
        self._names = [*map(str, coefficients.index), "dispersion"]
        self._logged = rows.transform == "log"
        if not self._logged and not settled.variance:
            self.process_law = "normal"

    @cached_property
    def _future_place(self) -> Array:
        return self.future.among(self.settled.cells)

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array:
        place = self._future_place if cells is self.future else cells.among(self.settled.cells)
        means = state.params["mean"][place]
        # An excluded cell is not among those that the model was asked to predict.
        means[place < 0] = np.nan
        variance = state.params["dispersion"] * self.settled.unit_variance(means, place)
        return noise.log(means, variance) if self._logged else noise(means, variance)

    def labelled(self, state: State) -> tuple[list[str], Array]:
        return self._names, np.vstack([state.params["coefficients"], state.params["dispersion"]])


def _coefficients(fitted: Predictor) -> pd.Series:
    model = reading.model_of(fitted)
    if model is None:
        return pd.Series(dtype=float)
    params = pd.Series(fitted.params)  # type: ignore[attr-defined]
    return params.set_axis(model.exog_names) if len(params) == len(model.exog_names) else params
