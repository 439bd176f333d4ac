"""The pattern and the loss ratio of a prior-based method, and the law that they give."""

from __future__ import annotations

import numpy as np
import pandas as pd
import statsmodels.genmod.generalized_linear_model as sm_glm
from statsmodels.genmod import families

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import State
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    ModelError,
    quietly,
)
from glmreserve.models.blocks.chain_ladder import ChainLadder, Table
from glmreserve.regression.params import Counter, Params, uncounted
from glmreserve.regression.quasi.statsmodels_glm import QuasiLikelihood
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import Development
from glmreserve.results.model import Model


class PriorEstimator:
    """The estimates for any table of increments. With no `prior`, the loss ratio is Cape Cod's."""

    def __init__(
        self, ladder: ChainLadder, triangle: Triangle, exposure: Array, prior: Array | None
    ) -> None:
        self.ladder = ladder
        self.exposure = exposure[:, None]
        self.prior = prior
        self.latest = triangle.latest(ladder.column).to_numpy()[:, None]
        self.last = triangle.last(ladder.column)
        level, pattern = ladder.effects(ladder.observed)
        self._fitted_to_date = level * self.developed(pattern)

    def developed(self, pattern: Array) -> Array:
        return pattern.cumsum(axis=0)[self.last]

    def __call__(self, table: Table, to_date: Array | None, count: Counter = uncounted) -> Params:
        level, pattern = self.ladder.effects(table, count)
        developed = self.developed(pattern)
        if to_date is None:
            # What resampling moves in an origin's total to date, it moves through its fitted level.
            to_date = self.latest + level * developed - self._fitted_to_date
        if self.prior is None:
            # loss ratio = sum C / sum q E
            overall = to_date.sum(axis=0) / (self.exposure * developed).sum(axis=0)
            ratio = np.ones_like(self.exposure) * overall
        else:
            ratio = self.prior[:, None]
        return {"pattern": pattern, "loss ratio": ratio, "to date": to_date}

    def loss_ratio_regression(self, params: Params, origins: pd.Index) -> Results:
        """Return Cape Cod's estimate as a quasi-Poisson regression with an offset of log(q E)."""
        used = (self.exposure * self.developed(params["pattern"]))[:, 0]
        ratio = params["loss ratio"][0]
        if not ratio[0] > 0 or (used <= 0).any():
            raise ModelError(
                "Cape Cod needs a positive total to date, and a positive share developed."
            )
        latest = pd.Series(params["to date"][:, 0], origins, name=self.ladder.column)
        family = families.Poisson() if (latest >= 0).all() else QuasiLikelihood(families.Poisson())
        with quietly():
            design = pd.DataFrame({"log loss ratio": 1.0}, origins)
            model = sm_glm.GLM(latest, design, family, np.log(used))
            return model.fit(np.log(ratio), scale="X2", tol_criterion="params")


class PriorMethod(Method):
    """An increment has mean level * pattern, and the variance of the quasi-Poisson chain ladder."""

    def __init__(
        self, model: Model, estimator: PriorEstimator, found: Params, *, cv: float, rounds: int
    ) -> None:
        triangle, ladder = model.triangle, estimator.ladder
        params = {
            "pattern": pd.Series(found["pattern"][:, 0], triangle.devs),
            "loss ratio": pd.Series(found["loss ratio"][:, 0], triangle.origins),
            "to date": found["to date"][:, 0],
        }
        regressions = {"pattern": ladder.results}
        if estimator.prior is None:
            regressions["loss ratio"] = estimator.loss_ratio_regression(found, triangle.origins)
        super().__init__(model, ladder.sample, params, regressions=regressions)
        self.past = ladder.cells
        self.estimator = estimator
        self._scale = ladder.odp.regression.scale
        self._cv = cv
        self._rounds = rounds

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array:
        means = self.tail_base(state)[cells.origin] * state.params["pattern"][cells.dev]
        return noise(means, self._scale * np.abs(means))

    def tail_base(self, state: State) -> Array:
        """Return the level that the pattern multiplies: the last prior, without the tail."""
        estimator, params = self.estimator, state.params
        level = params["loss ratio"] * estimator.exposure
        if estimator.prior is not None:
            # A given prior covers the tail; an estimated one is at the last age, like the data.
            level = level / state.tail
        undeveloped = 1 - estimator.developed(params["pattern"]) / state.tail
        for _ in range(self._rounds - 1):
            # U[k] = C + (1 - q) U[k-1]
            level = params["to date"] / state.tail + undeveloped * level
        return level

    def refit(self, batch: Batch) -> Params:
        estimator, ladder = self.estimator, self.estimator.ladder
        to_date = None
        if batch.restart:
            origins = np.arange(len(estimator.last))
            to_date = batch.triangles[ladder.column][origins, estimator.last]
        params = estimator(ladder.table_of(batch), to_date, batch.count)
        return params | self._doubted(params, batch)

    def random_params(self, batch: Batch) -> Params:
        return self._doubted(self.state.params, batch)

    def _doubted(self, params: Params, batch: Batch) -> Params:
        if batch.rng is None or not self._cv:
            return {}
        spread = np.log1p(self._cv**2)
        doubt = batch.rng.lognormal(-spread / 2, np.sqrt(spread), batch.size)
        return {"loss ratio": params["loss ratio"] * doubt}

    def development(self, state: State) -> Development:
        developed = state.params["pattern"].cumsum(axis=0)
        return Development(developed[1:] / developed[:-1], dispersion=self._scale)
