"""Cape Cod: Bornhuetter-Ferguson with the loss ratio estimated from the triangle."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import statsmodels.genmod.generalized_linear_model as sm_glm
from statsmodels.genmod import families

from glmreserve.arrays import Array
from glmreserve.contract.data import Data
from glmreserve.contract.state import State
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, check_number, listed, quietly
from glmreserve.models.prior import levels
from glmreserve.models.prior.exposure import ByOrigin, ExposedMethod, by_origin
from glmreserve.models.prior.method import PatternModel
from glmreserve.models.prior.sources import Source
from glmreserve.regression.params import Params
from glmreserve.regression.quasi.statsmodels_glm import QuasiLikelihood
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.patterns.pattern import Pattern


class CapeCod(PatternModel):
    r"""Bornhuetter-Ferguson with the loss ratio estimated from the triangle.

    .. math:: \text{loss ratio}_i = \frac{O_i}{T_i}
        \frac{\sum_k d^{|i-k|} T_k C_k}{\sum_k d^{|i-k|} O_k q_k E_k}

    C is the latest value, E the exposure and q the share developed. T trends an origin's losses
    to the latest origin, O is its on-level factor and d the decay. Without those three it is the
    quasi-Poisson regression of the latest values on an offset of log(q E).

    Parameters
    ----------
    triangle : Triangle
        With an exposure.
    value : str, optional
    trend : float
        The yearly growth of losses for each unit of on-level exposure, as 0.03.
    decay : float
        The weight of an origin in its neighbour's loss ratio. With 0 this is the chain ladder.
    on_level : mapping or array, optional
        For each origin, the factor that brings its exposure to today's rates.
    loss_ratio_cv : float
        Doubt about the loss ratio beyond its sampling error: one lognormal factor for all origins.
    pattern : Pattern, optional
        By default the triangle's own chain ladder.
    exclude : Exclude or list of (origin, dev), optional
        Cells to leave out of the pattern and the dispersion.
    tail : float, str or Tail, optional
        For a pattern that has none.

    References
    ----------
    Stanard (1985), A simulation test of prediction errors of loss reserve estimation
    techniques, Proceedings of the CAS 72.

    Examples
    --------
    >>> rows = [[100, 150, 160], [110, 170], [120]]
    >>> tri = gr.Triangle.from_wide(rows, cumulative=True, exposure=[200, 200, 200])
    >>> round(float(gr.CapeCod(tri).fit().params["loss ratio[3]"]), 3)
    0.881
    """

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        trend: float = 0.0,
        decay: float = 1.0,
        on_level: ByOrigin | None = None,
        loss_ratio_cv: float = 0.0,
        pattern: Pattern | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, value, pattern, exclude, tail)
        check_number("trend (3% is 0.03)", trend, -1, 1, strict=True)
        check_number("decay", decay, 0, 1)
        check_number("loss_ratio_cv", loss_ratio_cv)
        self.trend = trend
        self.decay = decay
        self.on_level = on_level
        self.loss_ratio_cv = loss_ratio_cv

    def estimate(self, data: Data) -> CapeCodMethod:
        method = CapeCodMethod(self, data, self._source(data))
        params, origins = method.state.params, self.triangle.origins
        developed = method.developed(params)[:, 0]
        if (bad := ~(params["loss ratio"][:, 0] > 0) | (developed < 0)).any():
            raise ModelError(
                "Cape Cod needs a positive total to date, and a positive share developed. Origin "
                f"{listed(origins[bad])} has no loss ratio."
            )
        if (early := (developed == 0) & (method.latest[:, 0] != 0)).any():
            data.notes.add(
                f"By the pattern nothing has developed in origin {listed(origins[early])}, so its "
                "latest value is left out of the loss ratio."
            )
        return method


class CapeCodMethod(ExposedMethod):
    """The loss ratio lies at the last age, like the data, so it leaves out the tail."""

    def __init__(self, model: CapeCod, data: Data, source: Source) -> None:
        grid = model.triangle.grid
        years = (grid.starts[-1] - grid.starts)[:, None] / 12
        self._trend = (1 + model.trend) ** years
        on_level = 1.0 if model.on_level is None else model.on_level
        self._on_level = by_origin(on_level, grid, "on_level")
        weights = levels.decay_weights(grid.shape[0], model.decay)
        self._weights = weights[:1] if model.decay == 1 else weights
        super().__init__(model, data, source, model.loss_ratio_cv)

    def estimates(self, to_date: Array, developed: Array) -> Params:
        used = self.exposure * developed
        ratio = levels.cape_cod(to_date, used, self._trend, self._on_level, self._weights)
        return {"loss ratio": ratio}

    def level(self, state: State) -> Array:
        return self.prior(state)

    def exhibit(self, state: State) -> dict[str, Array]:
        return {"exposure": self.exposure, "loss_ratio": state.params["loss ratio"] * state.tail}

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return self.source.regressions | {"loss ratio": self._regression()}

    def _regression(self) -> Results:
        """Return the latest origin's loss ratio, as a weighted quasi-Poisson regression."""
        params = self.state.params
        relative = self._on_level / self._on_level[-1] / self._trend
        used = (relative * self.exposure * self.developed(params))[:, 0]
        weights = self._weights[-1] * self._trend[:, 0]
        rows = (used > 0) & (weights > 0)
        origins = self.triangle.origins[rows]
        latest = pd.Series(params["to date"][rows, 0], origins, name=self.model.value)
        family = families.Poisson() if (latest >= 0).all() else QuasiLikelihood(families.Poisson())
        with quietly():
            design = pd.DataFrame({"log loss ratio": 1.0}, origins)
            offset = np.log(used[rows])
            model = sm_glm.GLM(latest, design, family, offset, var_weights=weights[rows])
            scale = "X2" if rows.sum() > 1 else 1.0
            return model.fit(np.log(params["loss ratio"][-1]), scale=scale, tol_criterion="params")
