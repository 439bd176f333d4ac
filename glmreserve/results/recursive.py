"""Models that carry each origin forward one development step at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from glmreserve.arrays import Array
from glmreserve.regression.irls import Params
from glmreserve.results.contract import Flows
from glmreserve.results.fit import Fit
from glmreserve.results.noise import Noise
from glmreserve.results.pseudo import filled

State = Sequence[Array]
Draw = Callable[..., Array]


class RecursiveFit(Fit):
    """A fit whose projection and simulation both follow from one `step`.

    The state is the cumulative value of each column in `flow_names`, and whatever `start` adds.
    """

    recursive = True
    models_first_age = False

    def step(self, params: Params, dev: int, origins: Any, state: State, noise: Draw) -> State:
        """Return the state at position `dev`, given that at the one before."""
        raise NotImplementedError

    def start(self, values: State) -> State:
        return values

    def flows(self, increments: State) -> Flows:
        """Name the changes of state as parts and columns."""
        return dict(zip(self.flow_names().values(), increments))

    @cached_property
    def _columns(self) -> list[tuple[int, Any, slice]]:
        """For each future column: its position, its origins and its run of future cells."""
        future = self.future
        devs, first, count = np.unique(future.dev, return_index=True, return_counts=True)
        columns = []
        for dev, start, size in zip(devs, first, count):
            cells = slice(start, start + size)
            origins: Any = future.origin[cells]
            if origins[-1] - origins[0] == size - 1:
                origins = slice(origins[0], origins[-1] + 1)
            columns.append((int(dev), origins, cells))
        return columns

    def project(self, params: Params, noise: Noise) -> Flows:
        size = max(noise.size, *(values.shape[-1] for values in params.values()))
        latest = self.start(list(self._latest(params).values()))
        state = [np.array(np.broadcast_to(values, (len(values), size))) for values in latest]
        count = self._columns[-1][2].stop if self._columns else 0
        increments = [np.empty((count, size)) for _ in state]
        for dev, origins, cells in self._columns:
            before = [values[origins] for values in state]
            after = self.step(params, dev, origins, before, partial(noise, cells=cells))
            for values, increment, old, new in zip(state, increments, before, after):
                np.subtract(new, old, out=increment[cells])
                values[origins] = new
        if noise.law is not None:
            noise.count(
                "reach a negative ultimate in some origin; they are kept", self.negative(state)
            )
        return self.flows(increments)

    def negative(self, state: State) -> Array:
        """Mark the replicates in which some origin ends below zero."""
        return np.min([values.min(axis=0) for values in state], axis=0) < 0

    def generate(self, params: Params, noise: Noise) -> dict[str, Array]:
        triangle, place = self.triangle, self._places()
        names = list(self.flow_names())
        tables = [
            np.repeat(filled(triangle, name)[..., None], noise.size, axis=2) for name in names
        ]
        first = np.argmax(~np.isnan(triangle.to_array(names[0])), axis=1)
        first[(first == 0) & self.models_first_age] = -1
        last = triangle.last(names[0])
        for dev in range(triangle.shape[1]):
            origins = np.flatnonzero((first < dev) & (dev <= last))
            if len(origins):
                before = self.start([table[origins, dev - 1] * (dev > 0) for table in tables])
                draw = partial(noise, cells=place[origins, dev])
                for table, values in zip(tables, self.step(params, dev, origins, before, draw)):
                    table[origins, dev] = values
        return dict(zip(names, tables))
