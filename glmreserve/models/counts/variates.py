"""Poisson, binomial and gamma values for a whole batch, at less cost than NumPy's.

They are quickest on pieces that fit the processor's cache, and whose values are alike in size.
Uniforms have 32 bits, and normals and gammas single precision, whose logarithms most processors
take several at a time. No feasible number of replicates could show the difference.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.noise import OWN_LAW, Noise
from glmreserve.models.counts.quantiles import WORDS, by_search, by_series, by_table
from glmreserve.regression import laws

_LEAST_BATCH = 256
# The series is the quicker way from this variance on. Past the largest mean, rounding would move
# it by more than its own error.
_LEAST_VARIANCE = 12.0
_MOST_MEAN = 1e9
_MOST_TABLED = 30.0
_PIECE = 2**15
# Up to this shape, single precision moves a gamma by about 1e-4 of its standard deviation at most.
_MOST_SINGLE_SHAPE = 1e5


def in_bulk(noise: Noise) -> bool:
    """Whether to draw by these routines. A small batch gains little, and keeps its seeded draws."""
    return noise.law == OWN_LAW and noise.size >= _LEAST_BATCH


def pieces(typical: Array, size: int) -> list[Array]:
    """Group rows of `size` values by their typical value. Rows in which that is 0 are left out."""
    rows = np.argsort(typical, kind="stable")
    rows = rows[typical[rows] != 0]
    step = max(_PIECE // size, 1)
    return [rows[first : first + step] for first in range(0, len(rows), step)]


def listed(counts: Array) -> tuple[Array, Array]:
    """Return the row and the replicate of each thing that some counts count."""
    (some,) = (counts.ravel() > 0).nonzero()
    place = np.repeat(some, counts.ravel()[some].astype(np.intp))
    row = place // counts.shape[1]
    return row, place - row * counts.shape[1]


def add_rows(table: Array, places: Array, rows: Array) -> None:
    """Add each row to its place, which others may share. Indexing by an array would copy them."""
    for place, row in zip(places.tolist(), rows):
        own = table[place]
        own += row


def poisson(rate: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw Poisson counts as floats, rows by replicates. The rates have one column, or one each."""
    counts = np.zeros((len(rate), size))
    for rows in pieces(rate.mean(axis=1), size):
        counts[rows] = poisson_piece(rate[rows], size, rng)
    return counts


def poisson_piece(rate: Array, size: int, rng: np.random.Generator) -> Array:
    """Do the same for rows that `pieces` has grouped."""
    if rate.shape[1] == 1 and rate.max() <= _MOST_TABLED:
        return by_table(rate, _words(len(rate) * size, rng).reshape(-1, size))
    mean = np.broadcast_to(rate, (len(rate), size)).ravel()
    return _counts(mean, None, rng, lambda at: laws.poisson(mean[at], rng)).reshape(-1, size)


def binomial_piece(trials: Array, chance: Array, rng: np.random.Generator) -> Array:
    """Draw binomial counts as floats, in the shape of `trials`."""
    is_likely = chance > 0.5
    lesser = np.broadcast_to(np.minimum(chance, 1 - chance), trials.shape).ravel()
    number = trials.ravel()
    counts = _counts(
        number * lesser, lesser, rng, lambda at: rng.binomial(number[at].astype(int), lesser[at])
    ).reshape(trials.shape)
    # Rounding could carry a search one step past the last trial.
    np.minimum(counts, trials, out=counts)
    return np.where(is_likely, trials - counts, counts) if is_likely.any() else counts


def _counts(
    mean: Array, chance: Array | None, rng: np.random.Generator, by_numpy: Callable[[Array], Array]
) -> Array:
    def searched(at: Array | slice) -> Array:
        own = mean[at]
        return by_search(
            own, None if chance is None else chance[at], _uniforms(len(own), rng, np.float64)
        )

    def expanded(at: Array | slice) -> Array:
        own = mean[at]
        return by_series(own, None if chance is None else chance[at], _normals(len(own), rng))

    highest = mean.max()
    if highest < _LEAST_VARIANCE:
        return searched(slice(None)).astype(float)
    is_narrow = (mean if chance is None else mean * (1 - chance)) < _LEAST_VARIANCE
    if highest <= _MOST_MEAN and not is_narrow.any():
        return expanded(slice(None))
    is_wide = ~is_narrow & (mean <= _MOST_MEAN)
    counts = np.empty(len(mean))
    ways = (is_narrow, searched), (is_wide, expanded), (~(is_narrow | is_wide), by_numpy)
    for is_suited, way in ways:
        if len(at := is_suited.nonzero()[0]):
            counts[at] = way(at)
    return counts


def gamma(shape: Array, rng: np.random.Generator) -> Array:
    """Draw standard gammas. A shape of zero gives zero."""
    flat = shape.ravel()
    is_positive = flat != 0
    if len(flat) <= _PIECE and np.count_nonzero(is_positive) > 0.9 * len(flat):
        return _gamma_piece(flat, rng).reshape(shape.shape)
    drawn = np.zeros(len(flat))
    (some,) = is_positive.nonzero()
    for first in range(0, len(some), _PIECE):
        at = some[first : first + _PIECE]
        drawn[at] = _gamma_piece(flat[at], rng)
    return drawn.reshape(shape.shape)


@np.errstate(all="ignore")
def _gamma_piece(shape: Array, rng: np.random.Generator) -> Array:
    """Draw G exp(-E / shape), where E is exponential and the gamma G has a shape greater by 1.

    With d = shape + 2/3 and v = (1 + z / sqrt(9 d))^3, Marsaglia and Tsang accept G = d v if
    z^2 / 2 + d (1 - v + log v) - log u > 0. That margin is itself exponential, so it serves as E.
    """
    single = shape.astype(np.float32)
    d = single + 2 / 3
    z = _normals(len(d), rng)
    root = z / np.sqrt(9 * d)
    root += 1
    v = np.square(root)
    v *= root
    margin = np.log(v, out=root)
    margin += 1 - v
    margin *= d
    margin += 0.5 * np.square(z, out=z)
    margin -= np.log(_uniforms(len(d), rng, np.float32))
    is_accepted = (margin > 0) & (single <= _MOST_SINGLE_SHAPE)
    (rejected,) = (~is_accepted).nonzero()
    margin /= -single
    v *= np.exp(margin, out=margin)
    v *= d
    drawn = v.astype(float)
    drawn[rejected] = rng.standard_gamma(shape[rejected])
    return drawn


def _words(count: int, rng: np.random.Generator) -> Array:
    """Draw whole numbers below 2^32, two from each step of the generator."""
    return rng.integers(2**64, size=(count + 1) // 2, dtype=np.uint64).view(np.uint32)[:count]


def _uniforms(count: int, rng: np.random.Generator, dtype: type[np.floating]) -> Array:
    levels = _words(count, rng).astype(dtype)
    levels += 0.5
    levels *= 1 / WORDS
    return levels


def _normals(count: int, rng: np.random.Generator) -> Array:
    """Draw in single precision, out to 6.7 standard deviations."""
    level, turn = _uniforms(count + count % 2, rng, np.float32).reshape(2, -1)
    return laws.box_muller(level, turn)[:count]
