"""Drawing what claims pay: at each delay a Poisson number of payments, with gamma sizes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array
from glmreserve.models.counts import variates
from glmreserve.regression.laws import poisson

# Payments are drawn one by one where a cell is expected to make fewer than this.
_RARE = 0.15
# A raised rate can give counts too large for NumPy's binomial, which takes 64-bit integers.
_MOST_TRIALS = 2.0**53


class PaymentLaw(NamedTuple):
    """The rate of payments for each claim, and their gamma law, by kind and replicate.

    Where a repair has raised the rate, only the share `counted` of them enters their number.
    """

    rate: Array
    shape: Array
    unit: Array
    counted: Array


class Routes(NamedTuple):
    """For each pair of a cell with claims and a delay: that row, the law's, and the target's."""

    row: Array
    kind: Array
    lands: Array
    delay: Array

    def only(self, chosen: Array) -> Routes:
        return Routes(*(own[chosen] for own in self))


class Ledger:
    """The amounts of payments in some cells, cells by replicates, and their numbers if wanted."""

    def __init__(
        self, held: Array, cells: int, size: int, rng: np.random.Generator, *, counting: bool
    ) -> None:
        self.amount = np.zeros((cells, size))
        self.number = np.zeros((cells, size)) if counting else None
        self._held = held
        self._size = size
        self._rng = rng

    def pay_by_delay(self, law: PaymentLaw, routes: Routes) -> None:
        """Enter the payments that the claims held make along some routes."""
        for delay in np.unique(routes.delay):
            row, kind, lands, _ = routes.only(routes.delay == delay)
            rate = self._held[row] * law.rate[kind]
            made = poisson(np.broadcast_to(rate, (len(row), self._size)), self._rng)
            if self.number is not None:
                self.number[lands] += self._thinned(made, law.counted[kind])
            # A sum of n gammas with one unit is gamma, with n times the shape.
            self.amount[lands] += self._rng.standard_gamma(made * law.shape[kind]) * law.unit[kind]

    def pay_in_bulk(self, law: PaymentLaw, routes: Routes) -> None:
        """Draw the same law at less cost."""
        highest, mean_rate = self._held.max(axis=1)[routes.row], law.rate.mean(axis=1)[routes.kind]
        is_rare = highest * mean_rate < _RARE
        self._pay_one_by_one(law, routes.only(is_rare), highest[is_rare])
        typical = self._held.mean(axis=1)[routes.row] * mean_rate * ~is_rare
        for piece in variates.pieces(typical, self._size):
            row, kind, lands, _ = routes.only(piece)
            made = variates.poisson_piece(self._held[row] * law.rate[kind], self._size, self._rng)
            paid = variates.gamma(made * law.shape[kind], self._rng)
            paid *= law.unit[kind]
            variates.add_rows(self.amount, lands, paid)
            if self.number is not None:
                variates.add_rows(self.number, lands, self._thinned(made, law.counted[kind]))

    def _pay_one_by_one(self, law: PaymentLaw, routes: Routes, highest: Array) -> None:
        """Draw payments as if each cell held its `highest` number of claims, and thin them."""
        rng, size = self._rng, self._size
        by_kind = np.argsort(routes.kind, kind="stable")
        routes, highest = routes.only(by_kind), highest[by_kind]
        # All the claims of one kind make a Poisson number, and each falls to one of them at random.
        claims = np.bincount(routes.kind, highest, len(law.rate))
        made = variates.poisson(claims[:, None] * law.rate, size, rng)
        kind, replicate = variates.listed(made)
        claim = (claims.cumsum() - claims)[kind] + claims[kind] * rng.random(len(kind))
        starts = highest.cumsum() - highest
        route = np.searchsorted(starts, claim, side="right") - 1
        is_held = claim - starts[route] < _at(self._held, routes.row[route], replicate)
        (kept,) = is_held.nonzero()
        route, replicate, kind = route[kept], replicate[kept], kind[kept]
        paid = variates.gamma(_at(law.shape, kind, replicate), rng) * _at(law.unit, kind, replicate)
        places = routes.lands[route] * size + replicate
        np.add.at(self.amount.reshape(-1), places, paid)
        if self.number is not None:
            counted = self._thinned(np.ones(len(kind)), _at(law.counted, kind, replicate))
            np.add.at(self.number.reshape(-1), places, counted)

    def _thinned(self, made: Array, share: Array) -> Array:
        """Keep each payment with a chance, which leaves a Poisson number at the lower rate."""
        if (share >= 1).all():
            return made
        share = np.broadcast_to(share, made.shape)
        raised = (share < 1) & (made > 0)
        trials = np.minimum(made[raised], _MOST_TRIALS)
        kept = made.copy()
        chance = np.minimum(share[raised] * made[raised] / trials, 1)
        kept[raised] = self._rng.binomial(trials.astype(np.int64), chance)
        return kept


def _at(values: Array, row: Array, replicate: Array) -> Array:
    """Look up an array that has one column, or one for each replicate."""
    width = values.shape[1]
    return values.take(row if width == 1 else row * width + replicate)
