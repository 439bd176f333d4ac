"""Correlation structures given by a whole matrix, not by one parameter."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array, divide, frozen
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError
from glmreserve.regression.correlation.structures import Structure

PairFunction = Callable[[pd.DataFrame, pd.DataFrame], ArrayLike]
CorrelationLike: TypeAlias = Structure | PairFunction | pd.DataFrame

_MOST_DENSE_CELLS = 4000


class OriginUnstructured(Structure):
    """A correlation of its own for each pair of ages within an origin.

    A triangle has few origins at late ages, so the estimate is rarely positive definite. It is
    then shrunk towards independence, with a warning.

    Parameters
    ----------
    matrix : array, optional
        The dev-by-dev correlation matrix. If left out, it is estimated.

    Examples
    --------
    >>> gr.OriginUnstructured()
    OriginUnstructured()
    """

    cluster = "origin"

    def __init__(self, matrix: ArrayLike | None = None) -> None:
        self.matrix = None if matrix is None else frozen(checked_correlation(matrix))

    def __repr__(self) -> str:
        return f"OriginUnstructured({'' if self.matrix is None else '<matrix>'})"

    @property
    def is_open(self) -> bool:
        return self.matrix is None

    def block(self, cells: Cells) -> Array:
        assert self.matrix is not None
        ages = cells.grid.shape[1]
        if len(self.matrix) != ages:
            raise ModelError(f"OriginUnstructured needs a {ages} by {ages} matrix here.")
        padded = np.eye(max(ages, cells.dev.max(initial=0) + 1))
        padded[:ages, :ages] = self.matrix
        return padded[np.ix_(cells.dev, cells.dev)]

    def estimated(self, cells: Cells, residuals: Array) -> tuple[Structure, bool]:
        table, seen = np.zeros((2, *cells.grid.shape))
        table[cells.origin, cells.dev] = divide(residuals, np.sqrt(np.mean(residuals**2)))
        seen[cells.origin, cells.dev] = 1
        pairs = divide(table.T @ table, seen.T @ seen)
        np.fill_diagonal(pairs, 0)
        # Keep the smallest eigenvalue at 1/2 or more: beyond that the fit chases its own residuals.
        shrink = 0.5 / max(-np.linalg.eigvalsh(pairs).min(), 0.5)
        return OriginUnstructured(np.eye(len(pairs)) + shrink * pairs), shrink < 1


class CustomCorrelation(Structure):
    """A correlation matrix of the user's own.

    Parameters
    ----------
    source : callable or DataFrame
        A function of two tables of cells, with columns origin, dev and calendar counted from 1,
        that returns the correlation of each pair of rows; its value for a cell with itself is
        not used. Or a square DataFrame labelled by (origin, dev) on both axes, in which cells
        left out are uncorrelated.

    Examples
    --------
    >>> same_age = gr.CustomCorrelation(lambda a, b: 0.2 * (a["dev"] == b["dev"]))
    >>> res = gr.ODP(gr.datasets.load("uk_motor")).fit()
    >>> bool(res.prediction_error(same_age)["process_se"] > res.total["process_se"])
    True
    """

    def __init__(self, source: PairFunction | pd.DataFrame) -> None:
        if isinstance(source, pd.DataFrame) and source.index.nlevels == 2:
            if not source.index.equals(source.columns) or source.index.has_duplicates:
                raise ModelError("The matrix needs the same distinct (origin, dev) on both axes.")
            source = pd.DataFrame(checked_correlation(source), source.index, source.columns)
        elif not callable(source):
            raise ModelError(
                "A correlation is a structure such as gr.CalendarAR1(0.3), a function of two "
                "tables of cells, or a DataFrame labelled by (origin, dev) on both axes."
            )
        self._source = source

    def __repr__(self) -> str:
        return "CustomCorrelation(...)"

    def block(self, cells: Cells) -> Array:
        if len(cells) > _MOST_DENSE_CELLS:
            raise ModelError(f"A custom correlation is limited to {_MOST_DENSE_CELLS:,} cells.")
        if isinstance(self._source, pd.DataFrame):
            for origin, dev in self._source.index:
                cells.grid.find("origin", origin), cells.grid.find("dev", dev)
            index = cells.index()
            matrix = self._source.reindex(index=index, columns=index, fill_value=0.0)
        else:
            table = pd.DataFrame({a: cells.position(a) for a in ("origin", "dev", "calendar")})
            rows, columns = np.indices((len(cells),) * 2).reshape(2, -1)
            matrix = self._source(*(table.iloc[k].reset_index(drop=True) for k in (rows, columns)))
            if np.size(matrix) not in (1, len(rows)):
                raise ModelError("The correlation function must return one number for each row.")
            matrix = np.broadcast_to(np.ravel(matrix), len(rows)).reshape(len(cells), -1)
        matrix = np.array(matrix, dtype=float)
        np.fill_diagonal(matrix, 1.0)
        return checked_correlation(matrix)


def as_structure(correlation: CorrelationLike) -> Structure:
    if isinstance(correlation, type) and issubclass(correlation, Structure):
        raise ModelError(f"Pass an instance, such as gr.{correlation.__name__}().")
    return correlation if isinstance(correlation, Structure) else CustomCorrelation(correlation)


def checked_correlation(matrix: ArrayLike) -> Array:
    try:
        values = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    square = values.ndim == 2 and values.shape[0] == values.shape[1]
    if not (square and np.allclose(values, values.T) and np.allclose(np.diag(values), 1)):
        raise ModelError(
            "A correlation matrix is square, symmetric and finite, with 1s on its diagonal."
        )
    return values
