"""The contract: what a fitted model supplies so that everything else can be written once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, summing
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.regression.irls import Params
from glmreserve.regression.sample import Sample
from glmreserve.regression.structures import Structure
from glmreserve.results.analytic import Variances
from glmreserve.results.model import Model
from glmreserve.results.noise import Noise
from glmreserve.results.pseudo import PseudoData, filled
from glmreserve.results.reserves import TOTAL
from glmreserve.results.tail import Steps

Flows = dict[str, Array]

# The built-in models override these, but they are not public and stay out of `dir`.
INTERNAL_HOOKS = frozenset(
    {
        *("bases", "development", "draw_params", "expected", "flow_names", "generate", "labelled"),
        *("pooled", "recursive", "steps", "variances"),
        *("flows", "models_first_age", "negative", "start", "step"),
    }
)


class Basis(NamedTuple):
    """What a part has paid, and what it owes before any development, origin by replicate."""

    latest: Array
    opening: Array


class Contract:
    """A model must write `refit` and `project`. Every other member has a default.

    In every batch the replicate axis is last; a length of 1 there stands for all replicates.
    """

    scheme = "residual"
    """The bootstrap scheme that suits the model."""
    process_law = "gamma"
    """The default law of process error."""
    recursive = False
    """Whether regressors are earlier responses, so that resampling can be unconditional."""
    correlation: Structure | None = None
    """The correlation with which the model is bootstrapped by default."""

    _model: Model
    _samples: dict[str, Sample]
    _labels: dict[str, list[str]]
    _best: Params

    @property
    def model(self) -> Any:
        """A copy of the model that was fitted."""
        return self._model._with()

    @property
    def triangle(self) -> Triangle:
        """The data."""
        return self._model.triangle

    @property
    def samples(self) -> dict[str, Sample]:
        """The rows of the regressions, by name."""
        return dict(self._samples)

    def refit(self, data: PseudoData) -> Params:
        """Return the parameters for a batch of pseudo data. Those left out stay as fitted."""
        raise NotImplementedError

    def project(self, params: Params, noise: Noise) -> Array | Flows:
        """Return the increments of the `future` cells, passing their moments through `noise`.

        A model with parts or several columns returns a mapping: "total", each part, and each
        entry that `flow_names` gives.
        """
        raise NotImplementedError

    @property
    def future(self) -> Cells:
        """The cells to forecast: by default those after each origin's latest value."""
        last = self.triangle.last(self._model.value)
        return self.triangle.cells(np.arange(self.triangle.shape[1]) > last[:, None])

    def flow_names(self) -> dict[str, str]:
        """Map each column that the model reads to its entry in the projection."""
        return {self._model.value: TOTAL}

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        """Return the total and each part, given the latest values of the model's columns."""
        paid = latest[self._model.value]
        return {TOTAL: Basis(paid, np.zeros_like(paid))}

    def variances(self) -> dict[str, Variances]:
        """Return the analytic variances of the total and of the parts that have a formula."""
        return {}

    def conventions(self) -> dict[str, Any]:
        """Return what the summary should say of how the model was fitted."""
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the model's own tables for the summary."""
        return {}

    def draw_params(self, data: PseudoData) -> Params | None:
        """Draw parameters from the model's own law, if it has one, for the parametric scheme."""
        return None

    def generate(self, params: Params, noise: Noise) -> dict[str, Array]:
        """Simulate the observed cells: cumulative values by column, origin by dev by replicate."""
        place = self._places()
        triangles = {}
        for name, sample in self._samples.items():
            increments = np.diff(filled(self.triangle, sample.column), prepend=0.0)
            increments = np.repeat(increments[..., None], noise.size, axis=2)
            drawn = noise(
                sample.mean[:, None], sample.sd[:, None] ** 2, sample.cells.of(place), sample=name
            )
            increments[sample.cells.origin, sample.cells.dev] += drawn - sample.response[:, None]
            triangles[sample.column] = increments.cumsum(axis=1)
        return triangles

    def expected(self, params: Params) -> Flows | None:
        """Return each part's expected sum by origin, if there is a quicker way than `project`."""
        return None

    def pooled(self, params: Params) -> tuple[Array, Array, float] | None:
        """Return each origin's positive and negative future means, summed, and their dispersion.

        Only for a model whose future cells are independent, with variance dispersion * |mean|:
        one gamma draw then serves a whole origin.
        """
        return None

    def development(self, params: Params) -> Array:
        """Return the development factors that the parameters imply, for a tail curve."""
        future, ages = self.future, self.triangle.shape[1]
        projected = self.project(params, Noise())
        flows = projected[TOTAL] if isinstance(projected, dict) else projected
        table = np.zeros(
            (self.triangle.shape[0], max(ages, future.dev.max(initial=0) + 1), flows.shape[1])
        )
        table[future.origin, future.dev] = flows
        latest = self.bases(self._latest(params))[TOTAL].latest
        before = future.of(table.cumsum(axis=1) - table + latest[:, None])
        by_dev = summing(future.dev, table.shape[1])
        return 1 + divide(by_dev @ flows, by_dev @ before, np.nan)[1:ages]

    def steps(self) -> Steps:
        """Return the fitted factors, and what is known of their errors, for a tail."""
        sample = next(iter(self._samples.values()))
        late = sample.cells.dev >= np.median(np.unique(sample.cells.dev))
        dispersion = divide((sample.sd[late] ** 2).sum(), np.abs(sample.mean[late]).sum())
        return Steps(self.development(self._best)[:, 0], dispersion=float(dispersion))

    def labelled(self, params: Params) -> tuple[list[str], Array]:
        """Return the names and values of the parameters that the user sees."""
        size = max(params[name].shape[-1] for name in self._labels)
        rows = [
            np.broadcast_to(params[key], (len(names), size)) for key, names in self._labels.items()
        ]
        return [name for names in self._labels.values() for name in names], np.vstack(rows)

    def _latest(self, params: Params) -> dict[str, Array]:
        return {column: params[f"latest {column}"] for column in self.flow_names()}

    def _places(self) -> Array:
        """Number the grid's cells as the noise of `generate` expects: column by column."""
        origins, ages = self.triangle.shape
        return np.arange(origins * ages).reshape(ages, origins).T
