"""Where a method's pattern comes from, if the user gives one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.method import Method, changed
from glmreserve.contract.state import State
from glmreserve.contract.tail import estimated
from glmreserve.data.exclusions import Exclude
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes, listed, quietly
from glmreserve.models.prior.sources import Estimate, OnSpans, Source
from glmreserve.models.prior.spans import Spans
from glmreserve.regression.factors import developed_by
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import ScheduledTail, Tail
from glmreserve.results.patterns.ages import Ages, ages_of, check_reach, interpolated
from glmreserve.results.patterns.fitted import factors_of
from glmreserve.results.patterns.steps import Steps

SOURCE = "source "
"""Starts the names under which a method keeps the parameters of its pattern's model."""


def is_own(steps: Steps, triangle: Triangle, value: str) -> bool:
    """Whether a pattern was fitted to these very values, or to a triangle they were cut from."""
    return bool(are_own(steps, triangle, value, triangle.to_array(value)[..., None])[0])


def are_own(steps: Steps, triangle: Triangle, value: str, segments: Array) -> Array:
    """Mark those of several segments, each known in a triangle's cells, of which `is_own` holds."""
    none = np.zeros(segments.shape[-1], dtype=bool)
    if steps.source is None or steps.source.value != value:
        return none
    whole = steps.source.triangle
    origins, ages = triangle.shape
    same_cells = np.array_equal(whole.grid.ends[:origins, :ages], triangle.grid.ends)
    if not same_cells or whole.grid.segments or not set(whole.columns) <= set(triangle.columns):
        return none
    values = whole.to_array(value)[:origins, :ages]
    cut = np.where(triangle.grid.ends <= triangle.end, values, np.nan)
    same = np.isclose(cut[..., None], segments, rtol=1e-12, atol=0, equal_nan=True)
    return np.asarray(same.all(axis=(0, 1)))


class Refitted(Source):
    """The pattern of another model of the same data, which is fitted again wherever this one is."""

    method: Method

    def __init__(self, data: Data, steps: Steps, held: Mapping[str, object]) -> None:
        assert steps.source is not None
        exclude = _both(data.exclude, steps.source.exclude)
        # Only a curve that replaces factors is needed here; the tail itself wraps this model.
        tail = steps.source.tail
        if tail is not None and tail.attachment_age is None and tail.method != "formula":
            tail = None
        model = changed(steps.source, triangle=data.triangle, exclude=exclude, tail=tail, **held)
        fitted = data.fitted and {
            name.removeprefix(SOURCE): values
            for name, values in data.fitted.items()
            if name.startswith(SOURCE)
        }
        own = replace(data, exclude=exclude, fitted=fitted, notes=Notes())
        # Its warnings were given when it was first fitted, and most concern its own reserve.
        with quietly():
            self.method = estimated(model, own)
        for note in own.notes:
            data.notes.add(f"From the pattern's fit: {note}")
        ages = data.triangle.shape[1]
        self._selected = {step: own for step, own in steps.selected.items() if step < ages - 1}
        self.found = self.at(self.method.state)
        self.samples = {
            name: replace(sample, auxiliary=True) for name, sample in self.method.samples.items()
        }
        self.scheme = self.method.scheme
        self.tail = steps.curve or _unless_one(steps.tail)
        spans = Spans(replace(data, notes=Notes()))
        sample = spans.sample(self.found.pattern.cumsum(axis=0), estimated=True)
        self.dispersion = float(sample.scale[0])
        _note_selections(replace(steps, selected=self._selected), data.notes)
        if beyond := [steps.labels[step] for step in steps.selected if step not in self._selected]:
            data.notes.warn(
                f"The factor selected from dev {listed(beyond)} lies past this triangle's last "
                "age, and is not used. Put it in the tail if it should be."
            )
        if data.triangle.end < steps.source.triangle.end:
            data.notes.add(
                f"The pattern is fitted again to the data up to {data.triangle.valuation}, and so "
                "ends at their last age."
            )

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return {f"pattern {name}": own for name, own in self.method.regressions.items()}

    @cached_property
    def held(self) -> dict[str, object]:
        return {"_source_options": self.method.held}

    def at(self, state: State) -> Estimate:
        factors = factors_of(self.method, state)
        for step, factor in self._selected.items():
            factors[step] = factor
        return Estimate(np.diff(developed_by(factors), axis=0, prepend=0.0))

    def refit(self, batch: Batch) -> Estimate:
        batch = replace(batch, samples=self.method.samples)
        return self.at(self.method.state_from(self.method.refit(batch), batch))

    def doubted(self, params: Params, batch: Batch, rng: np.random.Generator) -> Params:
        # The other model's rows need not move the totals to date. In a quasi-Poisson table those
        # have variance phi C, and are uncorrelated with the factors.
        if batch.triangles:
            return {}
        to_date = params["to date"]
        errors = rng.standard_normal((len(to_date), batch.size))
        return {"to date": to_date + np.sqrt(self.dispersion * np.abs(to_date)) * errors}


class External(OnSpans):
    """A pattern from elsewhere, at the triangle's ages. What lies past those is its tail."""

    def __init__(self, data: Data, steps: Steps) -> None:
        grid = data.triangle.grid
        self.steps = steps
        self._known = steps.ages_on(grid)
        self._wanted = ages_of(grid)
        check_reach(self._known, self._wanted)
        shares = self._shares(steps.factors[:, None])
        if not shares[-1, 0] > 0:
            raise ModelError(f"By the pattern nothing has developed at dev {grid.devs[-1]}.")
        self._developed = shares / shares[-1]
        self._cv = np.nan_to_num(steps.se / steps.factors)
        self.tail = self._tail(grid.dev_months)
        self._note(data.notes)
        super().__init__(data, Spans(data), estimated=False)

    def developed(self, amounts: Array, weights: Array) -> Array:
        return self._developed

    def doubted(self, params: Params, batch: Batch, rng: np.random.Generator) -> Params:
        if not self._cv.any():
            return {}
        spread = np.log1p(self._cv**2)[:, None]
        doubt = rng.lognormal(-spread / 2, np.sqrt(spread), (len(spread), batch.size))
        shares = self._shares(self.steps.factors[:, None] * doubt)
        return {"pattern": np.diff(shares / shares[-1], axis=0, prepend=0.0)}

    def _shares(self, factors: Array) -> Array:
        return interpolated(self.steps.shares(factors), self._known, self._wanted)

    def _tail(self, dev_months: int) -> Tail | None:
        steps, known, last = self.steps, self._known, self._wanted.months[-1]
        factors = steps.factors[:, None]
        factor = float(1 / self._shares(factors)[-1, 0])
        if abs(factor - 1) < 1e-12:
            return None
        # The delta method: raise each factor in turn by its standard error.
        raised = 1 / self._shares(factors * (1 + np.diag(self._cv)))[-1]
        own = factor * (steps.tail.se or 0.0) / float(steps.tail.method)
        se = float(np.sqrt(((raised - factor) ** 2).sum() + own**2))
        periods = int(np.ceil((known.months[-1] + 2 * known.last_step - last) / dev_months))
        later = Ages(last + dev_months * np.arange(periods + 1), self._wanted.origin_months)
        paid = np.diff(interpolated(steps.shares(factors), known, later)[:, 0])
        paid = np.trim_zeros(np.where(np.abs(paid) > 1e-14, paid, 0.0), "b")
        # A fit's sigma is in its own units, and belongs to its own last age.
        is_as_given = steps.source is None and last == known.months[-1]
        sigma = steps.tail.sigma if is_as_given else None
        if len(paid) == 1:
            return Tail(factor, se=se, sigma=sigma)
        return ScheduledTail(factor, se=se, sigma=sigma, shares=tuple(divide(paid, paid.sum())))

    def _note(self, notes: Notes) -> None:
        if self._cv.any():
            notes.add("The pattern comes from elsewhere, and keeps its own standard errors.")
        else:
            notes.add("The pattern has no standard errors, so it is taken as known.")
        if not self._known.matches(self._wanted):
            ages = listed((f"{age:g}" for age in self._known.months), 3)
            notes.add(
                f"The pattern is interpolated. Its own ages in months are {ages}, and its origins "
                f"are taken to be {self._known.origin_months:g} months long."
            )
        _note_selections(self.steps, notes)


def _unless_one(tail: Tail) -> Tail | None:
    return None if tail.method == 1 else tail


def _note_selections(steps: Steps, notes: Notes) -> None:
    if steps.selected:
        chosen = (f"{factor:g} from dev {steps.labels[j]}" for j, factor in steps.selected.items())
        notes.add(f"These selected factors are taken as known: {listed(chosen)}.")


def _both(own: Exclude, theirs: Exclude) -> Exclude:
    """Return the rules of both models. They stay pinned to a triangle if this model's are."""
    if own.keep_latest and theirs.keep_latest and own.keep_latest != theirs.keep_latest:
        raise ModelError("The pattern's model already has a keep_latest; give it in one place.")
    return replace(
        own,
        cells=(*theirs.cells, *own.cells),
        origins=(*theirs.origins, *own.origins),
        calendars=(*theirs.calendars, *own.calendars),
        latest=max(own.latest, theirs.latest),
        keep_latest=own.keep_latest or theirs.keep_latest,
        highest=max(own.highest, theirs.highest),
        lowest=max(own.lowest, theirs.lowest),
    )
