"""What every batched solver gives back, and how it reports a special case."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmreserve.arrays import Array

Params = dict[str, Array]
"""Parameters by name, each with a last axis of replicates."""

Counter = Callable[[str, Array | np.bool_], None]
"""Takes the end of the sentence "so many replicates ...", and a mask of those replicates."""


def uncounted(what: str, replicates: Array | np.bool_) -> None:
    """Stand in for a counter where no notes are kept."""


class Events:
    """Which replicates of a batch met each special case."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._masks: dict[str, Array] = {}

    def __call__(self, what: str, replicates: Array | np.bool_) -> None:
        if replicates.any():
            self._masks[what] = self._masks.get(what, np.zeros(self.size, bool)) | replicates

    def counts(self) -> dict[str, int]:
        return {what: int(mask.sum()) for what, mask in self._masks.items()}
