"""The parametric scheme: responses drawn from a law with the fitted mean and variance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.regression import laws
from glmreserve.resampling.joint import Group
from glmreserve.resampling.sources import Sources


class ParametricScheme:
    def __init__(self, sources: Sources) -> None:
        self._groups = sources.groups
        self._samples = sources.samples
        self._law = sources.plan.law
        self._bounded = sources.plan.bounded
        self._normals = [sources.past_normals(group.cells) for group in self._groups]
        self._mixing = [_mixing(sources, group) for group in self._groups]

    def __call__(self, batch: Batch, rng: np.random.Generator) -> Batch:
        responses: dict[str, Array] = {}
        for place in range(len(self._groups)):
            responses |= self.draw(place, batch.size, rng)
        return replace(batch, responses=responses)

    def draw(self, place: int, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Draw one group of samples, with the group's own correlation."""
        group, normals = self._groups[place], self._normals[place]
        names, shape = group.names, (len(group.cells), size)
        shared = None
        if normals is not None or len(names) > 1:
            apart = [
                rng.standard_normal(shape) if normals is None else normals(rng, size) for _ in names
            ]
            shared = np.tensordot(self._mixing[place], apart, 1)
        drawn = {}
        for k, name in enumerate(names):
            sample = self._samples[name]
            floor = 2 * np.minimum(sample.mean[:, None], 0) * self._bounded
            mean = np.broadcast_to(sample.mean[:, None] - floor, (len(sample), size))
            law = "normal" if sample.transform else self._law or sample.law
            variance = sample.sd[:, None] ** 2
            if shared is None:
                drawn[name] = laws.draw(law, mean, variance, rng, sample.power)
            else:
                normal = shared[k][group.rows[name]]
                drawn[name] = laws.from_normal(law, mean, variance, normal, sample.power)
            if floor.any():
                drawn[name] += floor
        return drawn


def _mixing(sources: Sources, group: Group) -> Array:
    """Return the root of the correlation of the residuals of jointly resampled regressions."""
    if len(group.names) == 1:
        return np.ones((1, 1))
    values, rows = sources.pooled_rows(group, "pearson")
    table = np.nan_to_num([own[rows] for own in values.values()])
    unit = divide(table, np.linalg.norm(table, axis=1, keepdims=True))
    correlation = unit @ unit.T
    np.fill_diagonal(correlation, 1.0)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
