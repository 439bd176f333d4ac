"""One forecast against its outcome."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np
from scipy import special

from glmreserve.analysis.attempts import attempt
from glmreserve.analysis.portfolio import fitted
from glmreserve.arrays import Array
from glmreserve.contract.state import TOTAL
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError
from glmreserve.models.mack import Mack
from glmreserve.resampling.bootstrap import bootstrap
from glmreserve.results.fit import Fit
from glmreserve.results.reserves import Reserves, standpoint_of
from glmreserve.results.simulation import Simulation, total_draws

COLUMNS = ["outcome", "mean", "se", "percentile", "crps", "mack_se"]
_DRAWS_FOR_A_FIT = 4000


def score(
    forecast: Callable[[Triangle], object],
    value: str | None,
    triangle: Triangle,
    cut_at: Hashable,
    until: Hashable | None,
) -> list[float]:
    """Cut the triangle, forecast from the cut alone, and compare with what came later."""
    known = triangle.as_of(cut_at)
    later = triangle if until is None else triangle.as_of(until)
    result = fitted(forecast(known))
    method = None
    if isinstance(result, Reserves):
        if not standpoint_of(result).is_whole:
            raise ModelError("A back-test needs the whole reserve: no part, discount or horizon.")
        method = standpoint_of(result).method
        value = method.model.value
    value, rows = known.column(value), later.origins.get_indexer(known.origins)
    start, stop = known.last(value), np.minimum(later.last(value)[rows], known.shape[1] - 1)
    if (stop == start).all():
        raise DataError("Nothing was observed after the valuation, so there is no outcome.")

    if not isinstance(result, Reserves) and (stop < known.shape[1] - 1).any():
        raise ModelError(
            "Only some of the future was observed, which draws of the total cannot be held to. "
            "Return the simulation itself."
        )

    def level(at: Array) -> float:
        if method is None:
            return later.to_array(value)[rows, at].sum()
        values = {name: later.to_array(name)[rows, at] for name in method.columns}
        return method.bases(values)[TOTAL].latest.sum()

    outcome = level(stop) - level(start)
    if np.isnan(outcome):
        raise DataError(f"The outcome is unknown: {value!r} has a gap at or after the valuation.")

    def covered(cells: Cells) -> Array:
        return cells.dev <= stop[cells.origin]

    yardstick = attempt(lambda: _distribution(Mack(known, value).fit(), covered))[0]
    scale = np.nan if yardstick is None else _moments(yardstick)[1]
    law = _distribution(result, covered)
    measures = (
        _normal(law[0], law[1], outcome) if isinstance(law, tuple) else _empirical(law, outcome)
    )
    return [outcome, *_moments(law), *measures, scale if scale > 0 else np.nan]


def _distribution(result: object, covered: Callable[[Cells], Array]) -> Array | tuple[float, float]:
    """Return draws of the observed cells' sum, or its mean and error if a formula gives them."""
    if not isinstance(result, Reserves):
        draws = np.asarray(result, dtype=float)
        by_origin = getattr(getattr(result, "index", None), "name", None) == "origin"
        if by_origin or draws.ndim != 1 or len(draws) < 2 or not np.isfinite(draws).all():
            raise ModelError("A forecast gives a fit, a simulation or finite draws of the total.")
        return draws
    cells = standpoint_of(result).method.future
    chosen = covered(cells)
    if isinstance(result, Fit):
        mean, se = result.total[["reserve", "se"]]
        if chosen.all() and not np.isnan(se):
            return mean, se
        result = bootstrap(result, _DRAWS_FOR_A_FIT, rng=0, progress=False)
    assert isinstance(result, Simulation)
    if chosen.all():
        return total_draws(result)
    return result.cell_draws[cells[chosen].index()].to_numpy().sum(axis=1)


def _moments(law: Array | tuple[float, float]) -> tuple[float, float]:
    return law if isinstance(law, tuple) else (law.mean(), law.std(ddof=1))


def _normal(mean: float, se: float, outcome: float) -> tuple[float, float]:
    if se == 0:
        return (1 + np.sign(outcome - mean)) / 2, abs(outcome - mean)
    z = (outcome - mean) / se
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return special.ndtr(z), se * (z * (2 * special.ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi))


def _empirical(draws: Array, outcome: float) -> tuple[float, float]:
    n = len(draws)
    half_gap = np.sort(draws) @ (2 * np.arange(n) + 1 - n) / (n * (n - 1))
    return ((draws < outcome).mean() + (draws <= outcome).mean()) / 2, np.abs(
        draws - outcome
    ).mean() - half_gap
