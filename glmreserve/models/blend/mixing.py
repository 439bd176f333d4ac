"""Weighted means, with the process error of one member at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, divide


class Part(NamedTuple):
    """What one member gives some amounts: its weights, their expectations and a draw of them."""

    weights: Array
    expected: Array
    drawn: Array


def mixed(parts: list[Part], choice: Array | None) -> Array:
    """Return the weighted mean, plus the errors of the member that each replicate's choice picks.

    There is only one future. An average of the members' futures would be calmer than any of them,
    so a uniform `choice` picks one, with its weight as the probability.
    """
    total = np.sum([part.weights for part in parts], axis=0)
    amounts, below = np.zeros((len(total), 1)), np.zeros(total.shape)
    for weights, expected, drawn in parts:
        share = divide(weights, total)
        amounts = amounts + share * expected
        if choice is not None:
            is_picked = (below <= choice) & (choice < below + share)
            amounts = amounts + is_picked * (drawn - expected)
        below = below + share
    return amounts
