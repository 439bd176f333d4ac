"""Cells-by-cells matrices kept as a sparse part plus a low-rank part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from glmreserve.arrays import Array, Matrix, Sparse, blocks

_DENSE_UP_TO = 6_000
_MOST_PAIRS = 2**21
_CHOLESKY_ABOVE = 200


def compact(matrix: Sparse) -> Matrix:
    """Return a sparse matrix in whichever form multiplies a batch faster."""
    entries = matrix.shape[0] * matrix.shape[1]
    dense = entries <= _DENSE_UP_TO or matrix.nnz > 0.1 * entries
    return matrix.toarray() if dense else sparse.csr_array(matrix)


def inverse(matrix: Array) -> Array:
    """Invert a symmetric matrix; a large one by Cholesky, which is a third of the work."""
    if len(matrix) > _CHOLESKY_ABOVE:
        factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
        if not failed:
            lower = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
            return np.tril(lower, -1).T + lower
    return np.linalg.inv(matrix)


def pseudo_inverse(matrix: Array) -> Array:
    """Invert a symmetric matrix with a unit diagonal, as far as its rank allows."""
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
    if len(matrix) and not failed:
        lower = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        # The trace of the inverse bounds one over the least eigenvalue.
        if lower.trace() < 1e8:
            return np.tril(lower, -1).T + lower
    return np.linalg.pinv(matrix, 1e-13, hermitian=True)


def diagonal_of(matrix: Sparse, inner: Array) -> Array:
    """Return the diagonal of ``matrix @ inner @ matrix.T``, with no dense copy of the matrix."""
    rows, width = matrix.shape
    if rows * width <= _DENSE_UP_TO:
        dense = matrix.toarray()
        return (dense @ inner * dense).sum(axis=1)
    counts = np.diff(matrix.indptr)
    most = counts.max()
    diagonal = np.empty(rows)
    if most**2 > width:
        for block in blocks(rows, width):
            part = matrix[block]
            diagonal[block] = np.ravel(part.multiply(part @ inner).sum(axis=1))
        return diagonal
    # Short rows, padded with zeros to one length, read only the entries of `inner` that they meet.
    filled = np.arange(most) < counts[:, None]
    values, columns = np.zeros(filled.shape), np.zeros(filled.shape, dtype=int)
    values[filled], columns[filled] = matrix.data, matrix.indices
    for block in blocks(rows, most**2):
        met = inner[columns[block, :, None], columns[block, None, :]]
        diagonal[block] = np.einsum("ij,ijk,ik->i", values[block], met, values[block])
    return diagonal


class RowProducts:
    """Gives ``left.T @ diag(w) @ right`` for each column w of a batch, by one matrix product.

    That takes a table of the products of each row's entries. Where it would be too large,
    `products` is None and the columns are taken one at a time.
    """

    def __init__(self, left: Sparse, right: Sparse) -> None:
        left, right = sparse.coo_array(left), sparse.csr_array(right)
        self._shape = (left.shape[1], right.shape[1])
        self.products = None
        if np.diff(right.indptr)[left.row].sum() > _MOST_PAIRS:
            self._left, self._right = compact(left.T), compact(right)
            return
        partner = sparse.coo_array(right[left.row])
        entry = left.col[partner.row].astype(np.int64) * right.shape[1] + partner.col
        self.products = sparse.csr_array(
            (left.data[partner.row] * partner.data, (entry, left.row[partner.row])),
            shape=(left.shape[1] * right.shape[1], left.shape[0]),
        )
        small = left.shape[0] <= 100 and self.products.shape[0] <= 1000
        self._dense = self.products.T.toarray() if small else None

    def __call__(self, weights: Array) -> Array:
        """Return the matrices, replicate first."""
        if self.products is None:
            each = (self._left @ (self._right * column[:, None]) for column in weights.T)
            return np.array([own.toarray() if sparse.issparse(own) else own for own in each])
        flat = (self.products @ weights).T if self._dense is None else weights.T @ self._dense
        return flat.reshape(-1, *self._shape)


@dataclass(frozen=True, eq=False)
class Operator:
    """The matrix ``direct + groups.T @ between @ groups``, where `groups` sums cells by group."""

    direct: Sparse
    groups: Sparse | None = None
    between: Array | None = None

    @cached_property
    def _dense(self) -> Array | None:
        size = self.direct.shape[0]
        return self._times(np.eye(size)) if size**2 <= _DENSE_UP_TO else None

    def _times(self, values: Array) -> Array:
        product = self.direct @ values
        if self.groups is not None:
            product += self.groups.T @ (self.between @ (self.groups @ values))
        return product

    def __matmul__(self, values: Array) -> Array:
        return self._times(values) if self._dense is None else self._dense @ values
