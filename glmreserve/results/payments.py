"""A part's payments, as a linear function of the increments that its method draws."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, Sparse, divide
from glmreserve.contract.method import Method
from glmreserve.contract.schedule import due_months
from glmreserve.contract.state import Flows
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError


class Linear(NamedTuple):
    """A constant column, plus a matrix times the increments of each of some parts."""

    constant: Array
    terms: Mapping[str, Sparse]

    def __call__(self, flows: Flows) -> Array:
        return sum((matrix @ flows[name] for name, matrix in self.terms.items()), self.constant)

    def summed(self, weights: Sparse) -> Linear:
        """Return weighted sums of the rows, without ever forming the rows."""
        terms = {name: weights @ matrix for name, matrix in self.terms.items()}
        return Linear(weights @ self.constant, terms)

    def plus(self, other: Linear | Array) -> Linear:
        if not isinstance(other, Linear):
            return Linear(self.constant + other, self.terms)
        terms = dict(self.terms)
        for name, matrix in other.terms.items():
            terms[name] = terms[name] + matrix if name in terms else matrix
        return Linear(self.constant + other.constant, terms)


class Payments(NamedTuple):
    """The cells in which a part is paid, and what each origin owes at the valuation itself."""

    cells: Cells
    due: Array
    """The month that ends each cell's period of payment."""
    amounts: Linear
    at_once: Array


def increments_of(method: Method, part: str) -> Payments:
    """Return a part's own increments, with a curve's tail spread over its periods."""
    cells = method.schedule.cells
    basis = method.parts[part]
    amounts = Linear(np.zeros((len(cells), 1)), {part: method.schedule.spread})
    opening = np.broadcast_to(basis.opening, basis.latest.shape)[:, 0]
    return Payments(cells, due_months(cells, method.triangle.end), amounts, opening)


def payments_of(method: Method, part: str) -> Payments:
    """Return a part's payments: its own increments, unless it is paid like another part."""
    own = increments_of(method, part)
    if part not in method.paid_like:
        return own
    from scipy import sparse

    guide = method.paid_like[part]
    if guide not in method.parts or guide in method.paid_like:
        raise ModelError(f"Part {part!r} is paid like {guide!r}, which is not a part of payments.")
    pattern = np.maximum(method.schedule.spread @ method.forecast[guide][:, 0], 0)
    cells, sharing = shared_by(pattern, own.cells, method)
    padding = sparse.csr_array((len(cells) - len(own.cells), len(method.future)))
    guided = sparse.csr_array(sparse.vstack([method.schedule.spread, padding]))
    # payment = the guide's payment + share * (this part's reserve - the guide's), in each origin
    of_reserve = sharing @ method.future.by_origin
    terms = {part: of_reserve, guide: guided - of_reserve}
    amounts = Linear(sharing @ own.at_once[:, None], terms)
    due = due_months(cells, method.triangle.end)
    return Payments(cells, due, amounts, np.zeros(len(own.at_once)))


def shared_by(pattern: Array, cells: Cells, method: Method) -> tuple[Cells, Sparse]:
    """Return cells, and the matrix that shares each origin's amount among them by a pattern.

    An origin that expects no payment settles in its next cell, which may have to be added.
    """
    following = method.triangle.last(method.model.value) + 1
    idle = np.flatnonzero(cells.by_origin @ pattern == 0)
    place = Cells(cells.grid, idle, following[idle]).among(cells)
    added = idle[place < 0]
    pattern = np.r_[pattern, np.ones(len(added))]
    pattern[place[place >= 0]] = 1.0
    cells = cells + Cells(cells.grid, added, following[added])
    shares = divide(pattern, (cells.by_origin @ pattern)[cells.origin])
    return cells, cells.by_origin.multiply(shares).T.tocsr()
