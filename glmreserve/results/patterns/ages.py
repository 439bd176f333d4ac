"""The ages of a pattern in months, and its shares at other ages."""

from __future__ import annotations

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid
from glmreserve.errors import ModelError, listed


class Ages(NamedTuple):
    """Months since the start of an origin, which is `origin_months` long."""

    months: Array
    origin_months: float

    @property
    def earned(self) -> Array:
        """The share of the origin that is over."""
        return np.minimum(self.months / self.origin_months, 1.0)

    @property
    def average(self) -> Array:
        """The average age of the losses so far, if they occur evenly."""
        return self.months - np.minimum(self.months, self.origin_months) / 2

    @property
    def last_step(self) -> float:
        return float(np.diff(self.months, prepend=0.0)[-1])

    def matches(self, other: Ages) -> bool:
        """Whether the other ages are all among these, so that nothing is interpolated."""
        among = np.isin(other.months, self.months).all()
        return bool(among) and self.origin_months == other.origin_months


def ages_of(grid: Grid) -> Ages:
    return Ages(grid.ages.astype(float), grid.origin_months)


def are_numbers(labels: pd.Index) -> bool:
    return all(isinstance(label, numbers.Real) for label in labels)


def months_of(labels: pd.Index, grid: Grid) -> Array:
    """Return dev labels in months. Numbers may lie between the triangle's own, or past them."""
    if not (are_numbers(labels) and are_numbers(grid.devs)):
        spelt = grid.devs.map(str)
        if str(labels[0]) in spelt:
            steps = spelt.get_loc(str(labels[0])) + np.arange(len(labels))
            inside = steps < len(spelt)
            if spelt[steps[inside]].tolist() == labels[inside].map(str).tolist():
                return grid.age(steps).astype(float)
        strange = [repr(label) for label in labels.map(str) if label not in spelt]
        raise ModelError(
            f"The pattern's ages {listed(strange or labels)} do not follow the triangle's, "
            f"{listed(grid.devs)}, and only numbers can be interpolated. Key it by the triangle's "
            "dev labels."
        )
    devs = grid.devs.to_numpy(float)
    if len(devs) > 1:
        unit = (grid.ages[1] - grid.ages[0]) / (devs[1] - devs[0])
    else:
        unit = 1 if devs[0] == grid.ages[0] else grid.dev_months
    return np.round(grid.ages[0] + (labels.to_numpy(float) - devs[0]) * unit, 6)


def check_reach(known: Ages, wanted: Ages) -> None:
    """Refuse ages that lie a whole step or more outside those of a pattern."""
    first_step = np.diff(known.months)[0] if len(known.months) > 1 else known.months[0]
    starts_late = known.months[0] > max(min(first_step, 12), known.origin_months)
    too_young = starts_late and wanted.average[0] < known.average[0]
    too_old = wanted.months[-1] >= known.months[-1] + known.last_step
    if too_young or too_old or known.months[0] <= 0:
        raise ModelError(
            f"The pattern runs from {known.months[0]:g} to {known.months[-1]:g} months, so it "
            f"cannot be interpolated to ages of {wanted.months[0]:g} to {wanted.months[-1]:g} "
            "months. Key it by the triangle's dev labels, and give a factor for every step, with "
            "1 where development is over."
        )


def interpolated(shares: Array, known: Ages, wanted: Ages) -> Array:
    """Return the shares of the ultimate at other ages, age by replicate.

    A share is earned(t) g(average age at t), with g straight between the known ages. It starts
    at 0, and reaches 1 one step after the last of them.
    """
    nodes = np.r_[0.0, known.average, known.average[-1] + known.last_step]
    ends = np.ones((1, shares.shape[1]))
    values = np.vstack([0 * ends, shares / known.earned[:, None], ends])
    weights = np.array([np.interp(wanted.average, nodes, own) for own in np.eye(len(nodes))])
    return wanted.earned[:, None] * (weights.T @ values)
