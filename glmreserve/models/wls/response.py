"""The left-hand side of a per-column formula."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.triangle import Triangle
from glmreserve.regression.formula.terms import split

_FUNCTIONS = ("cumulative", "log", "log_ratio")


@dataclass(frozen=True)
class Response:
    """A column's increment, or one of the functions of it.

    What is resampled and drawn is an amount or its logarithm; `base` is what that has on top of
    the regression's response.
    """

    column: str
    function: str | None
    recursive: bool = False

    @classmethod
    def of(cls, formula: str, triangle: Triangle) -> Response:
        text = split(formula)[0]
        call = re.fullmatch(rf"(?:np\.)?({'|'.join(_FUNCTIONS)})\((.*)\)", text or "", re.DOTALL)
        if call is None or text in triangle.columns:
            return cls(triangle.column(text), None)
        return cls(triangle.column(split(f"{call[2]} ~")[0]), call[1])

    def __str__(self) -> str:
        return self.column if self.function is None else f"{self.function}({self.column})"

    @property
    def transform(self) -> str | None:
        return "log" if self.function in ("log", "log_ratio") else None

    @property
    def cumulative(self) -> bool:
        """Whether the amount is the cumulative value, which a recursive step draws as Mack's do."""
        return self.recursive if self.function is None else self.function != "log"

    def base(self, previous: Array) -> Array | float:
        if self.function == "log_ratio":
            return np.log(previous)
        return previous if self.function is None and self.recursive else 0.0
