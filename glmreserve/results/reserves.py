"""The questions that a fit, a simulation and each of their parts answer alike."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, Sparse, divide, summing, with_total
from glmreserve.contract.state import TOTAL
from glmreserve.data.latest import known_latest
from glmreserve.data.parsing.columns import as_list
from glmreserve.errors import check_choice, check_number
from glmreserve.results.meaning import meaning_of, mixed_meanings
from glmreserve.results.standpoint import Standpoint, settings_of
from glmreserve.results.summary import Summary, table_text
from glmreserve.results.valuing import Valuing

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
Levels = float | Iterable[float]


class Moments(NamedTuple):
    """Means and standard errors by origin, each followed by that of the total."""

    reserve: Array
    se: Array
    process_se: Array
    parameter_se: Array


FIGURES = ("latest", "ultimate", *Moments._fields, "cv")


def check_levels(q: Levels) -> Array:
    levels = as_list(q)
    for level in levels:
        check_number("A probability", level, 0, 1)
    return np.array(levels, dtype=float)


class Reserves(Valuing):
    """Reserves by origin and in total, with their errors, cash flows and quantiles."""

    def _conventions(self) -> dict[str, object]:
        raise NotImplementedError

    def _moments(self) -> Moments:
        raise NotImplementedError

    def _cell_means(self) -> Array:
        raise NotImplementedError

    def _quantiles(self, levels: Array, by_origin: bool) -> Array:
        raise NotImplementedError

    def _probability(self, amount: float) -> float:
        raise NotImplementedError

    def _measured_from(self) -> str | None:
        return self._standpoint.measured_from

    def _part_names(self) -> list[str]:
        return [name for name in self._standpoint.method.parts if name != TOTAL]

    @property
    def _origin_labels(self) -> pd.Index:
        return self._standpoint.origins

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, repaired or assumed, with counts and cells."""
        raise NotImplementedError

    @property
    def parts(self) -> dict[Hashable, Self]:
        """The parts of the reserve by name, each with these same members."""
        own = self._standpoint
        if (segments := own.method.triangle.grid.segments) and own.segment is None:
            return {
                key: self._seen_from(replace(own, segment=k)) for k, key in enumerate(segments.keys)
            }
        names = self._part_names() if own.part == TOTAL and not own.is_restated else []
        return {name: self._seen_from(replace(own, part=name)) for name in names}

    def _figures(self) -> Array:
        """Return the `FIGURES` in a row for each origin, and then for the total."""
        moments = self._moments()
        latest = with_total(self._standpoint.gathered(self._standpoint.latest))
        cv = divide(moments.se, np.abs(moments.reserve), np.nan)
        return np.array([latest, latest + moments.reserve, *moments, cv], dtype=float).T

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(self._figures(), origins_and_total(self._origin_labels), list(FIGURES))

    @property
    def reserves(self) -> pd.DataFrame:
        """By origin: latest, ultimate, reserve, se, process_se, parameter_se and cv."""
        return pd.DataFrame(self._figures()[:-1], self._origin_labels, list(FIGURES))

    @property
    def total(self) -> pd.Series:
        """The columns of `reserves` for all origins together."""
        return pd.Series(self._figures()[-1], list(FIGURES), name=TOTAL)

    def _calendar(self) -> tuple[pd.Index, Sparse, Array]:
        """Return the periods of payment, the sum from cells to them, and what is already due."""
        cells, months, _, opening = self._standpoint.payments
        valuation = self._standpoint.method.triangle.end
        ends = self._standpoint.payment_ends
        labels = pd.Index([cells.grid.calendar_label(end) for end in ends], name="calendar")
        due = self._standpoint.gathered(np.outer(opening, ends == valuation))
        by_period = summing(np.searchsorted(ends, months), len(ends))
        return labels, by_period.multiply(self._standpoint.includes(cells)).tocsr(), due

    def cashflow(self, *, by: str | None = None) -> pd.Series | pd.DataFrame:
        """Return the expected future payments by calendar period. They add up to the reserve.

        Parameters
        ----------
        by : "origin", optional
            Give a table with a row for each origin.

        Returns
        -------
        Series or DataFrame
            By calendar period; with `by`, origin by calendar period.

        Examples
        --------
        >>> gr.Mack(gr.datasets.load("uk_motor")).fit().cashflow().round().head(2).to_dict()
        {2014: 11901.0, 2015: 7302.0}
        """
        check_choice("by", by, (None, "origin"))
        labels, by_period, due = self._calendar()
        by_origin = self._standpoint.gathered(self._standpoint.payments.cells.by_origin)
        flows = by_origin.multiply(self._cell_means()) @ by_period.T
        table = pd.DataFrame(flows.toarray() + due, self._origin_labels, labels)
        return table if by else table.sum().rename("cashflow")

    def quantile(self, q: Levels, *, by: str | None = None) -> Any:
        """Return quantiles of the total reserve: a float for one `q`, else a Series.

        A fit uses the distribution that its `distribution` names, matched to its two moments.

        Parameters
        ----------
        q : float or list of float
            Probabilities, such as 0.995.
        by : "origin", optional
            Give a table with a row for each origin.

        Returns
        -------
        float, Series or DataFrame
            With `by`, origin by probability.

        Examples
        --------
        >>> round(gr.Mack(gr.datasets.load("uk_motor")).fit().quantile(0.75))
        29591
        """
        return self._by_level(self._quantiles, q, by, "quantile")

    def _by_level(
        self, measure: Callable[[Array, bool], Array], q: Levels, by: str | None, name: str
    ) -> Any:
        check_choice("by", by, (None, "origin"))
        levels = check_levels(q)
        values = measure(levels, by is not None)
        if by:
            return pd.DataFrame(values, self._origin_labels, pd.Index(levels, name="q"))
        if pd.api.types.is_list_like(q):
            return pd.Series(values[0], pd.Index(levels, name="q"), name=name)
        return float(values[0, 0])

    def risk_adjustment(self, level: float) -> float:
        """Return the total's quantile at a confidence level less its mean, as for IFRS 17.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.75.

        Returns
        -------
        float
            The margin over the mean reserve.

        Examples
        --------
        >>> round(gr.Mack(gr.datasets.load("uk_motor")).fit().risk_adjustment(0.75))
        935
        """
        check_number("level", level, 0, 1, strict=True)
        return self.quantile(level) - float(self._moments().reserve[-1])

    def confidence_level(self, booked: float) -> float:
        """Return the probability that a booked total reserve is enough.

        Parameters
        ----------
        booked : float
            The total reserve that is held.

        Returns
        -------
        float
            The probability that the total does not exceed it.

        Examples
        --------
        >>> round(gr.Mack(gr.datasets.load("uk_motor")).fit().confidence_level(29_591), 2)
        0.75
        """
        check_number("booked", booked, -np.inf)
        return self._probability(booked)

    def breakdown(self, *, paid: str = "paid", incurred: str = "incurred") -> pd.DataFrame:
        """Split each ultimate into paid, case reserves and IBNR.

        Case reserves are incurred less paid, and IBNR is the ultimate less incurred.

        Parameters
        ----------
        paid, incurred : str
            The two columns of the triangle.

        Returns
        -------
        DataFrame
            `paid`, `case_reserves`, `ibnr` and `ultimate`, by origin and in total.

        Examples
        --------
        >>> res = gr.Mack(gr.datasets.load("quarg_mack"), "incurred").fit()
        >>> res.breakdown().loc["total"].round().tolist()
        [25525.0, 4169.0, 3377.0, 33071.0]
        """
        own = self._whole_ultimates("breakdown")
        triangle = own.method.triangle
        to_date, reported = (
            with_total(own.gathered(known_latest(triangle, triangle.column(name))))
            for name in (paid, incurred)
        )
        ultimate = self._table()["ultimate"]
        columns = {
            "paid": to_date,
            "case_reserves": reported - to_date,
            "ibnr": ultimate - reported,
        }
        return pd.DataFrame({**columns, "ultimate": ultimate})

    def _title(self) -> str:
        name = type(self._standpoint.method.model).__name__
        part, segment = self._standpoint.part, self._standpoint.segment
        if (segments := self._standpoint.method.triangle.grid.segments) and segment is not None:
            return f"{name}, segment {segments.keys[segment]}"
        name = name if part == TOTAL else f"{name}, {part} part"
        return f"{name}, against {self._standpoint.against}" if self._standpoint.against else name

    def _settings(self) -> dict[str, object]:
        own = self._standpoint
        triangle = own.method.triangle
        size = f"{len(own.origins)} origins by {triangle.shape[1]} ages"
        if segments := triangle.grid.segments:
            size = f"{len(segments.keys)} segments of {size}"
        settings: dict[str, object] = {"data": f"{size}, valued at {triangle.valuation}"}
        settings |= settings_of(own.method.model) | self._conventions()
        if own.against:
            settings["reserve"] = f"the ultimate less {own.against}"
        settings |= meaning_of(own.measured_from)
        return settings | ({"discounted": own.discounting} if own.discounting else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Reserves": self._table()}
        if parts := self.parts:
            names = pd.Index(list(parts), name="part", tupleize_cols=False)
            tables["Parts"] = pd.DataFrame([part.total for part in parts.values()], names)
        return tables

    def summary(self) -> Summary:
        """Return the model, settings, conventions, tables and notes.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html` and `as_latex`.
        """
        return Summary(self._title(), self._settings(), self._tables(), self.notes)

    def __repr__(self) -> str:
        return f"{self._title()}\n{table_text(self._table())}"

    def _repr_html_(self) -> str:
        return Summary(self._title(), {}, {"Reserves": self._table()}, self.notes).as_html()


def standpoint_of(result: Reserves) -> Standpoint:
    """Return the method behind a result, and how the result sees it."""
    return result._standpoint  # noqa: SLF001 - a public name could clash with a user's subclass


def mixed_reserves(results: Mapping[Hashable, Reserves]) -> str | None:
    """Return a warning if some of the reserves hold the case reserves and others do not."""
    bases = {name: own._measured_from() for name, own in results.items()}  # noqa: SLF001
    return mixed_meanings(bases)


def origins_of(result: Reserves) -> pd.Index:
    return result._origin_labels  # noqa: SLF001 - `reserves` would compute a table for its index


def table_of(result: Reserves) -> pd.DataFrame:
    """Return the reserves by origin, followed by the total."""
    return result._table()  # noqa: SLF001 - `reserves` and `total` would each compute it


def figures_of(result: Reserves, levels: Array) -> Array:
    """Return the numbers of `table_of`, and beside them quantiles where the result has them."""
    figures = result._figures()  # noqa: SLF001 - a loop over many fits has no use for labels
    quantiles = np.full((len(figures), len(levels)), np.nan)
    if len(levels) and not np.isnan(figures[-1, FIGURES.index("se")]):
        quantiles = np.vstack([result.quantile(levels, by="origin"), result.quantile(levels)])
    return np.hstack([figures, quantiles])


def origins_and_total(origins: pd.Index) -> pd.Index:
    return pd.Index([*origins, TOTAL], name="origin", dtype=object)


def level_names(levels: Iterable[float]) -> pd.Index:
    return pd.Index([f"{100 * level:g}%" for level in levels], name="level")
