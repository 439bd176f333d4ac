"""Where a method's pattern comes from, if the user gives none: the triangle's own chain ladder."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.method import Method
from glmreserve.data.redrawn import filled
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.models.blocks.chain_ladder import PoissonLadder, Table
from glmreserve.models.blocks.links import linked
from glmreserve.models.prior.spans import Spans
from glmreserve.regression.factors import developed_by, from_nothing, link_factors
from glmreserve.regression.params import Counter, Params, uncounted
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import Tail


class Estimate(NamedTuple):
    """Each age's own share of the value at the last age, and how far each origin's total moved."""

    pattern: Array
    moved: Array | float = 0.0


class Source:
    """A pattern on one triangle: its estimate, the rows behind that, and the cells' dispersion."""

    found: Estimate
    samples: Mapping[str, Sample]
    dispersion: float
    scheme = "residual"
    tail: Tail | None = None
    method: Method | None = None
    """The method that estimates the pattern, if that is another model's."""

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return {}

    @cached_property
    def held(self) -> dict[str, object]:
        """The private options of the model that make a refit use this same source."""
        return {}

    def refit(self, batch: Batch) -> Estimate:
        raise NotImplementedError

    def doubted(self, params: Params, batch: Batch, rng: np.random.Generator) -> Params:
        """Draw the errors of "pattern" and "to date" that resampling the rows leaves out."""
        return {}


def own_source(data: Data, *, by_links: bool) -> Source:
    """Return the quasi-Poisson chain ladder, or link ratios where zeros or gaps defeat it."""
    if by_links:
        return LinkRatios(data)
    triangle = data.triangle
    values = triangle.to_array(data.value)
    up_to_latest = np.arange(values.shape[1]) <= triangle.last(data.value)[:, None]
    has_gaps = np.isnan(values[up_to_latest]).any()
    trial = replace(data, notes=Notes())
    try:
        source = Ladder(trial)
    except ModelError:
        if not (has_gaps or from_nothing(values).any()):
            raise
        return LinkRatios(data)
    for note in trial.notes:
        data.notes.add(note)
    if has_gaps or data.exclude:
        data.notes.add(
            "The pattern is fitted to the increments that are left, which is not the same as "
            "averaging the link ratios that are left. For those, take the pattern from a fit of "
            "gr.Mack with the same exclusions."
        )
    return source


class Ladder(Source):
    """The quasi-Poisson chain ladder."""

    def __init__(self, data: Data) -> None:
        self._ladder = ladder = PoissonLadder(data, data.value, data.value)
        self._last = data.triangle.last(data.value)
        self._fitted_to_date = self._to_date(*ladder.effects(ladder.observed))
        self.found = self._estimate(ladder.table)
        self.samples = {data.value: ladder.sample}
        self.dispersion = ladder.odp.regression.scale

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return {"pattern": self._ladder.results}

    def refit(self, batch: Batch) -> Estimate:
        return self._estimate(self._ladder.table_of(batch), batch.count)

    def _estimate(self, table: Table, count: Counter = uncounted) -> Estimate:
        level, pattern = self._ladder.effects(table, count)
        # What resampling moves in an origin's total to date, it moves through its fitted level.
        return Estimate(pattern, self._to_date(level, pattern) - self._fitted_to_date)

    def _to_date(self, level: Array, pattern: Array) -> Array:
        return level * pattern.cumsum(axis=0)[self._last]


class OnSpans(Source):
    """A source whose rows are the spans between known values. A subclass gives `developed`."""

    def __init__(self, data: Data, spans: Spans, *, estimated: bool) -> None:
        self._spans = spans
        self._last = data.triangle.last(data.value)
        developed = self.developed(spans.observed, np.ones((len(spans.cells), 1)))
        self._fitted_to_date = spans.levels(developed, spans.observed) * developed[self._last]
        self.found = self._estimate(spans.amounts, spans.weights)
        sample = spans.sample(developed, estimated=estimated)
        self.samples = {data.value: sample}
        self.dispersion = float(sample.scale[0])
        self.scheme = "residual" if sample.df[0] >= 3 else "parametric"

    def developed(self, amounts: Array, weights: Array) -> Array:
        """Return the share of the last age's value at each age."""
        raise NotImplementedError

    def refit(self, batch: Batch) -> Estimate:
        return self._estimate(*self._spans.of(batch))

    def _estimate(self, amounts: Array, weights: Array) -> Estimate:
        developed = self.developed(amounts, weights)
        to_date = self._spans.levels(developed, amounts, weights) * developed[self._last]
        return Estimate(np.diff(developed, axis=0, prepend=0.0), to_date - self._fitted_to_date)


class LinkRatios(OnSpans):
    """Volume-weighted link ratios. Before a step from nothing, the share developed is 0."""

    def __init__(self, data: Data) -> None:
        triangle, spans = data.triangle, Spans(data)
        self._linked = linked(triangle.to_array(data.value)) & spans.cells.mask
        if (unseen := ~self._linked[:, 1:].any(axis=0)).any():
            steps = map(triangle.grid.step_label, np.flatnonzero(unseen).tolist())
            raise DataError(
                f"No origin has a link ratio for development {listed(steps)}, so the triangle "
                "gives no pattern. Give one with pattern=."
            )
        self._increments = np.diff(filled(triangle, data.value), prepend=0.0)[..., None]
        data.notes.add("The pattern comes from the volume-weighted link ratios.")
        super().__init__(data, spans, estimated=True)
        if not np.isfinite(self.found.pattern).all():
            raise ModelError(
                f"The values of {data.value!r} fall back to a sum of zero, so the triangle gives "
                "no pattern. Give one with pattern=."
            )

    @cached_property
    def held(self) -> dict[str, object]:
        return {"_by_links": True}

    def developed(self, amounts: Array, weights: Array) -> Array:
        cells = self._spans.cells
        increments = np.repeat(self._increments, amounts.shape[1], axis=2)
        increments[cells.origin, cells.dev] = amounts
        table = np.zeros((*cells.grid.shape, weights.shape[1]))
        table[cells.origin, cells.dev] = weights
        return developed_by(
            link_factors(increments.cumsum(axis=1), table * self._linked[..., None])
        )
