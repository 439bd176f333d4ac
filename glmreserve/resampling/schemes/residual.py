"""The residual scheme: fitted means plus resampled residuals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.resampling.sources import Sources


class ResidualScheme:
    def __init__(self, sources: Sources) -> None:
        self._groups, self._pools = sources.groups, sources.pools
        self._normals = [sources.past_normals(group.cells) for group in self._groups]

    def __call__(self, batch: Batch, rng: np.random.Generator) -> Batch:
        responses: dict[str, Array] = {}
        for group, normals in zip(self._groups, self._normals):
            count = max(len(self._pools[name]) for name in group.names)
            if normals is None:
                picks: Array = rng.integers(count, size=(len(group.cells), batch.size))
            else:
                picks = normals.picks(rng, batch.size, count)
            for name, rows in group.rows.items():
                responses[name] = self._pools[name].responses(picks[rows])
        return replace(batch, responses=responses)
