"""Mack's volume-weighted chain ladder on many segments. The last axis is the segment."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array, divide, products_from
from glmreserve.contract.stack import Solved
from glmreserve.data.grid import Cells
from glmreserve.models.mack_errors import Steps, mack_errors


def solve_segments(
    values: Array, links: Cells, last: Array, last_sigma: str | float, *, exact: bool
) -> Solved:
    """`links` are the cells in which the link ratios end, and `last` each origin's latest age."""
    used = links.mask[:, 1:, None]
    x, y = (np.where(used, own, 0.0) for own in (values[:, :-1], values[:, 1:]))
    size = np.abs(x)
    volume, rows = x.sum(axis=0), (size > 0).sum(axis=0)
    identified = np.abs(volume) > 1e-12 * size.sum(axis=0)
    factor = np.where(identified, divide(y.sum(axis=0), volume), 1.0)

    # sigma^2 = sum (y - f x)^2 / |x| / (n - 1), and Var f = sigma^2 sum |x| / (sum x)^2.
    squares = divide((y - factor * identified * x) ** 2, size)
    scatter = squares.sum(axis=0)
    scatter[scatter <= 1e-20 * divide(y**2, size).sum(axis=0)] = 0.0
    estimated = identified & (rows > 1)
    missing = identified & ~estimated
    sigma2 = divide(scatter, rows - 1.0) * estimated
    no_sigma = missing.any(axis=0) & ~estimated.any(axis=0) & isinstance(last_sigma, str)
    if isinstance(last_sigma, str):
        sigma2 = _macks_rule(sigma2, estimated, missing)
    else:
        sigma2 = np.where(missing, last_sigma**2, sigma2)
    doubt = sigma2 * divide(size.sum(axis=0), volume**2) * identified

    latest = values[np.arange(len(last)), last]
    ages = np.arange(len(factor))[:, None]
    earliest = np.where(latest != 0, last[:, None], len(factor)).min(axis=0)
    unseen = ~identified & (ages >= earliest)
    undefined = (unseen & ((size + np.abs(y)).sum(axis=0) > 0)).any(axis=0)
    failed = undefined | (no_sigma & ~scatter.any(axis=0)) | ~np.nan_to_num(values).any(axis=(0, 1))

    steps = Steps(factor, sigma2, doubt)
    process, parameter, by_step = mack_errors(latest, last, steps, 1, exact=exact)
    is_one_ratio = (squares.max(axis=0) >= 0.9 * scatter) & (sigma2 > 0) & (rows > 2)
    dominated = (is_one_ratio & (by_step > 0.5 * by_step.sum(axis=0))).any(axis=0)
    stuck = ((latest == 0) & (last < len(factor))[:, None]).any(axis=0)
    doubtful = dominated | stuck | unseen.any(axis=0) | (values < 0).any(axis=(0, 1))
    reserve = latest * (products_from(factor)[last] - 1)
    return Solved(reserve, ~(failed | no_sigma), process, parameter, failed, doubtful)


def _macks_rule(sigma2: Array, estimated: Array, missing: Array) -> Array:
    """Fill in each missing sigma^2 from the two before it: min(b^2 / a, a, b)."""
    sigma2 = sigma2.copy()
    first = np.take_along_axis(sigma2, estimated.argmax(axis=0)[None], axis=0)[0]
    earlier, later = np.full((2, sigma2.shape[1]), np.inf)
    for step in range(len(sigma2)):
        least = np.where(later < np.inf, np.minimum(earlier, later), first)
        has_two = (earlier < np.inf) & (earlier > 0)
        ratio = divide(np.where(has_two, later, 0) ** 2, earlier * 1.0)
        filled = np.where(has_two, np.minimum(least, ratio), least)
        sigma2[step] = np.where(missing[step], filled, sigma2[step])
        usable = estimated[step] | missing[step]
        earlier, later = np.where(usable, later, earlier), np.where(usable, sigma2[step], later)
    return sigma2
