"""The law of `Trend`, and how its effects are refitted or drawn."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, Flows, State
from glmreserve.data.grid import Cells
from glmreserve.models.trend.cases import CaseView
from glmreserve.models.trend.effects import Effects
from glmreserve.models.trend.prior import TrendPrior
from glmreserve.models.trend.spread import Spread
from glmreserve.regression.params import Params
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.quasi.statsmodels_glm import fit_dispersion, fit_glm
from glmreserve.regression.statsmodels_types import Results
from glmreserve.results.model import Model

_LAW = "shifted_gamma"


class TrendMethod(Method):
    """A replicate's `volatility` scales all its errors, and `centring` keeps its mean in place."""

    def __init__(
        self,
        model: Model,
        regression: QuasiRegression,
        constants: TrendPrior,
        cases: CaseView | None,
    ) -> None:
        self.spread = Spread(regression)
        samples = {"paid": replace(regression.sample(), law=_LAW)}
        params = {
            "coefficients": regression.params,
            "volatility": np.ones(1),
            "centring": np.zeros(self.spread.sources),
        }
        if cases:
            super().__init__(model, samples | cases.samples, {**params, **cases.estimates})
            self.columns = {model.value: TOTAL, cases.column: "incurred"}
        else:
            super().__init__(model, samples, params)
        self.scheme = "parametric"
        self.process_law = _LAW
        self.held = {"_settled": regression.settled, "_formula": regression.formula.terms.text}
        if cases is None:
            self.held["incurred"] = None
        self.regression = regression
        self.constants = constants
        self._cases = cases

    @cached_property
    def regressions(self) -> dict[str, Results]:
        found = {"paid": fit_glm(self.regression)}
        if self.regression.dispersion:
            found["dispersion"] = fit_dispersion(self.regression.dispersion)
        return found | (self._cases.regressions() if self._cases else {})

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.regression.design, self.triangle.end)

    def labelled(self, state: State) -> tuple[list[str], Array]:
        names, values = super().labelled(state)
        effects = self.effects.contrast @ state.params["coefficients"]
        effects = np.broadcast_to(effects, (len(effects), state.size))
        return names + self.effects.names, np.vstack([values, effects])

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array | Flows:
        params, is_future = state.params, cells is self.future
        means = self.spread.means(params, None if is_future else cells)
        flows = {}
        if self._cases:
            flows["incurred"] = self._cases.draw(state, params["incurred factor"], cells, noise)
        if self._cases and is_future:
            # A wild replicate's means can underflow, and must still share out the blend.
            means = means + 1e-200
            own = cells.by_origin @ means
            blended = self._cases.blended(own, cells.by_origin @ flows["incurred"], state)
            means = means / own[cells.origin] * blended[cells.origin]
        if noise.law is None:
            return flows | {TOTAL: means}
        dispersion = self.regression.scale * self.regression.dispersion_of(cells)[:, None]
        variance = self.regression.variance_of(means) * (dispersion * params["volatility"] ** 2)
        return flows | {TOTAL: noise(means, variance, sample="paid")}

    def refit(self, batch: Batch) -> Params:
        newton, rng = self.spread.newton, batch.rng
        # Responses drawn around the fit need priors centred on it too; a drawn centre stands for
        # the prior's own uncertainty, which is all there is of future calendar effects.
        centres = self.spread.prior_rows @ self.state.params["coefficients"] * batch.around_fit
        if rng is not None:
            ratios = self.spread.doubt.ratios(rng, batch.size)
            centres = centres + self.spread.doubt.errors(rng, batch.size, ratios)
        refitted = newton.refit(batch.response("paid"), batch.weights("paid"), batch.count, centres)
        params = {"coefficients": refitted["coefficients"]}
        if self._cases:
            params |= self._cases.refit(batch)
        return params if rng is None else self._widened(params, ratios, rng)

    def draw_params(self, batch: Batch) -> Params:
        rng = batch.rng
        assert rng is not None
        ratios = self.spread.doubt.ratios(rng, batch.size)
        errors = self.spread.errors(rng, ratios)
        params = {"coefficients": self.state.params["coefficients"] + errors}
        if self._cases:
            params["incurred factor"] = self._cases.drawn(rng, batch.size)
        return self._widened(params, ratios, rng)

    def random_params(self, batch: Batch) -> Params:
        return self.draw_params(batch)

    def _widened(self, params: Params, ratios: Array, rng: np.random.Generator) -> Params:
        """Scale each replicate's errors by its own lognormal volatility."""
        fitted, constants = self.state.params, self.constants
        normal = rng.standard_normal((1, ratios.shape[1]))
        volatility = np.exp(constants.volatility * np.clip(normal, -3, 3))
        params = {
            name: fitted[name] + volatility * (values - fitted[name])
            for name, values in params.items()
        }
        if self._cases:
            params |= self._cases.credence(rng, constants.case_error * volatility)
        centring = volatility**2 * self.spread.shares(ratios) / 2
        return params | {"volatility": volatility, "centring": centring}
