"""The pattern that any fitted method implies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.generation import generated
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, State
from glmreserve.contract.tail import Tailed, implied_factors, past_factors
from glmreserve.errors import ModelError, listed
from glmreserve.regression.factors import from_nothing
from glmreserve.regression.tails.curve import Tail
from glmreserve.results.legacy import FitAdapter
from glmreserve.results.patterns.ages import ages_of
from glmreserve.results.patterns.pattern import Pattern, pattern_with
from glmreserve.results.patterns.steps import Steps
from glmreserve.results.standpoint import Standpoint


def pattern_of(standpoint: Standpoint) -> Pattern:
    if standpoint.part != TOTAL or standpoint.segment is not None:
        raise ModelError("A pattern is that of a whole fit. Fit this part or segment by itself.")
    method, grid = standpoint.method, standpoint.method.triangle.grid
    factors = factors_of(method, method.state)[:, 0]
    if (undefined := ~(factors > 0)).any():
        raise ModelError(
            "The fit has no pattern: the factor of development "
            f"{listed(map(grid.step_label, np.flatnonzero(undefined).tolist()))} is not positive."
        )
    inner = method.inner if isinstance(method, Tailed) else method
    development = inner.development(inner.state)
    se = np.nan if development is None or development.se is None else development.se
    tail, curve = _tail(method)
    steps = Steps(
        grid.devs.rename("dev"),
        factors,
        np.where(np.isfinite(factors), se, np.nan),
        tail,
        grid.origin_months,
        ages_of(grid).months,
        source=method.model,
        curve=curve,
    )
    return pattern_with(steps)


@np.errstate(all="ignore")
def factors_of(method: Method, state: State) -> Array:
    """Return a method's factors up to the last age, step by replicate."""
    if isinstance(method, Tailed):
        factors = factors_of(method.inner, state)
        if (first := method.step.attachment) is None:
            return factors
        return np.vstack([factors[:first], method.step.attached(factors)])
    if (development := method.development(state)) is not None:
        factors = development.factors
    elif np.isnan(factors := implied_factors(method, _as_expected(method, state))).any():
        # An origin that is still zero says nothing of the steps that only it has ahead.
        factors = np.where(np.isnan(factors), past_factors(method, state), factors)
    # A method that cannot develop a zero gives such a step any factor, usually 1.
    sample = method.samples[method.lead]
    used = sample.cells.mask if sample.recursive else True
    unbounded = from_nothing(method.triangle.to_array(method.model.value), used)[:, None]
    factors = np.where(unbounded & ((factors == 1) | np.isnan(factors)), np.inf, factors)
    before_any = np.logical_or.accumulate(unbounded[::-1])[::-1]
    return np.where(before_any & np.isnan(factors), 1.0, factors)


def _as_expected(method: Method, state: State) -> State:
    """Return the state with the latest values that the law expects, unless it builds on them.

    Growth over the observed values would carry their noise into the factors.
    """
    # A subclass of Fit that is its own method states no law for its past.
    if method.recursive or isinstance(method, FitAdapter):
        return state
    triangle = method.triangle
    last = triangle.last(method.model.value)
    so_far = triangle.cells(np.arange(triangle.shape[1]) <= last[:, None])
    means = Noise(np.arange(triangle.grid.ends.size), state.size)
    latest = {}
    for column, values in generated(method, state, so_far, means).items():
        expected = values[np.arange(len(last)), last]
        latest[column] = np.where(np.isfinite(expected), expected, state.latest[column])
    return replace(state, latest=latest)


def _tail(method: Method) -> tuple[Tail, Tail | None]:
    """Return the tail as a factor, and as a curve if one gave it and left the factors alone."""
    if isinstance(method, Tailed):
        step = method.step
        sigma = step.sigma if step.power == 1 else None
        is_curve = step.curve and step.attachment is None
        curve = (method.model.tail or method.inner.own_tail) if is_curve else None
        return Tail(step.factor, se=step.se, sigma=sigma), curve
    flows = method.forecast[TOTAL][:, 0]
    beyond = method.future.dev >= method.triangle.shape[1]
    if not beyond.any():
        return Tail(1.0), None
    at_last_age = np.sum(method.parts[TOTAL].start) + flows[~beyond].sum()
    return Tail(float(1 + flows[beyond].sum() / at_last_age)), None
