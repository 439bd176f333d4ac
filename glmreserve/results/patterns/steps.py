"""What a pattern holds, and the checks on what a user gives for it."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.contract.method import Estimator
from glmreserve.data.grid import Grid
from glmreserve.data.parsing.periods import grain_months
from glmreserve.errors import ModelError, check_number, listed
from glmreserve.regression.factors import developed_by
from glmreserve.regression.tails.curve import Tail
from glmreserve.results.patterns import ages as axis

ByAge: TypeAlias = "Mapping[Hashable, float] | pd.Series"


@dataclass(frozen=True, eq=False)
class Steps:
    """What a pattern holds. `labels` names the age at which each step starts, and the last age."""

    labels: pd.Index
    factors: Array
    se: Array
    tail: Tail
    """Always a factor."""
    origin_months: float | None = None
    months: Array | None = None
    """The ages, if they are known apart from the triangle that the pattern is put on."""
    open_ended: bool = False
    """Whether the last age has no label, and lies one of the triangle's steps after the others."""
    source: Estimator | None = None
    curve: Tail | None = None
    """The source's tail curve, if refitting it to these factors gives `tail`."""
    selected: Mapping[int, float] = field(default_factory=dict)

    def shares(self, factors: Array) -> Array:
        """Return the shares of the ultimate that some replicates of the factors give."""
        return developed_by(factors) / float(self.tail.method)

    def ages_on(self, grid: Grid) -> axis.Ages:
        months = self.months
        if months is None and self.open_ended:
            months = axis.months_of(self.labels[:-1], grid)
            months = np.r_[months, months[-1] + grid.dev_months]
        elif months is None:
            months = axis.months_of(self.labels, grid)
        return axis.Ages(months, self.origin_months or grid.origin_months)


def by_age(values: ByAge, what: str, *, positive: bool = True) -> pd.Series:
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        raise ModelError(f"Give each {what} under its age, as in {{12: ..., 24: ...}}.")
    for age, value in values.items():
        # A step that starts from nothing has an infinite factor.
        if not (what.endswith("factor") and isinstance(value, float) and value == np.inf):
            check_number(f"The {what} at dev {age}", value, strict=positive)
    ages, amounts = zip(*values.items())
    labels = pd.Index(list(ages), name="dev", tupleize_cols=False)
    with contextlib.suppress(ValueError, TypeError):
        labels = pd.Index(pd.to_numeric(labels), name="dev")
    if labels.has_duplicates or labels.hasnans:
        raise ModelError(f"Each {what} needs an age of its own, not {listed(labels)}.")
    given = pd.Series(amounts, labels, dtype=float)
    return given.sort_index() if axis.are_numbers(labels) else given


def by_step(values: pd.Series, labels: pd.Index) -> dict[int, float]:
    places = {_spelt(label): step for step, label in enumerate(labels[:-1])}
    if unknown := [age for age in values.index if _spelt(age) not in places]:
        raise ModelError(
            f"No step of the pattern starts at dev {listed(unknown)}; they start at "
            f"{listed(places)}. From the last age on, use tail."
        )
    return {places[_spelt(age)]: value for age, value in values.items()}


def _spelt(label: Hashable) -> str:
    return f"{float(label):g}" if isinstance(label, numbers.Real) else str(label)


def even_step(starts: pd.Index) -> float:
    gaps = np.diff(starts)
    if not np.allclose(gaps, gaps[0]):
        raise ModelError(
            f"The steps start at {listed(starts)}, which are not evenly spaced. Fill the gaps, or "
            "use Pattern.from_cumulative."
        )
    return gaps[0]


def tail_factor(tail: float | Tail) -> Tail:
    if isinstance(tail.method if isinstance(tail, Tail) else tail, str):
        raise ModelError("A pattern's tail is a factor. For a curve, use the model's tail.")
    return tail if isinstance(tail, Tail) else Tail(tail)


def stated(
    labels: pd.Index, factors: Array, tail: float | Tail, se: ByAge | None, grain: str | None
) -> Steps:
    errors = np.full(len(factors), np.nan)
    if se is not None:
        given = by_step(by_age(se, "standard error", positive=False), labels)
        errors[list(given)] = list(given.values())
    origin_months = None if grain is None else grain_months(grain)
    return Steps(labels, factors, errors, tail_factor(tail), origin_months)


def own_ages(steps: Steps) -> axis.Ages:
    if steps.months is None and not axis.are_numbers(steps.labels):
        raise ModelError("This pattern's ages are not all numbers; interpolate it to a triangle.")
    months = steps.labels.to_numpy(float) if steps.months is None else steps.months
    return axis.Ages(months, steps.origin_months or np.diff(months, prepend=0.0)[-1])


def rising_months(ages: Sequence[float]) -> pd.Index:
    given = list(ages) if pd.api.types.is_list_like(ages) else []
    are_numbers = given and all(isinstance(age, numbers.Real) for age in given)
    if not are_numbers or not (np.diff([0, *given]) > 0).all():
        raise ModelError(f"ages is a triangle, or a rising list of months, not {ages!r}.")
    return pd.Index(given, name="dev")
