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
        """Return the parameters of many replicates at once. Those left out stay as fitted.

        Parameters
        ----------
        batch : Batch
            The replicates' responses, case weights or whole triangles.

        Returns
        -------
        dict of str to array
            By the names of `params`, each with a last axis of replicates.
        """
        raise NotImplementedError

    @cached_property
    def held(self) -> dict[str, object]:
        """The model's options that `refit` keeps as the first fit settled them."""
        return {}

    def draw_params(self, batch: Batch) -> Params | None:
        """Draw the parameters directly, for the parametric scheme.

        Parameters
        ----------
        batch : Batch
            Gives the number of replicates, `size`, and the generator, `rng`.

        Returns
        -------
        dict of str to array, or None
            As from `refit`. With None the scheme draws pseudo data and refits them.
        """
        return None

    def random_params(self, batch: Batch) -> Params:
        """Draw the parameters that the law itself takes as random, for a simulated square.

        Parameters
        ----------
        batch : Batch
            Gives the number of squares, `size`, and the generator, `rng`.

        Returns
        -------
        dict of str to array
            As from `refit`. Empty by default, so every parameter stays as fitted.
        """
        return {}

    def variances(self) -> dict[str, Variances]:
        """Return the analytic variances of the total and of the parts that have a formula.

        Returns
        -------
        dict of str to Variances
            Under "total" and the parts' names. Empty by default, which leaves the fit's errors NaN.
        """
        return {}

    def totals(self, state: State) -> Totals | None:
        """Return the future's sums by origin, if there is a quicker way than `draw`.

        Parameters
        ----------
        state : State
            The parameters and the latest values.

        Returns
        -------
        Totals or None
            With None the cells of `draw` are added up.
        """
        return None

    def at_once(self, stack: Stack) -> Solved | None:
        """Return what the same model gives on many segments, if it can solve them together.

        Parameters
        ----------
        stack : Stack
            The cumulative values and exposures of segments known in the same cells as this one.

        Returns
        -------
        Solved or None
            Reserves and variances by origin and segment. With None each segment gets its own fit.
        """
        return None

    def development(self, state: State) -> Development | None:
        """Return the factors that a tail continues, if the method has them as parameters.

        Parameters
        ----------
        state : State
            The parameters and the latest values.

        Returns
        -------
        Development or None
            With None the tail continues the factors that the forecast implies.
        """
        return None

    def tail_base(self, state: State) -> Array | None:
        """Return what a tail factor multiplies, if that is not the value at the last age.

        Parameters
        ----------
        state : State
            The parameters and the latest values.

        Returns
        -------
        array or None
            Origin by replicate, or None for the value at the last age.
        """
        return None
