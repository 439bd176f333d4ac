"""The two ways of fitting the user's model again: their function, or their formula."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm

from glmreserve.arrays import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.models.wrapped import reading
from glmreserve.models.wrapped.reading import Carried, Predictor
from glmreserve.regression.formula.namespace import Namespace, design_info, namespace_of
from glmreserve.regression.statsmodels_types import Results, StatsmodelsModel

WEIGHT = "weight"
USE_A_FUNCTION = "Pass a function instead: gr.wrap(lambda cells: <your fit of cells>, triangle)."


class Tables(NamedTuple):
    """The rows to fit with their `response`; and the keys of those rows, then of the future."""

    past: pd.DataFrame
    response: Array
    every: pd.DataFrame


class Learner(Protocol):
    def __call__(self, tables: Tables) -> tuple[Predictor, Array]:
        """Return the fitted object, and its means for every row on the scale of the response."""

    def for_rows(self, tables: Tables, fitted: Predictor) -> Learner:
        """Return a learner for other responses and weights on these same rows."""


class FunctionLearner:
    def __init__(self, function: Callable[[pd.DataFrame], Predictor]) -> None:
        self._function = function
        self._namespace = Namespace()

    def __setstate__(self, state: dict[str, object]) -> None:
        # A function travels to another process with the names that its code uses, and without
        # those that only its formula does.
        vars(self).update(state)
        scope = getattr(self._function, "__globals__", {})
        for name, value in self._namespace.items():
            scope.setdefault(name, value)

    def fit(self, table: pd.DataFrame) -> Predictor:
        try:
            fitted = self._function(table.copy())
        except (DataError, ModelError):
            raise
        except Exception as error:
            raise ModelError(f"The wrapped function fails: {_reason(error)}") from error
        if not hasattr(fitted, "predict"):
            raise ModelError(
                f"The wrapped function must return an object with predict(cells), not a "
                f"{type(fitted).__name__}."
            )
        return fitted

    def __call__(self, tables: Tables) -> tuple[Predictor, Array]:
        fitted = self.fit(tables.past)
        model = reading.model_of(fitted)
        if model is None:
            names = getattr(fitted, "feature_names_in_", tables.every.columns)
            return fitted, _predicted(fitted, tables.every.reindex(columns=names))
        if fitted is model or not hasattr(fitted, "params"):
            raise ModelError("The wrapped function must return the results of .fit().")
        order = same_rows(model, tables.past)
        options = {}
        if (offset := reading.offset_of(model)).any():
            options["offset"] = Carried.of(offset[order], tables.past, "offset").on(tables.every)
        means = _predicted(fitted, tables.every, **options)
        if hasattr(fitted, "random_effects"):
            # A mixed model predicts from its fixed effects alone.
            effects = np.asarray(fitted.fittedvalues)[order] - means[: len(order)]  # type: ignore[attr-defined]
            means += Carried.of(effects, tables.past, "random effects").on(tables.every)
        return fitted, means

    def for_rows(self, tables: Tables, fitted: Predictor) -> Learner:
        model = reading.model_of(fitted)
        if (info := design_info(model)) is not None:
            _check_estimable(_design(info, tables.every), len(tables.past))
            _check_rowwise(info, tables)
            self._namespace = namespace_of(model)
        return self


class FormulaLearner:
    """The formula, class and options of a statsmodels result, to be fitted to any table."""

    def __init__(self, results: Results, table: pd.DataFrame) -> None:
        model = results.model
        if type(model) not in (sm.OLS, sm.WLS, sm.GLM, sm.GEE):
            raise ModelError(
                f"The options of a {type(model).__name__} fit cannot be read back from its "
                f"results. {USE_A_FUNCTION}"
            )
        if not isinstance(getattr(model, "formula", None), str):
            raise ModelError(
                "The model was fitted to arrays, so nothing says what its future rows are. Fit it "
                "with statsmodels.formula.api on triangle.table()."
            )
        order = same_rows(model, table)
        self.formula = model.formula
        self._namespace = namespace_of(model)
        self._family = getattr(model, "family", None)
        self._offset = Carried.of(reading.offset_of(model)[order], table, "offset")
        weights = np.broadcast_to(reading.prior_weights(model), len(table))
        self._weights = Carried.of(weights[order], table, "weights")
        self._clusters = _Clusters.of(model, order, table) if type(model) is sm.GEE else None
        self._matrix: pd.DataFrame | None = None
        self._start: Array | None = None

    def __call__(self, tables: Tables) -> tuple[Predictor, Array]:
        past, response, every = tables
        matrix = self._design(tables) if self._matrix is None else self._matrix
        # A refit needs no names, and statsmodels is quicker without them.
        exog = matrix.iloc[: len(past)] if self._matrix is None else matrix.to_numpy()[: len(past)]
        weights = self._weights.on(past) * past[WEIGHT].to_numpy()
        offset = self._offset.on(every)
        try:
            results = self._fit(response, exog, weights, offset[: len(past)], past)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise ModelError(f"The wrapped model cannot be fitted: {_reason(error)}") from error
        predictor = matrix.to_numpy() @ np.asarray(results.params) + offset
        return results, predictor if self._family is None else self._family.fitted(predictor)

    def _fit(
        self,
        y: Array,
        exog: pd.DataFrame | Array,
        weights: Array,
        offset: Array,
        past: pd.DataFrame,
    ) -> Results:
        if self._family is None:
            return sm.WLS(y, exog, weights=weights).fit()
        if self._clusters is not None:
            options = self._clusters.options(past)
            options["weights"] = None if (weights == 1).all() else weights
            model = sm.GEE(y, exog, family=self._family, offset=offset, **options)
            # statsmodels tests the score itself, which is in the units of the data.
            size = np.abs(y).sum() * np.abs(y).mean() / self._family.variance(np.abs(y).mean())
            return model.fit(start_params=self._start, ctol=1e-8 * size)
        model = sm.GLM(y, exog, self._family, offset, var_weights=weights)
        return model.fit(self._start, maxiter=50, scale="X2", tol_criterion="params", atol=1e-7)

    def _design(self, tables: Tables) -> pd.DataFrame:
        right = self.formula.rpartition("~")[2]
        try:
            scope = patsy.EvalEnvironment([self._namespace])
            info = patsy.incr_dbuilder(
                right, lambda: iter([tables.every.iloc[: len(tables.past)]]), scope
            )
        except patsy.PatsyError as error:
            raise ModelError(
                f"The formula cannot be evaluated on the future cells, which have "
                f"{', '.join(tables.every.columns.drop(WEIGHT))}: {_reason(error)} Write any other "
                "regressor in terms of those."
            ) from None
        matrix = _design(info, tables.every)
        _check_estimable(matrix, len(tables.past))
        _check_rowwise(info, tables)
        return matrix

    def for_rows(self, tables: Tables, fitted: Results) -> Learner:
        other = copy.copy(self)
        vars(other).update(_matrix=self._design(tables), _start=np.array(fitted.params))
        return other


class _Clusters(NamedTuple):
    """A GEE's groups and working correlation, in terms of the table's keys."""

    axis: str | None
    kind: type
    settings: dict[str, object]
    fixed: float | None

    @classmethod
    def of(cls, model: StatsmodelsModel, order: Array, table: pd.DataFrame) -> _Clusters:
        working = model.cov_struct
        settings = {"grid": working.grid} if hasattr(working, "grid") else {}
        axis = reading.cluster_axis(np.asarray(model.groups)[order], table)
        return cls(axis, type(working), settings, None if model.update_dep else working.dep_params)

    def options(self, table: pd.DataFrame) -> dict[str, object]:
        working = self.kind(**self.settings)
        if self.fixed is not None:
            working.dep_params = self.fixed
        return {
            "groups": table[self.axis or "origin"].to_numpy(),
            "time": table["dev"].to_numpy(),
            "cov_struct": working,
            "update_dep": self.fixed is None,
        }


def same_rows(model: StatsmodelsModel, table: pd.DataFrame) -> Array:
    order = reading.row_order(model, table)
    if order is None:
        raise ModelError(
            f"The model was fitted on other data: its {len(model.endog)} rows are not the "
            f"{len(table)} cells of the triangle. Fit it on triangle.table(). To leave cells out, "
            "as those with no logarithm, name them in exclude=."
        )
    return order


def _reason(error: Exception) -> str:
    text = str(getattr(error, "message", error)).strip().splitlines() or [type(error).__name__]
    return f"{text[0].rstrip('.')}."


def _unpredictable(error: Exception) -> ModelError:
    return ModelError(
        f"The model cannot predict the future cells: {_reason(error)} They have only the columns "
        "of triangle.table(future=True), and a factor needs each of its levels in the past."
    )


def _predicted(fitted: Predictor, table: pd.DataFrame, **options: Array) -> Array:
    try:
        return np.array(fitted.predict(table.copy(), **options), dtype=float).reshape(len(table))
    except Exception as error:
        raise _unpredictable(error) from error


def _design(info: patsy.DesignInfo, table: pd.DataFrame) -> pd.DataFrame:
    try:
        return patsy.build_design_matrices([info], table, "raise", "dataframe")[0]
    except (patsy.PatsyError, NotImplementedError) as error:
        raise _unpredictable(error) from None


def _check_estimable(matrix: pd.DataFrame, observed: int) -> None:
    balanced = matrix.to_numpy() / np.maximum(np.abs(matrix.to_numpy()).max(axis=0), 1e-300)
    if np.linalg.matrix_rank(balanced) > np.linalg.matrix_rank(balanced[:observed]):
        raise ModelError(
            "The forecast depends on a term that the observed cells cannot estimate, such as a "
            "level or a knot that lies in the future. Remove or simplify it."
        )


def _check_rowwise(info: patsy.DesignInfo, tables: Tables) -> None:
    count = len(tables.past)
    if not np.allclose(
        _design(info, tables.every).iloc[:count], _design(info, tables.every.iloc[:count])
    ):
        raise ModelError(
            "A term's value in one cell depends on the other cells, as with .mean(), so it would "
            "mean something else in the future. Write the number itself, or use center()."
        )
