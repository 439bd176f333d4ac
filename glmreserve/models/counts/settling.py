"""Drawing when claims are settled: each once, after a multinomial delay."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells
from glmreserve.models.counts import variates
from glmreserve.models.counts.delays import Claims

# Where fewer claims than this are waiting in a cell, each is given its own delay.
_FEW = 3.0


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
    later = _from_each(probability)
    hazard = _share(probability, later)
    lands = claims.places(target, len(probability) - 1)
    inside = lands < len(target)
    matters = np.logical_or.accumulate(inside[::-1])[::-1]
    first = inside.argmax(axis=0)
    waiting = _waiting(claims.number, _share(later, later[0]), first, size, rng)

    # The last row is for claims that land outside the target.
    settled = np.zeros((len(target) + 1, size))
    typical = waiting.mean(axis=1)
    # The delay from which a cell's few remaining claims are followed one by one.
    singled_at = np.full(len(waiting), -1)
    for delay in range(len(probability)):
        active = (first <= delay) & matters[delay] & (singled_at < 0)
        singled_at[active & (typical < _FEW)] = delay
        expected = typical * hazard[delay].mean() * (active & (singled_at < 0))
        for rows in variates.pieces(expected, size):
            now = variates.binomial_piece(waiting[rows], hazard[delay], rng)
            waiting[rows] -= now
            variates.add_rows(settled, lands[delay, rows], now)
        typical -= expected
    (few,) = (singled_at >= 0).nonzero()
    row, replicate, delays = _one_by_one(waiting[few], singled_at[few], later, rng)
    np.add.at(settled.reshape(-1), lands[delays, few[row]] * size + replicate, 1.0)
    return settled[:-1]


def _waiting(
    number: Array, surviving: Array, first: Array, size: int, rng: np.random.Generator
) -> Array:
    """Return the claims of each cell that are not settled before its `first` delay."""
    if number.min(initial=0) < 0 or (number != np.floor(number)).any():
        number = _whole(number, size, rng)
    waiting = np.array(np.broadcast_to(number, (len(number), size)))
    typical = number.mean(axis=1) * surviving.mean(axis=1)[first]
    waiting[typical == 0] = 0
    for rows in variates.pieces(typical * (first > 0), size):
        waiting[rows] = variates.binomial_piece(waiting[rows], surviving[first[rows]], rng)
    return waiting


def _one_by_one(
    waiting: Array, since: Array, later: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return each claim's row, replicate and delay, given that this is at least its row's `since`.

    `later` is the chance of each delay or a longer one.
    """
    row, replicate = variates.listed(waiting)
    column = replicate if later.shape[1] > 1 else 0
    level = rng.random(len(row)) * later[since[row], column]
    delay = np.zeros(len(row), dtype=np.int16)
    for reached in later[1:]:
        delay += level < reached[column]
    return row, replicate, delay


def _whole(number: Array, size: int, rng: np.random.Generator) -> Array:
    """Round numbers of claims up or down at random, which keeps their means."""
    return np.floor(np.maximum(number, 0) + rng.random((len(number), size)))


def _from_each(probability: Array) -> Array:
    return probability[::-1].cumsum(axis=0)[::-1]


def _share(part: Array, whole: Array) -> Array:
    return np.nan_to_num(np.clip(divide(part, whole), 0, 1))
