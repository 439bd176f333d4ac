"""Cells-by-cells matrices kept as a sparse part plus a low-rank part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, Matrix, Sparse

_DENSE_UP_TO = 6_000


def compact(matrix: Sparse) -> Matrix:
    """Return a sparse matrix in whichever form multiplies a batch faster."""
    entries = matrix.shape[0] * matrix.shape[1]
    dense = entries <= _DENSE_UP_TO or matrix.nnz > 0.1 * entries
    return matrix.toarray() if dense else sparse.csr_array(matrix)


class RowProducts:
    """Gives ``left.T @ diag(w) @ right`` for each column w of a batch, by one matrix product."""

    def __init__(self, left: Sparse, right: Sparse) -> None:
        left, right = sparse.coo_array(left), sparse.csr_array(right)
        self._shape = (left.shape[1], right.shape[1])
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
