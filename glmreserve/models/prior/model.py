"""Bornhuetter-Ferguson, Benktander and the expected loss method: a pattern on a given prior."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.stack import Solved, Stack
from glmreserve.contract.state import TOTAL, Basis, State
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import Notes, check_count, check_number, listed
from glmreserve.models.prior import levels
from glmreserve.models.prior.exposure import ByOrigin, ExposedMethod, by_origin
from glmreserve.models.prior.method import PatternModel
from glmreserve.models.prior.sources import Source
from glmreserve.regression.params import Params
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.patterns.pattern import Pattern


class PriorModel(PatternModel):
    """A model whose loss ratio is given."""

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        loss_ratio: ByOrigin,
        loss_ratio_cv: float = 0.0,
        pattern: Pattern | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, value, pattern, exclude, tail)
        check_number("loss_ratio_cv", loss_ratio_cv)
        self.loss_ratio = loss_ratio
        self.loss_ratio_cv = loss_ratio_cv


class BornhuetterFerguson(PriorModel):
    r"""The share still to develop, of a prior ultimate.

    .. math:: R = (1 - q) \times \text{loss ratio} \times E

    E is the exposure and q the share developed.

    Parameters
    ----------
    triangle : Triangle
        With an exposure.
    value : str, optional
    loss_ratio : float, mapping or array
        The prior ultimate over the exposure, for all origins or for each.
    loss_ratio_cv : float
        The prior's coefficient of variation: one lognormal factor for all origins.
    pattern : Pattern, optional
        By default the triangle's own chain ladder.
    exclude : Exclude or list of (origin, dev), optional
        Cells to leave out of the pattern and the dispersion.
    tail : float, str or Tail, optional
        For a pattern that has none.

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

    def estimate(self, data: Data) -> PriorMethod:
        return _noted(PriorMethod(self, data, self._source(data)), data.notes)


class Benktander(PriorModel):
    r"""Bornhuetter-Ferguson, iterated: each ultimate is the prior of the next.

    .. math:: U^{(k)} = C + (1 - q) U^{(k-1)}, \quad U^{(0)} = \text{loss ratio} \times E

    C is the latest value, E the exposure and q the share developed. The errors have no formula
    here; `gr.bootstrap` gives them.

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
    pattern : Pattern, optional
        By default the triangle's own chain ladder.
    exclude : Exclude or list of (origin, dev), optional
        Cells to leave out of the pattern and the dispersion.
    tail : float, str or Tail, optional
        For a pattern that has none.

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
        loss_ratio: ByOrigin,
        loss_ratio_cv: float = 0.0,
        iterations: int = 2,
        pattern: Pattern | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(
            triangle,
            value,
            loss_ratio=loss_ratio,
            loss_ratio_cv=loss_ratio_cv,
            pattern=pattern,
            exclude=exclude,
            tail=tail,
        )
        check_count("iterations", iterations, 1)
        self.iterations = iterations

    def estimate(self, data: Data) -> PriorMethod:
        return _noted(PriorMethod(self, data, self._source(data), self.iterations), data.notes)


class ExpectedLoss(PriorModel):
    r"""A prior ultimate, whatever has developed so far.

    .. math:: R = \text{loss ratio} \times E - C

    The pattern only spreads the reserve over the periods to come.

    Parameters
    ----------
    triangle : Triangle
        With an exposure.
    value : str, optional
    loss_ratio : float, mapping or array
        The prior ultimate over the exposure, for all origins or for each.
    loss_ratio_cv : float
        The prior's coefficient of variation: one lognormal factor for all origins.
    pattern : Pattern, optional
        By default the triangle's own chain ladder.
    exclude : Exclude or list of (origin, dev), optional
        Cells to leave out of the pattern and the dispersion.
    tail : float, str or Tail, optional
        For a pattern that has none.

    References
    ----------
    Bornhuetter and Ferguson (1972), The actuary and IBNR, Proceedings of the CAS 59.

    Examples
    --------
    >>> rows = [[100, 150, 160], [110, 170], [120]]
    >>> tri = gr.Triangle.from_wide(rows, cumulative=True, exposure=[200, 220, 240])
    >>> round(gr.ExpectedLoss(tri, loss_ratio=0.8).fit().total["reserve"])
    78
    """

    def estimate(self, data: Data) -> PriorMethod:
        method = ExpectedLossMethod(self, data, self._source(data))
        origins = self.triangle.origins
        if (owing := method.opening != 0).any():
            data.notes.add(
                f"Origin {listed(origins[owing[:, 0]])} has no development left, so the gap "
                "between its prior and its latest value is due at once."
            )
        if (passed := method.prior(method.state) < method.latest * (1 - 1e-9)).any():
            data.notes.add(
                f"Origin {listed(origins[passed[:, 0]])} is already above its prior ultimate, so "
                "its reserve is negative."
            )
        return _noted(method, data.notes)


class PriorMethod(ExposedMethod):
    """The loss ratio is given, and covers the tail. The level is Benktander's after some rounds."""

    model: PriorModel

    def __init__(self, model: PriorModel, data: Data, source: Source, rounds: int = 1) -> None:
        self._ratio = by_origin(model.loss_ratio, model.triangle.grid, "loss_ratio")
        self._rounds = rounds
        super().__init__(model, data, source, model.loss_ratio_cv)

    def estimates(self, to_date: Array, developed: Array) -> Params:
        return {"loss ratio": self._ratio}

    def level(self, state: State) -> Array:
        to_date, developed = state.params["to date"], self.developed(state.params)
        return levels.benktander(self.prior(state), to_date, developed, state.tail, self._rounds)

    def is_ordinary(self, state: State) -> Array:
        ultimate = levels.chain_ladder(self.latest, self.developed(state.params)).sum(axis=0)
        prior = self.prior(state).sum(axis=0)
        return super().is_ordinary(state) & (0.2 * ultimate < prior) & (prior < 5 * ultimate)


class ExpectedLossMethod(PriorMethod):
    """The past arises from the prior, and the future makes up what the past has left of it."""

    def __init__(self, model: PriorModel, data: Data, source: Source) -> None:
        super().__init__(model, data, source)
        tail = model.tail or source.tail
        # A curve may turn out to give no tail, so only a factor is sure to leave time to pay.
        runs_on = tail is not None and not isinstance(tail.method, str)
        self._closed = (np.abs(1 - self.developed(self.state.params)) < 1e-12) & (not runs_on)
        gap = self.prior(self.state) - self.latest
        self.opening = gap * (self._closed & (np.abs(gap) > 1e-12 * np.abs(self.latest)))

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        return {TOTAL: Basis(latest[self.model.value], self.opening)}

    def at_once(self, stack: Stack) -> Solved | None:
        if (solved := super().at_once(stack)) is None or stack.exposure is None:
            return None
        latest = stack.cumulative[np.arange(len(self.last)), self.last]
        return solved._replace(reserve=self.state.params["loss ratio"] * stack.exposure - latest)

    def expected_ultimate(self, state: State) -> Array:
        return self.prior(state)

    def level(self, state: State) -> Array:
        latest = state.params.get("latest", self.latest)
        developed = self.developed(state.params)
        level = levels.expected_loss(self.prior(state), latest, developed, state.tail)
        return np.where(self._closed, 0.0, level)

    def means(self, state: State, cells: Cells) -> Array:
        is_past = (cells.dev <= self.last[cells.origin])[:, None]
        past = (self.prior(state) / state.tail)[cells.origin] * state.params["pattern"][cells.dev]
        return np.where(is_past, past, super().means(state, cells))

    def refit(self, batch: Batch) -> Params:
        params = super().refit(batch)
        # Resampling moves "to date", but not what was paid; only a later valuation does.
        return params | {"latest": params["to date"]} if batch.restart else params


def _noted(method: PriorMethod, notes: Notes) -> PriorMethod:
    state = method.state
    developed = method.developed(state.params)
    ultimate = levels.chain_ladder(method.latest, developed)
    has_begun = (method.latest != 0) & (developed != 0)
    prior, ultimate = method.prior(state)[has_begun].sum(), ultimate[has_begun].sum()
    if method.source.tail is not None and not isinstance(method.source.tail.method, str):
        ultimate *= method.source.tail.method
    if has_begun.any() and not 0.2 * ultimate < prior < 5 * ultimate:
        notes.warn("The prior ultimate is not within five times the chain ladder's; 80% is 0.8.")
    if not method.model.loss_ratio_cv:
        notes.add("The prior loss ratio is taken as known; loss_ratio_cv gives it an error.")
    return method
