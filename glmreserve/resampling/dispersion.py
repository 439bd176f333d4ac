"""A dispersion of its own for each group of development ages."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Grid
from glmreserve.errors import ModelError, Notes, listed
from glmreserve.regression.sample import Sample

Groups = str | Iterable[Iterable[Hashable]]


def dispersion_factors(sample: Sample, groups: Groups, notes: Notes) -> Array:
    """Return for each age its group's sum of squared residuals over its degrees of freedom."""
    grid, rows = sample.cells.grid, sample.informative
    group = _numbered(grid, groups)
    if sample.groups is not None:
        notes.add(
            "Each age already has a sigma of its own, so the dispersion groups change little."
        )
    within = group[sample.cells.dev[rows]]
    squares = np.bincount(within, sample.scaled[rows] ** 2, group.max() + 1)
    df = np.bincount(within, 1 - sample.leverage[rows], group.max() + 1)
    factors = pd.Series(divide(squares, df, np.nan)[group])
    borrowed = factors.isna() & np.isin(np.arange(len(group)), sample.cells.dev[sample.sd > 0])
    if borrowed.any():
        notes.add(
            f"Dev {listed(grid.devs[borrowed])} has no residual of its own, and takes the "
            "dispersion of the age before."
        )
    return factors.ffill().bfill().fillna(1.0).to_numpy()


def _numbered(grid: Grid, groups: Groups) -> Array:
    if isinstance(groups, str) and groups == "dev":
        return np.arange(grid.shape[1])
    is_list = pd.api.types.is_list_like
    if not is_list(groups) or not all(is_list(group) for group in groups):
        raise ModelError(
            f"dispersion is 'dev' or lists of ages, such as [[1, 2], [3, 4]], not {groups!r}."
        )
    members = [[grid.find("dev", label) for label in group] for group in groups]
    count = np.bincount([age for group in members for age in group], minlength=grid.shape[1])
    if (count != 1).any():
        raise ModelError(
            f"Put dev {listed(grid.devs[count != 1])} in exactly one dispersion group."
        )
    numbered = np.zeros(grid.shape[1], dtype=int)
    for number, group in enumerate(members):
        numbered[group] = number
    return numbered
