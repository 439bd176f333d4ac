"""How surprising each subset of cells is, with one false-alarm rate for the whole triangle.

Each statistic is set against its largest value in triangles simulated from the fit and refitted
to first order. Most of the rate goes to studentised residuals, whose law does not depend on the
sigmas. Late columns have too few rows for those, so the rest goes to residuals scaled by the
larger of their own sigma and the two before, simulated as if all sigmas were equal: that is
conservative wherever sigma falls with age.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from glmreserve.arrays import Array, divide, summing
from glmreserve.regression import laws
from glmreserve.regression.sample import Sample

_SIMULATIONS = 2000
_BORROWED_SHARE = 0.2


def surprise(
    samples: Sequence[Sample],
    subset: Array,
    count: int,
    law: str,
    rng: np.random.Generator,
    *,
    cells: bool,
) -> tuple[Array, Array]:
    """Return each subset's score and adjusted p-value. `subset` numbers the samples' rows."""
    own, borrowed = (np.vstack(scores) for scores in zip(*(_scores(s, law, rng) for s in samples)))
    members = summing(subset, count)

    def largest(scores: Array) -> Array:
        table = np.zeros((count, scores.shape[1]))
        np.maximum.at(table, subset, np.abs(scores))
        return table

    if cells:
        tests = [largest(own)]
    else:
        size = np.sqrt(members @ own[:, 1:].var(axis=1))[:, None]
        shift = members @ own
        # A shift that the model's own parameters absorb cannot be seen.
        visible = shift[:, 1:].std(axis=1, keepdims=True) > 0.3 * size
        tests = [np.abs(_standardised(shift)) * visible, _standardised(members @ own**2)]
    shares = [1 / len(tests)] * len(tests)
    if borrowed.any():
        shares = [share * (1 - _BORROWED_SHARE) for share in shares] + [_BORROWED_SHARE]
        tests.append(largest(borrowed))
    p = np.ones(count)
    for test, share in zip(tests, shares):
        exceeded = (test[:, 1:].max(axis=0) >= test[:, :1]).sum(axis=1)
        p = np.minimum(p, (exceeded + 1) / (_SIMULATIONS + 1) / share)
    return np.max([test[:, 0] for test in tests], axis=0), p


def _standardised(values: Array) -> Array:
    null = values[:, 1:]
    return divide(values - null.mean(axis=1, keepdims=True), null.std(axis=1, keepdims=True))


def _scores(sample: Sample, law: str, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return both kinds of normal score, for the observed residuals and then for simulated ones."""
    mean, sd = (
        np.broadcast_to(sample.mean[:, None], (len(sample), _SIMULATIONS)),
        sample.sd[:, None],
    )
    law = "normal" if sample.transform else law
    errors = divide(laws.draw(law, mean, sd**2, rng, sample.power) - mean, sd)
    observed = sample.plain_residuals * np.sqrt(sample.scale if sample.groups is not None else 1.0)
    simulated = sample.residuals_of(errors)
    if sample.family is not None:
        # A refit moves the mean, and with it the variance by which a residual is scaled.
        moved = np.maximum(np.abs(mean + sd * (errors - simulated)), 0.1 * np.abs(mean))
        simulated *= np.sqrt(sample.family.variance(mean) / sample.family.variance(moved))
    residuals = np.c_[observed, simulated] * sample.informative[:, None]
    groups = np.zeros(len(sample), dtype=int) if sample.groups is None else sample.groups
    squares, df = summing(groups, groups.max() + 1) @ residuals**2, sample.df[:, None]
    standard = divide(residuals, np.sqrt(1 - sample.leverage)[:, None])
    without = divide(np.maximum(squares[groups] - standard**2, 1e-12 * squares[groups]), df - 1) * (
        df > 1
    )
    own = _normal_score(divide(standard, np.sqrt(without)), np.maximum(df - 1, 1))

    group_df = np.bincount(groups, sample.df) / np.maximum(np.bincount(groups), 1)
    padded = np.vstack([np.zeros((2, squares.shape[1])), divide(squares, group_df[:, None])])
    earlier = np.maximum(padded[groups], padded[groups + 1])
    lent = divide(standard, np.sqrt(np.maximum(earlier, without))) * (earlier > 0)
    return own, _normal_score(lent, np.r_[1, np.maximum(group_df, 1)][groups, None] + df)


def _normal_score(t: Array, df: Array) -> Array:
    """Put t statistics of any degrees of freedom on one scale, by Wallace's approximation."""
    return np.sign(t) * (8 * df + 1) / (8 * df + 3) * np.sqrt(df * special.log1p(t * t / df))
