"""One forecast against its outcome."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmreserve.analysis.portfolio import Outcome, fitted
from glmreserve.analysis.scoring.predictive import Law, Predictive, plain_draws
from glmreserve.arrays import Array
from glmreserve.contract.state import TOTAL
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError
from glmreserve.models.mack import Mack
from glmreserve.results.attempts import attempt
from glmreserve.results.reserves import Reserves, level_names, standpoint_of

_LEVELS = np.array([0.05, 0.25, 0.75, 0.95, 0.995])
_MEASURES = ["outcome", "mean", "se", "percentile", "crps"]
COLUMNS = [*_MEASURES, "mack_se"]
ORIGIN_COLUMNS = [*_MEASURES, *level_names(_LEVELS)]


class Task(NamedTuple):
    """A forecast to make at `cut_at`, and to score on what came by `until`, or on all that came."""

    forecast: Callable[[Triangle], object]
    value: str | None
    triangle: Triangle
    cut_at: Hashable
    until: Hashable = None


class Scored(NamedTuple):
    """One forecast's `COLUMNS`, its size, and the `ORIGIN_COLUMNS` of each open origin."""

    total: list[float]
    size: float
    origins: dict[Hashable, Array] | None
    """None for plain draws of the total."""


def score(task: Task, *, next_period: bool) -> tuple[Scored, Outcome | None]:
    """Forecast from the cut alone, and compare with what came later, and in the next period."""
    known = task.triangle.as_of(task.cut_at)
    later = task.triangle if task.until is None else task.triangle.as_of(task.until)
    trial = _Trial(known, fitted(task.forecast(known)), task.value)
    whole = trial.against(later)
    if not next_period:
        return whole, None
    period = known.grid.calendar_label(known.end + known.grid.calendar_months)
    return whole, attempt(lambda: trial.against(later.as_of(period)))


class _Trial:
    """What was forecast from a cut triangle, to be held to any later state of that triangle."""

    def __init__(self, known: Triangle, result: object, value: str | None) -> None:
        self._known = known
        self._result = result
        self._seen = None
        self._predictive = None
        if isinstance(result, Reserves):
            self._seen = standpoint_of(result)
            if not self._seen.is_whole or self._seen.is_restated:
                raise ModelError(
                    "A back-test needs the whole reserve: no part, discount or horizon, and "
                    "neither against nor scale_to."
                )
            self._predictive = Predictive(result)
            value = self._seen.method.model.value
        self._value = known.column(value)

    def against(self, later: Triangle) -> Scored:
        known = self._known
        rows = later.origins.get_indexer(known.origins)
        start = known.last(self._value)
        stop = np.minimum(later.last(self._value)[rows], known.shape[1] - 1)
        if (stop == start).all():
            raise DataError("Nothing was observed after the valuation, so there is no outcome.")
        if self._predictive is None and (stop < known.shape[1] - 1).any():
            raise ModelError(
                "Only some of the future is scored, which draws of the total cannot be held to. "
                "Return the simulation itself."
            )
        before = self._levels(later, rows, start)
        after = self._levels(later, rows, stop)
        outcome = after.sum(keepdims=True) - before.sum()
        if np.isnan(outcome[0]):
            raise DataError(
                f"The outcome is unknown: {self._value!r} has a gap at or after the valuation."
            )
        scale = attempt(lambda: self._mack.up_to(stop)[0].se[0])[0] or np.nan
        total: Law
        if self._predictive is None:
            total, origins = plain_draws(self._result), None
        else:
            total, by_origin = self._predictive.up_to(stop)
            origins = self._open_origins(by_origin, after - before, stop > start)
        return Scored([*_measures(total, outcome)[0], scale], before.sum(), origins)

    @cached_property
    def _mack(self) -> Predictive:
        return Predictive(Mack(self._known, self._value).fit())

    def _levels(self, later: Triangle, rows: Array, ages: Array) -> Array:
        """Return the cumulative amount that is forecast, for some rows, each at its own age."""
        if self._seen is None:
            return later.to_array(self._value)[rows, ages]
        method = self._seen.method
        values = {name: later.to_array(name)[rows, ages] for name in method.columns}
        return method.bases(values)[TOTAL].latest

    def _open_origins(self, law: Law, outcomes: Array, moved: Array) -> dict[Hashable, Array]:
        assert self._seen is not None
        table = np.hstack([_measures(law, self._seen.gathered(outcomes)), law.quantiles(_LEVELS)])
        is_open = self._seen.gathered(moved.astype(float)) > 0
        return dict(zip(self._seen.origins[is_open], table[is_open]))


def _measures(law: Law, outcomes: Array) -> Array:
    return np.column_stack([outcomes, law.mean, law.se, *law.measures(outcomes)])
