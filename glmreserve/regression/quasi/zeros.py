"""Cells whose mean is zero by structure, which a log link cannot reach and so must leave out."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError, Notes, listed
from glmreserve.regression.formula.design import Design, build_design
from glmreserve.regression.formula.matrices import Formula
from glmreserve.regression.solvers.two_way import TwoWay


class Responses(NamedTuple):
    column: str
    cells: Cells
    values: Array
    case_weights: Array


class Reduction:
    """A design and its responses, from which cells are dropped. `live` marks the future's rest."""

    def __init__(self, formula: Formula, responses: Responses, future: Cells, notes: Notes) -> None:
        self.value = responses.column
        self.live = np.ones(len(future), dtype=bool)
        self._formula = formula
        self._responses = responses
        self._notes = notes
        self._dropped = future[:0]
        self._build(responses.cells, future)

    def is_zero(self, cells: Cells) -> Array:
        """Mark the dropped cells, and any others of an origin or age that was dropped whole."""
        dropped, past = self._dropped, self.design.past
        zero = cells.among(dropped) >= 0
        if len(dropped):
            observed = dropped[dropped.among(self._responses.cells) >= 0]
            zero |= np.isin(cells.origin, np.setdiff1d(observed.origin, past.origin))
            zero |= np.isin(cells.dev, np.setdiff1d(observed.dev, past.dev))
            zero &= cells.among(self.design.future) < 0
        return zero

    def _build(self, past: Cells, future: Cells) -> None:
        rows = past.among(self._responses.cells)
        design = build_design(self._formula, past, future, self._notes)
        weights = design.weights * self._responses.case_weights[rows]
        self.design: Design = replace(design, weights=weights)
        self.y = self._responses.values[rows]

    def _drop(self, past: Array, future: Array) -> None:
        if past.all():
            raise ModelError(f"The increments of {self.value!r} add up to zero; nothing to fit.")
        self.live[np.flatnonzero(self.live)[future]] = False
        self._dropped += self.design.past[past] + self.design.future[future]
        self._build(self.design.past[~past], self.design.future[~future])

    def _drop_levels(self, chosen: Array, reason: str, *, doubtful: bool = False) -> None:
        levels = self.design.levels
        past = levels.past.T @ chosen.astype(float) > 0
        future = levels.future.T @ chosen.astype(float) > 0
        # An age with no payments is ordinary. An origin left with no reserve at all is not.
        open_origins = self.design.future.origin
        emptied = np.setdiff1d(open_origins, self.design.past.origin[~past])
        say = self._notes.warn if len(emptied) or doubtful else self._notes.add
        say(
            f"{self.value!r} {reason} {listed(np.array(levels.names)[chosen])}. Those means are "
            f"zero, future ones too, and their cells ({past.sum()}) are out of the degrees "
            "of freedom."
        )
        self._drop(past, future)

    def drop_zeros(self) -> None:
        """Drop the levels that are zero throughout."""
        if self.y.all():
            return
        levels, future = self.design.levels, self.design.future
        empty = levels.past @ np.abs(self.y) == 0
        if not empty.any():
            return
        past = self.design.past
        in_live_origin = np.isin(past.origin, past.origin[self.y != 0])
        needed = future.dev[np.isin(future.origin, past.origin[self.y != 0])]
        self._drop_levels(empty, "is zero throughout")
        unseen = np.setdiff1d(np.intersect1d(needed, past.dev), past.dev[in_live_origin])
        if len(unseen := np.setdiff1d(unseen, self.design.future.dev)):
            self._notes.warn(
                f"Dev {listed(past.grid.devs[unseen])} of {self.value!r} is seen only in origins "
                "that are zero throughout; no development is assumed there."
            )

    def check_margins(self, *, positive: bool) -> None:
        """Drop the levels that add up to zero or less. The latter are refused if `positive`."""
        while not (self.y > 0).all():
            levels, weighted = self.design.levels, self.design.weights * self.y
            margin, tolerance = levels.past @ weighted, 1e-12 * (levels.past @ np.abs(weighted))
            if (negative := margin < -tolerance).any() and not positive:
                self._drop_levels(negative, "adds up to less than zero in", doubtful=True)
                continue
            if negative.any():
                raise ModelError(
                    f"The increments of {self.value!r} add up to less than zero in "
                    f"{listed(np.array(levels.names)[negative])}, which a log link cannot fit. "
                    "gr.ODP, gr.Mack and gr.Trend can, as may a formula that is smooth there."
                )
            if not (margin <= tolerance).any():
                return
            self._drop_levels(margin <= tolerance, "adds up to zero in")

    def chain_ladder(self) -> tuple[TwoWay, bool]:
        """Solve a two-way design, and say whether its means are beyond any log link."""
        solver = TwoWay(self.design)
        mean = solver.fit(self.y)
        if mean is None:
            raise ModelError(
                f"The chain ladder has no solution for {self.value!r}: the cumulative values that "
                "a development step starts from add up to zero. Try gr.Trend, or a formula that "
                "is smooth in dev."
            )
        past, future = self.design.past, self.design.future
        if (zero := np.abs(mean) <= 1e-13 * np.abs(self.y).max()).any():
            self._notes.add(
                f"Increments of {self.value!r} cancel out at {past[zero]}. Their means are zero, "
                "and they are out of the degrees of freedom."
            )
            alive = np.isin(future.origin, past.origin[~zero]) & np.isin(
                future.dev, past.dev[~zero]
            )
            self._drop(zero, ~alive)
            mean, solver = mean[~zero], TwoWay(self.design)
            if solver.fit(mean) is None:
                raise ModelError(f"Increments of {self.value!r} cancel out at {past[zero]}.")
        if (mean < 0).any():
            where = [
                f"{axis} {label}"
                for axis, effect, labels in (
                    ("dev", solver.estimates["pattern"], past.grid.devs[solver.devs]),
                    ("origin", solver.estimates["level"], past.grid.origins[solver.origins]),
                )
                for label in labels[effect[:, 0] < 0]
            ]
            self._notes.warn(
                f"The increments of {self.value!r} have a negative margin in {listed(where)}. "
                "The fit is the chain ladder, with negative means there and variance phi |mu|; "
                "coefficients describe log |mu|."
            )
        return solver, bool(zero.any() or (mean < 0).any())
