"""Ways of drawing a batch's future around its refitted parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, Flows, State
from glmreserve.regression.pooling import shared_out
from glmreserve.resampling.common import CommonStream
from glmreserve.resampling.horizon import Rereserving
from glmreserve.resampling.loop import Loop


class Outcome(NamedTuple):
    """By part: each origin's reserve and its expectation, and the cells if they were drawn."""

    reserves: Flows
    expected: Flows
    cells: Flows


class Context(NamedTuple):
    """One batch's noise, a maker of noise that is independent of it, and its loop."""

    noise: Noise
    spare: Callable[[], Noise]
    loop: Loop


class CellByCell:
    """Draws every future cell from the method's law, and reserves again if there is a horizon."""

    def __init__(self, method: Method, horizon: Rereserving | None = None) -> None:
        self.parts = horizon.parts if horizon else list(method.parts)
        self.looped = horizon is not None and not horizon.batched
        self._method = method
        self._horizon = horizon

    def __call__(self, state: State, context: Context, *, with_cells: bool) -> Outcome:
        future, noise = self._method.future, context.noise
        expected = self._method.expected(state).expected
        if noise.law is None and not (self._horizon or with_cells):
            return Outcome(expected, expected, {})
        flows = self._method.flows(state, future, replace(noise, parts_only=not self._horizon))
        if self._horizon:
            flows = self._horizon(flows, noise.size, noise.count, context.loop)
        shape = (len(future), noise.size)
        cells = {name: np.broadcast_to(flows[name], shape) for name in self.parts}
        reserves = {name: future.by_origin @ values for name, values in cells.items()}
        return Outcome(reserves, expected, cells)


class Pooled(CellByCell):
    """Draws each origin's sum at once, for a method that offers a pool."""

    def __call__(self, state: State, context: Context, *, with_cells: bool) -> Outcome:
        method, noise = self._method, context.noise
        expected, pool = method.expected(state)
        assert pool is not None
        assert noise.rng is not None
        if isinstance(noise.rng, CommonStream):
            normal = noise.rng.normals((2 * len(pool.gains), noise.size))
            gains, losses = pool.at(normal.reshape(2, -1, noise.size))
        else:
            gains, losses = pool.draw(noise.size, noise.rng)
        cells = {}
        if with_cells:
            drawn = method.flows(state, method.future, context.spare())[TOTAL]
            cells[TOTAL] = shared_out(
                (gains, losses),
                method.future,
                drawn,
                lambda: method.flows(state, method.future)[TOTAL],
            )
        return Outcome({TOTAL: gains - losses}, expected, cells)
