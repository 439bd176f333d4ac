"""The predictive distribution that a bootstrap gives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.data.limits import MAX_DRAWS
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.irls import Params
from glmreserve.results.contract import Flows
from glmreserve.results.fit import Fit
from glmreserve.results.reserves import LEVELS, TOTAL, Moments, Reserves, check_levels, level_names


class Replay(Protocol):
    """A finished run. It keeps reserves by origin, and can produce the rest again from its seed."""

    n: int
    seed: int
    horizon: int | None
    draws: Flows
    parameter_variance: Flows
    notes: Notes

    def settings(self) -> dict[str, Any]: ...
    def parameters(self) -> Iterator[tuple[slice, Params]]: ...
    def cells(self) -> Iterator[tuple[slice, Flows]]: ...
    def discounted(self, factors: Array) -> tuple[Flows, Flows]: ...


def tail_means(draws: Array, levels: Array) -> Array:
    """Return the mean of the worst 1 - q of each row, splitting the draw at the boundary."""
    ordered, n = np.sort(draws, axis=1), draws.shape[1]
    weights = np.clip(np.arange(1, n + 1)[:, None] - levels * n, 0, 1)
    weights[-1] = np.maximum(weights[-1], 1e-12)
    return ordered @ weights / weights.sum(axis=0)


class Simulation(Reserves):
    """Bootstrap draws of the reserve. `gr.bootstrap` makes one; `reserve` is their mean.

    `parameter_se` is the spread of the expected reserve over the refits, and `process_se` is
    what remains of the variance.

    Examples
    --------
    >>> sim = gr.bootstrap(gr.ODP(gr.datasets.load("uk_motor")).fit(), 1000, rng=1)
    >>> sim.draws.shape
    (1000, 7)
    >>> sim.tvar(0.99) > sim.quantile(0.99) > sim.quantile(0.5)
    True
    """

    def __init__(self, fit: Fit, run: Replay) -> None:
        self._fit, self._run, self._horizon = fit, run, run.horizon
        self._draws, self._parameter_variance = run.draws, run.parameter_variance
        self._known: dict[str, Moments] = {}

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
        return (*self._fit.notes, *self._run.notes, *self._discount_notes())

    @property
    def draws(self) -> pd.DataFrame:
        """The simulated reserves, replicate by origin."""
        return self._frame(self._draws[self._part], self._fit.triangle.origins)

    @property
    def param_draws(self) -> pd.DataFrame:
        """The refitted parameters, replicate by parameter. NaN where one has no finite value."""
        names = self._fit.params.index
        values = self._room(len(names))
        for rows, params in self._run.parameters():
            values[:, rows] = self._fit.labelled(params)[1]
        return self._frame(values, names)

    @property
    def cashflow_draws(self) -> pd.DataFrame:
        """The simulated payments, replicate by calendar period. Each row adds up to its draw."""
        labels, by_period, due = self._calendar()
        values = self._room(len(labels))
        for rows, cells in self._replayed_cells():
            values[:, rows] = by_period @ cells + due.sum(axis=0)[:, None]
        return self._frame(values, labels)

    def _room(self, columns: int) -> Array:
        if columns * self._run.n > MAX_DRAWS:
            raise ModelError(
                f"That table is past the limit of {MAX_DRAWS:,} numbers; use fewer replicates."
            )
        return np.empty((columns, self._run.n))

    def _frame(self, values: Array, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(
            values.T, pd.RangeIndex(self._run.n, name="replicate"), columns, copy=True
        )

    def _replayed_cells(self) -> Iterator[tuple[slice, Array]]:
        for rows, flows in self._run.cells():
            cells = flows[self._part]
            yield rows, cells if self._discounts is None else cells * self._discounts[:, None]

    def _cell_means(self) -> Array:
        sums = (cells.sum(axis=1) for _, cells in self._replayed_cells())
        return sum(sums, np.zeros(len(self._fit._cells))) / self._run.n

    def _part_names(self) -> list[str]:
        return [name for name in self._draws if name != TOTAL]

    def _view(self, **changes: Any) -> Any:
        if "_discounts" in changes:
            draws, variance = self._run.discounted(changes["_discounts"])
            changes |= {"_draws": draws, "_parameter_variance": variance, "_known": {}}
        return super()._view(**changes)

    def _rows(self, by_origin: bool = False) -> Array:
        draws = self._draws[self._part]
        return draws if by_origin else draws.sum(axis=0, keepdims=True)

    def _moments(self) -> Moments:
        if self._part not in self._known:
            rows = [*self._rows(True), *self._rows()]
            mean = np.array([row.mean() for row in rows])
            variance = np.array([(row - row[0]).var(ddof=1) for row in rows])
            parameter = np.minimum(self._parameter_variance[self._part], variance)
            process = np.where(variance - parameter < 1e-9 * variance, 0.0, variance - parameter)
            self._known[self._part] = Moments(mean, *np.sqrt([variance, process, parameter]))
        return self._known[self._part]

    def _quantiles(self, levels: Array, by_origin: bool) -> Array:
        return np.quantile(self._rows(by_origin), levels, axis=1).T

    def _probability(self, amount: float) -> float:
        return float((self._rows() <= amount).mean())

    def tvar(self, q: Any, *, by: str | None = None) -> Any:
        """Return the tail value at risk: the mean of the worst 1 - q of the draws.

        The arguments and the shape of the result are those of `quantile`.
        """
        return self._by_level(lambda at, each: tail_means(self._rows(each), at), q, by, "tvar")

    def mc_error(self, q: Any = LEVELS) -> pd.Series:
        """Return the Monte Carlo standard errors of the total's mean, error and quantiles.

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

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | self._run.settings()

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
