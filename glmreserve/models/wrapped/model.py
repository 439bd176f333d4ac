"""`wrap`: any fitted model, on the contract."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.contract.data import Data, Rows
from glmreserve.contract.method import observed
from glmreserve.data.exclusions import Exclude, ExcludeLike, as_exclusion
from glmreserve.data.grid import AXES, Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_choice, check_number, quietly
from glmreserve.models.wrapped import reading
from glmreserve.models.wrapped.learners import (
    USE_A_FUNCTION,
    WEIGHT,
    FormulaLearner,
    FunctionLearner,
    Learner,
    Tables,
    same_rows,
)
from glmreserve.models.wrapped.method import Settled, WrappedMethod
from glmreserve.models.wrapped.reading import Carried, Predictor
from glmreserve.regression.families import Family
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tail_curve import TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model

_MOST_MEASURED_ROWS = 2500


def wrap(
    model: Results | Callable[[pd.DataFrame], Predictor],
    triangle: Triangle,
    value: str | None = None,
    *,
    transform: str | None = None,
    variance_power: float | None = None,
    exclude: ExcludeLike = None,
    tail: TailLike = None,
) -> Fit:
    r"""Make a fit of a model that you fitted yourself, so that every feature takes it.

    .. math:: E[y] = \hat y, \quad Var[y] = \phi \, |\hat y|^p / w

    Here y is an increment or its logarithm, and phi is Pearson's statistic over the residual
    degrees of freedom. A logarithm is forecast as :math:`\exp(\hat y + \phi / 2w)`. The errors
    have no formula; `gr.bootstrap` gives them, by fitting your model to each replicate.

    Parameters
    ----------
    model : statsmodels results, or callable
        An OLS, WLS, GLM or GEE fitted from a formula on ``triangle.table()``. Or a function that
        fits such a table and returns anything with ``predict(table)``. Its table also has a
        column "weight", which the function must use if the pairs scheme is to work.
    triangle : Triangle
    value : str, optional
        The column to reserve, if there are several and the model does not show which.
    transform : {None, "log"}
        Declares that the predictions are logarithms. With statsmodels that is recognised.
    variance_power : float, optional
        p. By default that of a statsmodels family, and otherwise 0: a constant variance.
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    Returns
    -------
    Fit
        Your fitted object is in its `regressions`.

    References
    ----------
    Ye (1998), On measuring and correcting the effects of data mining and model selection,
    JASA 93, for the degrees of freedom of a model that has no design matrix.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> ols = smf.ols("np.log(paid) ~ C(origin) + C(dev)", tri.table()).fit()
    >>> round(gr.wrap(ols, tri).total["reserve"])
    18554909
    >>> res = gr.wrap(lambda cells: smf.rlm("np.log(paid) ~ C(origin) + dev", cells).fit(), tri)
    >>> gr.bootstrap(res, 20, rng=1).draws.shape
    (20, 10)
    """
    if not isinstance(triangle, Triangle):
        raise DataError(
            f"wrap takes the model and then a gr.Triangle, not a {type(triangle).__name__}."
        )
    check_choice("transform", transform, (None, "log"))
    columns = list(triangle.columns) if value is None else [triangle.column(value)]
    if {WEIGHT, *AXES} & set(triangle.columns):
        raise DataError(f"wrap uses the names {WEIGHT!r} and 'calendar' itself; rename the column.")
    table = _table(Data(triangle, columns[0], as_exclusion(exclude)), columns[0])
    learner: Learner
    if callable(model) and not hasattr(model, "predict"):
        learner = FunctionLearner(model)
        with quietly():
            fitted = learner.fit(table)
        description = getattr(model, "__name__", type(model).__name__)
    elif reading.model_of(model) is not None and hasattr(model, "params"):
        fitted = model
        if reading.row_order(fitted.model, table) is None:
            table = _table(Data(triangle, columns[0], Exclude()), columns[0])
        learner = FormulaLearner(model, table)
        description = learner.formula
    else:
        raise ModelError(
            f"wrap takes the results of a statsmodels fit, not a {type(model).__name__}. "
            f"{USE_A_FUNCTION}"
        )
    if (own := reading.model_of(fitted)) is not None:
        value, seen = reading.response_of(own.endog[same_rows(own, table)], table, columns)
        if transform not in (None, seen):
            raise ModelError(f"The model's response is {value!r} itself; leave transform out.")
        transform = seen
    wrapped = Wrapped(
        learner, description, triangle, value, transform, variance_power, exclude, tail
    )
    if fitted is model:
        wrapped.vouch_for(model, table)
    return wrapped.fit()


def _keys(triangle: Triangle, cells: Cells) -> pd.DataFrame:
    keys = {axis: cells.position(axis) for axis in AXES}
    if triangle.exposure is not None:
        keys["exposure"] = triangle.exposure.to_numpy()[cells.origin]
    return pd.DataFrame(keys | {WEIGHT: 1.0})


def _cells(data: Data, value: str) -> Cells:
    """Return the usable cells in the order of `Triangle.table`, on which a GEE may depend."""
    cells = data.included(~np.isnan(data.triangle.to_array(value, cumulative=False)), value)
    return cells[np.lexsort((cells.dev, cells.origin))]


def _table(
    data: Data, value: str, cells: Cells | None = None, keys: pd.DataFrame | None = None
) -> pd.DataFrame:
    cells = _cells(data, value) if cells is None else cells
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
        if len(table) == len(_cells(observed(self), self.value)):
            self._own = self.triangle, self.exclude, results

    def estimate(self, data: Data) -> WrappedMethod:
        cells = _cells(data, self.value)
        rows = data.rows(cells=cells, transform=self.transform)
        settled = self._settled or self._settle(data, cells)
        tables = Tables(_table(data, self.value, cells, settled.keys), rows.response, settled.keys)
        # Only the loop's refits, whose results nobody sees, may take the quick way.
        learner = self._learner if self._settled is None else settled.learner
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
        tables = Tables(_table(data, self.value, cells), rows.response, _keys(triangle, every))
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
        settled = Settled(learner, every, tables.every, variance, weights, correlation, design)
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
