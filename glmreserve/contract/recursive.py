"""Methods that carry each origin forward one development step at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import Flows, State
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError
from glmreserve.regression.params import Params

Values = Sequence[Array]
"""Cumulative values, origins by replicates: one for each column, then any that `start` adds."""


class RecursiveMethod(Method):
    """A `Method` whose law is one `step`. The looping and the starting values are done here.

    Parameters
    ----------
    model : Model
        The model whose `estimate` made this.
    samples : Rows, Sample, or a mapping of names to them
        The rows of the regressions, which the bootstrap resamples.
    params : mapping of str to Series, float or array
        Everything estimated that `step` uses. Series and floats are shown to the user.
    regressions : mapping of str to statsmodels results, optional

    Examples
    --------
    >>> class Growth(gr.RecursiveMethod):
    ...     def step(self, params, dev, origins, before, noise):
    ...         (paid,) = before
    ...         return [noise(params["factor"][dev - 1] * paid, 2.0 * paid)]
    >>> class SimpleAverage(gr.Model):
    ...     def estimate(self, data):
    ...         rows = data.rows(cumulative=True, recursive=True, by_age=True)
    ...         step, ratio = rows.cells.dev - 1, rows.response / rows.previous
    ...         factor = np.bincount(step, rows.weights * ratio) / np.bincount(step, rows.weights)
    ...         return Growth(self, rows, {"factor": factor})
    >>> round(SimpleAverage(gr.datasets.load("raa")).fit().total["reserve"])
    93643
    """

    def step(
        self, params: Params, dev: int, origins: Array | slice, before: Values, noise: Noise
    ) -> Values:
        """Return some origins' cumulative values at position `dev`, given those one age earlier.

        Parameters
        ----------
        params : mapping of str to array
            The parameters, each with a last axis of replicates.
        dev : int
            The age to reach, as a position counted from 0.
        origins : array or slice
            The positions of the origins that take this step.
        before : list of array
            Origin by replicate: one for each column, then any that `start` adds.
        noise : Noise
            ``noise(mean, variance)`` draws amounts, or gives back the mean for a forecast.

        Returns
        -------
        list of array
            The new values, in the order and the shapes of `before`.
        """
        raise NotImplementedError

    def start(self, latest: Values) -> Values:
        """Return the values to carry, given the columns' own. Add one to follow a part.

        Parameters
        ----------
        latest : list of array
            Each column's cumulative values, origin by replicate.

        Returns
        -------
        list of array
            The columns' values, then any others that `step` carries.
        """
        return latest

    def named(self, increments: Values) -> Flows:
        """Name the changes in the carried values, as the total, the parts and the columns.

        Parameters
        ----------
        increments : list of array
            Cell by replicate, in the order of `start`.

        Returns
        -------
        dict of str to array
            Under "total", each part's name and each name that `columns` gives.
        """
        return dict(zip(self.columns.values(), increments))

    @property
    def recursive(self) -> bool:
        return True

    @cached_property
    def past(self) -> Cells:
        """The cells after each origin's first value, and that one too if a sample has it."""
        triangle, value = self.triangle, self.model.value
        first = np.argmax(~np.isnan(triangle.to_array(value)), axis=1)
        sampled = self.samples[self.lead].cells
        if (sampled.dev == 0).any():
            first[first == 0] = -1
        else:
            # Nothing grows from zero, so an origin whose first payment is excluded starts there.
            paying = np.argmax(np.abs(triangle.to_array(value)) > 0, axis=1)
            skipped = (paying > first) & ~sampled.mask[np.arange(len(first)), paying]
            first = np.where(skipped, paying, first)
        ages = np.arange(triangle.shape[1])
        return triangle.cells((ages > first[:, None]) & (ages <= triangle.last(value)[:, None]))

    def draw(self, state: State, cells: Cells, noise: Noise) -> Flows:
        size = max(noise.size, state.size)
        latest = self.start([state.latest[column] for column in self.columns])
        carried = [np.array(np.broadcast_to(values, (len(values), size))) for values in latest]
        increments = [np.empty((len(cells), size)) for _ in carried]
        for dev, origins, rows in cells.by_age:
            before = [values[origins] for values in carried]
            if cells is not self.future:
                # A part is followed from the valuation on; in the past each step starts afresh.
                before = list(self.start(before[: len(self.columns)]))
            after = self.step(state.params, dev, origins, before, noise.within(rows))
            if not isinstance(after, list | tuple) or len(after) != len(before):
                raise ModelError(f"step must return a list of {len(before)} array(s), as it gets.")
            for values, increment, old, new in zip(carried, increments, before, after):
                np.subtract(new, old, out=increment[rows])
                values[origins] = new
        if noise.law is not None:
            self._count_negative(carried, noise)
        return self.named(increments)

    def _count_negative(self, ultimates: Values, noise: Noise) -> None:
        parts = self.bases(dict(zip(self.columns, ultimates)))
        lowest = np.min([basis.start.min(axis=0) for basis in parts.values()], axis=0)
        noise.count("reach a negative ultimate in some origin; they are kept", lowest < 0)
