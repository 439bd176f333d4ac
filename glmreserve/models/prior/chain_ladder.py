"""The chain ladder on any pattern."""

from __future__ import annotations

from glmreserve.arrays import Array
from glmreserve.contract.data import Data
from glmreserve.contract.state import State
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, listed
from glmreserve.models.prior import levels
from glmreserve.models.prior.method import PatternMethod, PatternModel
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.patterns.pattern import Pattern


class ChainLadder(PatternModel):
    r"""Each origin's latest value C, grossed up by the share q that has developed.

    .. math:: U = C / q

    The errors have no formula here; `gr.bootstrap` gives them, with the variance of `ODP`.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
    pattern : Pattern, optional
        By default the triangle's own chain ladder. One from a fit of the same triangle is
        refitted in every replicate. Any other keeps its standard errors, or is taken as known.
    exclude : Exclude or list of (origin, dev), optional
        Cells to leave out of the pattern and the dispersion.
    tail : float, str or Tail, optional
        For a pattern that has none.

    References
    ----------
    England and Verrall (2002), Stochastic claims reserving in general insurance, British
    Actuarial Journal 8.

    Examples
    --------
    >>> rows = [[None, None, 170], [None, 160, None], [120, None, None]]
    >>> tri = gr.Triangle.from_wide(rows, cumulative=True)
    >>> round(gr.ChainLadder(tri, pattern=gr.Pattern({1: 1.5, 2: 1.1})).fit().total["reserve"])
    94
    """

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        pattern: Pattern | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, value, pattern, exclude, tail)

    def estimate(self, data: Data) -> ChainLadderMethod:
        method = ChainLadderMethod(self, data, self._source(data))
        origins = self.triangle.origins
        is_zero = method.latest[:, 0] == 0
        if (unbounded := (method.developed(method.state.params)[:, 0] == 0) & ~is_zero).any():
            raise ModelError(
                f"By the pattern nothing has developed in origin {listed(origins[unbounded])}, so "
                "its latest value cannot be grossed up. Use Bornhuetter-Ferguson or Cape Cod."
            )
        if (stuck := is_zero & (method.last < self.triangle.shape[1] - 1)).any():
            data.notes.warn(
                f"The latest {self.value!r} of origin {listed(origins[stuck])} is zero, which the "
                "chain ladder cannot develop."
            )
        return method


class ChainLadderMethod(PatternMethod):
    def level(self, state: State) -> Array:
        return levels.chain_ladder(state.params["to date"], self.developed(state.params))
