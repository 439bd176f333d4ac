"""The randomness that a model's projection is handed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from glmreserve.arrays import Array
from glmreserve.regression import laws
from glmreserve.regression.irls import Counter
from glmreserve.regression.pools import Pool

OWN_LAW = "model"


def picks_by_rank(normal: Array, size: int) -> Array:
    """Turn standard normal values into positions in a pool, keeping their order."""
    return np.minimum((special.ndtr(normal) * size).astype(np.intp), size - 1)


def uncounted(what: str, replicates: Array) -> None:
    """Stand in for a counter where no notes are kept."""


class Events:
    """Which replicates of a batch met each special case."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._masks: dict[str, Array] = {}

    def __call__(self, what: str, replicates: Array) -> None:
        if replicates.any():
            self._masks[what] = self._masks.get(what, np.zeros(self.size, bool)) | replicates

    def counts(self) -> dict[str, int]:
        return {what: int(mask.sum()) for what, mask in self._masks.items()}


@dataclass
class Noise:
    """Turns means and variances into draws, or leaves the means if it has no law.

    The law, the correlation and the dispersion groups are the bootstrap's choices; a model
    says only what the two moments are.
    """

    size: int = 1
    law: str | None = None
    rng: np.random.Generator | None = None
    normals: Callable[[], Array] | None = None
    pools: Mapping[str, Pool] = field(default_factory=dict)
    variance_factors: Mapping[str | None, Array] = field(default_factory=dict)
    mean_factors: Array | None = None
    power: float = 1.5
    count: Counter = field(default_factory=lambda: uncounted)
    _drawn: dict[Any, Array] = field(default_factory=dict)
    _span: slice = field(default_factory=lambda: slice(None))

    def within(self, span: slice) -> Noise:
        """Return the same noise for a run of its cells, which are then numbered from 0."""
        return replace(self, _span=span)

    def __call__(
        self,
        mean: Array,
        variance: Array,
        cells: Any = slice(None),
        *,
        sample: str | None = None,
        stream: str | None = None,
    ) -> Array:
        """Draw for the given cells (all, by default), cells by replicates.

        `sample` names the regression whose residuals and dispersion apply. Draws in different
        samples, or different `stream`s of one, are independent of each other.
        """
        if self.law is None:
            return mean
        assert self.rng is not None
        law = "gamma" if self.law == OWN_LAW else self.law
        if self.mean_factors is not None:
            mean = mean * self.mean_factors[self._span][cells]
        if self.variance_factors:
            usual = next(iter(self.variance_factors.values()))
            variance = variance * self.variance_factors.get(sample, usual)[self._span][cells]
        if mean.shape[1] != self.size:
            mean = np.broadcast_to(mean, (len(mean), self.size))
        normal = None
        if self.normals is not None:
            if (sample, stream) not in self._drawn:
                self._drawn[sample, stream] = self.normals()
            normal = self._drawn[sample, stream][self._span][cells]
        if law == "residual":
            pool = self.pools[sample or next(iter(self.pools))]
            if normal is None:
                picks = self.rng.integers(len(pool), size=mean.shape)
            else:
                picks = np.argsort(pool.values)[picks_by_rank(normal, len(pool))]
            return pool.around(mean, np.sqrt(variance), picks)
        if normal is None:
            return laws.draw(law, mean, variance, self.rng, self.power)
        return laws.from_normal(law, mean, variance, normal, self.power)
