"""Making the three-triangle model's delay estimates admissible without changing a forecast.

By delay: pi is payments per claim, w the amount per claim, and v the squared amount per claim.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.errors import Notes, listed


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


def note_repairs(
    found: Mapping[str, Array], devs: pd.Index | None, longest: int, notes: Notes
) -> str | None:
    """Note the fit's repairs, and return why it has no variance if that is so.

    `devs` are the labels of the reporting delays, or None if sizes go by the payment delay.
    """
    by_payment = devs is None
    unknown_variance = None
    mean, square = ("w", "v") if by_payment else ("size", "square")
    axis, labels = ("delay", np.arange(len(found["w"]))) if devs is None else ("dev", devs)
    if (negative := found["raw pi"][: longest + 1] < 0).any():
        notes.add(
            f"The payment rate is negative at delay {listed(np.flatnonzero(negative))}; it is "
            "flipped, and an earlier delay makes up the difference."
        )
    if (negative := found[mean] < 0).any():
        notes.add(
            f"The mean amount is negative at {axis} {listed(labels[negative])}, and "
            "kept as recoveries."
        )
    if (unknown := np.isnan(found[square])).any():
        unknown_variance = (
            f"The variance of payments cannot be estimated at {axis} "
            f"{listed(labels[unknown])}: "
            "the amounts vary less than their counts alone would make them."
        )
        notes.warn(unknown_variance)
    elif (low := (found["raw square"] <= 0) & (found[mean] != 0)).any():
        notes.add(
            f"The second moment is not positive at {axis} {listed(labels[low])}; it is scaled "
            "from the nearest earlier one."
        )
    if not by_payment and (empty := found["count pattern"] == 0).any():
        notes.warn(
            f"No claim is reported at dev {listed(labels[empty])}, so a size by "
            "reporting delay "
            "is undefined there, and what the paid pattern assigns to it is not forecast."
        )
    return unknown_variance
