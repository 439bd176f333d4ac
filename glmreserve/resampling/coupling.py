"""Random numbers for one of several lines, as dependent on the others' as their residuals are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glmreserve.arrays import Array
from glmreserve.results.seeds import stream

Size = int | tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Coupling:
    """`correlation` is that of all the lines, and `line` says which of them this is."""

    correlation: Array
    line: int

    def generator(self, seed: int, *key: int) -> np.random.Generator:
        values, vectors = np.linalg.eigh(self.correlation)
        kept = np.flatnonzero(values > 1e-9)
        loadings = vectors[self.line, kept] * np.sqrt(values[kept])
        factors = [stream(seed, *key, 0, int(k)) for k in kept]
        # Lines that are one and the same share even the draws that have no normal behind them.
        twin = int(np.argmax(self.correlation[self.line] > 1 - 1e-9))
        own = stream(seed, *key, 1, twin)
        return cast(np.random.Generator, _Coupled(loadings, factors, own))


class _Coupled:
    """A generator whose continuous draws load on factors that every line draws alike."""

    def __init__(
        self, loadings: Array, factors: list[np.random.Generator], own: np.random.Generator
    ) -> None:
        self._loadings = loadings / np.linalg.norm(loadings)
        self._factors = factors
        self._own = own

    def standard_normal(self, size: Size = None) -> Array:
        draws = (w * own.standard_normal(size) for w, own in zip(self._loadings, self._factors))
        return np.asarray(sum(draws))

    def random(self, size: Size = None, dtype: type = np.float64) -> Array:
        return special.ndtr(self.standard_normal(size)).astype(dtype)

    def lognormal(self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, size: Size = None) -> Array:
        size = np.broadcast(mean, sigma).shape if size is None else size
        return np.exp(np.asarray(mean) + np.asarray(sigma) * self.standard_normal(size))

    def __getattr__(self, name: str) -> object:
        # A copy asks for its special members before it has a generator.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._own, name)
