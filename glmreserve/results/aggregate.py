"""The joint distribution of several lines' reserves."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.contract.state import TOTAL
from glmreserve.errors import Doubt, ModelError, attributed, check_choice, check_number
from glmreserve.results.discounting import Rates
from glmreserve.results.reserves import (
    LEVELS,
    Levels,
    check_levels,
    level_names,
    mixed_reserves,
    standpoint_of,
)
from glmreserve.results.simulation import Simulation, tail_means, total_draws
from glmreserve.results.summary import Summary, table_text


class Aggregate:
    """What `aggregate` returns: a simulation whose rows are lines, not origins."""

    def __init__(
        self, lines: Mapping[Hashable, Simulation], dependence: str, correlation: Array, seed: int
    ) -> None:
        self._lines = dict(lines)
        self._correlation = correlation
        self._dependence = dependence
        self._seed = seed
        self._draws = np.array([total_draws(sim) for sim in lines.values()])
        self._names = pd.Index(list(lines), name="line", tupleize_cols=False)

    @property
    def parts(self) -> dict[Hashable, Simulation]:
        """Each line's own simulation, with its replicates in the order of `draws`."""
        return dict(self._lines)

    @property
    def seed(self) -> int:
        """The `rng` that gives these draws again."""
        return self._seed

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of every line."""
        notes = [note for name, sim in self._lines.items() for note in attributed(name, sim.notes)]
        dates = {str(sim.fit.triangle.valuation) for sim in self._lines.values()}
        if len(dates) > 1:
            listing = ", ".join(sorted(dates))
            notes.insert(0, Doubt(f"The lines are valued at different dates: {listing}."))
        mixed = mixed_reserves(self._lines)
        return tuple([mixed, *notes] if mixed else notes)

    @property
    def draws(self) -> pd.DataFrame:
        """The simulated reserves, replicate by line."""
        return pd.DataFrame(self._draws.T, columns=self._names, copy=True).rename_axis("replicate")

    def _table(self) -> pd.DataFrame:
        table = pd.DataFrame(
            [sim.total[["latest", "ultimate", "reserve", "se"]] for sim in self._lines.values()]
        )
        total = table.sum(skipna=False).rename(TOTAL)
        total["se"] = self._draws.sum(axis=0).std(ddof=1)
        table = pd.DataFrame(
            [*table.to_numpy(), total.to_numpy()],
            self._names.append(pd.Index([TOTAL], name="line")),
            table.columns,
        )
        return table.assign(cv=divide(table["se"], table["reserve"].abs(), np.nan))

    @property
    def reserves(self) -> pd.DataFrame:
        """By line: latest, ultimate, reserve, se and cv."""
        return self._table().iloc[:-1]

    @property
    def total(self) -> pd.Series:
        """The same for all lines together."""
        return self._table().iloc[-1]

    def _measure(self, name: str, q: Levels, draws: Array) -> Array:
        levels = check_levels(q)
        return tail_means(draws, levels) if name == "tvar" else np.quantile(draws, levels, axis=1).T

    def _of_total(self, name: str, q: Levels) -> float | pd.Series:
        values = self._measure(name, q, self._draws.sum(axis=0, keepdims=True))[0]
        return (
            pd.Series(values, pd.Index(q, name="q"), name=name)
            if pd.api.types.is_list_like(q)
            else float(values[0])
        )

    def quantile(self, q: Levels) -> float | pd.Series:
        """Return quantiles of the total: a float for one `q`, else a Series.

        Parameters
        ----------
        q : float or list of float
            Probabilities, such as 0.995.

        Returns
        -------
        float or Series
            A Series is indexed by probability.
        """
        return self._of_total("quantile", q)

    def tvar(self, q: Levels) -> float | pd.Series:
        """Return the mean of the worst 1 - q of the totals.

        Parameters
        ----------
        q : float or list of float
            Probabilities, such as 0.99.

        Returns
        -------
        float or Series
            A float for one `q`, else a Series indexed by probability.
        """
        return self._of_total("tvar", q)

    def risk_adjustment(self, level: float) -> float:
        """Return the total's quantile at a confidence level less its mean.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.75.

        Returns
        -------
        float
            The margin over the mean reserve of all lines.
        """
        check_number("level", level, 0, 1, strict=True)
        return self.quantile(level) - float(self.total["reserve"])

    def confidence_level(self, booked: float) -> float:
        """Return the probability that a booked total reserve is enough.

        Parameters
        ----------
        booked : float
            The reserve that is held for all lines together.

        Returns
        -------
        float
            The share of the simulated totals that do not exceed it.
        """
        check_number("booked", booked, -np.inf)
        return float((self._draws.sum(axis=0) <= booked).mean())

    def diversification(self, q: float = 0.995, *, measure: str = "quantile") -> pd.Series:
        """Return the margin over the mean line by line and together, and the benefit between.

        Parameters
        ----------
        q : float
            The probability at which the margin is measured.
        measure : {"quantile", "tvar"}

        Returns
        -------
        Series
            The sum of the lines' margins, `standalone`; the total's, `diversified`; their
            difference, `benefit`; and that over the first, `share`.
        """
        check_choice("measure", measure, ("quantile", "tvar"))
        check_number("q", q, 0, 1)
        mean = self.total["reserve"]
        apart, together = (
            self._measure(measure, q, self._draws).sum() - mean,
            self._of_total(measure, q) - mean,
        )
        share = float(divide(apart - together, apart, np.nan))
        return pd.Series(
            {
                "standalone": apart,
                "diversified": together,
                "benefit": apart - together,
                "share": share,
            }
        )

    def cashflow(self) -> pd.Series:
        """Return the expected future payments of all lines by calendar period.

        Returns
        -------
        Series
            It adds up to the total reserve.
        """
        if len({sim.fit.triangle.grid.calendar_months for sim in self._lines.values()}) > 1:
            raise ModelError(
                "The lines have calendar periods of different lengths; see each part's cashflow."
            )
        flows = pd.concat([sim.cashflow() for sim in self._lines.values()])
        return flows.groupby(level=0).sum()

    def discount(self, rate: Rates, *, timing: str = "middle") -> Aggregate:
        """Return the same replicates at present value; see `Simulation.discount`.

        Parameters
        ----------
        rate : float, list or mapping
            An annual rate, spot rates for years 1, 2, ..., or spot rates by term in years.
        timing : {"middle", "start", "end"}
            When, within its period, a payment is made.

        Returns
        -------
        Aggregate
            With every line discounted.
        """
        lines = {name: sim.discount(rate, timing=timing) for name, sim in self._lines.items()}
        return Aggregate(lines, self._dependence, self._correlation, self._seed)

    def summary(self) -> Summary:
        """Return the reserves by line, the total's quantiles and the diversification benefit.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html` and `as_latex`.
        """
        seen = standpoint_of(next(iter(self._lines.values())))
        kind = "of the residuals" if self._dependence == "synchronous" else "of the totals' ranks"
        between = self._correlation[np.triu_indices(len(self._lines), 1)]
        span = dict.fromkeys(f"{value:.3g}" for value in (between.min(), between.max()))
        rates = dict.fromkeys(standpoint_of(sim).discounting for sim in self._lines.values())
        settings = {
            "dependence": self._dependence,
            "correlation": f"{' to '.join(span)}, {kind}",
            "horizon": f"{seen.horizon} year(s), then reserved again"
            if seen.horizon
            else "ultimate",
            "discounted": "; ".join(rate or "no" for rate in rates),
            "replicates": f"{self._draws.shape[1]:,}",
            "seed": self._seed,
        }
        levels = pd.DataFrame({"quantile": self.quantile(LEVELS), "tvar": self.tvar(LEVELS)})
        tables = {
            "Reserves": self._table(),
            "Quantiles of the total": levels.set_axis(level_names(LEVELS)),
            "Diversification": self.diversification().to_frame("99.5% quantile").T,
            f"Correlation {kind}": pd.DataFrame(self._correlation, self._names, self._names),
        }
        return Summary("Lines together", settings, tables, self.notes)

    def __repr__(self) -> str:
        return f"Lines together ({self._dependence})\n{table_text(self._table())}"
