"""Poisson and binomial counts for a whole batch, with the laws of NumPy's at less cost.

A count of large variance is the quantile of a normal value z. A series in z gives that at once,
unless the result lies so near a whole number that the distribution function must decide.

Giles (2016), Algorithm 955: approximation of the inverse Poisson cumulative distribution
function, ACM Transactions on Mathematical Software 42, has the idea.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from glmreserve.arrays import Array
from glmreserve.contract.noise import OWN_LAW, Noise
from glmreserve.regression import laws

_LEAST_BATCH = 256
_LEAST_VARIANCE = 8.0
# Past this, rounding would move the series by more than its own error.
_MOST_VARIANCE = 1e9
_MOST_TABLED = 100.0
_PIECE = 2**14


def in_bulk(noise: Noise) -> bool:
    """Whether to draw by these routines. A small batch gains little, and keeps its seeded draws."""
    return noise.law == OWN_LAW and noise.size >= _LEAST_BATCH


def poisson(rate: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw Poisson counts as floats, rows by replicates. The rates have one column, or one each."""
    typical, highest = rate.mean(axis=1), rate.max(axis=1)
    tabled = (typical > 0) & (typical < _MOST_TABLED) & (rate.shape[1] == 1)
    wide = ~tabled & (typical >= _LEAST_VARIANCE) & (highest <= _MOST_VARIANCE)
    other = ~(tabled | wide | (highest == 0))
    counts = np.zeros((len(rate), size))
    counts[tabled] = _shuffled_poisson(rate[tabled, :1], size, rng)
    rate = np.broadcast_to(rate, counts.shape)
    counts[other] = laws.poisson(rate[other], rng)
    normal = laws.normals(int(wide.sum()) * size, rng)
    counts[wide] = poisson_quantile(rate[wide].ravel(), normal).reshape(-1, size)
    return counts


def _shuffled_poisson(rate: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw how often each count occurs among the replicates, and then their order."""
    highest = rate.max(initial=0)
    # What lies beyond the table has a probability below rounding.
    k = np.arange(np.ceil(highest + 9 * np.sqrt(highest) + 20))
    mass = np.exp(k * np.log(rate) - rate - special.gammaln(k + 1))
    often = rng.multinomial(size, mass / mass.sum(axis=1, keepdims=True))
    ordered = np.repeat(np.tile(k, len(rate)), often.ravel()).reshape(-1, size)
    return rng.permuted(ordered, axis=1, out=ordered)


def binomial(trials: Array, chance: Array, rng: np.random.Generator) -> Array:
    """Draw binomial counts for two flat arrays of floats."""
    variance = trials * chance * (1 - chance)
    is_wide = (variance >= _LEAST_VARIANCE) & (variance <= _MOST_VARIANCE)
    wide, other = np.flatnonzero(is_wide), np.flatnonzero(~is_wide)
    counts = np.empty(len(trials))
    counts[other] = rng.binomial(trials[other].astype(np.int64), chance[other])
    counts[wide] = binomial_quantile(trials[wide], chance[wide], laws.normals(len(wide), rng))
    return counts


def poisson_quantile(rate: Array, z: Array) -> Array:
    return _quantile(rate, 0.0, z, lambda k, at: special.pdtr(k, rate[at]))


def binomial_quantile(trials: Array, chance: Array, z: Array) -> Array:
    def at_most(k: Array, at: Array) -> Array:
        failures = trials[at] - k
        return np.where(failures > 0, special.betainc(failures, k + 1, 1 - chance[at]), 1.0)

    return _quantile(trials * chance, chance, z, at_most)


@np.errstate(all="ignore")
def _quantile(
    mean: Array, p: Array | float, z: Array, at_most: Callable[[Array, Array], Array]
) -> Array:
    counts, sure = np.empty(len(z)), np.empty(len(z), dtype=bool)
    for first in range(0, len(z), _PIECE):
        piece = slice(first, first + _PIECE)
        own = p if isinstance(p, float) else p[piece]
        counts[piece], sure[piece] = _series(mean[piece], own, z[piece])
    doubtful = np.flatnonzero(~sure)
    highest = np.ceil(2 * mean[doubtful] + 10)
    counts[doubtful] = np.clip(np.nan_to_num(counts[doubtful]), 0, highest)
    level = special.ndtr(np.clip(z[doubtful], -8, 8))
    # The quantile is the least k with P(X <= k) >= level.
    at, wanted = doubtful, level
    while len(at):
        low = at_most(counts[at], at) < wanted
        at, wanted = at[low], wanted[low]
        counts[at] += 1
    at, wanted = doubtful, level
    while len(at):
        high = (counts[at] > 0) & (at_most(counts[at] - 1, at) >= wanted)
        at, wanted = at[high], wanted[high]
        counts[at] -= 1
    return counts


def _series(mean: Array, p: Array | float, z: Array) -> tuple[Array, Array]:
    """Return the whole part of the quantile's series, and whether its error cannot change that.

    x = mean + s z + (2 + 2p + (q - p) z^2) / 6 + z (14 pq - 2 - (1 + 2 pq) z^2) / (72 s), where
    q = 1 - p and s^2 = mean q. A Poisson count has p = 0. The bound on the error fails far out
    in the tail of a small count.
    """
    q, zz = 1 - p, z * z
    variance, pq = mean * q, p * q
    sd = np.sqrt(variance)
    x = mean + sd * z + (2 + 2 * p + (q - p) * zz) / 6
    x += z * (14 * pq - 2 - (1 + 2 * pq) * zz) / (72 * sd)
    error = (4 + zz * (2 + zz)) / (160 * variance) + 1e-6
    whole = np.floor(x - error)
    return whole, (x + error < whole + 1) & (zz < 0.8 * variance)
