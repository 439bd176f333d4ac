"""Generalised linear models of the increments, with any formula."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmreserve.contract.data import Data
from glmreserve.contract.state import TOTAL
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    DataError,
    ModelError,
    Notes,
    listed,
)
from glmreserve.models.glm.method import GLMMethod
from glmreserve.regression.correlation.rho import settled
from glmreserve.regression.correlation.unstructured import CorrelationLike, as_structure
from glmreserve.regression.families.named import FAMILIES, Family, as_family
from glmreserve.regression.formula.matrices import Formula, check_covariates, split
from glmreserve.regression.solvers.quasi import QuasiRegression
from glmreserve.regression.solvers.statsmodels_glm import fit_glm
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model


class GLM(Model):
    r"""A log-link quasi-likelihood regression of the increments.

    .. math:: \log E[y] = x'\beta + \text{offset}, \quad Var[y] = \phi V(\mu) / w

    The squared prediction error is the process variance plus the delta-method variance.

    Parameters
    ----------
    formula : str
        A patsy formula; it runs as Python code. `origin`, `dev` and `calendar` are positions
        counted from 1. `exposure`, `log`, `exp`, `sqrt`, `np` and `offset(...)` are in scope.
    triangle : Triangle
    family : str, Tweedie or NegativeBinomial
        "odp" (quasi-Poisson), "poisson", "gamma", "tweedie" or "negative_binomial".
    offset, weights : str, optional
        Expressions in the formula's variables, such as "log(exposure)". Both apply to the future
        cells too, where a weight divides the process variance.
    covariates : DataFrame or mapping of str to Series, optional
        Each indexed by the user's labels, with the index named "origin", "dev" or "calendar".
        They must cover the future cells too.
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    References
    ----------
    England and Verrall (2002), Stochastic claims reserving in general insurance, British
    Actuarial Journal 8.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> res = gr.GLM("paid ~ C(origin) + dev + log(dev)", tri, family="gamma").fit()
    >>> list(res.params.index[-2:])
    ['dev', 'log(dev)']
    """

    def __init__(
        self,
        formula: str,
        triangle: Triangle,
        *,
        family: str | Family = "odp",
        offset: str | None = None,
        weights: str | None = None,
        covariates: Mapping[str, pd.Series] | pd.DataFrame | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        self.formula = formula
        super().__init__(triangle, split(formula)[0], exclude=exclude, tail=tail)
        if not isinstance(offset, str | None) or not isinstance(weights, str | None):
            raise ModelError(
                "offset and weights are expressions, such as 'log(exposure)'; pass other data "
                "through covariates."
            )
        self.family = as_family(family)
        self.offset = offset
        self.weights = weights
        self.covariates = check_covariates(covariates)

    def estimate(self, data: Data) -> GLMMethod:
        regression = self._regression(data)
        method = GLMMethod(self, regression, self._future(), fit_glm(regression))
        self._check_future(method, data.notes)
        return method

    def fit(self) -> GLMFit:
        """Fit the regression and return the results."""
        return GLMFit(self)

    @property
    def _extra_ages(self) -> int:
        return self.tail.periods if self.tail and self.tail.method == "formula" else 0

    def _future(self) -> Cells:
        ages = np.arange(self.triangle.shape[1] + self._extra_ages)
        return self.triangle.cells(ages > self.triangle.last(self.value)[:, None])

    def _regression(self, data: Data, *, chain_ladder: bool = True) -> QuasiRegression:
        triangle = self.triangle
        if (empty := triangle.last(self.value) < 0).any():
            raise DataError(f"Origin {listed(triangle.origins[empty])} has no {self.value!r}.")
        rows = data.rows()
        right = split(self.formula)[1]
        return QuasiRegression(
            Formula(right, triangle, self.offset, self.weights, self.covariates),
            self.value,
            rows.cells,
            rows.response,
            rows.weights,
            self._future(),
            self.family,
            data.notes,
            chain_ladder=chain_ladder,
        )

    def _check_future(self, method: GLMMethod, notes: Notes) -> None:
        if self._extra_ages:
            self._check_decay(method, notes)
        if method.future_weights.max(initial=0) > method.regression.design.weights.max():
            notes.warn(
                f"The weights {self.weights} are larger in the future than anywhere in the past, "
                "which shrinks the process error. Cap them, as with np.minimum."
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
        self.offset = self.weights = self.covariates = None


class GLMFit(Fit):
    """The results of `GLM` and `ODP`."""

    _own_method: GLMMethod

    @property
    def family(self) -> Family:
        """The family, with its power or alpha as estimated."""
        return self._own_method.regression.family

    @property
    def scale(self) -> float:
        """The dispersion: Pearson's statistic over its degrees of freedom, if it is estimated."""
        return self._own_method.regression.scale

    def prediction_error(self, correlation: CorrelationLike) -> pd.Series:
        """Return the total's errors if the cells were correlated: the copula, linearised.

        The fit stays as it is, and the past and the future are independent of each other.

        Examples
        --------
        >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
        >>> res.prediction_error(gr.CalendarAR1(0.5)).round().to_dict()
        {'se': 6782361.0, 'process_se': 2763507.0, 'parameter_se': 6193824.0}
        """
        if self.tail is not None or self._standpoint.discounts is not None:
            raise ModelError(
                "With a tail factor or discounting, use gr.bootstrap(res, correlation=...)."
            )
        method = self._own_method
        structure = settled(as_structure(correlation), method.samples[method.lead], Notes())
        process, parameter = method.correlated_variances(structure)
        errors = np.sqrt([process + parameter, process, parameter])
        return pd.Series(errors, ["se", "process_se", "parameter_se"], name=TOTAL)

    def conventions(self) -> dict[str, object]:
        source = f"Pearson's statistic over {self._own_method.regression.df} degrees of freedom"
        dispersion = f"{self.scale:,.6g} ({source})" if self.family.dispersed else "1"
        names = [name for name, family in FAMILIES.items() if family == self.family]
        family = names[0] if names else repr(self.family)
        return {"family": f"{family}, log link", "dispersion": dispersion}

    def tables(self) -> dict[str, pd.DataFrame]:
        method = self._own_method
        errors = np.sqrt(np.diag(method.covariance))
        columns = {"estimate": method.coefficients, "std. error": errors}
        return {"Coefficients": pd.DataFrame(columns, method.regression.design.names)}
