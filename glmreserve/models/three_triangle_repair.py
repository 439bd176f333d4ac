"""Making the three-triangle model's delay estimates admissible without changing a forecast.

By delay: pi is payments per claim, w the amount per claim, and v the squared amount per claim.
"""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, divide


def repaired_rates(pi: Array) -> Array:
    """Flip each negative rate, at the cost of the nearest earlier one that can spare it."""
    repaired = np.abs(pi)
    for delay in range(1, len(pi)):
        owed = 2 * np.maximum(-pi[delay], 0)
        for earlier in range(delay - 1, -1, -1):
            if not owed.any():
                break
            paid = owed * ((pi[earlier] > 0) & (repaired[earlier] - owed >= pi[earlier] / 2))
            repaired[earlier] -= paid
            owed = owed - paid
    return repaired


def repaired_squares(v: Array, w: Array) -> Array:
    """Give a v of zero or less the v / |w| of the nearest earlier sound delay; NaN if none is."""
    repaired, ratio = np.zeros_like(v), np.full(v.shape[1], np.nan)
    for delay in range(len(v)):
        ratio = np.where(
            (v[delay] > 0) & (w[delay] != 0), divide(v[delay], np.abs(w[delay])), ratio
        )
        repaired[delay] = np.where(w[delay] == 0, 0.0, np.abs(w[delay]) * ratio)
    return repaired


def payment_law(pi: Array, w: Array, v: Array) -> tuple[Array, Array, Array]:
    """Return the rate, mean size and squared coefficient of variation that give w and v.

    Where the second moment is below the squared mean, the rate rises and sizes are constant.
    """
    rate = np.maximum(pi, divide(w**2, v))
    return rate, divide(w, rate), np.maximum(divide(v * rate, w**2) - 1, 1e-12)
