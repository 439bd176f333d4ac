"""Unconditional resampling: each pseudo column is built on the pseudo column before it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.contract.batch import Batch
from glmreserve.contract.generation import every_cell, generated
from glmreserve.regression.params import uncounted
from glmreserve.resampling.sources import Sources


class UnconditionalScheme:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._law = "residual" if sources.plan.method == "residual" else sources.plan.law
        self._cells = every_cell(sources.method.triangle.grid)
        self._normals = sources.past_normals(self._cells)

    def __call__(self, batch: Batch, rng: np.random.Generator) -> Batch:
        method = self._sources.method
        noise = self._sources.noise(
            self._law or method.samples[method.lead].law,
            self._cells,
            self._normals,
            replace(batch, rng=rng, count=uncounted),
            sample_laws=self._law is None,
        )
        return replace(batch, triangles=generated(method, method.state, method.past, noise))
