"""Samples that are resampled together, which need not cover the same cells."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from glmreserve.arrays import Array
from glmreserve.regression.sample import Sample


class Group:
    """`cells` are those of any of its samples, and `rows` says where each sample's stand."""

    def __init__(self, samples: Mapping[str, Sample]) -> None:
        self.names = list(samples)
        anchors = {name: own.anchors or own.cells for name, own in samples.items()}
        self.cells = first = anchors[self.names[0]]
        self.rows: dict[str, Array | slice] = dict.fromkeys(self.names, slice(None))
        self.matched = all(
            own.anchors is None or np.array_equal(own.anchors.among(first), np.arange(len(first)))
            for own in samples.values()
        )
        if not self.matched:
            self.cells = first.grid.cells(np.any([own.mask for own in anchors.values()], axis=0))
            self.rows = {name: own.among(self.cells) for name, own in anchors.items()}

    def laid_out(self, name: str, values: Array) -> Array:
        """Return one sample's values in the group's cells, with NaN in those that it lacks."""
        laid = np.full(len(self.cells), np.nan)
        laid[self.rows[name]] = values
        return laid


def joint_groups(samples: Mapping[str, Sample]) -> list[Group]:
    """Return the samples, grouped as they are resampled."""
    groups: dict[tuple[bool, str], dict[str, Sample]] = {}
    for name, sample in samples.items():
        groups.setdefault((sample.joint is None, sample.joint or name), {})[name] = sample
    return [Group(own) for own in groups.values()]
