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
        self._groups = sources.groups
        self._errors = {}
        self._clusters = 0
        # By group, the number of cells in which some sample has an error that its fit absorbs.
        self._absorbing = []
        for group in sources.groups:
            cells = group.cells
            # Separate regressions get separate signs, but a cluster runs through them all.
            cluster = cells.group(axis) if axis else self._clusters + np.arange(len(cells))
            if axis and sources.method.lead in group.names and len(set(cluster)) < 3:
                raise ModelError(f"The wild scheme needs three or more clusters by {axis}.")
            self._clusters = max(self._clusters, cluster.max() + 1)
            found = {}
            for name, rows in group.rows.items():
                sample = sources.samples[name]
                if structure is not None:
                    self._roots[name] = structure.power(sample.cells, 0.5)
                    sample = _decorrelated(sample, structure)
                restored, absorbed, at = _restored(sample, cluster[rows] if axis else None)
                found[name] = restored, absorbed, np.arange(len(cells))[rows][at]
            absorbing = np.unique(np.concatenate([at for *_, at in found.values()]))
            self._absorbing.append(len(absorbing))
            for name, (restored, absorbed, at) in found.items():
                places = np.searchsorted(absorbing, at)
                self._errors[name] = cluster[group.rows[name]], restored, absorbed, places

    def __call__(self, batch: Batch, rng: np.random.Generator) -> Batch:
        multipliers = rng.choice(self._multipliers, (self._clusters, batch.size))
        responses = {}
        for group, absorbing in zip(self._groups, self._absorbing):
            normal = rng.standard_normal((absorbing, batch.size))
            for name in group.names:
                cluster, restored, absorbed, places = self._errors[name]
                errors = multipliers[cluster] * restored[:, None] + absorbed @ normal[places]
                if name in self._roots:
                    errors = self._roots[name] @ errors
                sample = self._samples[name]
                responses[name] = sample.mean[:, None] + sample.sd[:, None] * errors
        return replace(batch, responses=responses)


def _restored(sample: Sample, cluster: Array | None) -> tuple[Array, Sparse, Array]:
    """Return the scaled residuals at full size, the directions that have none, and their rows."""
    identity = sparse.eye_array(len(sample), format="csc")
    if cluster is None:
        restored = divide(sample.scaled, np.sqrt(1 - sample.leverage))
        whole = np.flatnonzero(sample.leverage == 1)
        return restored, identity[:, whole], whole
    restored = np.zeros(len(sample))
    absorbed = [identity[:, :0]]
    places = [np.zeros(0, dtype=int)]
    for label in np.unique(cluster):
        rows = np.flatnonzero(cluster == label)
        shrinkage = sample.shrinkage(rows)
        values, vectors = np.linalg.eigh((shrinkage + shrinkage.T) / 2)
        seen = values > _ABSORBED
        inverse_root = (vectors[:, seen] / np.sqrt(values[seen])) @ vectors[:, seen].T
        restored[rows] = inverse_root @ sample.scaled[rows]
        if not seen.all():
            # The projection, unlike the vectors themselves, does not depend on rounding.
            projection = vectors[:, ~seen] @ vectors[:, ~seen].T
            absorbed.append(identity[:, rows] @ sparse.csc_array(projection))
            places.append(rows)
    return restored, sparse.hstack(absorbed, format="csr"), np.concatenate(places)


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
