"""The raw material of a bootstrap: samples, residual pools, correlated normals and noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Copula, Noise, Shape
from glmreserve.data.grid import Cells
from glmreserve.errors import Notes
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.pools import Pool, poolable
from glmreserve.regression.sample import Sample
from glmreserve.resampling.dispersion import dispersion_factors
from glmreserve.resampling.plan import Plan
from glmreserve.results.seeds import stream


def joint_groups(samples: Mapping[str, Sample]) -> list[list[str]]:
    """Return the names of the samples, grouped as they are resampled."""
    groups: dict[tuple[bool, str], list[str]] = {}
    for name, sample in samples.items():
        groups.setdefault((sample.joint is None, sample.joint or name), []).append(name)
    return list(groups.values())


class Normals:
    """Standard normal values for some cells, correlated as a structure says.

    Drawn `by_place`, a cell gets the same value whichever other cells are drawn with it.
    """

    def __init__(self, cells: Cells, structure: Structure | None, *, by_place: bool) -> None:
        self.dependent = structure is not None
        self._root = None if structure is None else structure.power(cells, 0.5)
        self._count = cells.grid.ends.size if by_place else len(cells)
        self._place = cells.dev * cells.grid.shape[0] + cells.origin if by_place else slice(None)

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        normal = rng.standard_normal((self._count, size))[self._place]
        return normal if self._root is None else self._root @ normal


class Sources:
    def __init__(self, method: Method, plan: Plan, seed: int, notes: Notes) -> None:
        self.method = method
        self.plan = plan
        self.samples = dict(method.samples)
        self.groups = joint_groups(method.samples)
        self._seed = seed
        self._factors: dict[str, Array] = {}
        if plan.dispersion is not None:
            for name, sample in method.samples.items():
                self._factors[name] = factors = dispersion_factors(sample, plan.dispersion, notes)
                self.samples[name] = replace(sample, scale=sample.scale * factors[sample.cells.dev])
        self.pools = self._pools(plan.residual) if plan.residual else {}

    def pooled_rows(self, names: list[str], kind: str) -> tuple[dict[str, Array], Array]:
        """Return a group's residuals, and the rows that have one in every sample that varies."""
        values = {name: poolable(self.samples[name], kind, stream(self._seed)) for name in names}
        varied = [np.isfinite(values[name]) for name in names if self.samples[name].sd.any()]
        return values, np.logical_and.reduce([np.ones(len(values[names[0]]), bool), *varied])

    def _pools(self, kind: str) -> dict[str, Pool]:
        pools = {}
        for place, names in enumerate(self.groups):
            values, usable = self.pooled_rows(names, kind)
            if self.plan.pool_cells is None:
                # In order of size, so that a copula can pick by rank.
                rows = np.flatnonzero(usable)[np.argsort(values[names[0]][usable], kind="stable")]
            else:
                cells = self.samples[names[0]].cells
                rows = np.flatnonzero(usable & cells.of(self.plan.pool_cells[place]))
                rows = rows[np.lexsort((cells.origin[rows], cells.dev[rows]))]
            for name in names:
                pools[name] = Pool(self.samples[name], kind, values[name][rows])
        return pools

    def past_normals(self, cells: Cells) -> Normals | None:
        """Return the source of normals for observed cells, or None if plain draws will do."""
        if self.plan.structure is None and not self.plan.aligned:
            return None
        return Normals(cells, self.plan.structure, by_place=self.plan.aligned)

    @cached_property
    def future_normals(self) -> Normals | None:
        structure = self.plan.structure if self.plan.correlate == "both" else None
        common = self.plan.aligned and self.plan.pool_cells is None
        if not len(self.method.future) or not (structure or common):
            return None
        return Normals(self.method.future, structure, by_place=False)

    def future_noise(self, batch: Batch) -> Noise:
        return self.noise(self.plan.process_law, self.method.future, self.future_normals, batch)

    def noise(
        self,
        law: str | None,
        cells: Cells,
        normals: Normals | None,
        batch: Batch,
        *,
        sample_laws: bool = False,
    ) -> Noise:
        """Return noise for some cells that draws from the batch's generator."""
        assert batch.rng is not None
        dev = np.minimum(cells.dev, cells.grid.shape[1] - 1)
        shapes = {
            name: Shape(
                sample.law if sample_laws else None,
                sample.power,
                self.pools.get(name),
                variance_factors=self._factors[name][dev, None] if self._factors else None,
            )
            for name, sample in self.samples.items()
        }
        copula = None
        if normals is not None:
            draw = partial(normals, batch.rng, batch.size)
            copula = Copula(draw, len(cells), dependent=normals.dependent)
        places, lead = np.arange(len(cells)), self.method.lead
        return Noise(places, batch.size, law, batch.rng, lead, shapes, copula, batch.count)
