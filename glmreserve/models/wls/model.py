"""A formula, or a system of them, fitted to each development column on its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from glmreserve.arrays import divide
from glmreserve.contract.data import Data
from glmreserve.contract.state import TOTAL
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.latest import known_latest
from glmreserve.data.parsing.columns import as_list
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_choice, listed
from glmreserve.models.blocks.inputs import same_cells
from glmreserve.models.blocks.links import linked
from glmreserve.models.wls.equation import Equation
from glmreserve.models.wls.method import WLSMethod
from glmreserve.models.wls.response import Response
from glmreserve.regression.columns.sigmas import check_last_sigma
from glmreserve.regression.columns.system import System
from glmreserve.regression.formula.covariates import Covariates, check_covariates, with_columns
from glmreserve.regression.formula.expression import Variable
from glmreserve.regression.formula.matrices import Formula
from glmreserve.regression.formula.terms import split, terms_of
from glmreserve.regression.formula.vocabulary import Vocabulary, check_namespace
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model


class WLS(Model):
    r"""One weighted least-squares regression for each development age, from a formula.

    .. math:: y_{ij} = x_{ij}' \beta_j + \varepsilon_{ij}, \quad
        Var\,\varepsilon_{ij} = \sigma_j^2 / w_{ij}

    Parameters
    ----------
    formula : str or list of str
        In the vocabulary of `GLM`, without penalised terms. The response is a column's increment
        ``x``, or ``cumulative(x)``, ``log(x)`` or ``log_ratio(x)``. Several formulas make a system,
        whose parts are their columns; each may read the increments of those before it.
    triangle : Triangle
    weights : str or list of str, optional
        An expression, such as "1 / previous(paid)": one for all formulas, or one for each.
    sur : bool
        Fit a system as seemingly unrelated regressions, by two-step generalised least squares.
    total : str, optional
        The column of a system that is the reserve, or "sum". By default it is the sum, unless a
        formula reads another's column; then it is the first.
    last_sigma : {"mack", "log-linear"} or float
        Sigma for a step with no spare rows: Mack's rule, a line through log sigma, or a number.
    covariates : DataFrame or mapping of str to Series, optional
        Variables by origin, dev, calendar or cell, for the future cells too.
    namespace : mapping, optional
        Your own functions and constants, by the names that the formula uses.
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    References
    ----------
    Murphy (1994), Unbiased loss development factors, Proceedings of the CAS 81. Zhang (2010), A
    general multivariate chain ladder model, Insurance: Mathematics and Economics 46.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> res = gr.WLS("paid ~ previous(paid)", tri, weights="1 / previous(paid)").fit()
    >>> round(res.total["reserve"])
    18465222
    """

    def __init__(
        self,
        formula: str | Sequence[str],
        triangle: Triangle,
        *,
        weights: str | Sequence[str | None] | None = None,
        sur: bool = False,
        total: str | None = None,
        last_sigma: str | float = "mack",
        covariates: Covariates | None = None,
        namespace: Mapping[str, object] | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        self.formula = formula
        formulas = list(formula) if isinstance(formula, list | tuple) and formula else [formula]
        sides = [split(own)[1] for own in formulas]  # type: ignore[arg-type]
        is_data = isinstance(triangle, Triangle)
        self._responses = [Response.of(str(own), triangle) for own in formulas if is_data]
        columns = [response.column for response in self._responses]
        super().__init__(triangle, columns[0] if columns else None, exclude=exclude, tail=tail)
        each = [weights] * len(sides) if isinstance(weights, str | None) else as_list(weights)
        if len(each) != len(sides) or not all(isinstance(own, str | None) for own in each):
            raise ModelError("weights is an expression, or a list with one for each formula.")
        check_choice("sur", sur, (True, False))
        check_choice("total", total, (None, "sum", *columns))
        check_last_sigma(last_sigma)
        if sur and len(sides) < 2:
            raise ModelError("sur=True is for a list of two or more formulas.")
        if len(sides) > 1 and TOTAL in columns:
            raise DataError("A system's parts are its columns, so none can be called 'total'.")
        self.weights = weights
        self.sur = sur
        self.total = total
        self.last_sigma = last_sigma
        self.covariates = check_covariates(covariates)
        self.namespace = check_namespace(namespace)
        self._terms = [terms_of(side, None, own) for side, own in zip(sides, each)]
        read = {variable.name for terms in self._terms for variable in terms.reads}
        others = [own for own in triangle.columns if own in read - {*columns, *(namespace or ())}]
        self._covariates = with_columns(self.covariates, triangle, others)

    def estimate(self, data: Data) -> WLSMethod:
        triangle, columns = self.triangle, [own.column for own in self._responses]
        same_cells(triangle, columns)
        for column in columns:
            known_latest(triangle, column)
        recursive = self._is_recursive(columns)
        usable = ~np.isnan(triangle.to_array(self.value, cumulative=False))
        past = data.included(linked(triangle.to_array(self.value)) if recursive else usable)
        if not len(past):
            raise DataError("A triangle with one development age has no step to fit.")
        everywhere = np.ones(triangle.shape, dtype=bool)
        span = triangle.cells(everywhere & (np.arange(triangle.shape[1]) >= recursive))
        carried = {column: data.table(column) for column in columns}
        vocabulary = Vocabulary(triangle, self._covariates or {}, self.namespace or {}, carried)

        equations = []
        for k, (response, terms) in enumerate(zip(self._responses, self._terms)):
            formula = Formula(terms, replace(vocabulary, drawn_first=tuple(columns[:k])))
            rule = self.last_sigma if data.fitted is None else data.fitted["sigma"][:, k, 0]
            own = replace(response, recursive=recursive)
            equations.append(Equation(own, formula, data, past, span, rule))
        held = None if data.fitted is None else data.fitted["precision"][..., 0]
        system = System(
            [own.columns for own in equations], sur=self.sur, held=held, notes=data.notes
        )
        method = WLSMethod(self, equations, system, span, self._totalled(columns, data.notes))
        _note_ultimates(method, data.notes)
        return method

    def fit(self) -> WLSFit:
        """Fit the regressions and return the results."""
        return WLSFit(self)

    def _is_recursive(self, columns: list[str]) -> bool:
        earlier = {Variable(column, "previous") for column in columns}
        ratios = any(response.function == "log_ratio" for response in self._responses)
        return ratios or any(earlier & terms.reads for terms in self._terms)

    def _totalled(self, columns: list[str], notes: Notes) -> list[str]:
        if self.total is not None:
            return [self.total] if self.total in columns else columns
        overlapping = {"paid", "incurred"} <= {column.lower() for column in columns}
        for column, terms in zip(columns, self._terms):
            overlapping |= bool({own.name for own in terms.reads} & set(columns) - {column})
        if overlapping:
            notes.add(f"The total is the reserve of {columns[0]!r} alone; total= overrides this.")
        return columns[:1] if overlapping else columns


def _note_ultimates(method: WLSMethod, notes: Notes) -> None:
    origins = method.triangle.origins
    is_open = np.isin(np.arange(len(origins)), method.future.origin)
    for column, flow in method.columns.items():
        start = method.state.latest[column][:, 0]
        ultimate = start + method.future.by_origin @ method.forecast[flow][:, 0]
        if (negative := (ultimate < 0) & (start >= 0)).any():
            notes.warn(
                f"The formula projects a negative ultimate {column!r} for origin "
                f"{listed(origins[negative])}. Use fewer terms."
            )
        if (stuck := is_open & (start == 0) & (ultimate == 0)).any():
            notes.warn(
                f"The latest {column!r} of origin {listed(origins[stuck])} is zero, which this "
                "formula cannot develop."
            )


class WLSFit(Fit):
    """The results of `WLS`. The parts of a system are its columns."""

    _own_method: WLSMethod

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each age's estimates, with their standard errors and t tests against zero."""
        table = self._own_method.coefficient_table()
        t = divide(table["estimate"], table["se"], np.nan)
        df = table.pop("df").to_numpy()
        p_value = np.where(df > 0, 2 * special.stdtr(np.maximum(df, 1), -np.abs(t)), np.nan)
        return table.assign(t=t, df=df, p_value=p_value)

    def tables(self) -> dict[str, pd.DataFrame]:
        equations = self._own_method.equations
        sigmas = {own.response.column: np.sqrt(own.columns.sigma2) for own in equations}
        ages = equations[0].columns.labels.rename(self.coefficients.index.names[0])
        return {"Coefficients": self.coefficients, "Sigma": pd.DataFrame(sigmas, ages)}
