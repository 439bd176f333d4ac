"""Small array helpers. In a batch, the replicate axis is always the last."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from scipy import sparse

Array = NDArray[Any]
Sparse: TypeAlias = "sparse.csr_array"
Matrix: TypeAlias = "Array | Sparse"


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy."""
    array = np.array(values)
    array.flags.writeable = False
    return array


def divide(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Array:
    """Divide elementwise, giving `otherwise` where the divisor is zero."""
    top, bottom = np.asarray(top), np.asarray(bottom)
    if bottom.all():
        return top / bottom
    quotient = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise, dtype=float)
    return np.divide(top, bottom, out=quotient, where=bottom != 0)


def blocks(count: int, width: int) -> list[slice]:
    """Split `count` rows of `width` numbers into blocks of a few megabytes; there is always one."""
    step = max(1, 2**20 // max(width, 1))
    return [slice(start, start + step) for start in range(0, max(count, 1), step)]


def summing(groups: Array, size: int) -> Sparse:
    """Return the sparse matrix whose product with an array adds up its rows by group."""
    from scipy import sparse

    rows = len(groups)
    starts = np.zeros(size + 1, dtype=int)
    np.cumsum(np.bincount(groups, minlength=size), out=starts[1:])
    members = np.argsort(groups, kind="stable")
    return sparse.csr_array((np.ones(rows), members, starts), shape=(size, rows))


def compressed(values: Array, columns: Array, width: int) -> Sparse:
    """Return the sparse matrix whose rows have these values in these columns, less the zeros."""
    from scipy import sparse

    present = values != 0
    starts = np.zeros(len(values) + 1, dtype=int)
    np.cumsum(present.sum(axis=1), out=starts[1:])
    return sparse.csr_array((values[present], columns[present], starts), shape=(len(values), width))


def with_total(values: Array) -> Array:
    """Return the rows, followed by their sum."""
    return np.concatenate([values, values.sum(axis=0, keepdims=True)])


def products_from(factors: Array) -> Array:
    """Return for each age the product of the factors from it onwards; the last is 1."""
    products = np.ones((len(factors) + 1, factors.shape[1]))
    products[-2::-1] = running(np.multiply, factors[::-1])
    return products


def last_observed(values: Array) -> Array:
    """Return the position of each row's last number, or -1 for a row with none."""
    return np.where(np.isnan(values), -1, np.arange(values.shape[1])).max(axis=1)


def running(operation: np.ufunc, values: Array) -> Array:
    """Accumulate down the rows; for wide rows a loop is faster than `accumulate`."""
    if values.shape[1] < 128:
        return operation.accumulate(values, axis=0)
    total = values.copy()
    for row in range(1, len(total)):
        operation(total[row - 1], total[row], out=total[row])
    return total


def solve_each(matrices: Array, vectors: Array) -> Array:
    """Solve a stack of systems, giving NaN for the singular ones."""
    try:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0]
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices)[0] == 0
        matrices[singular] = np.eye(matrices.shape[1])
        return np.where(singular[:, None], np.nan, solve_each(matrices, vectors))
