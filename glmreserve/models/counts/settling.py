"""Drawing when claims are paid: settled once after a multinomial delay, or at a Poisson rate."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.contract.noise import Noise
from glmreserve.data.grid import Cells
from glmreserve.models.counts import variates
from glmreserve.models.counts.delays import Claims


def settled_by_delay(
    claims: Claims, target: Cells, probability: Array, size: int, rng: np.random.Generator
) -> Array:
    """Let a binomial share of the waiting claims go at each delay."""
    waiting = _whole(claims.number, size, rng).astype(np.int64)
    hazard = _share(probability, _from_each(probability))
    settled = np.zeros((len(target), size))
    for delay, rows, lands in claims.landings(target, len(probability) - 1):
        if probability[delay].any():
            now = rng.binomial(waiting, hazard[delay])
            waiting -= now
            settled[lands] += now[rows]
    return settled


def settled_in_bulk(
    claims: Claims, target: Cells, probability: Array, size: int, rng: np.random.Generator
) -> Array:
    """Draw the same law, following only the claims that can still be settled in the target."""
    number = claims.number
    if number.min(initial=0) < 0 or (number != np.floor(number)).any():
        number = _whole(number, size, rng)
    number = np.broadcast_to(number, (len(number), size))
    later = _from_each(probability)
    hazard = np.broadcast_to(_share(probability, later), (len(probability), size))
    surviving = np.broadcast_to(_share(later, later[0]), hazard.shape)
    # By delay and cell of reporting, where a claim lands; the last row is for anywhere else.
    lands = np.full((len(probability) + 1, len(number)), len(target))
    for delay, rows, places in claims.landings(target, len(probability) - 1):
        lands[delay, rows] = places
    inside = lands < len(target)
    first = np.where(inside.any(axis=0), inside.argmax(axis=0), -1)
    matters = np.logical_or.accumulate(inside[::-1])[::-1]

    settled = np.zeros((len(target) + 1) * size)
    row = replicate = np.zeros(0, dtype=np.intp)
    waiting = np.zeros(0)
    for delay in range(len(probability)):
        if not later[delay].any():
            break
        if len(joining := np.flatnonzero(first == delay)):
            new = number[joining].ravel()
            its_replicate = np.tile(np.arange(size), len(joining))
            if delay:
                # One draw takes out all that were settled at earlier delays.
                new = variates.binomial(new, surviving[delay][its_replicate], rng)
            row = np.concatenate([row, np.repeat(joining, size)])
            replicate = np.concatenate([replicate, its_replicate])
            waiting = np.concatenate([waiting, new])
        kept = np.flatnonzero((waiting > 0) & matters[delay][row])
        row, replicate, waiting = row[kept], replicate[kept], waiting[kept]
        now = variates.binomial(waiting, hazard[delay][replicate], rng)
        waiting -= now
        np.add.at(settled, (lands[delay] * size)[row] + replicate, now)
    return settled.reshape(-1, size)[:-1]


class Listing:
    """Whole numbers of claims, rows by replicates, with an entry for each claim."""

    def __init__(self, number: Array) -> None:
        whole = number.T.astype(np.intp)
        self._rows = np.repeat(np.tile(np.arange(len(number)), len(whole)), whole.ravel())
        self._count = whole.sum(axis=1)
        self._start = self._count.cumsum() - self._count

    def payers(self, rate: Array, noise: Noise) -> tuple[Array, Array]:
        """Return the row and the replicate of each payment that the claims make at one rate.

        Together they make a Poisson number, and each payment falls to one of them at random.
        """
        assert noise.rng is not None
        count, start = (np.broadcast_to(own, noise.size) for own in (self._count, self._start))
        replicate = np.repeat(np.arange(noise.size), noise.rng.poisson(count * rate))
        chosen = (noise.rng.random(len(replicate)) * count[replicate]).astype(np.intp)
        return self._rows[start[replicate] + chosen], replicate


def _whole(number: Array, size: int, rng: np.random.Generator) -> Array:
    """Round numbers of claims up or down at random, which keeps their means."""
    return np.floor(np.maximum(number, 0) + rng.random((len(number), size)))


def _from_each(probability: Array) -> Array:
    return probability[::-1].cumsum(axis=0)[::-1]


def _share(part: Array, whole: Array) -> Array:
    return np.nan_to_num(np.clip(divide(part, whole), 0, 1))
