"""Generalised linear models of the increments, with any formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.regression.families import FAMILIES, Family, as_family
from glmreserve.regression.formula import Formula, check_covariates, split
from glmreserve.regression.irls import Params
from glmreserve.regression.quasi import QuasiRegression
from glmreserve.regression.rho import settled
from glmreserve.regression.statsmodels_glm import fit_glm
from glmreserve.regression.structures import Structure
from glmreserve.regression.unstructured import as_structure
from glmreserve.results.analytic import Variances
from glmreserve.results.contract import Flows
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.noise import Noise
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.reserves import TOTAL, with_total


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
        exclude: Any = None,
        tail: Any = None,
    ) -> None:
        self.formula = formula
        super().__init__(triangle, split(formula)[0], exclude=exclude, tail=tail)
        if not isinstance(offset, str | None) or not isinstance(weights, str | None):
            raise ModelError(
                "offset and weights are expressions, such as 'log(exposure)'; pass other data "
                "through covariates."
            )
        self.family, self.offset, self.weights = as_family(family), offset, weights
        self.covariates = check_covariates(covariates)

    def fit(self) -> GLMFit:
        """Fit the regression and return the results."""
        notes = Notes()
        regression = self._regression(notes)
        return GLMFit(self, regression, fit_glm(regression), notes)

    @property
    def _extra_ages(self) -> int:
        return self.tail.periods if self.tail and self.tail.method == "formula" else 0

    def _future(self) -> Cells:
        ages = np.arange(self.triangle.shape[1] + self._extra_ages)
        return self.triangle.cells(ages > self.triangle.last(self.value)[:, None])

    def _regression(self, notes: Notes, *, chain_ladder: bool = True) -> QuasiRegression:
        triangle = self.triangle
        if (empty := triangle.last(self.value) < 0).any():
            raise DataError(f"Origin {listed(triangle.origins[empty])} has no {self.value!r}.")
        known = ~np.isnan(triangle.to_array(self.value, cumulative=False))
        past = triangle.cells(self.included(known, notes))
        right = split(self.formula)[1]
        formula = Formula(right, triangle, self.offset, self.weights, self.covariates)
        return QuasiRegression(
            formula, self.value, past, self._future(), self.family, notes, chain_ladder=chain_ladder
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
        self, triangle: Triangle, value: str | None = None, *, exclude: Any = None, tail: Any = None
    ) -> None:
        # The column's name is the user's text, so it stays out of what patsy evaluates.
        Model.__init__(self, triangle, value, exclude=exclude, tail=tail)
        self.formula, self.family = "C(origin) + C(dev)", as_family("odp")
        self.offset = self.weights = self.covariates = None


class GLMFit(Fit):
    """The results of `GLM` and `ODP`."""

    def __init__(self, model: GLM, regression: QuasiRegression, results: Any, notes: Notes) -> None:
        self._regression, self._future, self._solver = (
            regression,
            model._future(),
            regression.solver,
        )
        self._coefficients = np.array(results.params)
        self._covariance = np.array(results.cov_params())
        self._future_weights = regression.formula.prior_weights(self._future)[:, None]
        self._tail_is_a_step = not model._extra_ages
        self.process_law = regression.family.law if not regression.family.dispersed else "gamma"
        super().__init__(
            model,
            samples={model.value: regression.sample()},
            regressions={model.value: results},
            estimates={name: values[:, 0] for name, values in self._solver.estimates.items()},
            notes=notes,
        )
        if model._extra_ages:
            self._check_decay(model._extra_ages)
        if self._future_weights.max(initial=0) > regression.design.weights.max():
            self._notes.warn(
                f"The weights {model.weights} are larger in the future than anywhere in the past, "
                "which shrinks the process error. Cap them, as with np.minimum."
            )

    def _check_decay(self, periods: int) -> None:
        means = self.predict(cumulative=False).to_numpy()
        if (means[:, -1] >= means[:, -2])[means[:, -1] > 0].any():
            raise ModelError(
                "The formula's increments do not decay past the last age, so it gives no tail. "
                "Use a term such as dev that makes them fall, or give the tail as a factor."
            )

        if means[:, -1].sum() > 0.25 * means[:, -periods:].mean(axis=1).sum() and periods >= 20:
            self._notes.warn(
                "The formula's increments decay so slowly that the tail, "
                f"{means[:, -periods:].sum():,.6g}, "
                f"depends on where it is cut, here after {periods} periods."
            )

    @property
    def family(self) -> Family:
        """The family, with its power or alpha as estimated."""
        return self._regression.family

    @property
    def scale(self) -> float:
        """The dispersion: Pearson's statistic over its degrees of freedom, if it is estimated."""
        return self._regression.scale

    @property
    def future(self) -> Cells:
        return self._future

    def refit(self, data: PseudoData) -> Params:
        name = self._regression.value
        return self._solver.refit(data.response(name), data.weights(name), data.count)

    def project(self, params: Params, noise: Noise) -> Array:
        means, live = self._solver.future_means(params), self._regression.live
        if not live.all():
            means, positive = np.zeros((len(live), means.shape[1])), means
            means[live] = positive
        if noise.law is None:
            return means
        return noise(means, self.family.variance(means) * (self.scale / self._future_weights))

    def expected(self, params: Params) -> Flows:
        return {TOTAL: np.subtract(*self._solver.future_sums(params))}

    def pooled(self, params: Params) -> tuple[Array, Array, float] | None:
        uniform = getattr(self.family, "power", None) == 1 and (self._future_weights == 1).all()
        return (*self._solver.future_sums(params), self.scale) if uniform and self.scale else None

    def labelled(self, params: Params) -> tuple[list[str], Array]:
        names = self._regression.design.names
        values = (
            self._coefficients[:, None]
            if params is self._best
            else self._solver.coefficients(params)
        )
        if self._tail is None:
            return names, values
        return [*names, "tail"], np.vstack(
            [values, np.broadcast_to(params["tail"], values[:1].shape)]
        )

    def _future_moments(self) -> tuple[Any, Any]:
        """Return the reserves' derivatives in the coefficients, and the sd of their cells."""
        regression = self._regression
        means = self._solver.future_means(self._best)[:, 0]
        sd = np.sqrt(
            self.scale * self.family.variance(means) / self._future_weights[regression.live, 0]
        )
        sums = sparse.vstack(
            [regression.design.future.by_origin, sparse.csr_array(np.ones((1, len(sd))))]
        )
        gradient = (sums.multiply(means) @ regression.design.future_matrix).toarray()
        return gradient, sparse.csr_array(sums.multiply(sd))

    def variances(self) -> dict[str, Variances]:
        gradient, sd = self._future_moments()
        parameter = (gradient @ self._covariance * gradient).sum(axis=1)
        return {TOTAL: Variances(with_total(np.ravel(sd.power(2).sum(axis=1))[:-1]), parameter)}

    def _loadings(self, gradient: Array) -> Array:
        """Return how each scaled error in the past moves each reserve, cells by reserves."""
        regression = self._regression
        pull = np.abs(regression.mean) / regression.variance
        weighted = regression.design.matrix.multiply((pull * regression.mean)[:, None])
        shift = np.linalg.solve((regression.design.matrix.T @ weighted).toarray(), gradient.T)
        return (pull * np.sqrt(self.scale * regression.variance))[:, None] * (
            regression.design.matrix @ shift
        )

    def prediction_error(self, correlation: Structure) -> pd.Series:
        """Return the total's errors if the cells were correlated: the copula, linearised.

        The fit stays as it is, and the past and the future are independent of each other.

        Examples
        --------
        >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
        >>> res.prediction_error(gr.CalendarAR1(0.5)).round().to_dict()
        {'se': 6782361.0, 'process_se': 2763507.0, 'parameter_se': 6193824.0}
        """
        if self._tail is not None or self._discounts is not None:
            raise ModelError(
                "With a tail factor or discounting, use gr.bootstrap(res, correlation=...)."
            )
        regression = self._regression
        structure = settled(as_structure(correlation), regression.sample(), Notes())
        gradient, sd = self._future_moments()
        past, future = self._loadings(gradient[-1:]), sd[[-1]].toarray().T
        parameter = (past * (structure.power(regression.design.past, 1) @ past)).sum()
        process = (
            (future * (structure.power(regression.design.future, 1) @ future)).sum()
            if len(future)
            else 0.0
        )
        errors = np.sqrt([process + parameter, process, parameter])
        return pd.Series(errors, ["se", "process_se", "parameter_se"], name=TOTAL)

    def conventions(self) -> dict[str, Any]:
        source = f"Pearson's statistic over {self._regression.df} degrees of freedom"
        dispersion = f"{self.scale:,.6g} ({source})" if self.family.dispersed else "1"
        known = next(
            (name for name, family in FAMILIES.items() if family == self.family), repr(self.family)
        )
        return {"family": f"{known}, log link", "dispersion": dispersion}

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = {"estimate": self._coefficients, "std. error": np.sqrt(np.diag(self._covariance))}
        return {"Coefficients": pd.DataFrame(columns, self._regression.design.names)}
