"""Random numbers that many runs share, drawn once."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from glmreserve.arrays import Array
from glmreserve.results.seeds import stream

_MOST_BYTES = 128 * 1024**2


class Common:
    """A store of draws for runs with one seed. What does not fit is drawn again, just the same."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Hashable, Array]] = {}
        self._room = _MOST_BYTES

    def recalled(self, key: Hashable, version: Hashable, make: Callable[[], Array]) -> Array:
        """Return what `make` gives. Each key keeps its latest version alone."""
        if key in self._kept:
            if self._kept[key][0] == version:
                return self._kept[key][1]
            self._room += self._kept.pop(key)[1].nbytes
        values = make()
        values.flags.writeable = False
        if values.nbytes <= self._room:
            self._kept[key] = version, values
            self._room -= values.nbytes
        return values


class CommonStream(np.random.Generator):
    """A generator with further draws, of which the k-th is the same in every run that shares it."""

    def __init__(self, common: Common, seed: int, *key: int) -> None:
        super().__init__(stream(seed, *key).bit_generator)
        self._common = common
        self._key = (seed, *key)
        self._calls = 0

    def normals(self, shape: tuple[int, int]) -> Array:
        key = self._next()
        return self._common.recalled(key, shape, lambda: stream(*key).standard_normal(shape))

    def picks(self, shape: tuple[int, int], count: int) -> Array:
        """Return positions in a pool, whose ranks are alike for pools of any size."""
        key = self._next()

        def ranked() -> Array:
            uniform = self._common.recalled(key, shape, lambda: stream(*key).random(shape))
            return (uniform * count).astype(np.intp)

        return self._common.recalled((key, "picks"), (shape, count), ranked)

    def _next(self) -> tuple[int, ...]:
        self._calls += 1
        return (*self._key, self._calls)
