"""Pools of residuals, and the way back from a residual to a response.

Every pool is centred and scaled, so a response drawn from it has the model's own mean and
variance. The kind of residual sets the shape alone.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from glmreserve.arrays import Array, blocks, divide
from glmreserve.errors import ModelError
from glmreserve.regression.residuals import FAMILY_KINDS, family_residuals, residuals
from glmreserve.regression.sample import Sample

_MOST_NODES = 256


def picks_by_rank(normal: Array, size: int) -> Array:
    """Turn standard normal values into positions in a pool, keeping their order."""
    return np.minimum((special.ndtr(normal) * size).astype(np.intp), size - 1)


def poolable(sample: Sample, kind: str, rng: np.random.Generator) -> Array:
    """Return residuals that are comparable across rows, NaN where they carry no information."""
    values = sample.scaled if kind == "pearson" else residuals(sample, kind, rng)
    if kind in ("deviance", "anscombe"):
        values = divide(values, np.sqrt(sample.scale))
    if kind in ("pearson", "lognormal"):
        values = values * np.sqrt(divide(sample.group_sum(sample.variance > 0), sample.df))
    return np.where(sample.informative, values, np.nan)


class Pool:
    """Residuals of one kind from one sample, with mean 0 and variance 1."""

    def __init__(self, sample: Sample, kind: str, values: Array) -> None:
        self.sample, self.kind = sample, kind
        if not sample.sd.any():
            values = np.zeros(max(len(values), 1))
        elif len(values) < 2 or not np.ptp(values) > 1e-12 * np.abs(values).max():
            raise ModelError(
                f"{sample.column!r} has too few {kind} residuals to resample. "
                "Use method='parametric'."
            )
        else:
            values = (values - values.mean()) / values.std()
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def responses(self, picks: Array) -> Array:
        """Return pseudo responses for the sample's own rows."""
        sample = self.sample
        # The normal family's residuals are all of one shape, and linear in the response.
        if (
            self.kind in FAMILY_KINDS
            and sample.family
            and sample.family.positive
            and sample.sd.any()
        ):
            node, table = self._inverses
            return np.take_along_axis(table, node[picks], axis=1)
        return self.around(sample.mean[:, None], sample.sd[:, None], picks)

    def around(self, mean: Array, sd: Array, picks: Array) -> Array:
        """Return responses with any mean and standard deviation."""
        drawn = self.values.take(picks, mode="wrap")
        if self.kind == "lognormal":
            spread, level, cv = self._lognormal
            chosen = np.interp(divide(sd, np.abs(mean)), cv, spread)
            return mean * np.exp(chosen * drawn - np.interp(chosen, spread, level))
        drawn *= sd
        drawn += mean
        return drawn

    @cached_property
    def _lognormal(self) -> tuple[Array, Array, Array]:
        """Tabulate the log mean and the coefficient of variation of exp(spread * residual)."""
        spread = np.r_[0, np.geomspace(1e-4, 6, 800)]
        grown = np.exp(spread[:, None] * self.values)
        return spread, np.log(grown.mean(axis=1)), grown.std(axis=1) / grown.mean(axis=1)

    @cached_property
    def _inverses(self) -> tuple[Array, Array]:
        """Return each residual's node, and the response of each row at each node."""
        sample, count = self.sample, min(len(self), _MOST_NODES)
        node = np.argsort(np.argsort(self.values)) * count // len(self)
        share = np.bincount(node) / len(self)
        targets = np.bincount(node, self.values) / np.bincount(node)
        table = np.empty((len(sample), count))
        for rows in blocks(len(sample), _MOST_NODES):
            table[rows] = self._at_nodes(rows, targets, share)
        return node, table

    def _at_nodes(self, rows: slice, targets: Array, share: Array) -> Array:
        sample = self.sample
        mean = sample.mean[rows, None]
        cv = np.maximum(sample.sd[rows, None] / mean, 1e-9)
        # Candidates run from next to nothing to far above the mean, densest around it.
        ratio = np.exp(np.sinh(np.linspace(-4.5, 3.5, 129)) * np.sqrt(np.log1p(cv**2)))
        known = family_residuals(sample, self.kind, mean * ratio, np.full(1, 0.5), rows)
        if self.kind != "quantile":
            known = divide(known, np.sqrt(sample.scale[rows, None]))
        table = np.array([np.interp(targets, at, row) for at, row in zip(known, ratio)])
        return mean * _with_moments(table, share, cv)


def _with_moments(table: Array, share: Array, cv: Array) -> Array:
    """Raise each positive row to the power that gives it this spread, and scale it to mean 1."""
    logs = np.log(table / table.max(axis=1, keepdims=True))
    low, high = np.full(cv.shape, -5.0), np.full(cv.shape, 5.0)
    for _ in range(32):
        middle = (low + high) / 2
        values = np.exp(np.exp(middle) * logs)
        values /= (values @ share)[:, None]
        wide = ((values - 1) ** 2 @ share)[:, None] > cv**2
        low, high = np.where(wide, low, middle), np.where(wide, middle, high)
    return values
