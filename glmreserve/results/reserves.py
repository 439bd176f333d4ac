"""The questions that a fit, a simulation and each of their parts answer alike."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, summing
from glmreserve.errors import ModelError, check_choice, check_number
from glmreserve.results.discounting import described, discount_factors
from glmreserve.results.summary import Summary, table_text

if TYPE_CHECKING:
    from glmreserve.results.fit import Fit

TOTAL = "total"
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95, 0.995)


class Moments(NamedTuple):
    """Means and standard errors by origin, each followed by that of the total."""

    reserve: Array
    se: Array
    process_se: Array
    parameter_se: Array


def with_total(values: Array) -> Array:
    return np.concatenate([values, values.sum(axis=0, keepdims=True)])


def check_levels(q: Any) -> Array:
    levels = list(q) if pd.api.types.is_list_like(q) else [q]
    for level in levels:
        check_number("A probability", level, 0, 1)
    return np.array(levels, dtype=float)


class Reserves:
    """Reserves by origin and in total, with their errors, cash flows and quantiles."""

    _fit: Fit
    _part: str = TOTAL
    _discounts: Array | None = None
    _discounting: str | None = None
    _horizon: int | None = None

    def _moments(self) -> Moments:
        raise NotImplementedError

    def _cell_means(self) -> Array:
        raise NotImplementedError

    def _quantiles(self, levels: Array, by_origin: bool) -> Array:
        raise NotImplementedError

    def _probability(self, amount: float) -> float:
        raise NotImplementedError

    def _part_names(self) -> list[str]:
        return [name for name in self._fit._bases if name != TOTAL]

    def _view(self, **changes: Any) -> Self:
        """Return the same result seen as one part, or discounted."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, repaired or assumed, with counts and cells."""
        raise NotImplementedError

    @property
    def parts(self) -> dict[str, Self]:
        """The parts of the reserve by name, each with these same members."""
        names = self._part_names() if self._part == TOTAL else []
        return {name: self._view(_part=name) for name in names}

    def _table(self) -> pd.DataFrame:
        moments, latest = self._moments(), with_total(self._fit._bases[self._part].latest[:, 0])
        columns = {"latest": latest, "ultimate": latest + moments.reserve, **moments._asdict()}
        columns["cv"] = divide(moments.se, np.abs(moments.reserve), np.nan)
        index = pd.Index([*self._fit.triangle.origins, TOTAL], name="origin", dtype=object)
        return pd.DataFrame(columns, index)

    @property
    def reserves(self) -> pd.DataFrame:
        """By origin: latest, ultimate, reserve, se, process_se, parameter_se and cv."""
        return self._table().iloc[:-1].set_axis(self._fit.triangle.origins)

    @property
    def total(self) -> pd.Series:
        """The columns of `reserves` for all origins together."""
        return self._table().iloc[-1]

    def _calendar(self) -> tuple[pd.Index, Any, Array]:
        """Return the periods of payment, the sum from cells to them, and what is already due."""
        cells, opening = self._fit._cells, self._fit._bases[self._part].opening[:, 0]
        valuation = [self._fit.triangle.end] if opening.any() else []
        ends = np.unique(np.r_[cells.end, valuation].astype(int))
        labels = pd.Index([cells.grid.calendar_label(end) for end in ends], name="calendar")
        due = np.outer(opening, ends == self._fit.triangle.end)
        return labels, summing(np.searchsorted(ends, cells.end), len(ends)), due

    def cashflow(self, *, by: str | None = None) -> pd.Series | pd.DataFrame:
        """Return the expected future payments by calendar period. They add up to the reserve.

        Parameters
        ----------
        by : "origin", optional
            Give a table with a row for each origin.

        Examples
        --------
        >>> gr.Mack(gr.datasets.load("uk_motor")).fit().cashflow().round().head(2).to_dict()
        {2014: 11901.0, 2015: 7302.0}
        """
        check_choice("by", by, (None, "origin"))
        labels, by_period, due = self._calendar()
        flows = self._fit._cells.by_origin.multiply(self._cell_means()) @ by_period.T
        table = pd.DataFrame(flows.toarray() + due, self._fit.triangle.origins, labels)
        return table if by else table.sum().rename("cashflow")

    def quantile(self, q: Any, *, by: str | None = None) -> Any:
        """Return quantiles of the total reserve: a float for one `q`, else a Series.

        A fit uses the distribution that its `distribution` names, matched to its two moments.

        Parameters
        ----------
        q : float or list of float
        by : "origin", optional
            Give a table with a row for each origin.

        Examples
        --------
        >>> round(gr.Mack(gr.datasets.load("uk_motor")).fit().quantile(0.75))
        29591
        """
        return self._by_level(self._quantiles, q, by, "quantile")

    def _by_level(self, measure: Any, q: Any, by: str | None, name: str) -> Any:
        check_choice("by", by, (None, "origin"))
        levels = check_levels(q)
        values = measure(levels, by is not None)
        if by:
            return pd.DataFrame(values, self._fit.triangle.origins, pd.Index(levels, name="q"))
        if pd.api.types.is_list_like(q):
            return pd.Series(values[0], pd.Index(levels, name="q"), name=name)
        return float(values[0, 0])

    def risk_adjustment(self, level: float) -> float:
        """Return the total's quantile at a confidence level less its mean, as for IFRS 17.

        Examples
        --------
        >>> round(gr.Mack(gr.datasets.load("uk_motor")).fit().risk_adjustment(0.75))
        935
        """
        check_number("level", level, 0, 1, strict=True)
        return self.quantile(level) - float(self._moments().reserve[-1])

    def confidence_level(self, booked: float) -> float:
        """Return the probability that a booked total reserve is enough.

        Examples
        --------
        >>> round(gr.Mack(gr.datasets.load("uk_motor")).fit().confidence_level(29_591), 2)
        0.75
        """
        check_number("booked", booked, -np.inf)
        return self._probability(booked)

    def discount(self, rate: Any, *, timing: str = "middle") -> Self:
        """Return the same result with every payment at its present value.

        Parameters
        ----------
        rate : float, list or mapping
            An annual rate, spot rates for years 1, 2, ..., or spot rates by term in years.
            A curve is linear between its terms and flat beyond them.
        timing : {"middle", "start", "end"}
            When, within its period, a payment is made.

        Examples
        --------
        >>> res = gr.Mack(gr.datasets.load("uk_motor")).fit()
        >>> round(res.discount(0.03).total["reserve"])
        27294
        """
        if self._discounts is not None:
            raise ModelError("This result is already discounted; discount the original.")
        factors = discount_factors(self._fit._cells, self._fit.triangle.end, rate, timing)
        return self._view(_discounts=factors, _discounting=described(rate, timing))

    def _discount_notes(self) -> list[str]:
        if self._discounts is None:
            return []
        notes = ["The ultimate is the latest value plus the discounted reserve."]
        if self._fit._tail is not None:
            notes.append(
                "The tail is discounted as one payment after the last age, which "
                "overstates a long one."
            )
        return notes

    def _title(self) -> str:
        name = type(self._fit.model).__name__
        return name if self._part == TOTAL else f"{name}, {self._part} part"

    def _settings(self) -> dict[str, Any]:
        triangle = self._fit.triangle
        size = "{} origins by {} ages".format(*triangle.shape)
        settings = {"data": f"{size}, valued at {triangle.valuation}"}
        settings |= self._fit.model._settings() | self._fit.conventions()
        return settings | ({"discounted": self._discounting} if self._discounting else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Reserves": self._table()}
        if parts := self.parts:
            totals = {name: part.total for name, part in parts.items()}
            tables["Parts"] = pd.DataFrame(totals).T.rename_axis("part")
        return tables

    def summary(self) -> Summary:
        """Return the model, settings, conventions, tables and notes.

        The summary prints as text, and has `as_text`, `as_html` and `as_latex`.
        """
        return Summary(self._title(), self._settings(), self._tables(), self.notes)

    def __repr__(self) -> str:
        return f"{self._title()}\n{table_text(self._table())}"

    def _repr_html_(self) -> str:
        return Summary(self._title(), {}, {"Reserves": self._table()}, self.notes).as_html()


def level_names(levels: Any) -> pd.Index:
    return pd.Index([f"{100 * level:g}%" for level in levels], name="level")
