"""From the cells in which claims are reported to those in which they are paid."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells


def convolve(kernel: Array, values: Array) -> Array:
    return np.array([(kernel[j::-1] * values[: j + 1]).sum(axis=0) for j in range(len(kernel))])


def deconvolve(kernel: Array, target: Array) -> Array:
    """Solve convolve(kernel, x) = target by forward substitution."""
    solution = np.zeros(np.broadcast_shapes(kernel.shape, target.shape))
    for j in range(len(kernel)):
        solution[j] = (target[j] - (kernel[j:0:-1] * solution[:j]).sum(axis=0)) / kernel[0]
    return solution


class Claims(NamedTuple):
    """Numbers of claims, cells by replicates, and the cells in which they are reported."""

    cells: Cells
    number: Array

    def landings(self, target: Cells, longest: int) -> Iterator[tuple[int, Array, Array]]:
        """For each delay: the rows with claims that are then paid in the target, and where."""
        origins, ages = self.cells.grid.shape
        place = np.full((origins, 2 * ages), -1)
        place[target.origin, target.dev] = np.arange(len(target))
        some = self.number.any(axis=1)
        for delay in range(longest + 1):
            lands = place[self.cells.origin, self.cells.dev + delay]
            rows = np.flatnonzero((lands >= 0) & some)
            yield delay, rows, lands[rows]

    def places(self, target: Cells, longest: int) -> Array:
        """Return by delay and row where claims are paid in the target, or else its length."""
        places = np.full((longest + 1, len(self.cells)), len(target))
        for delay, rows, lands in self.landings(target, longest):
            places[delay, rows] = lands
        return places

    def spread(self, target: Cells, by_delay: Array, size: Array | float = 1.0) -> Array:
        """Return, for each target cell (i, j), the sum over l of size N[i, j-l] by_delay[l]."""
        amounts = self.number * size
        spread = np.zeros((len(target), max(amounts.shape[1], by_delay.shape[1])))
        for delay, rows, lands in self.landings(target, len(by_delay) - 1):
            spread[lands] += amounts[rows] * by_delay[delay]
        return spread

    def sums(self, target: Cells, by_delay: Array, size: Array | float = 1.0) -> Array:
        """Return what `spread` gives, added up by origin."""
        landing = np.zeros((len(self.cells), len(by_delay)))
        for delay, rows, _ in self.landings(target, len(by_delay) - 1):
            landing[rows, delay] = 1.0
        return self.cells.by_origin @ (self.number * size * (landing @ by_delay))

    def share(self, target: Cells, by_delay: Array) -> Array:
        """Return, for each cell with claims, the sum over the delays that land in the target."""
        share = np.zeros((len(self.cells), 1))
        for delay, rows, _ in self.landings(target, len(by_delay) - 1):
            share[rows] += by_delay[delay]
        return share
