"""Forecasts against what was later paid."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from glmreserve.analysis.portfolio import (
    Outcome,
    as_tuple,
    check_forecast,
    key_index,
    over_segments,
)
from glmreserve.analysis.scoring import COLUMNS, score
from glmreserve.data.parsing.columns import as_list
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, check_count, listed
from glmreserve.results.summary import Summary, table_text


def backtest(
    data: Portfolio | Triangle,
    forecast: Callable[[Triangle], object],
    *,
    as_of: Hashable = None,
    holdout: int | None = None,
    value: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Backtest:
    r"""Cut triangles at a past valuation, forecast, and score the forecasts on what followed.

    The outcome is the sum of the later increments that were observed, up to the last age of the
    cut triangle. A forecast is scored by the outcome's percentile and by
    :math:`CRPS = E|X - y| - E|X - X'| / 2`, in units of Mack's standard error.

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
    n_jobs, progress
        As in `run`.

    References
    ----------
    Meyers (2019), Stochastic Loss Reserving Using Bayesian MCMC Models, CAS Monograph 8.
    Gneiting and Raftery (2007), Strictly proper scoring rules, prediction, and estimation,
    JASA 102.

    Examples
    --------
    >>> test = gr.backtest(gr.datasets.load("taylor_ashe"), gr.ODP, holdout=3)
    >>> list(test.table.index), int(test.scores["failed"])
    ([8, 9, 10], 0)
    """
    if (as_of is None) == (holdout is None):
        raise ModelError(
            "Give either as_of, the valuation to cut at, or holdout, a number of diagonals."
        )
    if not isinstance(data, Portfolio | Triangle):
        raise DataError(f"backtest takes a Portfolio or a Triangle, not a {type(data).__name__}.")
    names: list[str] = []
    triangles: dict[tuple[Hashable, ...], Triangle] = (
        {} if isinstance(data, Portfolio) else {(): data}
    )
    unread = {}
    if isinstance(data, Portfolio):
        names = list(data.by)
        triangles = {as_tuple(key, names): triangle for key, triangle in data.items()}
        unread = {
            as_tuple(key, names) + (None,) * bool(holdout): why for key, why in data.failed.items()
        }
    tasks: dict[Hashable, tuple[object, ...]] = {}
    if holdout is None:
        tasks = {key or (as_of,): (triangle, as_of, None) for key, triangle in triangles.items()}
        names = names or ["as_of"]
    else:
        check_count("holdout", holdout, 1)
        names.append("calendar")
        for key, triangle in triangles.items():
            grid = triangle.grid
            for end in triangle.end - grid.calendar_months * np.arange(holdout)[::-1]:
                period = grid.calendar_label(end)
                before = grid.calendar_label(end - grid.calendar_months)
                tasks[(*key, period)] = (triangle, before, period)
    outcomes = over_segments(
        partial(score, check_forecast(forecast), value), tasks, unread, n_jobs, progress
    )
    return Backtest(tabulated(outcomes, names))


def tabulated(outcomes: Mapping[Any, Outcome], names: Sequence[str]) -> pd.DataFrame:
    rows = [
        [*(row or [np.nan] * len(COLUMNS)), error, doubts]
        for row, error, doubts in outcomes.values()
    ]
    return pd.DataFrame(rows, key_index(list(outcomes), names), [*COLUMNS, "error", "warning"])


def _scores(table: pd.DataFrame) -> pd.Series:
    p = table["percentile"].dropna().sort_values()
    steps = np.arange(len(p) + 1) / max(len(p), 1)
    return pd.Series(
        {
            "ks": np.maximum(steps[1:] - p, p - steps[:-1]).max(),
            "coverage_90": p.between(0.05, 0.95).mean(),
            "coverage_50": p.between(0.25, 0.75).mean(),
            "above_995": (p > 0.995).mean(),
            "crps": (table["crps"] / table["mack_se"]).mean(),
            "failed": len(table) - len(p),
        }
    )


class Backtest:
    """What `backtest` returns. A failed forecast is counted and listed, never dropped."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table = table

    @property
    def table(self) -> pd.DataFrame:
        """For each forecast: outcome, mean, se, percentile, CRPS, Mack's error and any failure."""
        return self._table.copy()

    @property
    def scores(self) -> pd.Series:
        """The KS distance from uniform, coverage, tail share, mean CRPS and failures."""
        return _scores(self._table)

    def scores_by(self, keys: str | Sequence[str]) -> pd.DataFrame:
        """Return the scores within each group of some of the portfolio's keys, with its size."""
        groups = self._grouped(self._table, keys)
        return groups.apply(_scores).assign(count=groups.size())

    def relative_crps(
        self, other: Backtest, *, by: str | Sequence[str] | None = None
    ) -> float | pd.Series:
        """Return this mean CRPS over another back-test's, on the forecasts that both made."""
        if not (isinstance(other, Backtest) and self._table.index.equals(other.table.index)):
            raise ModelError("The two back-tests must cover the same triangles.")
        both = pd.concat([self._table, other.table], axis=1)[["outcome", "crps"]]
        both = both.div(self._table["mack_se"], axis=0).dropna()
        if not np.allclose(*both["outcome"].to_numpy().T):
            raise ModelError("The two back-tests must have the same column and valuation.")
        if by is None:
            return float(np.divide(*both["crps"].sum()))
        sums = self._grouped(both["crps"], by).sum()
        return (sums.iloc[:, 0] / sums.iloc[:, 1]).rename("relative_crps")

    @staticmethod
    def _grouped(table: pd.DataFrame, keys: str | Sequence[str]) -> DataFrameGroupBy:
        if not set(as_list(keys)) <= set(table.index.names):
            raise ModelError(
                f"Groups are made of the keys {listed(table.index.names)}, not {keys!r}."
            )
        return table.groupby(level=keys)

    @property
    def deciles(self) -> pd.Series:
        """The share of outcomes in each tenth of their forecast; ideally 0.1 throughout."""
        counts = np.histogram(self._table["percentile"].dropna(), 10, (0, 1))[0]
        return pd.Series(
            counts / max(counts.sum(), 1), pd.RangeIndex(1, 11, name="decile"), name="share"
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Which forecasts failed, and which have no Mack error to scale their CRPS by."""
        table = self._table
        failed = table["percentile"].isna()
        causes = {
            "failed, and are in no score but 'failed'": failed,
            "have no Mack error, and are not in 'crps'": table["mack_se"].isna() & ~failed,
        }
        return tuple(
            f"{rows.sum():,} forecasts {what}: {listed(table.index[rows])}."
            for what, rows in causes.items()
            if rows.any()
        )

    def summary(self) -> Summary:
        """Return the scores, overall and by the first of several keys, and the deciles."""
        tables = {"Scores": self.scores.to_frame("all").T}
        if self._table.index.nlevels > 1:
            tables[f"By {self._table.index.names[0]}"] = self.scores_by(self._table.index.names[0])
        elif len(self._table) <= 30:
            tables["Forecasts"] = self._table[COLUMNS]
        tables["Share of outcomes by decile"] = self.deciles.to_frame().T
        return Summary("Back-test", {"forecasts": f"{len(self._table):,}"}, tables, self.notes)

    def __repr__(self) -> str:
        scores = table_text(self.scores.to_frame("all").T)
        return f"Back-test of {len(self._table):,} forecasts\n{scores}"
