"""Forecasts against what was later paid."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from glmreserve.analysis.portfolio import Outcome, as_tuple, check_forecast, over_segments
from glmreserve.analysis.scoring.scorecard import Backtest, Key
from glmreserve.analysis.scoring.trial import Task, score
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_count, check_number, listed

B = TypeVar("B", bound=Backtest)


def backtest(
    data: Portfolio | Triangle,
    forecast: Callable[[Triangle], object],
    *,
    as_of: Hashable = None,
    holdout: int | None = None,
    value: str | None = None,
    tolerance: float = 0.0,
    next_period: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Backtest:
    r"""Cut triangles at a past valuation, forecast, and score the forecasts on what followed.

    The outcome is the sum of the later increments that were observed, up to the last age of the
    cut triangle. A forecast is scored by the outcome's percentile and by
    :math:`CRPS = E|X - y| - E|X - X'| / 2`, in units of Mack's standard error. Each origin
    with such an increment is also scored on its own; see the result's `scores_by`.

    Parameters
    ----------
    data : Portfolio or Triangle
    forecast : callable
        From the cut triangle to a simulation, a fit, a model or, where the whole square was
        observed, an array of draws of the total.
        A fit is scored as a normal with its reserve and error, or by its default bootstrap
        where no formula covers the cells observed.
    as_of : period or date, optional
        The valuation at which to cut.
    holdout : int, optional
        Instead, forecast each of this many latest diagonals from the data before it.
    value : str, optional
        The column that an array of draws forecasts.
    tolerance : float
        In the scores by origin, an outcome this close to a range counts as inside it. Give half
        the unit to which the data are rounded. The scores of the total do not use it.
    next_period : bool
        Also score the first calendar period after the cut alone, as the result's `next_period`.
        That needs draws of single cells, so the test takes several times as long.
    n_jobs : int, optional
        The number of processes, or -1 for all cores.
    progress : bool, optional
        Whether to show a bar. By default one appears on long runs.

    Returns
    -------
    Backtest
        Each forecast beside its outcome as `table`, and the `scores` of them all.

    References
    ----------
    Meyers (2019), Stochastic Loss Reserving Using Bayesian MCMC Models, second edition, CAS
    Monograph 8. Gneiting and Raftery (2007), Strictly proper scoring rules, prediction, and
    estimation, JASA 102.

    Examples
    --------
    >>> test = gr.backtest(gr.datasets.load("taylor_ashe"), gr.ODP, holdout=3)
    >>> list(test.table.index), int(test.scores["failed"])
    ([8, 9, 10], 0)
    """
    check_number("tolerance", tolerance)
    trials = trials_of(data, check_forecast(forecast), value, as_of, holdout)
    return trials.run(Backtest, n_jobs, progress, tolerance=tolerance, next_period=next_period)


class Trials(NamedTuple):
    """The forecasts to make, the names of their keys, and why other segments have no triangle."""

    tasks: Mapping[Key, Task]
    names: list[str]
    unread: Mapping[Key, str]

    def outcomes(
        self, n_jobs: int | None, progress: bool | None, *, next_period: bool = False
    ) -> tuple[dict[Key, Outcome], dict[Key, Outcome]]:
        """Return how each forecast did on all that followed, and on the next period if asked."""
        work = partial(score, next_period=next_period)
        tasks = {key: (task,) for key, task in self.tasks.items()}
        found = over_segments(work, tasks, self.unread, n_jobs, progress)
        whole, first = {}, {}
        for key, (both, error, doubts) in found.items():
            scored, following = both or (None, (None, error, ""))
            whole[key] = (scored, error, doubts)
            if next_period:
                first[key] = (following[0], following[1], f"{doubts} {following[2]}".strip())
        if failed := [key for key in first if first[key][1] and not whole[key][1]]:
            Notes().warn(
                f"{len(failed):,} of {len(first):,} forecasts could not be scored on the next "
                f"period alone: {listed(failed, 3)}. The first reason is: {first[failed[0]][1]}"
            )
        return whole, first

    def run(
        self,
        kind: type[B],
        n_jobs: int | None,
        progress: bool | None,
        *,
        tolerance: float = 0.0,
        next_period: bool = False,
    ) -> B:
        whole, first = self.outcomes(n_jobs, progress, next_period=next_period)
        following = kind(first, self.names, tolerance) if next_period else None
        return kind(whole, self.names, tolerance, following)


def trials_of(
    data: Portfolio | Triangle,
    forecast: Callable[[Triangle], object],
    value: str | None,
    as_of: Hashable,
    holdout: int | None,
) -> Trials:
    if (as_of is None) == (holdout is None):
        raise ModelError(
            "Give either as_of, the valuation to cut at, or holdout, a number of diagonals."
        )
    if not isinstance(data, Portfolio | Triangle):
        raise DataError(f"backtest takes a Portfolio or a Triangle, not a {type(data).__name__}.")
    names: list[str] = []
    triangles: dict[Key, Triangle] = {} if isinstance(data, Portfolio) else {(): data}
    unread = {}
    if isinstance(data, Portfolio):
        names = list(data.by)
        triangles = {as_tuple(key, names): triangle for key, triangle in data.items()}
        unread = {
            as_tuple(key, names) + (None,) * bool(holdout): why for key, why in data.failed.items()
        }
    tasks: dict[Key, Task] = {}
    if holdout is None:
        tasks = {
            key or (as_of,): Task(forecast, value, triangle, as_of)
            for key, triangle in triangles.items()
        }
        names = names or ["as_of"]
    else:
        check_count("holdout", holdout, 1)
        names.append("calendar")
        for key, triangle in triangles.items():
            grid = triangle.grid
            for end in triangle.end - grid.calendar_months * np.arange(holdout)[::-1]:
                period = grid.calendar_label(end)
                before = grid.calendar_label(end - grid.calendar_months)
                tasks[(*key, period)] = Task(forecast, value, triangle, before, period)
    return Trials(tasks, names, unread)
