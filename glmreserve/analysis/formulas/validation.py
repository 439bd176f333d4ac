"""Predictions of observed cells by fits that did not see them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import changed, observed
from glmreserve.data.exclusions import Exclude
from glmreserve.data.grid import Cells
from glmreserve.errors import quietly
from glmreserve.models.glm.method import GLMMethod
from glmreserve.models.glm.model import GLM

_AT_ONCE = 256


def without_each_cell(method: GLMMethod, cells: Cells) -> Array:
    """Return each cell's mean from a refit without it; NaN where nothing else tells of it."""
    regression, sample = method.regression, method.samples[method.lead]
    means = regression.means(method.state.params, cells)[:, 0]
    rows = cells.among(sample.cells)
    fitted = np.flatnonzero(rows >= 0)
    means[fitted] = np.nan
    free = fitted[sample.leverage[rows[fitted]] < 1]
    for start in range(0, len(free), _AT_ONCE):
        chosen = free[start : start + _AT_ONCE]
        weights = 1.0 * (np.arange(len(sample))[:, None] != rows[chosen])
        with quietly():
            params = method.refit(Batch(method.samples, len(chosen), {}, {method.lead: weights}))
            means[chosen] = np.diag(regression.means(params, cells[chosen]))
    return means


def from_earlier_diagonals(model: GLM, cells: Cells, diagonals: int) -> Array:
    """Return the means of the latest diagonals' cells, each from a fit of what came before it.

    A cell of a new origin or a new age is NaN, as are the cells of earlier diagonals.
    """
    triangle, grid = model.triangle, model.triangle.grid
    known = triangle.cells(~np.isnan(triangle.to_array(model.value, cumulative=False)))
    with quietly():
        excluded = known[known.among(observed(model).rows(every_age=False).cells) < 0]
    ends = np.unique(known.end)[::-1]
    means = np.full(len(cells), np.nan)
    for end, before in pairwise(ends[: diagonals + 1]):
        cut = triangle.as_of(grid.calendar_label(before))
        rule = Exclude(cells=list(excluded[excluded.end <= before].index()))
        earlier = changed(model, triangle=cut, exclude=rule, tail=None)
        with quietly():
            method = earlier.estimate(observed(earlier))
        origin = cut.origins.get_indexer(grid.origins[cells.origin])
        target = (cells.end == end) & (origin >= 0) & (cells.dev < cut.shape[1])
        coming = Cells(cut.grid, origin[target], cells.dev[target])
        means[target] = method.regression.means(method.state.params, coming)[:, 0]
    return means
