"""The predictive distribution that a bootstrap gives."""

from __future__ import annotations

import copy
from collections import deque
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.contract.state import TOTAL
from glmreserve.errors import ModelError, Notes
from glmreserve.results.cash import CashDraws, worth_keeping
from glmreserve.results.fit import Fit
from glmreserve.results.payments import increments_of
from glmreserve.results.replay import Reordered, Replay
from glmreserve.results.replicates import Replicates
from glmreserve.results.reserves import (
    LEVELS,
    Levels,
    Moments,
    Reserves,
    check_levels,
    level_names,
    standpoint_of,
)
from glmreserve.results.restating import ByOrigin, scaling_to
from glmreserve.results.standpoint import Standpoint

_VALUATION = ("discounts", "against", "scaling")


def tail_means(draws: Array, levels: Array) -> Array:
    """Return the mean of the worst 1 - q of each row, splitting the draw at the boundary."""
    ordered, n = np.sort(draws, axis=1), draws.shape[1]
    weights = np.clip(np.arange(1, n + 1)[:, None] - levels * n, 0, 1)
    weights[-1] = np.maximum(weights[-1], 1e-12)
    return ordered @ weights / weights.sum(axis=0)


class Simulation(Replicates, Reserves):
    """Bootstrap draws of the reserve. `gr.bootstrap` makes one; `reserve` is their mean.

    `parameter_se` is the spread of the expected reserve over the refits, and `process_se` is
    what remains of the variance.

    Parameters
    ----------
    fit : Fit
        The fit that was bootstrapped.
    run : Replay
        The replicates, as `gr.bootstrap` ran them.

    Examples
    --------
    >>> sim = gr.bootstrap(gr.ODP(gr.datasets.load("uk_motor")).fit(), 1000, rng=1)
    >>> sim.draws.shape
    (1000, 7)
    >>> sim.tvar(0.99) > sim.quantile(0.99) > sim.quantile(0.5)
    True
    """

    def __init__(self, fit: Fit, run: Replay) -> None:
        self._fit = fit
        self._run = run
        self._standpoint = replace(standpoint_of(fit), horizon=run.horizon)
        self._scaling_notes = Notes()
        self._value()

    def _value(self) -> None:
        """Work out the draws as the standpoint sees them, running them again if need be."""
        seen, run = self._standpoint, self._run
        self._known: dict[tuple[str, int | None], Moments] = {}
        self._cash: dict[tuple[str, int | None], Array] = {}
        self._draws, self._parameter_variance = run.draws, run.parameter_variance
        if seen.discounts is not None:
            self._discount()
        elif seen.is_restated:
            draws = run.draws[seen.part] + seen.case[:, None]
            if (scaling := seen.scaling) is not None:
                draws = scaling.factor[:, None] * draws + scaling.shift[:, None]
                variance = run.scaled_variance(seen.part, scaling.factor)
                self._parameter_variance = {seen.part: variance}
            self._draws = {seen.part: draws}

    def _discount(self) -> None:
        """Draw the cells again for their present values, and keep the cash flows of that pass."""
        seen, run = self._standpoint, self._run
        parts = [seen.part] if seen.is_restated else run.draws
        savings = {name: replace(seen, part=name).saving for name in parts}
        cash = self._new_cash() if self._keeps_cash() else None
        watch = cash.take if cash else lambda rows, cells: None
        self._draws, self._parameter_variance = run.less(savings, watch)
        if cash:
            self._cash[seen.part, seen.segment] = cash.values

    @property
    def fit(self) -> Fit:
        """The fit that was bootstrapped."""
        return self._fit

    @property
    def seed(self) -> int:
        """The `rng` that gives these draws again."""
        return self._run.seed

    @property
    def notes(self) -> tuple[str, ...]:
        """The fit's notes, and how many replicates met each special case."""
        return (*self._fit.notes, *self._run.notes, *self._scaling_notes, *self._discount_notes())

    @property
    def draws(self) -> pd.DataFrame:
        """The simulated reserves, replicate by origin."""
        return self._frame(self._rows(by_origin=True), self._origin_labels)

    @property
    def cell_draws(self) -> pd.DataFrame:
        """The simulated increments, replicate by future (origin, dev), a tail's cells included."""
        seen = self._standpoint
        # Only payments have a present value, so a discounted result shows those.
        cells, _, amounts, _ = increments_of(seen.method, seen.part)
        as_paid = seen.discounts is not None or seen.is_restated
        if as_paid:
            cells = seen.payments.cells
        by_origin = np.lexsort((cells.dev, cells.origin))
        by_origin = by_origin[seen.includes(cells)[by_origin]]
        values = self._room(len(by_origin))
        for rows, flows in self._run.cells():
            drawn = seen.paid(flows) if as_paid else amounts(flows)
            values[:, rows] = drawn[by_origin]
        return self._frame(values, cells[by_origin].index())

    @property
    def cashflow_draws(self) -> pd.DataFrame:
        """The simulated payments, replicate by calendar period. Each row adds up to its draw."""
        return self._frame(self._cash_values(), self._calendar()[0])

    def _cash_values(self) -> Array:
        key = self._standpoint.part, self._standpoint.segment
        if key in self._cash:
            return self._cash[key]
        cash = self._new_cash()
        for rows, cells in self._run.cells():
            cash.take(rows, cells)
        if self._keeps_cash():
            self._cash[key] = cash.values
        return cash.values

    def _new_cash(self) -> CashDraws:
        labels, by_period, due = self._calendar()
        return CashDraws(self._standpoint, by_period, due, self._room(len(labels)))

    def _keeps_cash(self) -> bool:
        return worth_keeping(len(self._calendar()[0]) * (1 + len(self._cash)), self._run.n)

    def _cell_means(self) -> Array:
        if self._run.cell_means is None and self._keeps_cash():
            # A report wants the range of each period's payments next, so one pass gives both.
            self._cash_values()
        if self._run.cell_means is None:
            deque(self._run.cells(), maxlen=0)
        assert self._run.cell_means is not None
        return self._standpoint.paid(self._run.cell_means)[:, 0]

    def _part_names(self) -> list[str]:
        return [name for name in self._draws if name != TOTAL]

    def _seen_from(self, standpoint: Standpoint) -> Self:
        other = super()._seen_from(standpoint)
        now = self._standpoint
        changes = (getattr(standpoint, name) is not getattr(now, name) for name in _VALUATION)
        if any(changes):
            other._value()  # noqa: SLF001 - a copy of this very object
        return other

    def _in_order(self, order: Array) -> Self:
        other = copy.copy(self)
        run = Reordered(self._run, order)
        vars(other).update(_run=run, _draws=run.arranged(self._draws), _cash={})
        return other

    def _rows(self, by_origin: bool = False) -> Array:
        draws = self._standpoint.gathered(self._draws[self._standpoint.part])
        return draws if by_origin else draws.sum(axis=0, keepdims=True)

    def _moments(self) -> Moments:
        seen = self._standpoint
        if (seen.part, seen.segment) not in self._known:
            rows = [*self._rows(True), *self._rows()]
            mean = np.array([row.mean() for row in rows])
            variance = np.array([(row - row[0]).var(ddof=1) for row in rows])
            parameter = np.minimum(seen.shown(self._parameter_variance[seen.part]), variance)
            process = np.where(variance - parameter < 1e-9 * variance, 0.0, variance - parameter)
            self._known[seen.part, seen.segment] = Moments(
                mean, *np.sqrt([variance, process, parameter])
            )
        return self._known[seen.part, seen.segment]

    def _quantiles(self, levels: Array, by_origin: bool) -> Array:
        return np.quantile(self._rows(by_origin), levels, axis=1).T

    def _probability(self, amount: float) -> float:
        return float((self._rows() <= amount).mean())

    def tvar(self, q: Levels, *, by: str | None = None) -> Any:
        """Return the tail value at risk: the mean of the worst 1 - q of the draws.

        Parameters
        ----------
        q : float or list of float
            Probabilities, such as 0.99.
        by : "origin", optional
            Give a table with a row for each origin.

        Returns
        -------
        float, Series or DataFrame
            The total's, as a float for one `q`; with `by`, origin by probability.
        """
        return self._by_level(lambda at, each: tail_means(self._rows(each), at), q, by, "tvar")

    def scale_to(self, selected: ByOrigin, *, method: str = "multiply") -> Self:
        r"""Return the same replicates, moved so that their means are the reserves that you book.

        .. math:: R^* \times S / \bar R, \quad \text{or} \quad R^* + S - \bar R

        Parameters
        ----------
        selected : float, list, Series or mapping
            The reserve S of each origin, or a total, which is shared in proportion.
        method : {"multiply", "shift"}
            Multiplying keeps each origin's coefficient of variation, and shifting its standard
            error. Cash flows follow: a shift is paid in step with the expected payments.

        Returns
        -------
        Simulation
            With the selected reserves as its means.

        References
        ----------
        England and Verrall (2006), Predictive distributions of outstanding liabilities in general
        insurance, Annals of Actuarial Science 1.

        Examples
        --------
        >>> sim = gr.bootstrap(gr.Mack(gr.datasets.load("uk_motor")).fit(), 1000, rng=1)
        >>> round(sim.scale_to(30_000).total["reserve"])
        30000
        """
        seen, notes = self._standpoint, Notes()
        grid = seen.method.triangle.grid
        if seen.discounts is not None or seen.scaling is not None or grid.segments:
            raise ModelError(
                "scale_to takes one triangle's simulation, before it is discounted or scaled."
            )
        scaling = scaling_to(selected, self._moments().reserve[:-1], grid, method, notes)
        scaled = self._seen_from(replace(seen, scaling=scaling))
        vars(scaled).update(_scaling_notes=notes)
        return scaled

    def mc_error(self, q: Levels = LEVELS) -> pd.Series:
        """Return the Monte Carlo standard errors of the total's mean, error and quantiles.

        Parameters
        ----------
        q : float or list of float
            The probabilities of the quantiles.

        Returns
        -------
        Series
            The errors of `reserve`, of `se` and of each quantile, named as in "95%".

        Examples
        --------
        >>> sim = gr.bootstrap(gr.ODP(gr.datasets.load("uk_motor")).fit(), 1000, rng=1)
        >>> list(sim.mc_error(0.95).index)
        ['reserve', 'se', '95%']
        """
        totals, levels, n = self._rows()[0], check_levels(q), self._run.n
        squares = (totals - totals.mean()) ** 2
        of_se = float(divide(squares.std(), 2 * np.sqrt(squares.mean() * n)))
        reach = 2 * np.sqrt(levels * (1 - levels) / n)
        low, high = np.clip([levels - reach, levels + reach], 0, 1)
        slope = divide(np.quantile(totals, high) - np.quantile(totals, low), high - low, np.nan)
        errors = [np.sqrt(squares.mean() / (n - 1)), of_se, *(slope * reach / 2)]
        return pd.Series(errors, ["reserve", "se", *level_names(levels)], name="mc_error")

    def _title(self) -> str:
        return f"Bootstrap of {super()._title()}"

    def _conventions(self) -> dict[str, object]:
        return self._fit.conventions()

    def _settings(self) -> dict[str, object]:
        scaling = self._standpoint.scaling
        scaled = (
            {"scaled": f"to selected reserves, by method {scaling.method!r}"} if scaling else {}
        )
        return super()._settings() | self._run.settings() | scaled

    def _tables(self) -> dict[str, pd.DataFrame]:
        errors = self.mc_error()
        table = pd.DataFrame(
            {
                "quantile": self.quantile(LEVELS).to_numpy(),
                "mc_error": errors.to_numpy()[2:],
                "tvar": self.tvar(LEVELS).to_numpy(),
            },
            level_names(LEVELS),
        )
        moments = errors.iloc[:2].to_frame("total").T
        return super()._tables() | {"Quantiles of the total": table, "Monte Carlo errors": moments}


def total_draws(sim: Simulation) -> Array:
    return sim.draws.to_numpy().sum(axis=1)


def reordered(sim: Simulation, order: Array) -> Simulation:
    """Return the same simulation with its replicates in another order."""
    return sim._in_order(order)  # noqa: SLF001 - the class is this module's own
