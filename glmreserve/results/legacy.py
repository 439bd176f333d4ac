"""The adapter that makes a method of a `Fit` subclass with `refit` and `project`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.generation import around_samples, check_declared
from glmreserve.contract.method import Estimator, Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, Flows, State
from glmreserve.data.grid import Cells
from glmreserve.data.redrawn import filled, redrawn
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.params import Params
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results


class ProjectingNoise:
    """Noise as `Fit.project` gets it: in any shape, unless a draw must know its cell."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise
        self.size, self.law, self.rng = noise.size, noise.law, noise.rng

    def __call__(
        self,
        mean: Array,
        variance: ArrayLike,
        cells: Array | slice = slice(None),
        *,
        sample: str | None = None,
    ) -> Array:
        if self.law is None:
            return mean
        noise = self.noise.within(cells)
        by_cell = any(shape.variance_factors is not None for shape in noise.shapes.values())
        if len(mean) != len(noise.places):
            if by_cell or (noise.copula is not None and noise.copula.dependent):
                raise ModelError(
                    f"project drew {len(mean)} of {len(noise.places)} future cells in one call to "
                    "noise, and correlation and dispersion groups must know which. Say so, as in "
                    "noise(mean, variance, cells=rows), or subclass gr.RecursiveMethod."
                )
            noise = replace(noise, places=np.arange(len(mean)), copula=None)
        return noise(mean, np.atleast_2d(variance), sample=sample)


class Projecting(Protocol):
    """The members of a `Fit` subclass that stand for its method."""

    scheme: str
    process_law: str
    correlation: Structure | None

    @property
    def future(self) -> Cells: ...
    def refit(self, data: Batch) -> Params: ...
    def project(self, params: Params, noise: ProjectingNoise) -> Array | Flows: ...


class FitAdapter(Method):
    """The future comes from `project`, and the past from the samples' means and variances."""

    def __init__(
        self,
        fit: Projecting,
        model: Estimator,
        samples: Mapping[str, Sample],
        estimates: Mapping[str, ArrayLike],
        regressions: Mapping[str, Results],
    ) -> None:
        super().__init__(model, samples, estimates, regressions=regressions)
        self._fit = fit
        others = {sample.column: f"column {sample.column}" for sample in samples.values()}
        self.columns = others | {model.value: TOTAL}

    @cached_property
    def scheme(self) -> str:
        return self._fit.scheme

    @cached_property
    def process_law(self) -> str:
        return self._fit.process_law

    @cached_property
    def correlation(self) -> Structure | None:
        return self._fit.correlation

    @cached_property
    def future(self) -> Cells:
        return self._fit.future

    @property
    def recursive(self) -> bool:
        return False

    def refit(self, batch: Batch) -> Params:
        if batch.triangles:
            for name in self.samples:
                check_declared(self, name)
        return self._fit.refit(batch)

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array | Flows:
        if cells is self.future:
            latest = {f"latest {column}": values for column, values in state.latest.items()}
            return self._fit.project(state.params | latest, ProjectingNoise(noise))
        place = self.future.among(cells)
        if (place >= 0).any() and (_is_recursive(self.samples) or (place < 0).any()):
            raise ModelError(
                "A Fit subclass cannot carry a simulated past into the future. To draw whole "
                "squares, subclass gr.RecursiveMethod."
            )
        if noise.law is not None and _is_recursive(self.samples):
            Notes().warn(
                "A Fit subclass has no law for its past, so each cell is drawn from the observed "
                "value before it, which understates the spread. Subclass gr.RecursiveMethod."
            )
        increments = np.zeros((len(cells), noise.size))
        for own, drawn in around_samples(self, self.model.value, cells, noise):
            increments[own.among(cells)] = drawn
        if (place >= 0).any():
            increments[place] = self.flows(state, self.future, noise.within(place))[TOTAL]
        return increments


def _is_recursive(samples: Mapping[str, Sample]) -> bool:
    return any(sample.cumulative or sample.recursive for sample in samples.values())


def pseudo_triangle(samples: Mapping[str, Sample], data: Data) -> Triangle:
    """Return a replicate's data as a triangle, which is all that `Model.fit` can be given."""
    if data.case_weights or _is_recursive(samples):
        raise ModelError(
            "These pseudo data make no triangle, so a model that has only `fit` cannot be fitted "
            "to them. Give the model an `estimate`, as the manual shows."
        )
    cumulative = {column: filled(data.triangle, column) for column in data.triangle.columns}
    for name, drawn in data.resampled.items():
        column = samples[name].column
        increments = np.where(np.isnan(drawn), np.diff(cumulative[column], prepend=0.0), drawn)
        cumulative[column] = increments.cumsum(axis=1)
    return redrawn(data.triangle, cumulative)
