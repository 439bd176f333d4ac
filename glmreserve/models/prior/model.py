"""Bornhuetter-Ferguson, Benktander and Cape Cod: the chain ladder's pattern on an exposure."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.contract.data import Data
from glmreserve.contract.state import TOTAL
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.latest import known_latest
from glmreserve.data.layouts.exposure import exposure_by_origin
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    ModelError,
    check_count,
    check_number,
    listed,
)
from glmreserve.models.blocks.chain_ladder import ChainLadder
from glmreserve.models.blocks.inputs import exposure_of
from glmreserve.models.prior.method import PriorEstimator, PriorMethod
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model

LossRatio = ArrayLike | Mapping[Hashable, float] | None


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
        loss_ratio: LossRatio,
        loss_ratio_cv: float = 0.0,
        iterations: int = 2,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        check_number("loss_ratio_cv", loss_ratio_cv)
        check_count("iterations", iterations, 1)
        self.loss_ratio = loss_ratio
        self.loss_ratio_cv = loss_ratio_cv
        self.iterations = iterations

    def estimate(self, data: Data) -> PriorMethod:
        known_latest(self.triangle, self.value)
        prior = self._prior()
        ladder = ChainLadder(data, self.value, self.value)
        estimator = PriorEstimator(ladder, self.triangle, exposure_of(self), prior)
        moved = bool(data.resampled or data.case_weights or data.regenerated)
        params = estimator(ladder.table, None if moved else estimator.latest)
        if prior is not None:
            ultimate = estimator.latest.sum() + ladder.odp.forecast[TOTAL].sum()
            if not 0.2 < prior @ estimator.exposure[:, 0] / ultimate < 5:
                data.notes.warn(
                    "The prior ultimate is not within five times the chain ladder's; 80% is 0.8."
                )
            if not self.loss_ratio_cv:
                data.notes.add(
                    "The prior loss ratio is taken as known; loss_ratio_cv gives it an error."
                )
        return PriorMethod(self, estimator, params, cv=self.loss_ratio_cv, rounds=self.iterations)

    def fit(self) -> PriorFit:
        """Fit the pattern and return the results."""
        return PriorFit(self)

    def _prior(self) -> Array | None:
        grid = self.triangle.grid
        if not pd.api.types.is_list_like(self.loss_ratio):
            check_number("loss_ratio", self.loss_ratio, strict=True)
            return np.full(grid.shape[0], self.loss_ratio, dtype=float)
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
        loss_ratio: LossRatio,
        loss_ratio_cv: float = 0.0,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(
            triangle,
            value,
            loss_ratio=loss_ratio,
            loss_ratio_cv=loss_ratio_cv,
            iterations=1,
            exclude=exclude,
            tail=tail,
        )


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
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(
            triangle,
            value,
            loss_ratio=None,
            loss_ratio_cv=loss_ratio_cv,
            iterations=1,
            exclude=exclude,
            tail=tail,
        )

    def _prior(self) -> None:
        return None


class PriorFit(Fit):
    """The results of the three prior-based methods. `pattern` adds up to 1 at the last age."""

    _own_method: PriorMethod

    def tables(self) -> dict[str, pd.DataFrame]:
        estimator = self._own_method.estimator
        state = self._standpoint.method.state
        developed = estimator.developed(state.params["pattern"]) / state.tail
        ratio = state.params["loss ratio"] * (state.tail if estimator.prior is None else 1.0)
        columns = np.hstack([estimator.exposure, ratio, developed])
        names = ["exposure", "loss_ratio", "developed"]
        return {"Prior": pd.DataFrame(columns, self.triangle.origins, names)}
