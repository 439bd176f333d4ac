"""The wild scheme: each residual stays in its cell, and is multiplied by a random sign.

It needs no model of the variance, and the cells of a cluster share their multiplier, so it needs
none of their dependence either. Fitting shrinks a cluster's residuals r by M = I - H, so they are
first restored as M^(-1/2) r (Bell and McCaffrey 2002). In the directions that the fit absorbs
whole, such as a corner cell, nothing is left to restore, and the error is drawn as a normal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, Sparse, divide
from glmreserve.contract.batch import Batch
from glmreserve.errors import ModelError
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.sample import Sample
from glmreserve.resampling.sources import Sources

_SIGNS = np.array([-1.0, 1.0])
# Webb's six points: a triangle has so few clusters that two would give few distinct data sets.
_WEBB = np.outer(_SIGNS, np.sqrt([0.5, 1.0, 1.5])).ravel()
_ABSORBED = 1e-6


class WildScheme:
    def __init__(self, sources: Sources) -> None:
        axis, structure = sources.plan.cluster, sources.plan.structure
        self._multipliers = _WEBB if axis else _SIGNS
        self._samples = sources.samples
        self._roots = {}
        self._errors = {}
        self._clusters = 0
        for names in sources.groups:
            cells = sources.samples[names[0]].cells
            # Separate regressions get separate signs, but a cluster runs through them all.
            cluster = cells.group(axis) if axis else self._clusters + np.arange(len(cells))
            if axis and sources.method.lead in names and len(set(cluster)) < 3:
                raise ModelError(f"The wild scheme needs three or more clusters by {axis}.")
            self._clusters = max(self._clusters, cluster.max() + 1)
            for name in names:
                sample = sources.samples[name]
                if structure is not None:
                    self._roots[name] = structure.power(sample.cells, 0.5)
                    sample = _decorrelated(sample, structure)
                self._errors[name] = cluster, *_restored(sample, cluster if axis else None)

    def __call__(self, batch: Batch, rng: np.random.Generator) -> Batch:
        multipliers = rng.choice(self._multipliers, (self._clusters, batch.size))
        responses = {}
        for name, (cluster, restored, absorbed) in self._errors.items():
            errors = multipliers[cluster] * restored[:, None]
            errors += absorbed @ rng.standard_normal((absorbed.shape[1], batch.size))
            if name in self._roots:
                errors = self._roots[name] @ errors
            sample = self._samples[name]
            responses[name] = sample.mean[:, None] + sample.sd[:, None] * errors
        return replace(batch, responses=responses)


def _restored(sample: Sample, cluster: Array | None) -> tuple[Array, Sparse]:
    """Return the scaled residuals at their errors' size, and the directions that have none."""
    identity = sparse.eye_array(len(sample), format="csc")
    if cluster is None:
        restored = divide(sample.scaled, np.sqrt(1 - sample.leverage))
        return restored, identity[:, np.flatnonzero(sample.leverage == 1)]
    restored = np.zeros(len(sample))
    absorbed = [identity[:, :0]]
    for label in np.unique(cluster):
        rows = np.flatnonzero(cluster == label)
        shrinkage = sample.residuals_of(identity[:, rows].toarray())[rows]
        values, vectors = np.linalg.eigh((shrinkage + shrinkage.T) / 2)
        seen = values > _ABSORBED
        inverse_root = (vectors[:, seen] / np.sqrt(values[seen])) @ vectors[:, seen].T
        restored[rows] = inverse_root @ sample.scaled[rows]
        if not seen.all():
            # The projection, unlike the vectors themselves, does not depend on rounding.
            projection = vectors[:, ~seen] @ vectors[:, ~seen].T
            absorbed.append(identity[:, rows] @ sparse.csc_array(projection))
    return restored, sparse.hstack(absorbed, format="csr")


def _decorrelated(sample: Sample, structure: Structure) -> Sample:
    """Return the regression with independent errors that a generalised least-squares fit solves."""
    if sample.design is None:
        raise ModelError("The wild scheme needs the design of a model with correlated cells.")
    whitening = structure.power(sample.cells, -0.5)
    ones = np.ones(len(sample))
    return replace(
        sample,
        response=(whitening @ sample.scaled[:, None])[:, 0],
        mean=0 * ones,
        variance=ones,
        scale=ones,
        design=whitening @ sample.whitened.toarray(),
    )
