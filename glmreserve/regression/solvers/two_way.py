"""The Poisson equations of an origin-by-dev design, solved from row and column sums.

The mean is level[origin] * pattern[dev], with no logarithm, so a margin may be negative.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from glmreserve.arrays import Array, Sparse, divide, running, solve_each, summing
from glmreserve.data.grid import Cells
from glmreserve.regression.formula.design import Design
from glmreserve.regression.params import Counter, Params
from glmreserve.regression.solvers.irls import at_boundary

_MOST_HOLES = 4
_FILLING_STEPS = 12


class TwoWay:
    """The chain ladder on a staircase of cells; Newton's method when there are holes or weights."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.origins, self._row = np.unique(design.past.origin, return_inverse=True)
        self.devs, self._column = np.unique(design.past.dev, return_inverse=True)
        self._rows = summing(self._row, len(self.origins))
        self._columns = summing(self._column, len(self.devs))
        self._margins = sparse.csc_array(sparse.vstack([self._rows, self._columns]))
        self._last = np.bincount(self._row) - 1
        self._staircase = (self._column <= self._last[self._row]).all() and np.ptp(
            design.weights
        ) == 0
        self._closing = summing(self._last, len(self.devs))
        self._future_row = np.searchsorted(self.origins, design.future.origin)
        self._future_column = np.searchsorted(self.devs, design.future.dev)
        self.estimates: Params = {}

    def fit(self, y: Array) -> Array | None:
        """Return the fitted means and keep the solution, or None if there is none."""
        with np.errstate(all="ignore"):
            if self._staircase:
                level, pattern = self._chain_ladder(y[:, None])
            else:
                start = (self._columns @ np.abs(y) / np.bincount(self._column))[:, None]
                weights = self.design.weights[:, None]
                if self._holes is None:
                    level, pattern = self._newton(y[:, None], weights, start, 30)
                else:
                    level, pattern = self._filled_in(
                        y[:, None], np.ones((len(self.origins), 1)), start, 30
                    )
            mean = (level[self._row] * pattern[self._column])[:, 0]
            gap = self._margins @ (self.design.weights * (y - mean))
        if not np.abs(gap).max() <= 1e-9 * (self.design.weights @ np.abs(y)):
            return None
        self.estimates = {"level": level, "pattern": pattern}
        return mean

    def refit(self, y: Array, weights: Array | None, count: Counter) -> Params:
        if weights is None and self._staircase:
            level, pattern = self._chain_ladder(y)
        elif weights is None and self._holes is not None:
            level, pattern = self._filled_in(
                y, self.estimates["level"], self.estimates["pattern"], 3
            )
        else:
            weights = self.design.weights[:, None] * (1.0 if weights is None else weights)
            y, weights = np.broadcast_arrays(y, weights)
            level, pattern = self._newton(y, weights, self.estimates["pattern"], 3)
        failed = ~np.isfinite(level.sum(axis=0) + pattern.sum(axis=0))
        if failed.any():
            count("had no solution, and were refitted with negative increments at zero", failed)
            kept = np.ones((len(y), failed.sum())) if weights is None else weights[:, failed]
            level[:, failed], pattern[:, failed] = self._sweeps(
                np.maximum(y[:, failed], 0), kept, np.abs(self.estimates["pattern"]), 200
            )
        negative = (pattern.min(axis=0) < 0) | (level.min(axis=0) < 0)
        count("had a negative margin, and keep the chain ladder's negative means", negative)
        return {"level": level, "pattern": pattern}

    def _chain_ladder(self, y: Array) -> tuple[Array, Array]:
        return self._from_margins(self._margins @ y, self._last, self._closing)

    def _from_margins(self, sums: Array, last: Array, closing: Sparse) -> tuple[Array, Array]:
        by_row, by_column = sums[: len(self.origins)], sums[len(self.origins) :]
        closed = closing @ by_row
        share = divide(by_column, running(np.add, by_column - closed) + closed)
        developed = np.ones_like(share)
        developed[-2::-1] = running(np.multiply, 1 - share[:0:-1])
        return by_row / developed[last], developed * share

    @cached_property
    def _holes(self) -> tuple[Array, Array, Array] | None:
        """The rows and columns of a staircase's few missing cells, and each row's last column."""
        last = np.zeros(len(self.origins), dtype=int)
        np.maximum.at(last, self._row, self._column)
        missing = np.arange(len(self.devs)) <= last[:, None]
        missing[self._row, self._column] = False
        if missing.sum() > _MOST_HOLES or np.ptp(self.design.weights):
            return None
        rows, columns = np.nonzero(missing)
        return rows, columns, last

    @np.errstate(all="ignore")
    def _filled_in(
        self, y: Array, start_level: Array, start: Array, sweeps: int
    ) -> tuple[Array, Array]:
        """Find values for the holes that the chain ladder gives back, by Broyden's method.

        A cell that equals its own mean adds nothing to the equations, so it is as good as absent.
        """
        assert self._holes is not None
        rows, columns, last = self._holes
        sums, closing = self._margins @ y, summing(last, len(self.devs))

        def with_holes(values: Array) -> tuple[Array, Array, Array]:
            filled = sums.copy()
            for row, column, value in zip(rows, columns, values):
                filled[row] += value
                filled[len(self.origins) + column] += value
            level, pattern = self._from_margins(filled, last, closing)
            return level, pattern, level[rows] * pattern[columns] - values

        values = np.repeat(start_level[rows] * start[columns], y.shape[1], axis=1)
        level, pattern, gap = with_holes(values)
        inverse = np.repeat(np.eye(len(rows))[..., None], y.shape[1], axis=2)
        for _ in range(_FILLING_STEPS):
            is_open = ~(np.abs(gap) <= 1e-11 * np.abs(values)).all(axis=0)
            if not is_open.any():
                break
            step, before = (inverse * gap).sum(axis=1) * is_open, gap
            values = values + step
            level, pattern, gap = with_holes(values)
            # B += (step - B d) d' / d'd, where d is the fall in the gap
            fall = before - gap
            miss = step - (inverse * fall).sum(axis=1)
            inverse += miss[:, None] * divide(fall, (fall**2).sum(axis=0))
        # Only a solution with positive means is known to be the only one. The holes' values do not
        # depend on ages that their own origins have yet to reach.
        bearing = pattern[: last[rows].max(initial=0) + 1]
        unsure = is_open | ~((level.min(axis=0) > 0) & (bearing.min(axis=0) > 0))
        if unsure.any():
            left = y[:, unsure]
            level[:, unsure], pattern[:, unsure] = self._newton(
                left, np.ones(left.shape), start, sweeps
            )
        return level, pattern

    def _sweeps(self, y: Array, weights: Array, pattern: Array, sweeps: int) -> tuple[Array, Array]:
        """Match the row sums and the column sums in turn."""
        by_row, by_column = self._rows @ (weights * y), self._columns @ (weights * y)
        for _ in range(sweeps):
            level = divide(by_row, self._rows @ (weights * pattern[self._column]))
            pattern = divide(by_column, self._columns @ (weights * level[self._row]))
        return level, pattern

    def _newton(self, y: Array, weights: Array, start: Array, sweeps: int) -> tuple[Array, Array]:
        """Solve for the pattern with the levels eliminated. NaN where that does not converge."""
        width = max(1, 2**18 // (len(self.devs) * max(len(self.devs), len(self.origins))))
        if y.shape[1] > width:
            pieces = [slice(first, first + width) for first in range(0, y.shape[1], width)]
            parts = [self._newton(y[:, at], weights[:, at], start, sweeps) for at in pieces]
            return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])
        pattern = self._sweeps(y, weights, start, sweeps)[1].T.copy()
        by_row, by_column = (self._rows @ (weights * y)).T, (self._columns @ (weights * y)).T
        table = np.zeros((y.shape[1], len(self.origins), len(self.devs)))
        table[:, self._row, self._column] = weights.T
        active, diagonal = np.arange(y.shape[1]), np.arange(len(self.devs))
        for _ in range(50):
            cells, now = table[active], pattern[active]
            seen = np.einsum("bij,bj->bi", cells, now)
            level = divide(by_row[active], seen)
            volume = np.einsum("bij,bi->bj", cells, level)
            coupling = cells.transpose(0, 2, 1) @ (cells * divide(level, seen)[..., None])
            target = divide(by_column[active], volume)
            # The last term pins the scale that level and pattern would otherwise trade.
            jacobian = -divide(now, volume)[..., None] * coupling
            jacobian += (now / np.abs(now).sum(axis=1)[:, None])[..., None] * np.sign(now)[:, None]
            jacobian[:, diagonal, diagonal] += 1
            step = solve_each(jacobian, target - now)
            pattern[active] += step
            active = active[~(np.abs(step).max(axis=1) < 1e-11 * np.abs(now).max(axis=1))]
            if not len(active):
                break
        pattern[active] = np.nan
        pattern /= pattern.sum(axis=1, keepdims=True)
        return (by_row / np.einsum("bij,bj->bi", table, pattern)).T, pattern.T

    def signs(self) -> Array:
        """Return the sign of each fitted mean."""
        level, pattern = self.estimates["level"][:, 0], self.estimates["pattern"][:, 0]
        return np.sign(level[self._row] * pattern[self._column])

    def future_means(self, params: Params) -> Array:
        return params["level"][self._future_row] * params["pattern"][self._future_column]

    def past_means(self, params: Params) -> Array:
        return params["level"][self._row] * params["pattern"][self._column]

    def means_at(self, params: Params, cells: Cells) -> Array:
        """Return the means of cells that are outside the design, such as excluded ones."""
        level = params["level"][pd.Index(self.origins).get_indexer(cells.origin)]
        pattern = params["pattern"][pd.Index(self.devs).get_indexer(cells.dev)]
        known = np.isin(cells.origin, self.origins) & np.isin(cells.dev, self.devs)
        return np.where(known[:, None], level * pattern, np.nan)

    @cached_property
    def _first_future(self) -> Array:
        first = np.full(len(self.origins), len(self.devs))
        np.minimum.at(first, self._future_row, self._future_column)
        return first

    def future_sums(self, params: Params) -> tuple[Array, Array]:
        """Return each origin's sum of positive future means, and of negative ones as a size."""
        level, pattern = params["level"], params["pattern"]

        def remaining(values: Array) -> Array:
            sums = np.zeros((len(values) + 1, values.shape[1]))
            sums[-2::-1] = running(np.add, values[::-1])
            return sums[self._first_future]

        net, gross = level * remaining(pattern), np.abs(level) * remaining(np.abs(pattern))
        sums = np.zeros((2, self.design.past.grid.shape[0], level.shape[1]))
        sums[0, self.origins], sums[1, self.origins] = (gross + net) / 2, (gross - net) / 2
        return sums[0], sums[1]

    def coefficients(self, params: Params) -> Array:
        """Return the coefficients of the log means, infinite where an effect has lost its sign."""
        effects = np.vstack([params["level"], params["pattern"]])
        fitted = np.vstack([self.estimates["level"], self.estimates["pattern"]])
        flipped = effects * fitted <= 0
        values = self._loading @ np.log(np.abs(np.where(flipped, 1.0, effects)))
        values -= self.design.coefficients_of(self.design.offset)[:, None]
        return at_boundary(values, self._loading, flipped) if flipped.any() else values

    @cached_property
    def _loading(self) -> Array:
        """What the logarithm of each level and each age's share adds to the coefficients."""
        return self.design.coefficients_of(self._margins.T)
