"""Exact quantiles of binomial counts, for flat arrays. With no chance given, a count is Poisson.

A small count is found by adding up its probabilities. A series in a normal value z gives a large
one at once, unless it lies so near a whole number that the distribution function must decide.

Giles (2016), Algorithm 955: approximation of the inverse Poisson cumulative distribution
function, ACM Transactions on Mathematical Software 42, has the idea.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from glmreserve.arrays import Array

WORDS = 2.0**32
"""How many levels `by_table` tells apart."""
# A count with a mean up to 30 has no chance, above rounding, of being larger than this.
_MOST_STEPS = 100
# The search goes on with the unfinished counts alone, once they are fewer than this share.
_THINNED = 0.2
# Single precision moves the series by less than this many standard deviations.
_ROUNDING = 5e-6


def by_table(rate: Array, words: Array) -> Array:
    """Return the least k with P(X <= k) >= word / WORDS, for a column of Poisson rates."""
    ratios = rate / np.arange(1, _MOST_STEPS)
    at_most = np.hstack([np.exp(-rate), ratios]).cumprod(axis=1).cumsum(axis=1)
    limits = np.minimum(at_most * WORDS, WORDS - 1).astype(np.uint32)
    needed = np.count_nonzero((limits < words.max(axis=1, keepdims=True)).any(axis=0))
    counts = np.zeros(words.shape, dtype=np.uint8)
    for k in range(needed):
        counts += (words > limits[:, k, None]).view(np.uint8)
    return counts.astype(float)


def by_search(mean: Array, chance: Array | None, level: Array) -> Array:
    """Return the least k with P(X <= k) >= level, for means up to 30 and chances up to a half.

    It uses up `level`. P(0) = q^n and
    P(k + 1) = P(k) (n - k) (p / q) / (k + 1), where q = 1 - p and n = mean / p.
    """
    if chance is None:
        return _search(level, np.exp(-mean), mean, None, 0)
    chance = np.maximum(chance, 1e-100)
    other = 1 - chance
    mass = np.log1p(-chance)
    mass /= chance
    mass *= mean
    return _search(level, np.exp(mass, out=mass), mean / other, chance / other, 0)


def _search(level: Array, mass: Array, ratio: Array, odds: Array | None, first: int) -> Array:
    counts = np.zeros(len(level), dtype=np.uint8)
    for k in range(first, _MOST_STEPS):
        if k:
            mass *= ratio
            mass *= 1 / k
            if odds is not None:
                ratio -= odds
        level -= mass
        beyond = level > 0
        unfinished = np.count_nonzero(beyond)
        if not unfinished:
            break
        counts += beyond.view(np.uint8)
        if unfinished + 100 < _THINNED * len(level):
            (at,) = beyond.nonzero()
            own_odds = None if odds is None else odds[at]
            counts[at] += _search(level[at], mass[at], ratio[at], own_odds, k + 1)
            break
    return counts


@np.errstate(all="ignore")
def by_series(mean: Array, chance: Array | None, z: Array) -> Array:
    """Return the least k with P(X <= k) >= Phi(z), for z in single precision."""

    def at_most(k: Array, at: Array) -> Array:
        if chance is None:
            return special.pdtr(k, mean[at])
        failures = np.rint(mean[at] / chance[at]) - k
        return np.where(failures > 0, special.betainc(failures, k + 1, 1 - chance[at]), 1.0)

    counts, near, wild = _series(mean, 0.0 if chance is None else chance.astype(z.dtype), z)
    if len(near):
        counts[near] += at_most(counts[near], near) < special.ndtr(z[near], dtype=float)
    if not len(wild):
        return counts
    counts[wild] = np.fmin(np.fmax(counts[wild], 0), np.ceil(2 * mean[wild] + 10))
    level = special.ndtr(np.clip(z[wild], -8, 8), dtype=float)
    at, wanted = wild, level
    while len(at):
        low = at_most(counts[at], at) < wanted
        at, wanted = at[low], wanted[low]
        counts[at] += 1
    at, wanted = wild, level
    while len(at):
        high = (counts[at] > 0) & (at_most(counts[at] - 1, at) >= wanted)
        at, wanted = at[high], wanted[high]
        counts[at] -= 1
    return counts


def _series(mean: Array, p: Array | float, z: Array) -> tuple[Array, Array, Array]:
    """Return the series' whole part, where it may be one too low, and where it may be anything.

    x = mean + s z + (2 + 2p + (q - p) z^2) / 6 + z (14 pq - 2 - (1 + 2 pq) z^2) / (72 s), where
    q = 1 - p and s^2 = mean q. The bound on its error fails far out in the tail of a small count.
    """
    q, zz = 1 - p, z * z
    variance, pq = mean.astype(z.dtype) * q, p * q
    sd = np.sqrt(variance)
    excess = (sd + (14 * pq - 2 - (1 + 2 * pq) * zz) / (72 * sd)) * z
    excess += (2 + 2 * p + (q - p) * zz) * (1 / 6)
    error = (4 + zz * (2 + zz)) / (160 * variance) + _ROUNDING * sd
    lowest = mean + (excess - error)
    whole = np.floor(lowest)
    is_bounded = (zz + 0.5 < 0.8 * variance) & (error < 0.5)
    is_near = (lowest - whole >= 1 - 2 * error) & is_bounded
    return whole, is_near.nonzero()[0], (~is_bounded).nonzero()[0]
