"""Each segment's figures: from a batch where the method has one, and else from its own fit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, with_total
from glmreserve.contract.method import Method
from glmreserve.contract.stack import Stack
from glmreserve.data.grid import Grid
from glmreserve.data.triangle import Triangle, contents_of
from glmreserve.errors import collected
from glmreserve.results.attempts import attempt
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import method_of
from glmreserve.results.reserves import standpoint_of, table_of

Fitter = Callable[[Triangle], Fit]
COLUMNS = ["latest", "reserve", "se", "process_se", "parameter_se"]
# The cells of one batch, which bound its memory.
_MOST_CELLS = 2**19


class Figures(NamedTuple):
    """`table` has `COLUMNS` by origin, and then in total. A segment that failed has none."""

    table: Array | None
    doubtful: bool = False
    measured_from: str | None = None


def figures_in(res: Fit, *, doubtful: bool) -> Figures:
    return Figures(table_of(res)[COLUMNS].to_numpy(), doubtful, standpoint_of(res).measured_from)


def own_figures(fit: Fitter, triangle: Triangle) -> tuple[Figures, Fit | None]:
    res, _, doubts = attempt(fit, triangle)
    if res is None:
        return Figures(None), None
    return figures_in(res, doubtful=bool(doubts)), res


def batches(triangles: Mapping[Hashable, Triangle], workers: int) -> list[list[Hashable]]:
    """Group the segments that are known in the same cells of one grid, with some per worker."""
    groups: dict[Hashable, list[Hashable]] = {}
    grids: dict[Grid, Hashable] = {}
    for key, triangle in triangles.items():
        contents, grid = contents_of(triangle), triangle.grid
        if grid not in grids:
            steps = grid.origin_months, grid.dev_months, grid.style
            grids[grid] = (*grid.origins, *grid.devs, grid.ends.tobytes(), *steps)
        known = tuple(np.isnan(own).tobytes() for own in contents.values.values())
        kind = *contents.cumulative.items(), contents.exposure is None, contents.exposure_end
        groups.setdefault((grids[grid], *contents.values, known, kind), []).append(key)
    found = []
    for keys in groups.values():
        origins, ages = triangles[keys[0]].shape
        # The ODP holds a matrix of ages by ages for each segment.
        most = max(_MOST_CELLS // (max(origins, ages) * ages), 1)
        size = min(most, -(-len(keys) // workers))
        found += [keys[start : start + size] for start in range(0, len(keys), size)]
    return found


def batch_figures(fit: Fitter, triangles: list[Triangle]) -> list[Figures]:
    """Fit segments by themselves until one succeeds, and let its method solve the rest."""
    real: dict[int, Figures] = {}
    solved: dict[int, Figures] = {}
    for k, triangle in enumerate(triangles):
        real[k], res = own_figures(fit, triangle)
        if res is not None:
            solved = _at_once(method_of(res), triangles)
            break
    if settled := [k for k, own in solved.items() if own.table is not None]:
        witness = min(settled, key=lambda k: solved[k].doubtful)
        if witness not in real:
            real[witness] = own_figures(fit, triangles[witness])[0]
        solved = _confirmed(solved, witness, real[witness])
    found = solved | real
    return [found.get(k) or own_figures(fit, own)[0] for k, own in enumerate(triangles)]


def _at_once(method: Method, triangles: list[Triangle]) -> dict[int, Figures]:
    """Return the figures of the segments that a batch settles, or knows to fail."""
    if not _owns_shortcut(method):
        return {}
    value = method.model.value
    contents = [contents_of(triangle) for triangle in triangles]
    values = np.stack([each.amounts(value, cumulative=True) for each in contents], axis=-1)
    exposures = [each.exposure for each in contents if each.exposure is not None]
    with collected(), np.errstate(all="ignore"):
        solved = method.at_once(Stack(values, np.stack(exposures, axis=-1) if exposures else None))
    if solved is None:
        return {}
    latest = values[np.arange(len(values)), method.triangle.last(value)]
    variances = [solved.process + solved.parameter, solved.process, solved.parameter]
    sums = [with_total(latest), with_total(solved.reserve)]
    errors = [np.broadcast_to(np.sqrt(np.maximum(each, 0)), sums[0].shape) for each in variances]
    tables = np.stack([*sums, *errors], axis=-1).transpose(1, 0, 2)
    settled, failed, doubtful = (
        np.broadcast_to(each, len(triangles))
        for each in (solved.settled, solved.failed, solved.doubtful)
    )
    found = {k: Figures(tables[k], doubtful[k]) for k in np.flatnonzero(settled).tolist()}
    return found | dict.fromkeys(np.flatnonzero(failed).tolist(), Figures(None))


def _owns_shortcut(method: Method) -> bool:
    """Whether one package wrote the model and its `at_once`. A subclass may change the model."""
    author = next(kind for kind in type(method).__mro__ if "at_once" in vars(kind))
    kinds = author, type(method), type(method.model)
    return len({kind.__module__.partition(".")[0] for kind in kinds}) == 1


def _confirmed(solved: dict[int, Figures], witness: int, real: Figures) -> dict[int, Figures]:
    """Return a batch's figures if one segment's `real` fit bears them out, and else none."""
    claimed = solved[witness]
    assert claimed.table is not None
    if real.table is None or not np.allclose(claimed.table, real.table, atol=1e-6, equal_nan=True):
        return {}
    # A warning that the batch does not explain comes from the grid, which they all share.
    shared_doubt = real.doubtful and not claimed.doubtful
    return {
        k: Figures(own.table, shared_doubt or own.doubtful, real.measured_from)
        for k, own in solved.items()
    }
