"""Mack's recursion for the prediction error. The last axis of every array is the segment."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, products_from, with_total


class Steps(NamedTuple):
    """Each step's factor, its sigma^2, and the variance of its estimate."""

    factor: Array
    sigma2: Array
    doubt: Array


class Errors(NamedTuple):
    """Variances by origin and in total, and each step's part of the total's."""

    process: Array
    parameter: Array
    by_step: Array


def mack_errors(latest: Array, last: Array, steps: Steps, power: int, *, exact: bool) -> Errors:
    paid = latest.copy()
    process, parameter = np.zeros(paid.shape), np.zeros((len(paid) + 1, paid.shape[1]))
    by_step = np.zeros(steps.factor.shape)
    for j, (factor, sigma2, doubt) in enumerate(zip(*steps)):
        is_open = (last <= j)[:, None]
        # Mack (1999): Var C[j+1] = f^2 Var C[j] + sigma^2 C[j], and likewise with C[j]^2 Var f.
        noise = is_open * sigma2 * np.abs(paid) ** power
        error = doubt * with_total(is_open * paid) ** 2
        process = factor**2 * process + noise
        parameter = (factor**2 + exact * doubt) * parameter + error
        by_step[j] = noise.sum(axis=0) + error[-1]
        paid = np.where(is_open, factor * paid, paid)
    return Errors(with_total(process), parameter, by_step * products_from(steps.factor)[1:] ** 2)
