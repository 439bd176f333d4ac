"""The arithmetic of the methods on a pattern.

Every array is origin by replicate, and a length of 1 broadcasts. `developed` is the share of the
value at the last age, and `tail` the factor from there to ultimate. A level is what the pattern
multiplies, so it lies at the last age too.
"""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, divide


def chain_ladder(to_date: Array, developed: Array) -> Array:
    """Return C / q, or 0 where nothing should have developed yet."""
    return divide(to_date, developed)


def benktander(prior: Array, to_date: Array, developed: Array, tail: Array, rounds: int) -> Array:
    """Return the level of the last round. One round is Bornhuetter-Ferguson."""
    level = prior / tail
    undeveloped = 1 - developed / tail
    for _ in range(rounds - 1):
        # U[k] = C + (1 - q) U[k-1]
        level = to_date / tail + undeveloped * level
    return level


def expected_loss(prior: Array, latest: Array, developed: Array, tail: Array) -> Array:
    """Return the level at which what is left of the pattern pays U - C."""
    return divide(prior - latest, tail - developed)


def cape_cod(to_date: Array, used: Array, trend: Array, on_level: Array, weights: Array) -> Array:
    """Return each origin's loss ratio at the last age, in its own money and at its own rates.

    `used` is q E. `weights` is origin by origin, or one row for all.
    """
    # ratio[i] = (O[i] / T[i]) sum_k w[i, k] T[k] C[k] / sum_k w[i, k] O[k] q[k] E[k]
    claims = weights @ (trend * to_date * (used != 0))
    return on_level / trend * divide(claims, weights @ (on_level * used))


def decay_weights(origins: int, decay: float) -> Array:
    """Return decay ^ |i - k|."""
    places = np.arange(origins)
    return decay ** np.abs(places[:, None] - places)
