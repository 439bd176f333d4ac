"""The model that fits a user's formula or function to any data set, and measures its variance."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.contract.data import Data, Rows
from glmreserve.contract.method import observed
from glmreserve.data.exclusions import Exclude, ExcludeLike
from glmreserve.data.grid import AXES, Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes, check_number, quietly
from glmreserve.models.wrapped import reading
from glmreserve.models.wrapped.learners import (
    USE_A_FUNCTION,
    WEIGHT,
    Learner,
    Tables,
    same_rows,
)
from glmreserve.models.wrapped.method import Settled, WrappedMethod
from glmreserve.models.wrapped.reading import Carried, Predictor
from glmreserve.regression.families.base import Family
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.model import Model

_MOST_MEASURED_ROWS = 2500


def _keys(triangle: Triangle, cells: Cells) -> pd.DataFrame:
    keys = {axis: cells.position(axis) for axis in AXES}
    if triangle.exposure is not None:
        keys["exposure"] = triangle.exposure.to_numpy()[cells.origin]
    return pd.DataFrame(keys | {WEIGHT: 1.0})


def usable_cells(data: Data, value: str) -> Cells:
    """Return the usable cells in the order of `Triangle.table`, on which a GEE may depend."""
    cells = data.included(~np.isnan(data.triangle.to_array(value, cumulative=False)), value)
    return cells[np.lexsort((cells.dev, cells.origin))]


def table_for(
    data: Data, value: str, cells: Cells | None = None, keys: pd.DataFrame | None = None
) -> pd.DataFrame:
    cells = usable_cells(data, value) if cells is None else cells
    keys = _keys(data.triangle, cells) if keys is None else keys
    rows = {name: data.rows(name, cells) for name in data.triangle.columns}
    columns = {name: keys[name].to_numpy()[: len(cells)] for name in keys}
    columns |= {name: own.response for name, own in rows.items()}
    return pd.DataFrame(columns | {WEIGHT: rows[value].weights})


class Wrapped(Model):
    """The model behind the result of `wrap`."""

    def __init__(
        self,
        learner: Learner,
        description: str,
        triangle: Triangle,
        value: str | None,
        transform: str | None,
        variance_power: float | None,
        exclude: ExcludeLike,
        tail: TailLike,
    ) -> None:
        self.model = description
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        if variance_power is not None:
            check_number("variance_power", variance_power, 0, 3)
            if transform and variance_power:
                raise ModelError("A logarithm has a constant variance; leave variance_power out.")
        self.transform = transform
        self.variance_power = variance_power
        self._learner = learner
        self._settled: Settled | None = None
        self._own: tuple[Triangle, Exclude, Results] | None = None

    def vouch_for(self, results: Results, table: pd.DataFrame) -> None:
        """Refuse results that a refit would not give again; otherwise show them as the fit's."""
        response = table[self.value].to_numpy()
        tables = Tables(table, np.log(response) if self.transform else response, table)
        with quietly():
            means = self._learner(tables)[1]
        own = np.asarray(results.fittedvalues)[same_rows(results.model, table)]
        if not np.allclose(means, own, rtol=1e-4, atol=1e-6 * np.abs(own).max()):
            raise ModelError(
                "Fitting the formula to the triangle's table does not give these results: they "
                f"come from other data, a penalty or options of their own. {USE_A_FUNCTION}"
            )
        if len(table) == len(usable_cells(observed(self), self.value)):
            self._own = self.triangle, self.exclude, results

    def estimate(self, data: Data) -> WrappedMethod:
        cells = usable_cells(data, self.value)
        rows = data.rows(cells=cells, transform=self.transform)
        # What was settled holds for the same rows only, not for a triangle one year on.
        kept = self._settled if self._settled and self._settled.observed == len(cells) else None
        settled = kept or self._settle(data, cells)
        tables = Tables(
            table_for(data, self.value, cells, settled.keys), rows.response, settled.keys
        )
        # Only the loop's refits, whose results nobody sees, may take the quick way.
        learner = self._learner if kept is None else settled.learner
        with quietly():
            fitted, means = learner(tables)
        _check_finite(means, settled.cells)
        if data.fitted is not None and (data.case_weights or not self.transform):
            dispersion = float(data.fitted["dispersion"][0, 0])
        else:
            dispersion = _pearson(settled, rows.response, means) / settled.df
        is_observed = not (data.resampled or data.case_weights or data.regenerated)
        if self._own and is_observed and self._own[:2] == (self.triangle, self.exclude):
            fitted = self._own[2]
        return WrappedMethod(self, settled, rows, fitted, means, dispersion)

    def _settle(self, data: Data, cells: Cells) -> Settled:
        """Fit the observed data, and find the variance, the correlation and the leverage."""
        triangle, notes = self.triangle, data.notes
        data = observed(self)
        future = triangle.cells(np.arange(triangle.shape[1]) > triangle.last(self.value)[:, None])
        every = cells + future
        rows = data.rows(cells=cells, transform=self.transform)
        tables = Tables(table_for(data, self.value, cells), rows.response, _keys(triangle, every))
        with quietly():
            fitted, means = self._learner(tables)
            learner = self._learner.for_rows(tables, fitted)
        _check_finite(means, every)
        self._check_scale(rows, means[: len(cells)])

        model = reading.model_of(fitted)
        weights, correlation, design = np.ones(len(every)), None, None
        if model is not None:
            order = same_rows(model, tables.past)
            given = np.broadcast_to(reading.prior_weights(model), len(cells))[order]
            weights = Carried.of(given, tables.past, "weights").on(tables.every)
            correlation = reading.correlation_of(fitted, order, tables.past, every, notes)
            design = _design(fitted, means[: len(cells)], order)
        variance = self._variance(fitted, notes)
        settled = Settled(
            learner, every, len(cells), tables.every, variance, weights, correlation, design
        )
        if design is None:
            settled = settled._replace(smoother=self._smoother(settled, tables, means))
        df = float(settled.sample(rows, means, 1.0).df[0])
        if df < 0.5:
            raise ModelError(
                "The model passes through every observation, so nothing is left to estimate its "
                "error from. Use fewer terms, or a penalty."
            )
        return settled._replace(df=df)

    def _variance(self, fitted: Predictor, notes: Notes) -> Family | float:
        if self.variance_power is not None:
            return reading.as_variance(self.variance_power)
        model = reading.model_of(fitted)
        stated = None if model is None else reading.variance_of(model)
        if self.transform and stated:
            raise ModelError(
                "A log response is for least squares; give this GLM a log link instead."
            )
        if stated is None and not self.transform:
            say = notes.warn if model is None else notes.add
            say(
                "The variance is taken to be the same in small cells as in large ones. "
                "variance_power=1 makes it proportional to the mean."
            )
        return stated or 0.0

    def _check_scale(self, rows: Rows, means: Array) -> None:
        """Refuse predictions that are not on the scale of the response."""
        if self.transform:
            if abs(means.mean() - rows.response.mean()) < np.log(4):
                return
        elif 0.25 < divide(np.abs(means).sum(), np.abs(rows.response).sum(), 1.0) < 4:
            return
        what = "logarithms of the increments" if self.transform else "increments"
        raise ModelError(
            f"The model's predictions average {means.mean():,.4g}, and the {what} of "
            f"{self.value!r} {rows.response.mean():,.4g}. It must predict the increments, or "
            "their natural logarithms with transform='log'."
        )

    def _smoother(self, settled: Settled, tables: Tables, means: Array) -> Array:
        """Measure how each response moves each fitted mean, by one refit for each."""
        count = len(tables.past)
        if count > _MOST_MEASURED_ROWS:
            raise ModelError(
                f"A model with no design matrix is limited to {_MOST_MEASURED_ROWS:,} cells, not "
                f"{count:,}; use a coarser grain."
            )

        def shift(change: Array) -> Array:
            response = tables.response + change
            past = tables.past.assign(
                **{self.value: np.exp(response) if self.transform else response}
            )
            with quietly():
                return (settled.learner(Tables(past, response, tables.every))[1] - means)[:count]

        unit = settled.unit_variance(means[:count, None], slice(count))[:, 0]
        sd = np.sqrt(unit * _pearson(settled, tables.response, means) / count)
        steps = np.maximum(0.25 * sd, 1e-6 * np.abs(tables.response).mean())
        if (np.abs(shift(np.zeros(count))) > 0.01 * steps).any():
            raise ModelError(
                "Two fits of the same data differ. Give the model's own randomness a seed, as "
                "with random_state=0."
            )
        return np.column_stack([shift(change) for change in np.diag(steps)]) / steps


def _check_finite(means: Array, cells: Cells) -> None:
    if not np.isfinite(means).all():
        raise ModelError(
            f"The model's prediction is not finite at {cells[~np.isfinite(means)]}. It may use "
            "only the columns of triangle.table(future=True)."
        )


def _pearson(settled: Settled, response: Array, means: Array) -> float:
    past = slice(len(response))
    unit = settled.unit_variance(means[past, None], past)[:, 0]
    return float(divide((response - means[past]) ** 2, unit).sum())


def _design(results: Results, means: Array, order: Array) -> Array | None:
    """Return the derivative of the means in the coefficients, if each of those is freely fitted."""
    exog = results.model.exog[order]
    free = len(exog) - np.linalg.matrix_rank(exog)
    linked = hasattr(results.model, "family") or np.allclose(
        exog @ np.asarray(results.params)[: exog.shape[1]], means
    )
    if (
        hasattr(results, "random_effects")
        or getattr(results, "df_resid", None) != free
        or not linked
    ):
        return None
    family = getattr(results.model, "family", None)
    return exog if family is None else exog / family.link.deriv(means)[:, None]
