"""The estimates of the three-triangle model (Martínez-Miranda, Nielsen and Wüthrich 2012).

A claim reported at age j pays size[j] * w[l] at delay l, with second moment square[j] * v[l].
One factor of each pair is trivial: sizes go by the payment delay, or by the reporting delay.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.models.blocks.chain_ladder import PoissonLadder, Table
from glmreserve.models.counts.common import Tables, at_base
from glmreserve.models.counts.delays import convolve, deconvolve
from glmreserve.models.counts.repairs import repaired_rates, repaired_squares
from glmreserve.regression.params import Counter, Params, uncounted


@dataclass(frozen=True)
class ThreeEstimator:
    """`base` is the origin whose volume and inflation are 1, and `longest` the longest delay."""

    ladders: Mapping[str, PoissonLadder]
    base: int
    longest: int
    by_payment: bool

    def __call__(
        self, tables: Tables, fitted: Params | None = None, count: Counter = uncounted
    ) -> Params:
        """Estimate from the three tables. `fitted` is the first fit, if this is a refit."""
        ultimate = {role: own.effects(tables[role])[0] for role, own in self.ladders.items()}
        units = at_base(self.base, *ultimate.values())
        relative = {role: values / unit for (role, values), unit in zip(ultimate.items(), units)}
        # The volume theta averages the two counts' levels, and alpha = theta nu is the paid one.
        theta = (relative["reported"] + relative["payments"]) / 2
        alpha = relative["paid"]
        nu = divide(alpha, theta)
        beta = _pattern(tables["reported"], theta)
        gamma = _pattern(tables["paid"], alpha)
        sigma2 = self._column_variances(tables["paid"], alpha, nu, gamma)

        # The payments' pattern is the reporting one, delayed: lambda[j] = sum_l beta[j-l] pi[l].
        raw_pi = deconvolve(beta, _pattern(tables["payments"], theta))
        allowed = (np.arange(len(beta)) <= self.longest)[:, None]
        count("had a negative payment rate, repaired", (raw_pi * allowed < 0).any(axis=0))
        pi = repaired_rates(raw_pi * allowed)

        if self.by_payment:
            # gamma = beta * w and sigma^2 = beta * (v + w^2), as convolutions.
            w = deconvolve(beta, gamma) * allowed
            raw_square = (deconvolve(beta, sigma2) - w**2) * allowed
            v = _second_moments(w, raw_square, (fitted or {}).get("v"), count)
            size = square = np.ones((len(beta), 1))
        else:
            if fitted is not None:
                beta = _floored(beta, fitted["count pattern"], count)
            # gamma = pi * (beta size) and sigma^2 = pi * (beta square) + pi^2 * (beta size^2).
            size = divide(deconvolve(pi, gamma), beta)
            raw_square = divide(deconvolve(pi, sigma2 - convolve(pi**2, beta * size**2)), beta)
            square = _second_moments(size, raw_square, (fitted or {}).get("square"), count)
            w = v = pi
        return {
            "count level": theta,
            "count pattern": beta,
            "inflation": nu,
            "pi": pi,
            "size": size,
            "square": square,
            "w": w,
            "v": v,
            "raw pi": raw_pi,
            "raw square": raw_square,
            "reported ultimate": ultimate["reported"],
            "payments ultimate": ultimate["payments"],
        }

    def _column_variances(self, paid: Table, alpha: Array, nu: Array, gamma: Array) -> Array:
        """Return each age's sigma^2, where Var X[i, j] = alpha[i] nu[i] sigma^2[j]."""
        squares = divide((paid.amounts - alpha[:, None] * gamma) ** 2, np.abs(alpha * nu)[:, None])
        rows = self.ladders["paid"].cells.mask.sum(axis=0)
        sigma2 = divide((paid.weights * squares).sum(axis=0), rows[:, None] - 1)
        for age in np.flatnonzero(rows[1:] < 2) + 1:
            sigma2[age] = sigma2[age - 1]
        return sigma2


def _pattern(table: Table, level: Array) -> Array:
    """Return each age's sum over the sum of its origins' levels."""
    sums = np.einsum("ij...,ij...->j...", table.weights, table.amounts)
    return divide(sums, np.einsum("ij...,i...->j...", table.weights, level))


def _floored(beta: Array, fitted: Array, count: Counter) -> Array:
    """Sizes divide by the reporting pattern, which late on rests on a claim or two."""
    floor = fitted / 2
    count("had a reporting share raised to half its estimate", (beta < floor).any(axis=0))
    return np.maximum(beta, floor) * (floor > 0)


def _second_moments(mean: Array, raw: Array, fitted: Array | None, count: Counter) -> Array:
    square = repaired_squares(raw, mean)
    count("had a negative mean amount, kept as recoveries", (mean < 0).any(axis=0))
    count("had a second moment of zero or less, repaired", ((raw <= 0) & (mean != 0)).any(axis=0))
    if fitted is None:
        return square
    count("had no second moment, and keep the fitted one", np.isnan(square).any(axis=0))
    return np.where(np.isnan(square), fitted, square)
