"""Penalised terms: a coefficient for each level, and a Gaussian prior on their differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from glmreserve.arrays import Array, Sparse
from glmreserve.data.grid import AXES, Cells
from glmreserve.errors import ModelError, check_number
from glmreserve.regression.formula.terms import ORDERS, Penalised
from glmreserve.regression.formula.vocabulary import Vocabulary

_MOST_STEPS = 2500
_KNOTS = 21


@dataclass(frozen=True, eq=False)
class Effect:
    """The levels of one penalised factor. A walk or a smooth has its first one fixed at zero."""

    call: Penalised
    levels: Array
    sd: float | None

    @classmethod
    def over(cls, call: Penalised, vocabulary: Vocabulary, cells: Cells) -> Effect:
        """Return the effect whose levels cover some cells."""
        if vocabulary.feeds_back(call.variable):
            raise ModelError(
                f"{call.name} has no levels for values that are yet to be forecast. Use a plain "
                "term, such as log(previous(paid))."
            )
        sd = None if call.sd is None else vocabulary.evaluate(call.sd, {}).tolist()
        if sd is not None:
            check_number(f"The sd of {call.name}", sd, strict=True)
        values = _values(call, vocabulary, cells)
        if call.kind == "random":
            return cls(call, np.unique(values), sd)
        low, high = values.min(), values.max()
        is_whole = (values % 1 == 0).all() and high - low <= _MOST_STEPS
        # The step is set within the square, so that a tail does not change the fit.
        step = 1.0 if is_whole else np.ptp(values[cells.dev < cells.grid.shape[1]]) / (_KNOTS - 1)
        steps = min(np.ceil((high - low) / step - 1e-9), _MOST_STEPS) if step else 0
        levels = low + step * np.arange(steps + 1)
        if len(levels) <= ORDERS[call.kind]:
            raise ModelError(f"{call.name} needs more than {len(set(levels))} level(s).")
        return cls(call, levels, sd)

    @property
    def _free(self) -> slice:
        return slice(self.call.kind != "random", None)

    def basis(self, vocabulary: Vocabulary, cells: Cells) -> Sparse:
        """Return the cells' weights on the levels. A value between two levels is interpolated."""
        values, count = _values(self.call, vocabulary, cells), len(self.levels)
        if self.call.kind == "random":
            place = pd.Index(self.levels).get_indexer(values)
            return _picks(np.maximum(place, 0), 1.0 * (place >= 0), count)
        place = (values - self.levels[0]) / (self.levels[1] - self.levels[0])
        if self.call.kind == "walk":
            place = np.clip(place, 0, count - 1)
        below = np.clip(np.floor(place), 0, count - 2).astype(int)
        share = place - below
        return (_picks(below, 1 - share, count) + _picks(below + 1, share, count))[:, self._free]

    def differences(self) -> Array:
        """Return the matrix D whose product with the coefficients is penalised."""
        return np.diff(np.eye(len(self.levels)), ORDERS[self.call.kind], axis=0)[:, self._free]

    def names(self, cells: Cells) -> list[str]:
        """Name the coefficients, in the user's labels where some cells show them."""
        axis, labels = self.call.variable.text, {}
        if axis in AXES:
            labels = dict(zip(cells.position(axis), cells.labels(axis)))
        shown = [labels.get(level, level) for level in self.levels[self._free]]
        texts = [f"{label:.6g}" if isinstance(label, float) else label for label in shown]
        return [f"{self.call.name}[{text}]" for text in texts]


def _values(call: Penalised, vocabulary: Vocabulary, cells: Cells) -> Array:
    if call.kind != "random":
        return vocabulary.numbers(call.variable, cells, "variable")
    values = vocabulary.column(call.variable, cells)
    return values.astype(str) if values.dtype == object else values


def _picks(columns: Array, weights: Array, width: int) -> Sparse:
    rows = np.flatnonzero(weights)
    return sparse.csr_array((weights[rows], (rows, columns[rows])), shape=(len(columns), width))
