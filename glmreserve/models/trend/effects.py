"""Trend's terms, gathered into one effect for each origin, age and calendar period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.contract.generation import every_cell
from glmreserve.data.grid import AXES
from glmreserve.models.trend.formula import speed_unit
from glmreserve.regression.formula.design import Design


class Effects:
    """Each row of `contrast` turns the coefficients into the effect that `index` names.

    The intercept goes with the ages. An origin's own departure in speed is in no effect.
    """

    def __init__(self, design: Design, today: int) -> None:
        grid = design.past.grid
        cells = every_cell(grid)
        reads = [
            {own.name for each in term.expressions for own in each.reads} for term in design.owners
        ]
        axes = [names & set(AXES) or {"dev"} for names in reads]
        keys, blocks, centred = [], [], []
        for axis in AXES:
            levels = cells[np.unique(cells.position(axis), return_index=True)[1]]
            keys += [(axis, label) for label in levels.labels(axis)]
            block = design.rows(levels).toarray() * [own == {axis} for own in axes]
            now = np.searchsorted(levels.end, today, "right") - 1
            base = {"origin": block.mean(axis=0), "dev": block[0], "calendar": block[now]}[axis]
            blocks.append(block)
            centred.append(block - base)
        speed = np.array([[term.name.startswith("I(") for term in design.owners]])
        self.index = pd.MultiIndex.from_tuples([*keys, ("speed", "")], names=["effect", "label"])
        self.contrast: Array = np.vstack([*blocks, speed / speed_unit(grid)])
        self.centred: Array = np.vstack([*centred, speed / speed_unit(grid)])

    @property
    def names(self) -> list[str]:
        return [f"{axis}[{label}]" for axis, label in self.index[:-1]] + ["speed"]
