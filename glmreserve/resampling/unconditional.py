"""Unconditional resampling: each pseudo column is built on the pseudo column before it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.resampling.sources import Sources
from glmreserve.results.noise import uncounted
from glmreserve.results.pseudo import PseudoData


class UnconditionalScheme:
    def __init__(self, sources: Sources) -> None:
        plan, triangle = sources.plan, sources.fit.triangle
        usual = next(iter(sources.samples.values())).law
        self._sources, self._law = (
            sources,
            "residual" if plan.method == "residual" else plan.law or usual,
        )
        self._cells = triangle.cells(np.ones(triangle.shape))
        self._normals = sources.past_normals(self._cells)

    def __call__(self, data: PseudoData, rng: np.random.Generator) -> PseudoData:
        fit, silent = self._sources.fit, replace(data, rng=rng, count=uncounted)
        noise = self._sources.noise(self._law, self._cells, self._normals, silent)
        return replace(data, triangles=fit.generate(fit._best, noise))
