"""Generalised estimating equations: a GLM whose cells are correlated."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd

from glmreserve.contract.data import Data
from glmreserve.contract.method import changed, observed
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    DataError,
    ModelError,
    Notes,
    check_choice,
    check_number,
    quietly,
)
from glmreserve.models.glm.fit import GLMFit
from glmreserve.models.glm.method import GLMMethod
from glmreserve.models.glm.model import GLM, method_for
from glmreserve.regression.correlation.rho import infer_rho, settled
from glmreserve.regression.correlation.structures import OneParameter, Structure
from glmreserve.regression.correlation.unstructured import CorrelationLike, as_structure
from glmreserve.regression.families.choice import FamilyLike
from glmreserve.regression.formula.covariates import Covariates
from glmreserve.regression.formula.size import check_dense
from glmreserve.regression.quasi.regression import QuasiRegression
from glmreserve.regression.quasi.statsmodels_gee import fit_gee
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.seeds import Rng, generator


class GEE(GLM):
    r"""A `GLM` with a working correlation R among its cells, which moves the estimate too.

    .. math:: D' V^{-1} (y - \mu) = 0, \quad V = \phi A^{1/2} R A^{1/2}

    The prediction error takes in the correlation among the future cells, and between them and
    the past; that last term is why `se` squared is not the sum of its two parts.

    Parameters
    ----------
    formula : str
    triangle : Triangle or Portfolio
    correlation : structure
        Such as ``gr.CalendarAR1(0.3)``, or ``gr.CalendarAR1()`` to estimate rho by moments.
    bias_correction : bool
        Correct the dispersion, and an estimated rho, for what the coefficients absorb.
    covariance : {"model", "robust", "bias_reduced"}
        The sandwiches need more clusters than coefficients. The bias-reduced one restores what the
        fit takes from each cluster's residuals.
    family : str, Tweedie, NegativeBinomial or a statsmodels family
        Such as "odp" or "gamma"; `GLM` lists them.
    offset, weights : str, optional
        Expressions in the formula's variables, such as "log(exposure)".
    dispersion : str, optional
        A formula for the logarithm of the dispersion, such as "~ log(dev)".
    covariates : DataFrame or mapping of str to Series, optional
        Variables by origin, dev, calendar or cell, for the future cells too.
    namespace : mapping, optional
        Your own functions and constants, by the names that the formula uses.
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    References
    ----------
    Liang and Zeger (1986), Longitudinal data analysis using generalized linear models,
    Biometrika 73. Mancl and DeRouen (2001), A covariance estimator for GEE with improved
    small-sample properties, Biometrics 57.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> res = gr.GEE("paid ~ C(origin) + C(dev)", tri, correlation=gr.CalendarAR1(0.25)).fit()
    >>> round(res.total["reserve"])
    18477362
    """

    def __init__(
        self,
        formula: str,
        triangle: Triangle | Portfolio,
        *,
        correlation: CorrelationLike,
        bias_correction: bool = False,
        covariance: str = "model",
        family: FamilyLike = "odp",
        offset: str | None = None,
        weights: str | None = None,
        dispersion: str | None = None,
        covariates: Covariates | None = None,
        namespace: Mapping[str, object] | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(
            formula,
            triangle,
            family=family,
            offset=offset,
            weights=weights,
            dispersion=dispersion,
            covariates=covariates,
            namespace=namespace,
            exclude=exclude,
            tail=tail,
        )
        check_choice("covariance", covariance, ("model", "robust", "bias_reduced"))
        self.correlation = as_structure(correlation)
        self.bias_correction = bias_correction
        self.covariance = covariance

    def estimate(self, data: Data) -> GLMMethod:
        notes = data.notes
        regression = self._regression(data, chain_ladder=False)
        cells, coefficients = regression.design.matrix.shape
        # Its statsmodels fit has a column for each coefficient, and its errors one for each origin.
        check_dense("A GEE", cells, max(coefficients, self.triangle.shape[0]))
        structure = self.correlation
        if self.bias_correction and isinstance(structure, OneParameter):
            structure = settled(structure, regression.sample(), notes)
        if structure.is_open:
            structure = _alternate(regression, structure, notes)
        _solve(regression, structure)
        if self.bias_correction and regression.family.dispersed and self._settled is None:
            regression.correct_scale()
        results = fit_gee(regression, structure, self.covariance)
        method = method_for(regression)(
            self, regression, results, structure, sandwich=self.covariance != "model"
        )
        self._check(method, notes)
        return method

    def fit(self) -> GEEFit:
        """Solve the equations, with the correlation if it is open, and return the results."""
        return GEEFit(self)


def _solve(regression: QuasiRegression, structure: Structure) -> None:
    precision = structure.power(regression.design.past, -1)
    try:
        regression.correlate(precision)
    except ModelError:
        raise ModelError(
            f"The GEE does not converge with {structure!r}. Fix rho nearer to zero, or keep the "
            "GLM and use gr.bootstrap(res, correlation=...)."
        ) from None


def _alternate(regression: QuasiRegression, structure: Structure, notes: Notes) -> Structure:
    """Estimate the correlation from the residuals and refit, until the coefficients stop moving."""
    for _ in range(200):
        before = regression.mean
        residuals = (regression.y - regression.mean) / np.sqrt(regression.variance)
        estimate, bounded = structure.estimated(
            regression.design.past, residuals * (regression.scale > 0)
        )
        _solve(regression, estimate)
        if np.allclose(regression.mean, before, rtol=1e-9, atol=1e-12 * np.abs(before).max()):
            if bounded:
                notes.warn(
                    f"The estimate of {structure!r} is not a valid correlation, or is close to "
                    f"singular; it is bounded, to {estimate!r}."
                )
            return estimate
    raise ModelError(f"The estimate of {structure!r} does not converge. Fix it at a value.")


class GEEFit(GLMFit):
    """The results of `GEE`. `correlation` is the structure as fitted."""

    correlation: Structure

    @property
    def _model(self) -> GEE:
        return cast(GEE, self._own_method.model)

    @property
    def rho(self) -> float:
        """The rho of the fit; NaN for a structure that has none."""
        return getattr(self.correlation, "rho", np.nan)

    def rho_interval(self, level: float = 0.9, *, n: int = 400, rng: Rng = 0) -> pd.Series:
        """Return rho as fitted, its bias-corrected estimate, and a confidence interval.

        Both come from `n` simulated triangles at each true rho of a grid.

        Parameters
        ----------
        level : float
            The interval's confidence level.
        n : int
            The number of simulations at each true rho.
        rng : int or Generator

        Returns
        -------
        Series
            `rho`, `corrected`, `lower` and `upper`.

        Examples
        --------
        >>> tri = gr.datasets.load("taylor_ashe")
        >>> res = gr.GEE("C(origin) + C(dev)", tri, correlation=gr.CalendarExchangeable()).fit()
        >>> list(res.rho_interval().index)
        ['rho', 'corrected', 'lower', 'upper']
        """
        check_number("level", level, 0, 1, strict=True)
        found = infer_rho(list(self.samples.values()), self.correlation, level, n, generator(rng))
        found["rho"] = self.rho
        return found

    def prediction_error(self, correlation: CorrelationLike) -> pd.Series:
        """Refuse: a GEE's own errors already allow for its correlation.

        Parameters
        ----------
        correlation : structure

        Returns
        -------
        Nothing
            It always raises `ModelError`. `gr.rho_profile` gives the errors at other values of rho.
        """
        raise ModelError("A GEE's errors already allow for its correlation; see gr.rho_profile.")

    @property
    def criteria(self) -> pd.Series:
        """QIC and CIC, which need two or more clusters, and the Gaussian pseudo-likelihood's AIC.

        Lower is better. QIC compares fits only at one dispersion, so it takes that of the
        independent fit with an effect for each origin and age. A penalised fit has only a deviance.
        """
        regression = self._own_method.regression
        sample = self.samples[regression.value]
        results = self.regressions[regression.value]
        information = sample.whitened.T @ sample.whitened
        criteria = dict.fromkeys(("qic", "cic", "pseudo_aic", "deviance"), np.nan)
        if not self.scale:
            return pd.Series(criteria)
        if (regression.y >= 0).all() or not self.family.positive:
            with np.errstate(all="ignore"):
                unit = self.family.deviance(regression.y, regression.mean)
            criteria["deviance"] = float(regression.design.weights @ unit)
        if regression.design.priors:
            return pd.Series(criteria)
        if results.model.num_group > 1:
            criteria["cic"] = float(information.multiply(results.cov_robust).sum() / self.scale)
            criteria["qic"] = criteria["deviance"] + 2 * criteria["cic"] * self.scale
            criteria["qic"] /= self._common_scale()
        # The restricted likelihood allows for the coefficients; the dispersion is profiled out.
        whitened = self.correlation.power(sample.cells, -0.5) @ sample.scaled[:, None]
        quadratic = (whitened**2).sum() * self.scale
        df = regression.df
        logs = np.log(sample.variance).sum() + self.correlation.log_determinant(sample.cells)
        logs -= np.linalg.slogdet(results.cov_naive / self.scale)[1]
        criteria["pseudo_aic"] = df * np.log(quadratic / df) + logs + 2 * self._model_parameters()
        return pd.Series(criteria)

    def _common_scale(self) -> float:
        """Return a dispersion that does not depend on the formula, or NaN if there is none."""
        if self._model.dispersion:
            return np.nan
        two_way = changed(self._model, formula="C(origin) + C(dev)", family=self.family, tail=None)
        try:
            with quietly():
                return GLM.estimate(two_way, observed(two_way)).regression.scale or np.nan
        except (DataError, ModelError):
            return np.nan

    def _model_parameters(self) -> int:
        ages = self.triangle.shape[1]
        given = self._model.correlation
        return given.is_open * (1 if isinstance(given, OneParameter) else ages * (ages - 1) // 2)

    def conventions(self) -> dict[str, object]:
        conventions = super().conventions() | {"correlation as fitted": repr(self.correlation)}
        if self._model.bias_correction and self.family.dispersed and not self._model.dispersion:
            conventions["dispersion"] = (
                f"{self.scale:,.6g} (Pearson's statistic over its expectation)"
            )
        return conventions
