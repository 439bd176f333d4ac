"""The raw material of a bootstrap: samples, residual pools, correlated normals and noise."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Copula, Noise, Shape
from glmreserve.data.grid import Cells
from glmreserve.errors import Notes
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.laws import NEAR_GAMMA
from glmreserve.regression.pools import Pool, picks_by_rank, poolable
from glmreserve.resampling.common import CommonStream
from glmreserve.resampling.dispersion import dispersion_factors
from glmreserve.resampling.joint import Group, joint_groups
from glmreserve.resampling.plan import Plan
from glmreserve.results.seeds import stream


class Normals:
    """Standard normal values for some cells, correlated as a structure says.

    Drawn `by_place`, a cell gets the same value whichever other cells are drawn with it.
    """

    def __init__(self, cells: Cells, structure: Structure | None, *, by_place: bool) -> None:
        self.dependent = structure is not None
        self._root = None if structure is None else structure.power(cells, 0.5)
        origins, ages = cells.grid.shape
        self._count = origins * max(ages, cells.dev.max(initial=0) + 1) if by_place else len(cells)
        self._place = cells.dev * origins + cells.origin if by_place else slice(None)

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        draw = rng.normals if isinstance(rng, CommonStream) else rng.standard_normal
        normal = draw((self._count, size))[self._place]
        return normal if self._root is None else self._root @ normal

    def picks(self, rng: np.random.Generator, size: int, count: int) -> Array:
        """Return positions in a pool of `count` residuals, with the ranks of such values."""
        if isinstance(rng, CommonStream) and self._root is None:
            return rng.picks((self._count, size), count)[self._place]
        return picks_by_rank(self(rng, size), count)


class PastLink:
    """Normal values for the future, correlated with the errors of the pseudo past.

    What a forecast gets wrong is the future's error less the estimate's. A draw adds the two, so
    it takes the future that goes with the past's errors reversed: z = z_f - R_fp R_pp^-1 (z_p + e),
    for a fresh joint draw (z_p, z_f).
    """

    def __init__(self, past: Cells, future: Cells, structure: Structure) -> None:
        self._observed = len(past)
        self._cells = len(past) + len(future)
        self._root = structure.power(past + future, 0.5)
        self._joint = structure.power(past + future, 1)
        self._precision = structure.power(past, -1)

    def __call__(self, errors: Array, rng: np.random.Generator) -> Array:
        past, future = slice(self._observed), slice(self._observed, None)
        fresh = self._root @ rng.standard_normal((self._cells, errors.shape[1]))
        solved = np.zeros(fresh.shape)
        solved[past] = self._precision @ (fresh[past] + errors)
        return fresh[future] - (self._joint @ solved)[future]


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

    def pooled_rows(self, group: Group, kind: str) -> tuple[dict[str, Array], Array]:
        """Return a group's residuals, and its cells that have one in every sample that varies."""
        values = {
            name: group.laid_out(name, poolable(self.samples[name], kind, stream(self._seed)))
            for name in group.names
        }
        varied = [np.isfinite(own) for name, own in values.items() if self.samples[name].sd.any()]
        return values, np.logical_and.reduce([np.ones(len(group.cells), bool), *varied])

    def _pools(self, kind: str) -> dict[str, Pool]:
        pools = {}
        for place, group in enumerate(self.groups):
            values, usable = self.pooled_rows(group, kind)
            if self.plan.pool_cells is None:
                # In order of size, so that a copula can pick by rank.
                first = values[group.names[0]]
                rows = np.flatnonzero(usable)[np.argsort(first[usable], kind="stable")]
            else:
                cells = group.cells
                rows = np.flatnonzero(usable & cells.of(self.plan.pool_cells[place]))
                rows = rows[np.lexsort((cells.origin[rows], cells.dev[rows]))]
            for name in group.names:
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
        if not len(self.method.future) or not (structure or self.plan.aligned):
            return None
        return Normals(self.method.future, structure, by_place=self.plan.coupling is not None)

    @cached_property
    def _link(self) -> PastLink | None:
        """A method's own correlation runs from its past into its future; a copula's does not."""
        method, plan = self.method, self.plan
        own = plan.structure is not None and plan.structure == method.correlation
        if not own or plan.correlate != "both" or not len(method.future):
            return None
        assert plan.structure is not None
        return PastLink(self.samples[method.lead].cells, method.future, plan.structure)

    def past_errors(self, batch: Batch) -> Array | None:
        """Return the scaled errors of a batch's pseudo data, if the future depends on them."""
        if self._link is None or self.method.lead not in batch.responses:
            return None
        sample = self.samples[self.method.lead]
        centre = sample.response if self.plan.method == "pairs" else sample.mean
        return divide(batch.responses[self.method.lead] - centre[:, None], sample.sd[:, None])

    def future_noise(self, batch: Batch, past_errors: Array | None) -> Noise:
        law, cells = self.plan.process_law, self.method.future
        noise = self.noise(law, cells, self.future_normals, batch)
        if law == "gamma" and self.plan.common is not None:
            shapes = {name: own._replace(law=NEAR_GAMMA) for name, own in noise.shapes.items()}
            noise = replace(noise, shapes=shapes)
        if self._link is None or past_errors is None:
            return noise
        assert batch.rng is not None
        draw = partial(self._link, past_errors, batch.rng)
        return replace(noise, copula=Copula(draw, len(cells), dependent=True))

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
