"""A penalised regression with moving loss ratios, inflation and settlement speed."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.contract.data import Data, Rows
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_choice
from glmreserve.models.blocks.inputs import exposure_of
from glmreserve.models.glm.effects import terms_table
from glmreserve.models.trend.cases import CaseView
from glmreserve.models.trend.formula import dispersion_formula, mean_formula
from glmreserve.models.trend.method import TrendMethod
from glmreserve.models.trend.misfit import note_misfit
from glmreserve.models.trend.prior import ESTIMATED, TrendPrior
from glmreserve.regression.families.named import ODP
from glmreserve.regression.formula.matrices import Formula
from glmreserve.regression.formula.terms import split, terms_of
from glmreserve.regression.formula.vocabulary import Vocabulary
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.quasi.specification import Settled, Specification
from glmreserve.regression.quasi.zeros import Responses
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model

_FEWEST_PAYMENTS = 15


class Trend(Model):
    r"""A random-effects quasi-Poisson regression, built so that its ranges hold on real books.

    .. math:: \log E[y_{ij}] = \log E_i + a_i + b_j + c_t - s_i \min(j - 1, 4),
        \quad Var[y_{ij}] = \phi_j E[y_{ij}]

    The origin level a and the calendar effect c are random walks with seasons, and c drifts on
    into the future. The pattern b and the dispersion are smooth in age. The settlement speed s has
    a trend and noise. It is a `GLM` whose `formula` the summary prints, and the sizes of its
    effects are estimated from the triangle. With incurred claims, the reserve is the average of
    this one and theirs, and each replicate gives them a uniform random weight. The errors have no
    formula; `gr.bootstrap` gives them.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The paid column.
    incurred : str, optional
        A column of paid plus case reserves.
    use_exposure : bool
        Whether to use the triangle's exposure E, if it has one.
    prior : TrendPrior, optional
        Constants of your own, which stay fixed unless they have a `df`.
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    References
    ----------
    Breslow and Clayton (1993), Approximate inference in generalized linear mixed models, JASA 88.
    Meyers (2019), Stochastic Loss Reserving Using Bayesian MCMC Models, second edition, CAS
    Monograph 8.

    Examples
    --------
    >>> res = gr.Trend(gr.datasets.load("lloyds"), "paid", incurred="incurred").fit()
    >>> list(res.trends.index.unique("effect"))
    ['origin', 'dev', 'calendar', 'speed']
    """

    _settled: Settled | None = None
    _formula = ""

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        incurred: str | None = None,
        use_exposure: bool = True,
        prior: TrendPrior | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        check_choice("use_exposure", use_exposure, (True, False))
        if not isinstance(prior, TrendPrior | None):
            raise ModelError(f"prior is a gr.TrendPrior, not a {type(prior).__name__}.")
        self.incurred = None if incurred is None else triangle.column(incurred)
        self.use_exposure = use_exposure
        self.prior = prior or ESTIMATED

    def estimate(self, data: Data) -> TrendMethod:
        rows = data.rows(name="paid")
        if not rows.response.sum() > 0 or len(rows.cells) < 5 or len(set(rows.cells.dev)) < 2:
            raise DataError(
                f"Trend needs five or more increments of {self.value!r}, over two ages, "
                "with a positive sum."
            )
        exposed = self._is_exposed(data.notes)
        is_refit = self._settled is not None
        try:
            cases = CaseView(data, self.incurred, is_refit=is_refit) if self.incurred else None
        except ModelError as error:
            cases = None
            data.notes.warn(f"{error} Trend is fitted without {self.incurred!r}.")
        method = TrendMethod(self, self._regression(data, rows, exposed), self.prior, cases)
        note_misfit(method.samples["paid"], data.notes)
        return method

    def fit(self) -> TrendFit:
        """Fit the regression and return the results."""
        return TrendFit(self)

    def _is_exposed(self, notes: Notes) -> bool:
        if not self.use_exposure or self.triangle.exposure is None:
            return False
        try:
            exposure_of(self)
        except DataError as error:
            notes.warn(f"{error} Trend is fitted without the exposure.")
            return False
        return True

    def _regression(self, data: Data, rows: Rows, exposed: bool) -> QuasiRegression:
        """Fit the formula, fixing as much of it as the data are too thin to estimate."""
        if self._settled:
            return self._solved(
                rows, self._formula, self._settled.centred(around_fit=data.around_fit)
            )
        grid, prior = self.triangle.grid, self.prior
        fixed = mean_formula(grid, replace(prior, df=math.inf), exposed=exposed)
        if prior.df < math.inf:
            if _is_ample(rows):
                with contextlib.suppress(ModelError):
                    return self._solved(rows, mean_formula(grid, prior, exposed=exposed))
            data.notes.add("The data are too thin to estimate Trend's constants, which stay fixed.")
        with contextlib.suppress(ModelError):
            return self._solved(rows, fixed)
        scale = float(rows.response @ rows.response / abs(rows.response.sum()))
        data.notes.warn(
            f"{self.value!r} has too little positive development to estimate its dispersion. Each "
            "increment is taken as one claim, and the reserve is a rough one."
        )
        return self._solved(rows, fixed, Settled(scale))

    def _solved(self, rows: Rows, formula: str, settled: Settled | None = None) -> QuasiRegression:
        triangle, vocabulary = self.triangle, Vocabulary(self.triangle)
        by_age = split(dispersion_formula(triangle.grid, self.prior))[1]
        mean, dispersion = (Formula(terms_of(own), vocabulary) for own in (formula, by_age))
        responses = Responses(self.value, rows.cells, rows.response, rows.weights)
        future = triangle.cells(np.arange(triangle.shape[1]) > triangle.last(self.value)[:, None])
        try:
            specification = Specification(mean, ODP, dispersion, settled)
            return QuasiRegression(specification, responses, future, Notes())
        except ModelError as error:
            raise ModelError(
                f"Trend does not converge: {self.value!r} has too little positive development."
            ) from error


def _is_ample(rows: Rows) -> bool:
    """Whether there are enough payments, and the origins that made some are seen at every age."""
    cells = rows.cells
    paid = np.bincount(cells.origin, rows.response)
    seen = cells.dev[paid[cells.origin] > 0.01 * paid.mean()]
    return bool((rows.response > 0).sum() >= _FEWEST_PAYMENTS and seen.max() == cells.dev.max())


class TrendFit(Fit):
    """The results of `Trend`."""

    _own_method: TrendMethod

    @property
    def formula(self) -> str:
        """The formula of the mean, in the triangle's own steps, to copy into `gr.GLM`."""
        regression = self._own_method.regression
        name = regression.value if regression.value.isidentifier() else f'Q("{regression.value}")'
        return f"{name} ~ {regression.formula.terms.text}"

    @property
    def dispersion(self) -> str:
        """The formula of the log dispersion, for the `dispersion` of `gr.GLM`."""
        return dispersion_formula(self.triangle.grid, self._own_method.constants)

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's effective degrees of freedom, and its sd as estimated or fixed."""
        return terms_table(self._own_method.regression)

    @property
    def trends(self) -> pd.DataFrame:
        """The effects on the log scale, with standard errors.

        Origins are relative to their mean, ages to the first, and calendar periods, future ones
        too, to the valuation. A positive speed is settlement getting faster.
        """
        method = self._own_method
        contrast = method.effects.centred
        variance = (contrast @ method.spread.covariance * contrast).sum(axis=1)
        columns = {
            "estimate": contrast @ method.regression.params,
            "se": np.sqrt(np.maximum(variance, 0)),
        }
        return pd.DataFrame(columns, method.effects.index)

    def conventions(self) -> dict[str, object]:
        return {"formula": self.formula, "dispersion": self.dispersion}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Terms": self.terms, "Trends (log scale)": self.trends}
