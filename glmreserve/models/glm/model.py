"""Generalised linear models of the increments, with any formula."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmreserve.contract.data import Data
from glmreserve.contract.state import TOTAL
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.latest import known_latest
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.stacking import stacked
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.models.glm.fit import GLMFit
from glmreserve.models.glm.method import GLMMethod
from glmreserve.models.glm.recursive import RecursiveGLMMethod
from glmreserve.regression.families.choice import FamilyLike, as_family
from glmreserve.regression.families.links import LOG
from glmreserve.regression.formula.covariates import Covariates, check_covariates, with_columns
from glmreserve.regression.formula.matrices import Formula
from glmreserve.regression.formula.namespace import Namespace
from glmreserve.regression.formula.slips import check_response
from glmreserve.regression.formula.terms import Terms, split, terms_of
from glmreserve.regression.formula.vocabulary import Vocabulary, check_namespace
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.quasi.specification import Settled, Specification
from glmreserve.regression.quasi.zeros import Responses
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.model import Model


class GLM(Model):
    r"""A quasi-likelihood regression of the increments, with any family and link g.

    .. math:: g(E[y]) = x'\beta + \text{offset}, \quad Var[y] = \phi V(\mu) / w

    The squared prediction error is the process variance plus the delta-method variance.

    Parameters
    ----------
    formula : str
        A patsy formula; it runs as Python code. `origin`, `dev` and `calendar` are positions
        counted from 1, and ``label(calendar)`` is the period as you write it. ``previous(paid)``
        is the cumulative value one age earlier. ``random(x)``, ``walk(x)`` and ``smooth(x)`` are
        penalised terms, each with an optional `sd`, and a `df` if that is only a
        default. `exposure`, `log`, `exp`, `sqrt`, `np` and
        ``offset(...)`` are in scope.
    triangle : Triangle or Portfolio
        A portfolio gets one fit, whose parts are its segments. Its keys are variables, as in
        ``C(line):C(origin)``.
    family : str, Tweedie, NegativeBinomial or a statsmodels family
        "odp" (quasi-Poisson), "poisson", "gamma", "tweedie", "negative_binomial" or "gaussian",
        each with a log link; "lognormal"; or any of statsmodels' with its own link.
    offset, weights : str, optional
        Expressions in the formula's variables, such as "log(exposure)". Both apply to the future
        cells too, where a weight divides the process variance.
    dispersion : str, optional
        A formula for the logarithm of the dispersion, such as "~ log(dev)".
    covariates : DataFrame or mapping of str to Series, optional
        Each indexed by the user's labels, with the index named "origin", "dev" or "calendar", or
        by (origin, dev). They must cover the future cells too.
    namespace : mapping, optional
        Your own functions and constants, by the names that the formula uses.
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    References
    ----------
    England and Verrall (2002), Stochastic claims reserving in general insurance, British
    Actuarial Journal 8. Breslow and Clayton (1993), Approximate inference in generalized linear
    mixed models, JASA 88. Smyth and Verbyla (1999), Adjusted likelihood methods for modelling
    dispersion in generalized linear models, Environmetrics 10.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> res = gr.GLM("paid ~ C(origin) + dev + log(dev)", tri, family="gamma").fit()
    >>> list(res.params.index[-2:])
    ['dev', 'log(dev)']
    >>> round(gr.GLM("paid ~ walk(origin) + smooth(dev)", tri).fit().edf, 1)
    9.0
    """

    offset: str | None = None
    weights: str | None = None
    dispersion: str | None = None
    covariates: dict[str, pd.Series] | None = None
    namespace: Namespace | None = None
    _covariates: dict[str, pd.Series] | None = None
    _settled: Settled | None = None
    _joins_segments = True

    def __init__(
        self,
        formula: str,
        triangle: Triangle | Portfolio,
        *,
        family: FamilyLike = "odp",
        offset: str | None = None,
        weights: str | None = None,
        dispersion: str | None = None,
        covariates: Covariates | None = None,
        namespace: Mapping[str, object] | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        self.formula = formula
        triangle = stacked(triangle) if isinstance(triangle, Portfolio) else triangle
        response = split(formula)[0]
        if response not in getattr(triangle, "columns", ()):
            check_response(response)
        super().__init__(triangle, response, exclude=exclude, tail=tail)
        if not isinstance(offset, str | None) or not isinstance(weights, str | None):
            raise ModelError(
                "offset and weights are expressions, such as 'log(exposure)'; pass other data "
                "through covariates."
            )
        if not isinstance(dispersion, str | None) or (dispersion and split(dispersion)[0]):
            raise ModelError("dispersion is a formula with no response, such as '~ log(dev)'.")
        self.family = as_family(family)
        self.offset = offset
        self.weights = weights
        self.dispersion = dispersion
        self.covariates = check_covariates(covariates)
        self.namespace = check_namespace(namespace)
        self._covariates = with_columns(self.covariates, triangle, self._other_columns())

    def estimate(self, data: Data) -> GLMMethod:
        regression = self._regression(data)
        method = method_for(regression)(self, regression)
        self._check(method, data.notes)
        return method

    def fit(self) -> GLMFit:
        """Fit the regression and return the results."""
        return GLMFit(self)

    @property
    def _extra_ages(self) -> int:
        return self.tail.periods if self.tail and self.tail.method == "formula" else 0

    def _terms(self) -> list[Terms]:
        """Return the terms of the mean, and then those of the dispersion if it has any."""
        terms = [terms_of(split(self.formula)[1], self.offset, self.weights)]
        return [*terms, terms_of(split(self.dispersion)[1])] if self.dispersion else terms

    def _other_columns(self) -> list[str]:
        names = set()
        # A fault in the formula is for `fit` to report.
        with contextlib.suppress(ModelError):
            names = {variable.name for terms in self._terms() for variable in terms.reads}
        names -= {self.value, "np", "calendar", *(self.namespace or ())}
        return [name for name in self.triangle.columns if name in names]

    def _regression(self, data: Data, *, chain_ladder: bool = True) -> QuasiRegression:
        triangle = self.triangle
        last = triangle.last(self.value)
        if (empty := last < 0).any():
            raise DataError(f"Origin {listed(triangle.origins[empty])} has no {self.value!r}.")
        ages = np.arange(triangle.shape[1] + self._extra_ages)
        future = triangle.cells(ages > last[:, None])
        formula, *dispersion = (Formula(own, self._vocabulary(data)) for own in self._terms())
        formula.check_varied(triangle.cells(np.ones((len(last), len(ages)))))
        if formula.recursive:
            known_latest(triangle, self.value)
        rows = data.rows(
            transform=self.family.transform,
            recursive=formula.recursive,
            every_age="C(dev" in self.formula,
        )
        settled = self._settled and self._settled.centred(around_fit=data.around_fit)
        specification = Specification(
            formula, self.family, next(iter(dispersion), None), settled, chain_ladder
        )
        responses = Responses(self.value, rows.cells, rows.response, rows.weights)
        return QuasiRegression(specification, responses, future, data.notes)

    def _vocabulary(self, data: Data) -> Vocabulary:
        carried = {self.value: data.table(self.value)}
        return Vocabulary(self.triangle, self._covariates or {}, self.namespace or {}, carried)

    def _check(self, method: GLMMethod, notes: Notes) -> None:
        regression, formula = method.regression, method.regression.formula
        if self._extra_ages:
            self._check_decay(method, notes)
        if self.weights and not formula.recursive:
            past, future = map(formula.prior_weights, (regression.design.past, method.future))
            if future.max(initial=0) > past.max():
                notes.warn(
                    f"The weights {self.weights} are larger in the future than anywhere in the "
                    "past, which shrinks the process error. Cap them, as with np.minimum."
                )
        if regression.family.link != LOG and regression.family.positive:
            _check_range(method, notes)
        for prior in np.flatnonzero(regression.sizes.vanished):
            name = regression.sizes.priors[prior].name
            notes.warn(
                f"The sd of {name} is estimated as zero, so it adds nothing to the reserve or to "
                "the formula's error. The bootstrap allows that it may be larger."
            )

    def _check_decay(self, method: GLMMethod, notes: Notes) -> None:
        periods, future = self._extra_ages, method.future
        means = np.zeros((self.triangle.shape[0], future.dev.max() + 1))
        means[:, :-periods] = self.triangle.to_array(self.value, cumulative=False)
        means[future.origin, future.dev] = method.forecast[TOTAL][:, 0]
        last, tail = means[:, -1], means[:, -periods:]
        if (last >= means[:, -2])[last > 0].any():
            raise ModelError(
                "The formula's increments do not decay past the last age, so it gives no tail. "
                "Use a term such as dev that makes them fall, or give the tail as a factor."
            )
        if last.sum() > 0.25 * tail.mean(axis=1).sum() and periods >= 20:
            notes.warn(
                f"The formula's increments decay so slowly that the tail, {tail.sum():,.6g}, "
                f"depends on where it is cut, here after {periods} periods."
            )


def method_for(regression: QuasiRegression) -> type[GLMMethod]:
    return RecursiveGLMMethod if regression.formula.recursive else GLMMethod


def _check_range(method: GLMMethod, notes: Notes) -> None:
    """Warn of future cells that a link other than the log takes out of the family's range."""
    regression, link = method.regression, method.regression.family.link
    means = method.forecast[TOTAL][:, 0]
    outside = means <= 0
    if not regression.formula.recursive:
        # A square-root link, say, turns back up once its predictor has passed zero.
        predictor = regression.design.future_matrix @ regression.params
        predictor += regression.design.future_offset
        with np.errstate(all="ignore"):
            outside |= ~np.isclose(link.predictor(means), predictor, rtol=1e-6, atol=0)
    if outside.any():
        notes.warn(
            f"With the {link.name} link the formula leaves the positive means at "
            f"{method.future[outside]}. Those forecasts are kept, but a log link would be safer."
        )


class ODP(GLM):
    r"""The over-dispersed Poisson chain ladder: ``GLM("value ~ C(origin) + C(dev)")``.

    .. math:: E[y_{ij}] = \alpha_i \beta_j, \quad Var[y_{ij}] = \phi |\alpha_i \beta_j|

    Its reserves are the chain ladder's, also where a column's increments add up to less than zero.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The column to reserve. It may be left out if there is only one.
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    References
    ----------
    Renshaw and Verrall (1998), A stochastic model underlying the chain-ladder technique, British
    Actuarial Journal 4.

    Examples
    --------
    >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
    >>> round(res.total["reserve"]), round(res.total["se"])
    (18680856, 2945646)
    """

    _joins_segments = False

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        # The column's name is the user's text, so it stays out of what patsy evaluates.
        Model.__init__(self, triangle, value, exclude=exclude, tail=tail)
        self.formula = "C(origin) + C(dev)"
        self.family = as_family("odp")
