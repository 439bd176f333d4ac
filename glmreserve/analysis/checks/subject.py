"""The model under check, and what a check gives back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.state import TOTAL
from glmreserve.resampling.plan import Plan
from glmreserve.resampling.run import Run
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import method_of
from glmreserve.results.seeds import as_seed, stream

ERRORS = 4.5
"""A simulated figure may be this many of its Monte Carlo standard errors off."""


class Finding(NamedTuple):
    """How far the model is from what it should give, how far it may be, and in what."""

    gap: float
    tolerance: float
    detail: str


class NotApplicable(Exception):
    """The model lacks what a check is about."""


class Subject:
    def __init__(self, fit: Fit, n: int, seed: int) -> None:
        self.fit = fit
        self.method = method_of(fit)
        self.n = n
        self.seed = seed
        self._runs: dict[Plan, Run] = {}

    @property
    def refits(self) -> int:
        """The number of replicates where each needs a refit: fewer if that is a real fit."""
        return self.n // 2 if self.method.batched else max(self.n // 20, 50)

    def run(self, plan: Plan) -> Run:
        """Return a bootstrap whose draws are independent of those of any other plan."""
        if plan not in self._runs:
            seed = as_seed(stream(self.seed, len(self._runs)))
            self._runs[plan] = Run(self.method, plan, seed)
        return self._runs[plan]

    def totals(self, plan: Plan) -> Array:
        return self.run(plan).draws[TOTAL].sum(axis=0)


class Estimate(NamedTuple):
    """A simulated figure with its Monte Carlo standard error."""

    value: float
    error: float = 0.0


def mean_of(values: Array) -> Estimate:
    return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


def spread_of(values: Array) -> Estimate:
    """Return the distance between the deciles, which a few wild replicates do not move."""
    resampled = np.random.default_rng(0).choice(values, (200, len(values)))
    low, high = np.quantile(np.vstack([values, resampled]), [0.1, 0.9], axis=1)
    return Estimate((high - low)[0], (high - low)[1:].std())


def agreement(found: Estimate, wanted: Estimate, what: str) -> Finding:
    """Hold two independent figures to each other, within their Monte Carlo error."""
    rounding = 1e-9 * abs(wanted.value)
    return Finding(
        abs(found.value - wanted.value),
        ERRORS * float(np.hypot(found.error, wanted.error)) + rounding,
        f"{what}: {found.value:,.4g} against {wanted.value:,.4g}.",
    )


def equality(found: Array, wanted: Array, what: str, tolerance: float = 1e-5) -> Finding:
    """Hold two computations to each other, relative to the size of the second."""
    size = np.abs(wanted).max(initial=0) or 1.0
    gap = np.abs(found - wanted).max(initial=0) / size
    return Finding(gap, tolerance, f"{what}: the largest relative difference is {gap:.2g}.")


def worst(findings: list[Finding]) -> Finding:
    if not findings:
        raise NotApplicable("the data leave nothing to compare")

    def share(finding: Finding) -> float:
        if finding.gap <= finding.tolerance:
            return finding.gap / (finding.tolerance or 1.0)
        return np.inf

    return max(findings, key=share)
