"""The optional part of the contract: quicker ways, and results that not every method has."""

from __future__ import annotations

from functools import cached_property

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.stack import Solved, Stack
from glmreserve.contract.state import State, Totals, Variances
from glmreserve.regression.params import Params
from glmreserve.regression.tails.curve import Development


class Abilities:
    """What a `Method` may add to its law. `gr.check_model` holds each to the plain way."""

    def refit(self, batch: Batch) -> Params:
        """Return the parameters of many replicates at once. Those left out stay as fitted."""
        raise NotImplementedError

    @cached_property
    def held(self) -> dict[str, object]:
        """The model's options that `refit` keeps as the first fit settled them."""
        return {}

    def draw_params(self, batch: Batch) -> Params | None:
        """Draw the parameters directly, for the parametric scheme."""
        return None

    def random_params(self, batch: Batch) -> Params:
        """Draw the parameters that the law itself takes as random, for a simulated square."""
        return {}

    def variances(self) -> dict[str, Variances]:
        """Return the analytic variances of the total and of the parts that have a formula."""
        return {}

    def totals(self, state: State) -> Totals | None:
        """Return the future's sums by origin, if there is a quicker way than `draw`."""
        return None

    def at_once(self, stack: Stack) -> Solved | None:
        """Return what the same model gives on many segments, if it can solve them together."""
        return None

    def development(self, state: State) -> Development | None:
        """Return the factors that a tail continues, if the method has them as parameters."""
        return None

    def tail_base(self, state: State) -> Array | None:
        """Return what a tail factor multiplies, if that is not the value at the last age."""
        return None
