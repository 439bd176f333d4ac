"""The law of `Trend`, and how its effects are refitted or drawn."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, Matrix, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, State
from glmreserve.data.grid import Cells
from glmreserve.errors import (
    quietly,
)
from glmreserve.models.trend.cases import CaseView
from glmreserve.models.trend.prior import TrendDesign, TrendPrior
from glmreserve.regression.families.named import ODP
from glmreserve.regression.operators import compact
from glmreserve.regression.params import Params
from glmreserve.regression.sample import Sample
from glmreserve.regression.solvers.penalised import Penalised
from glmreserve.regression.statsmodels_types import Results
from glmreserve.results.model import Model


class Regression(NamedTuple):
    """The penalised fit of the paid increments. `offset` is by origin."""

    design: TrendDesign
    solver: Penalised
    past: Cells
    response: Array
    offset: Array
    root: Array
    """The Cholesky factor of the effects' covariance."""

    def sample(self, column: str) -> Sample:
        solver = self.solver
        mean = solver.means(solver.params)[:, 0]
        # With the dispersions inside the variance, the hat matrix is that of the penalised fit.
        return Sample(
            column=column,
            cells=self.past,
            response=self.response,
            mean=mean,
            variance=solver.scale[self.past.dev] * mean,
            scale=np.ones(len(mean)),
            design=solver.matrix.multiply(mean[:, None]),
            law="gamma",
            family=ODP,
            penalty=solver.penalty,
        )


class TrendMethod(Method):
    """A replicate's `volatility` scales all its errors, and `centring` keeps its mean in place."""

    def __init__(
        self, model: Model, regression: Regression, constants: TrendPrior, cases: CaseView | None
    ) -> None:
        samples = {"paid": regression.sample(model.value)}
        params = {
            "effects": regression.solver.params[:, 0],
            "dispersion": regression.solver.scale,
            "volatility": np.ones(1),
            "centring": np.zeros(1),
        }
        if cases:
            super().__init__(model, samples | cases.samples, {**params, **cases.estimates})
            self.columns = {model.value: TOTAL, cases.column: "incurred"}
        else:
            super().__init__(model, samples, params)
        self.scheme = "parametric"
        self.regression = regression
        self._constants = constants
        self._cases = cases

    @cached_property
    def regressions(self) -> dict[str, Results]:
        regression = self.regression
        with quietly():
            paid = regression.solver.results(regression.response, regression.design.names)
        return {"paid": paid} | (self._cases.regressions() if self._cases else {})

    def labelled(self, state: State) -> tuple[list[str], Array]:
        names, values = super().labelled(state)
        effects = np.broadcast_to(state.params["effects"], (len(self.regression.root), state.size))
        return names + self.regression.design.names, np.vstack([values, effects])

    def _predictor(self, cells: Cells) -> tuple[Matrix, Array]:
        """Return the cells' design, and the variance of each one's linear predictor."""
        matrix = self.regression.design.matrix(cells)
        blocks = range(0, len(cells) + 1, 2048)
        doubt = [
            ((matrix[at : at + 2048] @ self.regression.root) ** 2).sum(axis=1) for at in blocks
        ]
        return compact(matrix), np.concatenate(doubt)[:, None]

    @cached_property
    def _future_predictor(self) -> tuple[Matrix, Array]:
        return self._predictor(self.future)

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array:
        params, is_future = state.params, cells is self.future
        matrix, doubt = self._future_predictor if is_future else self._predictor(cells)
        # E exp(eta) = exp(E eta + Var eta / 2), so the centring takes that last term off.
        predictor = matrix @ params["effects"] + self.regression.offset[cells.origin, None]
        means = np.exp(predictor - doubt * params["centring"])
        if self._cases and is_future:
            own = cells.by_origin @ means
            means = means * divide(self._cases.blended(own, params), own)[cells.origin]
        if noise.law is None:
            return means
        dispersion = params["dispersion"][np.minimum(cells.dev, len(params["dispersion"]) - 1)]
        return noise(means, means * (dispersion * params["volatility"] ** 2), sample="paid")

    def refit(self, batch: Batch) -> Params:
        solver = self.regression.solver
        # Responses drawn around the fit need priors centred on it too; a drawn centre stands for
        # the prior's own uncertainty, which is all there is of future calendar effects.
        centres = solver.prior @ solver.params * batch.around_fit
        if batch.rng is not None:
            centres = centres + batch.rng.standard_normal((len(centres), batch.size))
        response, weights = batch.response("paid"), batch.weights("paid")
        params = {"effects": solver.refit(response, weights, centres, batch.count)}
        if self._cases:
            params["incurred factor"] = self._cases.refitted(batch)
        return params if batch.rng is None else self._widened(params, batch.rng, batch.size)

    def draw_params(self, batch: Batch) -> Params:
        rng, root = batch.rng, self.regression.root
        assert rng is not None
        errors = root @ rng.standard_normal((len(root), batch.size))
        params = {"effects": self.state.params["effects"] + errors}
        if self._cases:
            params["incurred factor"] = self._cases.drawn(rng, batch.size)
        return self._widened(params, rng, batch.size)

    def random_params(self, batch: Batch) -> Params:
        return self.draw_params(batch)

    def _widened(self, params: Params, rng: np.random.Generator, size: int) -> Params:
        """Scale each replicate's errors by its own lognormal volatility."""
        fitted, constants = self.state.params, self._constants
        volatility = np.exp(constants.volatility * np.clip(rng.standard_normal((1, size)), -3, 3))
        params = {
            name: fitted[name] + volatility * (values - fitted[name])
            for name, values in params.items()
        }
        if self._cases:
            params |= self._cases.credence(rng, constants.case_error * volatility)
        return params | {"volatility": volatility, "centring": volatility**2 / 2}
