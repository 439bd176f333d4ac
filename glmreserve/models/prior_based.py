"""Bornhuetter-Ferguson, Benktander and Cape Cod: the chain ladder's pattern on an exposure."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.genmod.generalized_linear_model as sm_glm
from statsmodels.genmod import families

from glmreserve.arrays import Array
from glmreserve.data.long import exposure_by_origin
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes, check_count, check_number, listed, quietly
from glmreserve.models.chain_ladder import ChainLadder
from glmreserve.regression.irls import Params
from glmreserve.regression.links import known_latest
from glmreserve.regression.statsmodels_glm import QuasiLikelihood
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.noise import Noise
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.tail import Steps


class Benktander(Model):
    r"""Bornhuetter-Ferguson, iterated: each ultimate is the prior of the next.

    .. math:: U^{(k)} = C + (1 - q) U^{(k-1)}, \quad U^{(0)} = \text{loss ratio} \times E

    C is the latest value, E the exposure and q the share developed, from the quasi-Poisson
    chain ladder. The errors have no formula here; `gr.bootstrap` gives them.

    Parameters
    ----------
    triangle : Triangle
        With an exposure.
    value : str, optional
    loss_ratio : float, mapping or array
        The prior ultimate over the exposure, for all origins or for each.
    loss_ratio_cv : float
        The prior's coefficient of variation: one lognormal factor for all origins.
    iterations : int
        1 is Bornhuetter-Ferguson, 2 is Benktander, and many approach the chain ladder.
    exclude : Exclude or list of (origin, dev), optional
        Cells to leave out of the pattern.
    tail : float, str or Tail, optional

    References
    ----------
    Mack (2000), Credible claims reserves: the Benktander method, ASTIN Bulletin 30.

    Examples
    --------
    >>> rows = [[100, 150, 160], [110, 170], [120]]
    >>> tri = gr.Triangle.from_wide(rows, cumulative=True, exposure=[200, 200, 200])
    >>> round(gr.Benktander(tri, loss_ratio=0.8).fit().total["reserve"])
    81
    """

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        loss_ratio: Any,
        loss_ratio_cv: float = 0.0,
        iterations: int = 2,
        exclude: Any = None,
        tail: Any = None,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        check_number("loss_ratio_cv", loss_ratio_cv)
        check_count("iterations", iterations, 1)
        self.loss_ratio, self.loss_ratio_cv, self.iterations = loss_ratio, loss_ratio_cv, iterations

    def fit(self) -> PriorFit:
        """Fit the pattern and return the results."""
        notes = Notes()
        known_latest(self.triangle, self.value)
        return PriorFit(
            self, self._prior(), ChainLadder(self, self.value, self.value, notes), notes
        )

    def _prior(self) -> Array | None:
        grid = self.triangle.grid
        if not pd.api.types.is_list_like(self.loss_ratio):
            check_number("loss_ratio", self.loss_ratio, strict=True)
            return np.full(grid.shape[0], float(self.loss_ratio))
        try:
            ratios = exposure_by_origin(self.loss_ratio, grid)
        except ValueError:
            raise ModelError("loss_ratio is one number, or one for each origin.") from None
        if not (ratios > 0).all():
            raise ModelError(
                f"The loss ratio of origin {listed(grid.origins[~(ratios > 0)])} is "
                "missing or not positive."
            )
        return ratios


class BornhuetterFerguson(Benktander):
    r"""The share still to develop, of a prior ultimate.

    .. math:: R = (1 - q) \times \text{loss ratio} \times E

    The parameters are those of `Benktander`.

    References
    ----------
    Bornhuetter and Ferguson (1972), The actuary and IBNR, Proceedings of the CAS 59.

    Examples
    --------
    >>> rows = [[100, 150, 160], [110, 170], [120]]
    >>> tri = gr.Triangle.from_wide(rows, cumulative=True, exposure=[200, 200, 200])
    >>> round(gr.BornhuetterFerguson(tri, loss_ratio=0.8).fit().total["reserve"])
    72
    """

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        loss_ratio: Any,
        loss_ratio_cv: float = 0.0,
        exclude: Any = None,
        tail: Any = None,
    ) -> None:
        prior = {"loss_ratio": loss_ratio, "loss_ratio_cv": loss_ratio_cv}
        super().__init__(triangle, value, iterations=1, exclude=exclude, tail=tail, **prior)


class CapeCod(Benktander):
    r"""Bornhuetter-Ferguson with the loss ratio estimated from the triangle.

    .. math:: \text{loss ratio} = \sum C_i / \sum q_i E_i

    That is the quasi-Poisson regression of the latest values on an offset of log(q E).
    `loss_ratio_cv` adds doubt beyond the sampling error; the rest is as in `Benktander`.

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
        loss_ratio_cv: float = 0.0,
        exclude: Any = None,
        tail: Any = None,
    ) -> None:
        prior: Any = {"loss_ratio": None, "loss_ratio_cv": loss_ratio_cv}
        super().__init__(triangle, value, iterations=1, exclude=exclude, tail=tail, **prior)

    def _prior(self) -> None:
        return None


class PriorFit(Fit):
    """The results of the three prior-based methods. `pattern` adds up to 1 at the last age."""

    def __init__(
        self, model: Benktander, prior: Array | None, ladder: ChainLadder, notes: Notes
    ) -> None:
        triangle, self._ladder, self._prior = model.triangle, ladder, prior
        self._exposure, self._last = model._exposure()[:, None], triangle.last(model.value)
        self._cv, self._iterations = model.loss_ratio_cv, model.iterations
        self._paid = triangle.latest(model.value).to_numpy()[:, None]
        level, pattern = ladder.effects(ladder.observed)
        self._fitted_to_date = level * pattern.cumsum(axis=0)[self._last]
        found = self.refit(PseudoData(triangle, {model.value: ladder.sample}, 1))
        estimates = {
            "pattern": pd.Series(found["pattern"][:, 0], triangle.devs),
            "loss ratio": pd.Series(found["loss ratio"][:, 0], triangle.origins),
            "to date": found["to date"][:, 0],
        }
        regressions = {"pattern": ladder.fit.regressions[model.value]}
        if prior is None:
            regressions["loss ratio"] = self._loss_ratio_regression(
                triangle.latest(model.value), found
            )
        elif not 0.2 < prior @ self._exposure[:, 0] / ladder.fit.total["ultimate"] < 5:
            notes.warn(
                "The prior ultimate is not within five times the chain ladder's; 80% is 0.8."
            )
        if prior is not None and not self._cv:
            notes.add("The prior loss ratio is taken as known; loss_ratio_cv gives it an error.")
        super().__init__(
            model,
            samples={model.value: ladder.sample},
            regressions=regressions,
            estimates=estimates,
            notes=notes,
        )

    def _loss_ratio_regression(self, latest: pd.Series, found: Params) -> Any:
        used = (self._exposure * found["pattern"].cumsum(axis=0)[self._last])[:, 0]
        if not found["loss ratio"][0, 0] > 0 or (used <= 0).any():
            raise ModelError(
                "Cape Cod needs a positive total to date, and a positive share developed."
            )
        family = families.Poisson() if (latest >= 0).all() else QuasiLikelihood(families.Poisson())
        with quietly():
            model = sm_glm.GLM(
                latest, pd.DataFrame({"log loss ratio": 1.0}, latest.index), family, np.log(used)
            )
            return model.fit(np.log(found["loss ratio"][0]), scale="X2", tol_criterion="params")

    def refit(self, data: PseudoData) -> Params:
        ladder = self._ladder
        table, weights = ladder.table(data), ladder.weights(data)
        level, pattern = ladder.effects(table, weights, data.count)
        developed = pattern.cumsum(axis=0)[self._last]
        to_date = self._paid
        if data.restart:
            to_date = data.triangles[ladder.column][np.arange(len(to_date)), self._last]
        elif data.responses or data.triangles:
            # What resampling moves in an origin's total to date, it moves through its fitted level.
            to_date = to_date + level * developed - self._fitted_to_date
        if self._prior is None:
            ratio = (
                np.ones_like(self._exposure)
                * to_date.sum(axis=0)
                / (self._exposure * developed).sum(axis=0)
            )
        else:
            ratio = self._prior[:, None]
        if data.rng is not None and self._cv:
            spread = np.log1p(self._cv**2)
            ratio = ratio * data.rng.lognormal(-spread / 2, np.sqrt(spread), data.size)
        return {"pattern": pattern, "loss ratio": ratio, "to date": to_date}

    def _level(self, params: Params) -> Array:
        """Return what the pattern multiplies: the last prior ultimate, without the tail."""
        tail = params.get("tail", 1.0)
        # A given prior covers the tail; an estimated one is at the last age, like the data.
        level = params["loss ratio"] * self._exposure / (1.0 if self._prior is None else tail)
        undeveloped = 1 - params["pattern"].cumsum(axis=0)[self._last] / tail
        for _ in range(self._iterations - 1):
            level = params["to date"] / tail + undeveloped * level
        return level

    def project(self, params: Params, noise: Noise) -> Array:
        future = self._ladder.fit.future
        means = self._level(params)[future.origin] * params["pattern"][future.dev]
        return noise(means, self._ladder.fit.scale * np.abs(means))

    def _tail_flows(self, params: Params, sums: dict[str, Array], noise: Noise) -> dict[str, Array]:
        assert self._tail is not None
        level = self._level(params)
        return {
            name: noise(level * params["tail"], self._tail.sigma**2 * np.abs(level)) - level
            for name in sums
        }

    def development(self, params: Params) -> Array:
        developed = params["pattern"].cumsum(axis=0)
        return developed[1:] / developed[:-1]

    def steps(self) -> Steps:
        return Steps(self.development(self._best)[:, 0], dispersion=self._ladder.fit.scale)

    def tables(self) -> dict[str, pd.DataFrame]:
        tail = self._best.get("tail", 1.0)
        developed = self._best["pattern"].cumsum(axis=0)[self._last] / tail
        ratio = self._best["loss ratio"] * (tail if self._prior is None else 1.0)
        columns = np.hstack([self._exposure, ratio, developed])
        return {
            "Prior": pd.DataFrame(
                columns, self.triangle.origins, ["exposure", "loss_ratio", "developed"]
            )
        }
