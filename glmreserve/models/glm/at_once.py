"""The quasi-Poisson chain ladder on many segments. The last axis is the segment."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, divide, products_from, with_total
from glmreserve.contract.stack import Solved


class Ladders(NamedTuple):
    """Each segment's chain ladder, with its residual degrees of freedom.

    It is `regular` if some of those are left, no mean is negative and no origin is empty.
    """

    pattern: Array
    level: Array
    increments: Array
    df: Array
    regular: Array


def ladders(values: Array, last: Array) -> Ladders | None:
    """Solve the two-way model from its margins, or return None if some cell is missing."""
    known = np.arange(values.shape[1]) <= last[:, None]
    if np.isnan(values[known]).any():
        return None
    increments = np.where(known[..., None], np.diff(values, axis=1, prepend=0.0), 0.0)
    starts = np.where(known[:, 1:, None], values[:, :-1], 0.0).sum(axis=0)
    sums, sizes = increments.sum(axis=0), np.abs(increments).sum(axis=0)
    developed = products_from(divide(starts, starts + sums[1:], 1.0))
    latest = values[np.arange(len(last)), last]
    least = 1e-9 * sizes.sum(axis=0)
    regular = ((sums > least) | (sizes == 0)).all(axis=0)
    regular &= (starts > least).all(axis=0) & (latest > least).all(axis=0)
    is_live = sizes > 0
    pattern = np.diff(developed, axis=0, prepend=0.0) * is_live
    df = (known.sum(axis=0) - 1) @ is_live - len(last) + 1
    return Ladders(pattern, divide(latest, developed[last]), increments, df, regular & (df > 0))


def solve_segments(values: Array, last: Array) -> Solved | None:
    """Return the reserves, with the process variance phi R and the delta method's g' V g."""
    if (found := ladders(values, last)) is None:
        return None
    known = (np.arange(values.shape[1]) <= last[:, None])[..., None]
    means = np.where(found.regular, found.level[:, None] * found.pattern, 1.0)
    past, future = means * known, means * ~known
    is_live = past.any(axis=0)
    pearson = divide((found.increments - past) ** 2, past).sum(axis=(0, 1))
    scale = divide(pearson, 1.0 * found.df)
    settled = found.regular & (pearson > 1e-12 * past.sum(axis=(0, 1)))

    # The origins' effects are eliminated: with their information r, the ages' is
    # S = diag(c) - M' M / r, and a reserve with gradient (R, f) has the variance
    # phi (R^2 / r + h' S^-1 h), where h = f - M' R / r. The first age is the base.
    by_origin, reserve = past.sum(axis=1), future.sum(axis=1)
    shares = (past / by_origin[:, None])[:, 1:].transpose(2, 0, 1)
    information = -past[:, 1:].transpose(2, 1, 0) @ shares
    diagonal = np.arange(information.shape[1])
    information[:, diagonal, diagonal] += (past.sum(axis=0) + ~is_live)[1:].T
    gradients = with_total(future[:, 1:] - reserve[:, None] * shares.transpose(1, 2, 0))
    gradients = gradients.transpose(2, 1, 0)
    of_ages = (gradients * np.linalg.solve(information, gradients)).sum(axis=1).T
    parameter = scale * (with_total(reserve**2 / by_origin) + of_ages)
    return Solved(reserve, settled, scale * with_total(reserve), parameter)
