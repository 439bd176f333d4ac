"""The raw material of a bootstrap: samples, residual pools, correlated normals and noise."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.errors import Notes
from glmreserve.regression.pools import Pool, poolable
from glmreserve.regression.sample import Sample
from glmreserve.resampling.dispersion import dispersion_factors
from glmreserve.resampling.plan import Plan
from glmreserve.results.fit import Fit
from glmreserve.results.noise import Noise
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.seeds import stream

Normals = Callable[[np.random.Generator, int], Array]


def joint_groups(samples: Mapping[str, Sample]) -> list[list[str]]:
    """Return the names of the samples, grouped as they are resampled."""
    groups: dict[tuple[bool, str], list[str]] = {}
    for name, sample in samples.items():
        groups.setdefault((sample.joint is None, sample.joint or name), []).append(name)
    return list(groups.values())


class Copula:
    """Standard normal values for some cells, correlated as a structure says."""

    def __init__(self, cells: Cells, plan: Plan, *, correlated: bool, by_place: bool) -> None:
        self._root = plan.correlation.power(cells, 0.5) if correlated else None
        self._count = cells.grid.ends.size if by_place else len(cells)
        self._place = cells.dev * cells.grid.shape[0] + cells.origin if by_place else slice(None)

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        normal = rng.standard_normal((self._count, size))[self._place]
        return normal if self._root is None else self._root @ normal


class Sources:
    def __init__(self, fit: Fit, plan: Plan, seed: int, notes: Notes) -> None:
        self.fit, self.plan, self._seed = fit, plan, seed
        self.samples, self.groups = fit.samples, joint_groups(fit.samples)
        self._factors: dict[str, Array] = {}
        if plan.dispersion is not None:
            for name, sample in fit.samples.items():
                self._factors[name] = factors = dispersion_factors(sample, plan.dispersion, notes)
                self.samples[name] = replace(sample, scale=sample.scale * factors[sample.cells.dev])
        self.pools = self._pools() if plan.residual else {}

    def pooled_rows(self, names: list[str], kind: str) -> tuple[dict[str, Array], Array]:
        """Return a group's residuals, and the rows that have one in every sample that varies."""
        values = {name: poolable(self.samples[name], kind, stream(self._seed)) for name in names}
        varied = [np.isfinite(values[name]) for name in names if self.samples[name].sd.any()]
        return values, np.logical_and.reduce([np.ones(len(values[names[0]]), bool), *varied])

    def _pools(self) -> dict[str, Pool]:
        pools = {}
        for place, names in enumerate(self.groups):
            values, usable = self.pooled_rows(names, self.plan.residual)
            if self.plan.pool_cells is None:
                # In order of size, so that a copula can pick by rank.
                rows = np.flatnonzero(usable)[np.argsort(values[names[0]][usable], kind="stable")]
            else:
                cells = self.samples[names[0]].cells
                rows = np.flatnonzero(usable & cells.of(self.plan.pool_cells[place]))
                rows = rows[np.lexsort((cells.origin[rows], cells.dev[rows]))]
            for name in names:
                pools[name] = Pool(self.samples[name], self.plan.residual, values[name][rows])
        return pools

    def past_normals(self, cells: Cells) -> Normals | None:
        """Return the source of normals for observed cells, or None if plain draws will do."""
        correlated = self.plan.correlation is not None
        if not correlated and not self.plan.aligned:
            return None
        return Copula(cells, self.plan, correlated=correlated, by_place=self.plan.aligned)

    @cached_property
    def future_normals(self) -> Normals | None:
        correlated = self.plan.correlation is not None and self.plan.correlate == "both"
        common = self.plan.aligned and self.plan.pool_cells is None
        if not len(self.fit._cells) or not (correlated or common):
            return None
        return Copula(self.fit._cells, self.plan, correlated=correlated, by_place=False)

    def noise(
        self, law: str | None, cells: Cells, normals: Normals | None, data: PseudoData
    ) -> Noise:
        """Return noise for the given cells that draws from the pseudo data's generator."""
        assert data.rng is not None
        dev = np.minimum(cells.dev, cells.grid.shape[1] - 1)
        return Noise(
            data.size,
            law,
            data.rng,
            None if normals is None else partial(normals, data.rng, data.size),
            self.pools,
            {name: factors[dev, None] for name, factors in self._factors.items()},
            power=next(iter(self.samples.values())).power,
            count=data.count,
        )
