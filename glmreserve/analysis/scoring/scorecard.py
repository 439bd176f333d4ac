"""The scores of many forecasts: overall, by group and by origin."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from glmreserve.analysis.portfolio import Outcome, key_index
from glmreserve.analysis.scoring.trial import COLUMNS, ORIGIN_COLUMNS, Scored
from glmreserve.data.parsing.columns import as_list
from glmreserve.errors import ModelError, listed
from glmreserve.results.summary import Summary, table_text

Key = tuple[Hashable, ...]
# The origin and the size of a forecast that failed.
_UNKNOWN = "unknown"
_FEWEST_TO_SHOW_SIZES = 20
_PLAIN = (
    "Plain draws of the total cannot be scored by origin. Have the forecast return the "
    "simulation or the fit itself."
)


class Backtest:
    """What `backtest` returns. A failed forecast is counted and listed, never dropped."""

    def __init__(
        self,
        outcomes: Mapping[Key, Outcome],
        names: Sequence[str],
        tolerance: float = 0.0,
        next_period: Backtest | None = None,
    ) -> None:
        rows = [
            [*(own.total if own else [np.nan] * len(COLUMNS)), error, doubts]
            for own, error, doubts in outcomes.values()
        ]
        index = key_index(list(outcomes), names)
        self._table = pd.DataFrame(rows, index, [*COLUMNS, "error", "warning"])
        self._scored: list[Scored | None] = [own for own, _, _ in outcomes.values()]
        self._tolerance = tolerance
        self._next_period = next_period

    @property
    def table(self) -> pd.DataFrame:
        """For each forecast: outcome, mean, se, percentile, CRPS, Mack's error and any failure."""
        return self._table.copy()

    @property
    def origin_table(self) -> pd.DataFrame:
        """For each open origin of each forecast: outcome, mean, se, percentile, CRPS, quantiles."""
        rows = self._origin_rows.dropna(subset="outcome")
        keys = self._table.index[rows.index.get_level_values("forecast")]
        levels = [keys.get_level_values(k) for k in range(keys.nlevels)]
        origins = rows.index.get_level_values("origin").infer_objects()
        return rows[ORIGIN_COLUMNS].set_axis(pd.MultiIndex.from_arrays([*levels, origins]))

    @property
    def next_period(self) -> Backtest:
        """The back-test of the same forecasts on the first calendar period after the cut alone."""
        if self._next_period is None:
            raise ModelError(
                "The next period was not scored on its own. Run the test with next_period=True."
            )
        return self._next_period

    @property
    def scores(self) -> pd.Series:
        """The KS distance from uniform, coverage, tail share, mean CRPS and failures."""
        return _scores(self._total_rows)

    def scores_by(self, keys: str | Sequence[str]) -> pd.DataFrame:
        """Return the scores within each group of forecasts, or of their origins, with its count.

        Parameters
        ----------
        keys : str or list of str
            Any of the portfolio's keys, "size" and "origin"; a key of either name comes first.
            "size" is the quarter, from 1 for the smallest to 4, by the latest total at the cut.
            With "origin", each open origin is scored against its own range, and its CRPS is in
            units of Mack's error for the total.

        Returns
        -------
        DataFrame
            The size and the origin of a forecast that failed are "unknown".

        Examples
        --------
        >>> test = gr.backtest(gr.datasets.load("uk_motor"), gr.ODP, holdout=2)
        >>> test.scores_by("origin")["count"].to_dict()
        {2008: 2, 2009: 2, 2010: 2, 2011: 2, 2012: 1}
        """
        groups = self._grouped(self._rows(keys), keys)
        return groups.apply(_scores).assign(count=groups.size())

    def relative_crps(
        self, other: Backtest, *, by: str | Sequence[str] | None = None
    ) -> float | pd.Series:
        """Return this mean CRPS over another back-test's, on the forecasts that both made.

        Parameters
        ----------
        other : Backtest
            Of the same triangles, column and valuation.
        by : str or list of str, optional
            Any of the portfolio's keys, "size" and "origin", as in `scores_by`.

        Returns
        -------
        float or Series
            Below 1 where these forecasts are the better. With `by`, a ratio for each group.
        """
        if not (isinstance(other, Backtest) and self._table.index.equals(other.table.index)):
            raise ModelError("The two back-tests must cover the same triangles.")
        own = self._rows(by)
        both = pd.concat([own, other._rows(by).reindex(own.index)], axis=1)[["outcome", "crps"]]
        both = both.div(own["mack_se"], axis=0).dropna()
        if not np.allclose(*both["outcome"].to_numpy().T):
            raise ModelError("The two back-tests must have the same column and valuation.")
        if by is None:
            return float(np.divide(*both["crps"].sum()))
        sums = self._grouped(both["crps"], by).sum()
        return (sums.iloc[:, 0] / sums.iloc[:, 1]).rename("relative_crps")

    def _rows(self, keys: str | Sequence[str] | None) -> pd.DataFrame:
        """Return the rows that these keys group, indexed by the number of their forecast."""
        by_origin = keys is not None and "origin" in as_list(keys)
        if by_origin and "origin" not in self._table.index.names:
            return self._origin_rows
        return self._total_rows

    @cached_property
    def _total_rows(self) -> pd.DataFrame:
        rows = self._table[COLUMNS].set_axis(pd.RangeIndex(len(self._table), name="forecast"))
        percentile = rows["percentile"]
        return rows.assign(
            coverage_90=percentile.between(0.05, 0.95),
            coverage_50=percentile.between(0.25, 0.75),
            above_995=percentile > 0.995,
        )

    @property
    def _has_origins(self) -> bool:
        return all(own is None or own.origins is not None for own in self._scored)

    @cached_property
    def _origin_rows(self) -> pd.DataFrame:
        if not self._has_origins:
            raise ModelError(_PLAIN)
        failure = {_UNKNOWN: np.full(len(ORIGIN_COLUMNS), np.nan)}
        found = {
            (number, origin): row
            for number, own in enumerate(self._scored)
            for origin, row in (own.origins if own and own.origins else failure).items()
        }
        index = key_index(list(found), ["forecast", "origin"])
        rows = pd.DataFrame(np.array(list(found.values())), index, ORIGIN_COLUMNS)
        outcome, slack = rows["outcome"], self._tolerance
        return rows.assign(
            mack_se=self._table["mack_se"].to_numpy()[index.get_level_values("forecast")],
            coverage_90=outcome.between(rows["5%"] - slack, rows["95%"] + slack),
            coverage_50=outcome.between(rows["25%"] - slack, rows["75%"] + slack),
            above_995=outcome > rows["99.5%"] + slack,
        )

    def _quarters(self) -> pd.Index:
        """Return each forecast's quarter by size. Equal sizes share the lower one."""
        sizes = pd.Series([own.size if own else np.nan for own in self._scored])
        smaller = sizes.rank(method="min") - 1
        quarters = 1 + 4 * smaller // sizes.count()
        return pd.Index([_UNKNOWN if np.isnan(k) else int(k) for k in quarters], name="size")

    def _grouped(self, rows: pd.DataFrame, keys: str | Sequence[str]) -> DataFrameGroupBy:
        index, wanted = self._table.index, as_list(keys)
        choices = list(dict.fromkeys([*index.names, "origin", "size"]))
        if not wanted or not set(wanted) <= set(choices):
            raise ModelError(f"Groups are made of the keys {listed(choices)}, not {keys!r}.")
        forecasts = rows.index.get_level_values("forecast")

        def labels(key: str) -> pd.Index:
            if key in index.names:
                return index.get_level_values(key)[forecasts]
            if key == "size":
                return self._quarters()[forecasts]
            return rows.index.get_level_values("origin")

        return rows.groupby([labels(key) for key in wanted])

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
        """Return the scores, overall and by first key, origin and size, and the deciles.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html` and `as_latex`.
        """
        names = self._table.index.names
        settings = {"forecasts": f"{len(self._table):,}"}
        notes = list(self.notes)
        tables = {"Scores": self.scores.to_frame("all").T}
        if len(names) > 1:
            tables[f"By {names[0]}"] = self.scores_by(names[0])
        elif len(self._table) <= 30:
            tables["Forecasts"] = self._table[COLUMNS]
        tables["Share of outcomes by decile"] = self.deciles.to_frame().T
        if not self._has_origins:
            notes.append(_PLAIN)
        elif "origin" not in names:
            tables["By origin"] = self.scores_by("origin")
        if len(self._table) >= _FEWEST_TO_SHOW_SIZES and "size" not in names:
            tables["By size, from the smallest quarter"] = self.scores_by("size")
        if self._next_period is not None:
            tables["Next period alone"] = self._next_period.scores.to_frame("all").T
            notes += [f"Next period: {own}" for own in self._next_period.notes if own not in notes]
        if self._tolerance:
            settings["tolerance"] = f"{self._tolerance:g} around each origin's range"
        return Summary("Back-test", settings, tables, tuple(notes))

    def __repr__(self) -> str:
        scores = table_text(self.scores.to_frame("all").T)
        return f"Back-test of {len(self._table):,} forecasts\n{scores}"


def _scores(rows: pd.DataFrame) -> pd.Series:
    made = rows[rows["percentile"].notna()]
    p = made["percentile"].sort_values()
    steps = np.arange(len(p) + 1) / max(len(p), 1)
    return pd.Series(
        {
            "ks": np.maximum(steps[1:] - p, p - steps[:-1]).max(),
            **{name: made[name].mean() for name in ("coverage_90", "coverage_50", "above_995")},
            "crps": (made["crps"] / made["mack_se"]).mean(),
            "failed": len(rows) - len(made),
        }
    )
