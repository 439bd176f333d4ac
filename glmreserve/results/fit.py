"""A fitted model: the contract, and all that follows from it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, frozen
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.regression import residuals
from glmreserve.regression.irls import Params
from glmreserve.regression.sample import Sample
from glmreserve.results import synthetic
from glmreserve.results.analytic import Analytic, Variances
from glmreserve.results.contract import INTERNAL_HOOKS, Basis, Contract, Flows
from glmreserve.results.model import Model
from glmreserve.results.noise import Noise
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.reserves import TOTAL, with_total
from glmreserve.results.seeds import generator
from glmreserve.results.tail import TailStep


class Fit(Contract, Analytic):
    """The results of a model. Subclass it, with `refit` and `project`, to add a method.

    Parameters
    ----------
    model : Model
    samples : mapping of str to Sample
        The rows of the regressions, which the bootstrap resamples.
    regressions : mapping of str to statsmodels results
    estimates : mapping of str to Series, float or array
        The parameters. `project` gets each as an array with a replicate axis added. Series and
        floats are shown in `params`; plain arrays are the model's own business.
    notes : list of str

    Examples
    --------
    >>> res = gr.Mack(gr.datasets.load("taylor_ashe")).fit()
    >>> res.total[["reserve", "se"]].round().to_dict()
    {'reserve': 18680856.0, 'se': 2447095.0}
    """

    _tail_is_a_step = True

    def __init__(
        self,
        model: Model,
        *,
        samples: Mapping[str, Sample],
        regressions: Mapping[str, Any],
        estimates: Mapping[str, Any],
        notes: Iterable[str] = (),
    ) -> None:
        self._fit, self._model = self, model._with()
        self._samples, self._regressions = dict(samples), dict(regressions)
        self._notes = Notes([*model.triangle.notes, *notes])
        self._labels, self._best = {}, {}
        for name, value in estimates.items():
            if isinstance(value, pd.Series):
                self._labels[name] = [f"{name}[{label}]" for label in value.index]
            elif np.ndim(value) == 0:
                self._labels[name] = [name]
            self._best[name] = frozen(np.atleast_1d(np.asarray(value, dtype=float))[..., None])
        self._check_latest()
        self._bases: dict[str, Basis] = self.bases(self._latest(self._best))
        self._tail: TailStep | None = None
        if model.tail is not None and self._tail_is_a_step:
            if np.isnan(self._bases[TOTAL].latest).any():
                raise DataError(
                    "A tail factor needs every origin's cumulative value; fill the gaps."
                )
            self._tail = TailStep(model.tail, self.steps(), self._notes)
            self._labels["tail"], self._best["tail"] = ["tail"], frozen([[self._tail.factor]])
        if not all(np.isfinite(flows).all() for flows in self._best_flows.values()):
            raise ModelError(
                f"The projection of {model.value!r} is not finite: some trend grows without "
                "bound. Use a simpler model."
            )

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in INTERNAL_HOOKS]

    def _check_latest(self) -> None:
        triangle, grid = self.triangle, self.triangle.grid
        for column in self.flow_names():
            latest = triangle.latest(column).to_numpy()
            self._best[f"latest {column}"] = frozen(latest[:, None])
            if np.isnan(latest).any():
                self._notes.warn(
                    f"The cumulative {column!r} of origin {listed(grid.origins[np.isnan(latest)])} "
                    "is unknown, as an increment is missing; so is its ultimate."
                )
        future = self.future
        if (
            stale := np.unique(
                future.origin[(future.end <= triangle.end) & (future.dev < grid.shape[1])]
            )
        ).size:
            self._notes.warn(
                f"Origin {listed(grid.origins[stale])} has no {self._model.value!r} on the latest "
                "diagonal. It is projected from its last value, so its reserve includes "
                "past periods."
            )

    @cached_property
    def _cells(self) -> Cells:
        """The future cells, followed by one for each origin's tail if there is one."""
        if self._tail is None:
            return self.future
        origins, ages = self.triangle.shape
        grid = self.triangle.grid
        # An origin that passed the last age long ago has its tail in the coming period.
        elapsed = np.maximum((self.triangle.end - grid.ends[:, -1]) // grid.dev_months, 0)
        return self.future + Cells(grid, np.arange(origins), ages + elapsed)

    def _params_from(self, data: PseudoData, refitted: Params | None = None) -> Params:
        """Return a complete batch of parameters: the refit, the tail and the starting values."""
        params = self._best | (self.refit(data) if refitted is None else refitted)
        if data.restart:
            for column, values in data.triangles.items():
                last = self.triangle.last(column)
                params[f"latest {column}"] = values[np.arange(len(last)), last]
        if self._tail is not None and self._tail.curve:
            params["tail"] = self._tail.refitted(self.development(params), data.count)
        elif self._tail is not None:
            params["tail"] = self._tail.drawn(data.rng, data.size)
        return params

    def _flows(self, params: Params, noise: Noise) -> Flows:
        """Return the projection into `_cells`, tail included."""
        if self._tail is None:
            projected = self.project(params, noise)
            return projected if isinstance(projected, dict) else {TOTAL: projected}
        count = len(self._cells) - self.triangle.shape[0]
        projected = self.project(params, noise.within(slice(None, count)))
        flows = projected if isinstance(projected, dict) else {TOTAL: projected}
        by_origin = self._cells.by_origin[:, :count]
        sums = {name: by_origin @ flows[name] for name in self._bases}
        tails = self._tail_flows(params, sums, noise.within(slice(count, None)))
        size = max(values.shape[1] for values in (*flows.values(), *tails.values()))
        joined = {name: np.zeros((len(self._cells), size)) for name in flows}
        for name, values in joined.items():
            values[:count], values[count:] = flows[name], tails.get(name, 0.0)
        return joined

    def _tail_flows(self, params: Params, sums: Flows, noise: Noise) -> Flows:
        assert self._tail is not None
        bases = self.bases(self._latest(params))
        reached = {name: sum(basis) + sums[name] for name, basis in bases.items()}
        variance = self._tail.sigma**2 * np.abs(reached[TOTAL]) ** self._tail.power
        ultimate = noise(params["tail"] * reached[TOTAL], variance)
        growth = divide(ultimate, reached[TOTAL], 1.0) - 1
        return {name: growth * values for name, values in reached.items()}

    def _expected(self, params: Params) -> Flows:
        """Return each part's expected future payments by origin, tail included."""
        sums = self.expected(params)
        if sums is None:
            flows = self._flows(params, Noise())
            return {name: self._cells.by_origin @ flows[name] for name in self._bases}
        if self._tail is None:
            return sums
        return {
            name: sums[name] + tail
            for name, tail in self._tail_flows(params, sums, Noise()).items()
        }

    @cached_property
    def _best_flows(self) -> Flows:
        with np.errstate(all="ignore"):
            return self._flows(self._best, Noise())

    @cached_property
    def _all_variances(self) -> dict[str, Variances]:
        variances = self.variances()
        if self._tail is None or TOTAL not in variances:
            return variances
        tail, (process, parameter, covariance) = self._tail, variances[TOTAL]
        ultimate = sum(self._bases[TOTAL]) + self._cells.by_origin @ self._best_flows[TOTAL]
        reached = ultimate[:, 0] / tail.factor
        return {
            TOTAL: Variances(
                tail.factor**2 * process
                + tail.sigma**2 * with_total(np.abs(reached) ** tail.power),
                self._carried(tail.factor, tail.se) * parameter
                + (tail.se * with_total(reached)) ** 2,
                tail.factor**2 * covariance,
            )
        }

    def _carried(self, factor: float, se: float) -> float:
        """Return what one more step multiplies the parameter variance so far by."""
        return factor**2

    @property
    def params(self) -> pd.Series:
        """The estimated parameters, named in the user's labels."""
        names, values = self.labelled(self._best)
        return pd.Series(values[:, 0], names, name="estimate", copy=True)

    @property
    def regressions(self) -> dict[str, Any]:
        """The statsmodels results, by name."""
        return dict(self._regressions)

    @property
    def tail(self) -> pd.Series | None:
        """The tail's factor, standard error and sigma, if the model has a tail factor."""
        if self._tail is None:
            return None
        return pd.Series({name: getattr(self._tail, name) for name in ("factor", "se", "sigma")})

    def _by_row(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        ordered = {}
        for name, table in tables.items():
            cells = self._samples[name].cells
            ordered[name] = table.set_axis(cells.index()).iloc[
                np.lexsort((cells.dev, cells.origin))
            ]
        return pd.concat(ordered, names=["sample"]) if len(ordered) > 1 else ordered[name]

    def resid(self, kind: str = "standardized", *, rng: Any = 0) -> pd.Series:
        """Return residuals by origin and dev, and by sample if there are several.

        A recursive model's residual lies in the cell where its link ratio ends. A residual is
        NaN where it is undefined, as at a leverage of 1.

        Parameters
        ----------
        kind : str
            "raw", "pearson", "standardized" or "studentized"; for recursive models "lognormal";
            for GLMs "deviance", "standardized_deviance", "anscombe" or "quantile".
        rng : int or Generator
            Randomises quantile residuals of a discrete family.

        Examples
        --------
        >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
        >>> round(float(res.resid("deviance").loc[1, 1]), 2)
        160.83
        """
        residuals.check_kind(list(self._samples.values()), kind)
        random = generator(rng)
        tables = {
            name: pd.DataFrame({kind: residuals.residuals(sample, kind, random)})
            for name, sample in self._samples.items()
        }
        return self._by_row(tables)[kind]

    def influence(self) -> pd.DataFrame:
        """Return each observation with its fitted value, leverage and Cook's distance.

        Examples
        --------
        >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
        >>> round(float(res.influence().loc[(1, 1), "leverage"]), 4)
        0.1535
        """
        columns = ["observed", "fitted", "leverage", "cooks_distance"]
        tables = {
            name: pd.DataFrame(
                np.c_[s.response, s.mean, s.leverage, residuals.cooks_distance(s)], columns=columns
            )
            for name, s in self._samples.items()
        }
        return self._by_row(tables)

    def predict(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return the completed square: observed values, then forecasts, never discounted.

        Examples
        --------
        >>> round(float(gr.Mack(gr.datasets.load("raa")).fit().predict().loc[1990, 10]))
        18402
        """
        cells, (origins, ages) = self._cells, self.triangle.shape
        table = np.zeros((origins, max(ages, cells.dev.max(initial=0) + 1)))
        table[cells.origin, cells.dev] = self._best_flows[self._part][:, 0]
        if cumulative:
            table = table.cumsum(axis=1) + sum(self._bases[self._part])
        past = np.arange(ages) <= self.triangle.last(self._model.value)[:, None]
        table[:, :ages][past] = self._observed(cumulative)[past]
        devs = pd.Index([cells.grid.dev_label(j) for j in range(table.shape[1])], name="dev")
        return pd.DataFrame(table, self.triangle.origins, devs)

    def _observed(self, cumulative: bool) -> Array:
        """Return this part's past values, as far as the data split them by part."""
        columns = self.flow_names()
        values = {name: self.triangle.to_array(name, cumulative=cumulative) for name in columns}
        return sum(self.bases(values)[self._part], np.zeros(self.triangle.shape))

    def simulate(
        self,
        n: int | None = None,
        *,
        cell: tuple[Any, Any] | None = None,
        calendar: Any = None,
        origin: Any = None,
        mean: float = 1.0,
        spread: float = 1.0,
        law: str | None = None,
        rng: Any = None,
    ) -> Triangle | list[Triangle]:
        """Draw triangles from the fitted model, with a break in the pattern if asked.

        Parameters
        ----------
        n : int, optional
            Return a list of this many, not one triangle.
        cell, calendar, origin : optional
            One cell, diagonal or origin to contaminate.
        mean, spread : float
            Multiply the mean and the standard deviation of the responses there.
        law : str, optional
            The law of the responses. By default that of the model's process error.
        rng : int or Generator, optional

        Examples
        --------
        >>> res = gr.Mack(gr.datasets.load("uk_motor")).fit()
        >>> res.simulate(cell=(2009, 2), mean=1.5, rng=1).shape
        (7, 7)
        """
        where = {"cell": cell, "calendar": calendar, "origin": origin}
        return synthetic.simulate(self._fit, n, where, mean, spread, law, generator(rng))

    def one_year(self) -> Any:
        """Return the error of the one-year claims development result, where it has a formula."""
        raise ModelError(
            f"{type(self._model).__name__} has no formula for the one-year view. "
            "Use gr.bootstrap(res, horizon=1)."
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        tail = {} if self.tail is None else {"Tail": self.tail.to_frame("tail").T}
        return super()._tables() | self.tables() | tail
