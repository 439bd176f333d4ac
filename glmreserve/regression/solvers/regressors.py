"""The products with a design that Newton's method needs, for a batch of replicates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, Sparse
from glmreserve.regression.operators import Operator, RowProducts, compact, diagonal_of


class Shared:
    """One design X for all replicates. `precision` is the inverse of a working correlation R."""

    def __init__(self, matrix: Sparse, precision: Operator | None = None) -> None:
        self.matrix = matrix
        self.precision = precision
        self._compact = compact(matrix)
        self._transposed = compact(matrix.T)
        self._outer = RowProducts(matrix, matrix)

    def take(self, replicates: Array | slice) -> Shared:
        return self

    def times(self, coefficients: Array) -> Array:
        return self._compact @ coefficients

    def transposed_times(self, values: Array) -> Array:
        return self._transposed @ values

    def quadratic(self, inner: Array) -> Array:
        """Return the diagonal of X inner X'."""
        if self._outer.products is None:
            return diagonal_of(self.matrix, inner)
        return self._outer.products.T @ inner.ravel()

    def jacobian(self, s: Array, d: Array, extra: Array | float) -> Array:
        """Return X' (diag(s) R^-1 diag(d) + diag(extra)) X for each replicate, replicate first."""
        if self.precision is None:
            return self._outer(s * d)
        entries, pairs, grouped = self._coupling
        if np.array_equal(entries.row, entries.col):
            jacobian = self._outer(self.precision.direct @ (s * d) + extra)
        else:
            jacobian = pairs(s[entries.row] * d[entries.col])
            jacobian += self._outer(np.broadcast_to(extra, s.shape))
        if grouped is not None:
            left, right = (np.ascontiguousarray(grouped(side)) for side in (s, d))
            jacobian += left.transpose(0, 2, 1) @ (self.precision.between @ right)
        return jacobian

    @property
    def workspace(self) -> int:
        """How many numbers `jacobian` holds at once for one replicate."""
        coupled = 0 if self.precision is None else self.precision.direct.nnz
        return max(self.matrix.shape[1] ** 2, self.matrix.shape[0], coupled)

    @cached_property
    def _coupling(self) -> tuple[sparse.coo_array, RowProducts, RowProducts | None]:
        """Return the precision's sparse entries, and the products of the design with both parts."""
        assert self.precision is not None
        matrix, entries = self.matrix, sparse.coo_array(self.precision.direct)
        pairs = RowProducts(
            matrix[entries.row].multiply(entries.data[:, None]), matrix[entries.col]
        )
        groups = self.precision.groups
        return entries, pairs, None if groups is None else RowProducts(groups.T, matrix)


@dataclass(frozen=True, eq=False)
class Varying:
    """A design for each replicate, rows by columns by replicates, as a recursive formula has.

    `build` gives the designs of some replicates, so that a whole batch's are never held at once.
    `workspace` is the size of one.
    """

    build: Callable[[Array], Array]
    replicates: Array
    workspace: int
    precision: Operator | None

    @cached_property
    def matrices(self) -> Array:
        return self.build(self.replicates)

    def take(self, replicates: Array | slice) -> Varying:
        if "matrices" not in vars(self):
            return replace(self, replicates=self.replicates[replicates])
        built, places = self.matrices, np.arange(len(self.replicates))
        return replace(self, build=lambda at: built[..., at], replicates=places[replicates])

    def times(self, coefficients: Array) -> Array:
        return np.einsum("ikb,kb->ib", self.matrices, coefficients)

    def transposed_times(self, values: Array) -> Array:
        return np.einsum("ikb,ib->kb", self.matrices, values)

    def jacobian(self, s: Array, d: Array, extra: Array | float) -> Array:
        right = self.matrices * d[:, None]
        if self.precision is not None:
            right = (self.precision @ right.reshape(len(right), -1)).reshape(right.shape)
        right = right * s[:, None] + self.matrices * np.broadcast_to(extra, s.shape)[:, None]
        return self.matrices.transpose(2, 1, 0) @ right.transpose(2, 0, 1)
