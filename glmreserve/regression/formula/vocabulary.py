"""The names that a formula can use, and their values in any cells."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from types import CodeType

import numpy as np
import pandas as pd
import patsy

from glmreserve.arrays import Array, last_observed
from glmreserve.data.grid import AXES, Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, quietly
from glmreserve.regression.formula.covariates import looked_up
from glmreserve.regression.formula.expression import Expression, Variable
from glmreserve.regression.formula.namespace import Namespace
from glmreserve.regression.formula.slips import cure

_FUNCTIONS = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_OWN_WORDS = (*AXES, "previous", "label", "offset", "smooth", "walk", "random")

Table = Mapping[str, Array]


def check_namespace(namespace: object) -> Namespace | None:
    if namespace is None:
        return None
    if not isinstance(namespace, Mapping) or not all(isinstance(key, str) for key in namespace):
        raise ModelError("namespace maps names to your functions and constants, as {'k': 3}.")
    if taken := [name for name in namespace if name in _OWN_WORDS]:
        raise ModelError(f"namespace cannot define {taken[0]!r}, which formulas already use.")
    return Namespace(namespace)


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """`carried` has the cumulative values, origin by dev, of the columns that are forecast.

    Those among them that are `drawn_first` in each cell can be regressors in that cell.
    """

    triangle: Triangle
    covariates: Mapping[str, pd.Series] = field(default_factory=dict)
    namespace: Mapping[str, object] = field(default_factory=dict)
    carried: Mapping[str, Array] = field(default_factory=dict)
    drawn_first: tuple[str, ...] = ()

    def variables(self, *expressions: Expression) -> list[Variable]:
        """Return what some expressions read of the data, leaving out functions and constants."""
        reads = {variable for expression in expressions for variable in expression.reads}
        return sorted((own for own in reads if self._is_data(own)), key=str)

    def feeds_back(self, expression: Expression) -> bool:
        """Whether an expression reads a column that is forecast."""
        return any(own.name in self.carried and self._is_data(own) for own in expression.reads)

    def table(self, cells: Cells, expressions: Iterable[Expression]) -> pd.DataFrame:
        """Return the three axes, and whatever else some expressions read."""
        columns = {axis: cells.position(axis) for axis in AXES}
        columns |= {own.key: self.values(own, cells) for own in self.variables(*expressions)}
        return pd.DataFrame(columns)

    def values(self, variable: Variable, cells: Cells) -> Array:
        name = variable.name
        if variable.function == "previous":
            return self._previous(name, cells)
        if variable.function == "label":
            labels = cells.labels(name)
            is_number = pd.api.types.is_numeric_dtype(labels)
            return np.asarray(labels if is_number else labels.map(str))
        if name in AXES:
            return cells.position(name)
        if cells.grid.segments and name in self._keys:
            return cells.grid.segments.values(name)[cells.origin]
        if name in self.drawn_first:
            return np.nan_to_num(cells.of(np.diff(self.carried[name], prepend=0.0)), nan=1.0)
        if name in self.carried:
            raise ModelError(
                f"{name!r} is a response, so it cannot be a regressor in the same cell. For its "
                f"cumulative value at the age before, write previous({name})."
            )
        return self._given(name, cells)

    def evaluate(self, expression: Expression, table: Table) -> Array:
        """Run an expression on arrays of any shape."""
        scope = {**_FUNCTIONS, "I": _itself, "Q": table.__getitem__, **self.namespace, **table}
        try:
            with quietly():
                return np.asarray(eval(_compiled(expression.code), scope))
        except Exception as error:
            raise self.unreadable(expression.text, error) from None

    def numbers(self, expression: Expression, cells: Cells, role: str) -> Array:
        """Return an expression's value in each cell, which must be a finite number."""
        values = self.column(expression, cells)
        try:
            values = values.astype(float)
        except (TypeError, ValueError) as error:
            raise self.unreadable(expression.text, error) from None
        if not np.isfinite(values).all():
            where = cells[~np.isfinite(values)]
            raise DataError(f"The {role} {expression.text} is not finite at {where}.")
        return values

    def arithmetic(self, expression: Expression, cells: Cells) -> Array | None:
        """Return the values of plain arithmetic on the data's numbers, or None for all else.

        That needs no table and no check that each cell stands alone, and so is many times faster.
        """
        if not expression.is_arithmetic or self.namespace or self.feeds_back(expression):
            return None
        table = {own.key: self.values(own, cells) for own in self.variables(expression)}
        is_data = all(own.key in table or own.name == "np" for own in expression.reads)
        if not is_data or any(values.dtype.kind not in "if" for values in table.values()):
            return None
        is_name = expression.code in table
        values = table[expression.code] if is_name else self.evaluate(expression, table)
        is_sound = values.dtype.kind in "if" and np.isfinite(values).all()
        return np.broadcast_to(values, len(cells)) if is_sound else None

    def column(self, expression: Expression, cells: Cells) -> Array:
        """Return an expression's value in each cell, which must not depend on the other cells."""
        if (values := self.arithmetic(expression, cells)) is not None:
            return values
        data = self.table(cells, [expression])

        def on(rows: pd.DataFrame) -> Array:
            values = self.evaluate(expression, dict(rows.items()))
            if values.shape not in ((), (len(rows),)):
                raise ModelError(f"{expression.text} must give one value for each cell.")
            return np.broadcast_to(values, len(rows))

        values, half = on(data), len(data) // 2
        halves = np.r_[on(data.iloc[:half]), on(data.iloc[half:])] if half else values
        if values.dtype.kind == "f":
            steady = np.allclose(values, halves, atol=0, equal_nan=True)
        else:
            steady = np.array_equal(values, halves)
        if not steady:
            raise row_dependent(expression.text)
        return values

    def environment(self) -> patsy.EvalEnvironment:
        return patsy.EvalEnvironment([{**_FUNCTIONS, **self.namespace}])

    def unreadable(self, text: str, error: Exception) -> ModelError:
        reason = str(getattr(error, "message", error)).removeprefix("Error evaluating factor: ")
        advice = cure(text)
        if "label(" in text and "str" in reason:
            advice += (
                " Labels such as 2020Q3 are text, to compare; for a number use the axis itself."
            )
        if "negative integer powers" in reason:
            advice += " Write the power with a decimal point, as in dev**-1.0."
        if re.search(r"name '(C|offset)'", reason):
            advice += (
                " offset() stands by itself, and a penalised term takes its variable without C()."
            )
        if not advice and "not defined" in reason:
            advice = " Pass your own functions and constants in namespace."
        return ModelError(
            f"Cannot evaluate {text.strip()!r}: {reason.rstrip('.')}. The variables are "
            f"{', '.join([*AXES, *self._keys, *self._series])}.{advice}"
        )

    @property
    def _keys(self) -> tuple[str, ...]:
        segments = self.triangle.grid.segments
        return segments.by if segments else ()

    def _is_data(self, variable: Variable) -> bool:
        name = variable.name
        if variable.function or name in AXES:
            return True
        return name != "np" and (name in self.carried or name in self._keys or name in self._series)

    @cached_property
    def _series(self) -> dict[str, pd.Series]:
        exposure = self.triangle.exposure
        return ({} if exposure is None else {"exposure": exposure}) | dict(self.covariates)

    def _given(self, name: str, cells: Cells) -> Array:
        advice = ""
        if name in self.triangle.columns:
            advice = (
                " Nothing forecasts that column: give its future increments by cell, in "
                f"covariates={{{name!r}: ...}}, or give it a formula of its own in gr.WLS."
            )
        return looked_up(name, self._series[name], cells, advice)

    def _previous(self, name: str, cells: Cells) -> Array:
        """Return cumulative values one age earlier. Past the data, the latest one stands in."""
        if name in self.carried:
            values = self.carried[name]
            known = np.minimum(cells.dev - 1, last_observed(values)[cells.origin])
            return np.where(cells.dev > 0, values[cells.origin, known], 0.0)
        if name not in self._series:
            raise ModelError(f"previous({name}) names no column of the triangle, and no covariate.")
        reach = np.zeros(cells.grid.shape[0], dtype=int)
        np.maximum.at(reach, cells.origin, cells.dev)
        ages = np.arange(reach.max() + 1)
        earlier = cells.grid.cells(ages < reach[:, None])
        increments = np.zeros((len(reach), len(ages)))
        increments[earlier.origin, earlier.dev] = self._given(name, earlier)
        return cells.of(increments.cumsum(axis=1) - increments)


def row_dependent(code: str) -> ModelError:
    return ModelError(
        f"The value of {code.strip()} in one cell depends on the other cells, as with .mean() or "
        ".max(), so it would mean something else in the future. Write the number itself, or use "
        "center() or standardize()."
    )


def _itself(value: object) -> object:
    return value


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    return compile(code, "<formula>", "eval")
