"""The law of a system of per-column regressions, and its refit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.noise import Noise
from glmreserve.contract.recursive import RecursiveMethod, Values
from glmreserve.contract.state import TOTAL, Basis, Flows, State, Variances
from glmreserve.data.grid import Cells
from glmreserve.models.wls.equation import Equation
from glmreserve.models.wls.errors import Sensitivities, recursion
from glmreserve.regression.columns.system import System
from glmreserve.regression.formula.expression import Variable
from glmreserve.regression.formula.feedback import Feedback
from glmreserve.regression.laws import lognormal_moments
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results
from glmreserve.results.model import Model

Draw = Callable[[int, Array, Array], Array]
"""Takes an equation's number and its response's mean and variance, and gives the amount."""


class WLSMethod(RecursiveMethod):
    """The equations are drawn in order. `totalled` names the columns that make up the total."""

    def __init__(
        self,
        model: Model,
        equations: Sequence[Equation],
        system: System,
        span: Cells,
        totalled: Sequence[str],
    ) -> None:
        names = [own.response.column for own in equations]
        joint = "cell" if len(names) > 1 else None
        samples = {
            name: own.sample(system.coefficients[:, system.owner == k], joint)
            for k, (name, own) in enumerate(zip(names, equations))
        }
        params = {
            "coefficients": system.coefficients,
            "sigma": np.sqrt([own.columns.sigma2 for own in equations]).T,
            "root": _lower_roots(system.correlation),
            "precision": system.precision,
        }
        super().__init__(model, samples, params)
        self.equations = equations
        self.system = system
        self.columns = {name: name if joint else TOTAL for name in names}
        self._first = int(equations[0].response.recursive)
        if not self._first and not equations[0].response.transform:
            # An increment's mean may be next to zero, where a gamma would be all but constant.
            self.process_law = "normal"
        self._span = span
        self._totalled = totalled
        self._rows_of: dict[tuple[int, bytes], list[Feedback]] = {}

    @cached_property
    def names(self) -> list[str]:
        """The coefficients' names, with their columns' if there are several."""
        several = len(self.equations) > 1
        return [
            f"{own.response.column}: " * several + name
            for own in self.equations
            for name in own.names
        ]

    @cached_property
    def regressions(self) -> dict[str, Results]:
        fits: dict[str, Results] = {}
        for own in self.equations:
            fits |= own.columns.results(
                own.names, f"{own.response.column} " * (len(self.equations) > 1)
            )
        return fits | self.system.results(self.names)

    def labelled(self, state: State) -> tuple[list[str], Array]:
        labels, free = self.system.ages.labels, self.system.free
        names = [f"{self.names[k]}[{labels[age]}]" for k, age in zip(*np.nonzero(free.T))]
        prefixes = [f"{name}: " for name in self.columns] if len(self.columns) > 1 else [""]
        names += [f"{prefix}sigma[{label}]" for prefix in prefixes for label in labels]
        blocks = [
            state.params["coefficients"].swapaxes(0, 1)[free.T],
            *state.params["sigma"].swapaxes(0, 1),
        ]
        return names, np.vstack([np.broadcast_to(own, (len(own), state.size)) for own in blocks])

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        parts = {name: Basis(latest[name]) for name in self.columns if len(self.columns) > 1}
        first, *others = (latest[name] for name in self._totalled)
        return {TOTAL: Basis(sum(others, first))} | parts

    def named(self, increments: Values) -> Flows:
        by_column = dict(zip(self.columns, increments))
        first, *others = (by_column[name] for name in self._totalled)
        return {TOTAL: sum(others, first)} | (by_column if len(by_column) > 1 else {})

    def step(
        self, params: Params, dev: int, origins: Array | slice, before: Values, noise: Noise
    ) -> Values:
        root = params["root"][dev - self._first]
        shocks: list[Array] = []

        def draw(k: int, mean: Array, variance: Array) -> Array:
            response = self.equations[k].response
            law = partial(noise.log if response.transform else noise, sample=response.column)
            if noise.law is None or len(self.equations) == 1:
                return law(mean, variance)
            # With the earlier equations' shocks z, the error is sd (sum L[k, l] z[l] + L[k, k] z).
            sd = np.sqrt(variance)
            mean = mean + sd * sum(root[k, earlier] * z for earlier, z in enumerate(shocks))
            amount = law(mean, variance * root[k, k] ** 2)
            drawn = np.log(amount) if response.transform else amount
            shocks.append(divide(drawn - mean, sd * root[k, k]))
            return amount

        return self._advanced(params, dev, origins, before, draw)

    def _advanced(
        self, params: Params, dev: int, origins: Array | slice, before: Values, draw: Draw
    ) -> list[Array]:
        age = dev - self._first
        values = {own.previous: paid for own, paid in zip(self.equations, before)}
        after = []
        for k, (own, rows) in enumerate(zip(self.equations, self._rows_at(dev, origins))):
            coefficients = params["coefficients"][age, self.system.owner == k]
            mean = rows.predictor(coefficients, values) + own.response.base(before[k])
            variance = params["sigma"][age, k] ** 2 / np.abs(rows.weights(values))
            amount = draw(k, mean, variance)
            after.append(amount if own.response.cumulative else before[k] + amount)
            if k + 1 < len(self.equations):
                values[Variable(own.response.column)] = after[k] - before[k]
        return after

    def _rows_at(self, dev: int, origins: Array | slice) -> list[Feedback]:
        places = np.arange(self.triangle.shape[0])[origins]
        if (key := (dev, places.tobytes())) not in self._rows_of:
            rows = Cells(self.triangle.grid, places, np.full(len(places), dev)).among(self._span)
            self._rows_of[key] = [own.feedback[rows] for own in self.equations]
        return self._rows_of[key]

    def refit(self, batch: Batch) -> Params:
        cells, weights = self.system.ages.cells, batch.weights(self.lead)
        values = {}
        for name in batch.triangles:
            increments = cells.of(np.diff(batch.triangles[name], axis=1, prepend=0.0))
            values[Variable(name, "previous")] = cells.of(batch.triangles[name]) - increments
            values[Variable(name)] = increments
        ys, regressors, fits = [], [], []
        for own in self.equations:
            responses = batch.response(own.response.column)
            moved, shift = own.regressors(values) if values else (None, None)
            ys.append(own.unshifted(responses) if shift is None else responses - shift)
            regressors.append(moved)
            fits.append(own.columns.solve(ys[-1], weights, moved))
        separate = np.concatenate([coefficients for coefficients, _ in fits], axis=1)
        return {
            "coefficients": self.system.pooled(separate, ys, weights, regressors),
            "sigma": np.sqrt(np.stack([sigma2 for _, sigma2 in fits], axis=1)),
        }

    def variances(self) -> dict[str, Variances]:
        latest = np.hstack([self.state.latest[name] for name in self.columns])
        steps, covariance = [], self.system.covariance()
        for dev, origins, _ in self.future.by_age:
            found, latest[origins] = self._sensitivities(dev, origins, latest[origins])
            steps.append((origins, found, covariance[dev - self._first]))
        names = list(self.columns)
        parts = {name: [name] for name in self.parts} | {TOTAL: list(self._totalled)}
        picks = {part: np.isin(names, own).astype(float) for part, own in parts.items()}
        return recursion(steps, len(latest), picks)

    def _sensitivities(
        self, dev: int, origins: Array | slice, before: Array
    ) -> tuple[Sensitivities, Array]:
        """Nudge the values before a step, its coefficients and its shocks, each as a replicate."""
        age, count = dev - self._first, len(self.equations)
        fitted = self.state.params
        coefficients = fitted["coefficients"][age, :, 0]
        inputs = 2 * count + len(coefficients)
        nudges = 1e-4 * np.c_[np.zeros(inputs), np.eye(inputs), -np.eye(inputs)]
        of_values, of_coefficients, of_shocks = np.split(nudges, [count, inputs - count])
        value_size = np.where(before == 0, 1.0, np.abs(before))
        coefficient_size = np.where(coefficients == 0, 1.0, np.abs(coefficients))
        moved = coefficients[:, None] + coefficient_size[:, None] * of_coefficients
        params = fitted | {"coefficients": np.broadcast_to(moved, (age + 1, *moved.shape))}
        shocks = fitted["root"][age, ..., 0] @ of_shocks

        def draw(k: int, mean: Array, variance: Array) -> Array:
            if self.equations[k].response.transform:
                mean, variance = lognormal_moments(mean, variance)
            return mean + np.sqrt(variance) * shocks[k]

        values = before.T[..., None] + value_size.T[..., None] * of_values[:, None]
        with np.errstate(all="ignore"):
            after = np.stack(self._advanced(params, dev, origins, list(values), draw), axis=1)
        slopes = (after[..., 1 : inputs + 1] - after[..., inputs + 1 :]) / 2e-4
        # A root or a logarithm has no slope at zero, but what starts there stays there.
        slopes[np.isnan(slopes) & (before == 0).any(axis=1)[:, None, None]] = 0.0
        by_value, by_coefficient, by_shock = np.split(slopes, [count, inputs - count], axis=2)
        found = Sensitivities(
            by_value / value_size[:, None], by_coefficient / coefficient_size, by_shock
        )
        return found, after[..., 0]

    def coefficient_table(self) -> pd.DataFrame:
        system = self.system
        ages, columns = np.nonzero(system.free)
        df = np.transpose([own.columns.df for own in self.equations])[ages, system.owner[columns]]
        table = {
            "estimate": system.coefficients[ages, columns],
            "se": np.sqrt(system.covariance()[ages, columns, columns]),
            "df": df.astype(int),
        }
        keys = [system.ages.labels[ages], np.array(self.names)[columns]]
        age = "step" if self._first else "dev"
        return pd.DataFrame(table, pd.MultiIndex.from_arrays(keys, names=[age, "term"]))


def _lower_roots(correlation: Array) -> Array:
    """Return Cholesky factors. A touch of the identity lets two equations move as one."""
    return np.linalg.cholesky((1 - 1e-12) * correlation + 1e-12 * np.eye(correlation.shape[1]))
