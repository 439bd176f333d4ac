"""From a user's `rng` to reproducible streams."""

from __future__ import annotations

import numpy as np

from glmreserve.errors import ModelError

Rng = int | np.random.Generator | np.random.SeedSequence | None


def as_seed(rng: Rng) -> int:
    """Return the whole number that reproduces a run: `rng` itself, or one drawn from it."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        # Below 2^48, so that the seed survives a spreadsheet or JSON.
        return int(np.random.default_rng(rng).integers(2**48))
    raise ModelError(f"rng is a whole number of at least 0 or a NumPy Generator, not {rng!r}.")


def stream(seed: int, *key: int) -> np.random.Generator:
    """Return a generator that is independent of those with any other key."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def generator(rng: Rng) -> np.random.Generator:
    return stream(as_seed(rng))
