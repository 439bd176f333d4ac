"""Re-estimating the constants of `Trend` on a portfolio, with cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.analysis.backtest import trials_of
from glmreserve.analysis.portfolio import Outcome
from glmreserve.analysis.scoring.scorecard import Backtest, Key
from glmreserve.arrays import Array
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    DataError,
    ModelError,
    check_choice,
    check_count,
    check_number,
    collected,
)
from glmreserve.models.trend.model import Trend
from glmreserve.models.trend.prior import ESTIMATED, TrendPrior
from glmreserve.resampling.bootstrap import bootstrap
from glmreserve.results.seeds import Rng, as_seed, stream
from glmreserve.results.simulation import Simulation

_STEP = 1.5
_LEAST_GAIN = 0.003
_MOST_ROUNDS = 4


def calibrate_trend(
    book: Portfolio,
    value: str | None = None,
    *,
    as_of: Hashable,
    incurred: str | None = None,
    use_exposure: bool = True,
    prior: TrendPrior | None = None,
    constants: Sequence[str] | None = None,
    coverage_weight: float = 1.0,
    tolerance: float = 0.0,
    folds: int = 5,
    group: str | None = None,
    n: int = 1000,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> TrendCalibration:
    r"""Choose the `TrendPrior` that back-tests best, and score that choice out of sample.

    The loss is :math:`CRPS (1 + w (m_T + m_O) / 2)`. Here :math:`m_T` is the distance from 0.9 of
    the total's 90% coverage, and :math:`m_O` is that distance for each origin, averaged with the
    origins' numbers of forecasts as weights.

    Each constant in turn is multiplied or divided by 1.5, and the move is kept if it lowers the
    loss by 0.3% or more, for up to four rounds. The coarse steps keep the search from chasing
    noise. Full squares are not needed: any diagonals after `as_of` serve as outcomes.

    Parameters
    ----------
    book : Portfolio
    value : str, optional
        The column to reserve.
    incurred : str, optional
        A column of paid plus case reserves.
    use_exposure : bool
        Whether to use each triangle's exposure, if it has one.
    as_of : period or date
    prior : TrendPrior, optional
        Where the search starts.
    constants : list of str, optional
        The constants to move. By default all that the model uses, except those that start at 0
        or at infinity, which no factor moves.
    coverage_weight : float
        The weight w. At 1, a point of coverage missed by the total and by every origin costs as
        much as 1% of CRPS. At 0 the search looks at CRPS alone.
    tolerance : float
        An outcome this close to an origin's range counts as inside it.
    folds : int
        The number of cross-validation folds.
    group : str, optional
        A key, such as the company, whose segments must share a fold.
    n : int
        The number of replicates in each bootstrap.
    rng : int or Generator, optional
    n_jobs : int, optional
        The number of processes, or -1 for all cores.
    progress : bool, optional
        Whether to show a bar. By default one appears on long runs.

    Returns
    -------
    TrendCalibration
        The `prior` chosen on all segments, and the `backtest` of the folds' choices out of sample.

    Examples
    --------
    >>> lines = {n: gr.datasets.load(n) for n in ("mw2008", "taylor_ashe")}
    >>> book = gr.Portfolio.from_triangles(lines)
    >>> found = gr.calibrate_trend(book, as_of=7, constants=["calendar"], folds=2, n=200, rng=1)
    >>> int(found.backtest.scores["failed"])
    0
    """
    if not isinstance(book, Portfolio):
        raise DataError(f"calibrate_trend takes a gr.Portfolio, not a {type(book).__name__}.")
    check_count("folds", folds, 2)
    check_number("coverage_weight", coverage_weight)
    check_number("tolerance", tolerance)
    check_choice("group", group, (None, *book.by))
    start, seed = prior or ESTIMATED, as_seed(rng)
    if constants is None:
        exposed = use_exposure and any(triangle.exposure is not None for triangle in book.values())
        unused = ["volume" if exposed else "loss_ratio", *([] if incurred else ["case_error"])]
        constants = [
            name for name, size in asdict(start).items() if name not in unused and 0 < size < np.inf
        ]
    for name in constants:
        check_choice("A constant", name, list(asdict(start)))

    def forecast(candidate: TrendPrior) -> Callable[[Triangle], Simulation]:
        options = {
            "value": value,
            "incurred": incurred,
            "use_exposure": use_exposure,
            "prior": candidate,
        }
        return partial(_simulate, options, n, seed)

    @cache
    def outcomes(candidate: TrendPrior) -> dict[Key, Outcome]:
        with collected():
            own = trials_of(book, forecast(candidate), None, as_of, None)
            return own.outcomes(n_jobs, progress)[0]

    trials = trials_of(book, forecast(start), None, as_of, None)
    first = Backtest(outcomes(start), trials.names).table
    scored = (first["crps"] / first["mack_se"]).notna().to_numpy()
    code, groups = pd.factorize(
        first.index if group is None else first.index.get_level_values(group)
    )
    if len(set(code[scored])) < folds:
        reason = "".join(first["error"][first["error"] != ""].iloc[:1])
        raise ModelError(f"{folds} folds need as many groups with a scored forecast. {reason}")
    fold = stream(seed).permutation(len(groups))[code] % folds

    def best(rows: Array) -> TrendPrior:
        @cache
        def loss(candidate: TrendPrior) -> float:
            found = list(outcomes(candidate).values())
            # Numbered, so that no key of the portfolio can take the name "origin".
            own: dict[Key, Outcome] = {(k,): found[k] for k in np.flatnonzero(rows & scored)}
            return _loss(Backtest(own, ["number"], tolerance), coverage_weight)

        return _search(loss, start, constants)

    chosen = [best(fold != k) for k in range(folds)]
    fold_of = dict(zip(outcomes(start), fold))
    tasks = {
        key: task._replace(forecast=forecast(chosen[fold_of[key]]))
        for key, task in trials.tasks.items()
    }
    with collected():
        held_out = trials._replace(tasks=tasks).run(
            Backtest, n_jobs, progress, tolerance=tolerance, next_period=True
        )
    return TrendCalibration(best(scored), chosen, held_out)


def _loss(test: Backtest, coverage_weight: float) -> float:
    """Return the mean scaled CRPS, raised for missed coverage. It is NaN if a forecast failed."""
    scores = test.scores
    if scores["failed"]:
        return np.nan
    origins = test.scores_by("origin")
    total_miss = abs(scores["coverage_90"] - 0.9)
    origin_miss = np.average(abs(origins["coverage_90"] - 0.9), weights=origins["count"])
    return scores["crps"] * (1 + coverage_weight * (total_miss + origin_miss) / 2)


def _simulate(options: dict[str, Any], n: int, seed: int, triangle: Triangle) -> Simulation:
    return bootstrap(Trend(triangle, **options).fit(), n, rng=seed, progress=False)


def _search(
    loss: Callable[[TrendPrior], float], prior: TrendPrior, constants: Sequence[str]
) -> TrendPrior:
    for _ in range(_MOST_ROUNDS):
        before = prior
        for name in constants:
            for factor in (_STEP, 1 / _STEP):
                size = float(f"{getattr(prior, name) * factor:.10g}")
                try:
                    moved = replace(prior, **{name: size})
                except ModelError:
                    # The step leaves the constant's own bounds.
                    continue
                # A candidate on which some forecast fails has a loss of NaN, and is passed over.
                if loss(moved) < loss(prior) * (1 - _LEAST_GAIN):
                    prior = moved
                    break
        if prior == before:
            break
    return prior


class TrendCalibration:
    """What `calibrate_trend` returns."""

    def __init__(
        self, prior: TrendPrior, by_fold: Sequence[TrendPrior], held_out: Backtest
    ) -> None:
        self._prior, self._by_fold, self._held_out = prior, tuple(by_fold), held_out

    @property
    def prior(self) -> TrendPrior:
        """The constants chosen on the whole portfolio."""
        return self._prior

    @property
    def table(self) -> pd.DataFrame:
        """The constants chosen without each fold."""
        return pd.DataFrame(
            map(asdict, self._by_fold), pd.RangeIndex(1, len(self._by_fold) + 1, name="fold")
        )

    @property
    def backtest(self) -> Backtest:
        """Each triangle's forecast, with constants chosen without its fold; `next_period` too."""
        return self._held_out

    def __repr__(self) -> str:
        return f"{self._prior!r}\nCross-validated {self._held_out!r}"
