"""A finished run, as a simulation reads it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol, TypeVar

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.data import Data
from glmreserve.contract.state import Flows, State
from glmreserve.errors import Notes
from glmreserve.results.fit import Fit
from glmreserve.results.payments import Linear

T = TypeVar("T")
Places = slice | Array
Watcher = Callable[[Places, Flows], None]


class Replay(Protocol):
    """It keeps reserves by origin, and can produce the rest again from its seed."""

    n: int
    seed: int
    horizon: int | None
    draws: Flows
    parameter_variance: Flows
    notes: Notes

    @property
    def cell_means(self) -> Flows | None:
        """Each part's mean in each future cell, once the cells have been drawn."""

    def settings(self) -> dict[str, object]: ...
    def states(self) -> Iterator[tuple[Places, State]]: ...
    def cells(self) -> Iterator[tuple[Places, Flows]]: ...
    def less(self, savings: Mapping[str, Linear], watch: Watcher) -> tuple[Flows, Flows]: ...
    def scaled_variance(self, part: str, factor: Array) -> Array: ...
    def real_refits(
        self, fit: Callable[[Data], Fit], keep: Callable[[Fit], T], n: int
    ) -> list[T | None]: ...


class Reordered:
    """The same run, whose replicate k is the original's replicate order[k]."""

    def __init__(self, run: Replay, order: Array) -> None:
        self._run = run
        self._order = order
        self._place = np.argsort(order)
        self.n, self.seed, self.horizon = run.n, run.seed, run.horizon
        self.draws = self.arranged(run.draws)
        self.parameter_variance = run.parameter_variance
        self.notes = run.notes

    @property
    def cell_means(self) -> Flows | None:
        return self._run.cell_means

    def arranged(self, draws: Flows) -> Flows:
        return {name: values[:, self._order] for name, values in draws.items()}

    def settings(self) -> dict[str, object]:
        return self._run.settings()

    def states(self) -> Iterator[tuple[Places, State]]:
        return ((self._place[rows], state) for rows, state in self._run.states())

    def cells(self) -> Iterator[tuple[Places, Flows]]:
        return ((self._place[rows], flows) for rows, flows in self._run.cells())

    def less(self, savings: Mapping[str, Linear], watch: Watcher) -> tuple[Flows, Flows]:
        draws, variance = self._run.less(savings, lambda at, cells: watch(self._place[at], cells))
        return self.arranged(draws), variance

    def scaled_variance(self, part: str, factor: Array) -> Array:
        return self._run.scaled_variance(part, factor)

    def real_refits(
        self, fit: Callable[[Data], Fit], keep: Callable[[Fit], T], n: int
    ) -> list[T | None]:
        wanted = self._order[:n]
        values = self._run.real_refits(fit, keep, int(wanted.max()) + 1)
        return [values[k] for k in wanted]
