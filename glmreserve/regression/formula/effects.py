"""Penalised terms: a coefficient for each level, and a Gaussian prior on their differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import AXES, Cells
from glmreserve.errors import ModelError, check_number
from glmreserve.regression.formula.expression import Expression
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
    df: float
    slope: float | None = None
    """The sd of a smooth's first step, if that is not free."""

    @classmethod
    def over(cls, call: Penalised, vocabulary: Vocabulary, cells: Cells) -> Effect:
        """Return the effect whose levels cover some cells."""
        if vocabulary.feeds_back(call.variable):
            raise ModelError(
                f"{call.name} has no levels for values that are yet to be forecast. Use a plain "
                "term, such as log(previous(paid))."
            )
        sd, df = None, 0.0
        if call.sd is not None:
            sd = _size(f"The sd of {call.name}", call.sd, vocabulary)
            df = _size(f"The df of {call.name}", call.df, vocabulary) if call.df else np.inf
        values = _values(call, vocabulary, cells)
        if call.kind == "random":
            return cls(call, np.unique(values), sd, df)
        low, high = values.min(), values.max()
        is_whole = (values % 1 == 0).all() and high - low <= _MOST_STEPS
        # The step is set within the square, so that a tail does not change the fit.
        step = 1.0 if is_whole else np.ptp(values[cells.dev < cells.grid.shape[1]]) / (_KNOTS - 1)
        steps = min(np.ceil((high - low) / step - 1e-9), _MOST_STEPS) if step else 0
        levels = low + step * np.arange(steps + 1)
        if len(levels) <= ORDERS[call.kind]:
            raise ModelError(f"{call.name} needs more than {len(set(levels))} level(s).")
        slope = _size(f"The slope of {call.name}", call.slope, vocabulary) if call.slope else None
        return cls(call, levels, sd, df, slope)

    @property
    def _free(self) -> slice:
        return slice(self.call.kind != "random", None)

    @property
    def width(self) -> int:
        return len(self.levels[self._free])

    def basis(self, vocabulary: Vocabulary, cells: Cells) -> tuple[Array, Array]:
        """Return each cell's coefficients and its weights on them, with a row for each cell.

        A value between two levels is interpolated.
        """
        values, count = _values(self.call, vocabulary, cells), len(self.levels)
        if self.call.kind == "random":
            place = np.minimum(np.searchsorted(self.levels, values), count - 1)
            return place[:, None], 1.0 * (self.levels[place] == values)[:, None]
        place = (values - self.levels[0]) / (self.levels[1] - self.levels[0])
        if self.call.kind == "walk":
            place = np.clip(place, 0, count - 1)
        below = np.clip(np.floor(place), 0, count - 2).astype(int)
        share = place - below
        # The first level has no coefficient.
        columns = np.column_stack([np.maximum(below - 1, 0), below])
        return columns, np.column_stack([(1 - share) * (below > 0), share])

    def differences(self) -> Array:
        """Return the matrix D whose product with the coefficients is penalised."""
        return np.diff(np.eye(len(self.levels)), ORDERS[self.call.kind], axis=0)[:, self._free]

    def names(self, cells: Cells) -> list[str]:
        """Name the coefficients, in the user's labels where some cells show them."""
        axis, labels = self.call.variable.text, {}
        if axis in AXES:
            positions, first = np.unique(cells.position(axis), return_index=True)
            labels = dict(zip(positions, cells[first].labels(axis)))
        shown = [labels.get(level, level) for level in self.levels[self._free]]
        texts = [f"{label:.6g}" if isinstance(label, float) else label for label in shown]
        return [f"{self.call.name}[{text}]" for text in texts]


def _size(name: str, expression: Expression, vocabulary: Vocabulary) -> float:
    size = vocabulary.evaluate(expression, {}).tolist()
    check_number(name, size, strict=True)
    return float(size)


def _values(call: Penalised, vocabulary: Vocabulary, cells: Cells) -> Array:
    if call.kind != "random":
        return vocabulary.numbers(call.variable, cells, "variable")
    values = vocabulary.column(call.variable, cells)
    return values.astype(str) if values.dtype == object else values
