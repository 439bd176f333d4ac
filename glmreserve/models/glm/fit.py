"""The results of a formula model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.contract.state import TOTAL
from glmreserve.errors import ModelError, Notes
from glmreserve.models.glm.effects import effect_groups, effect_table, terms_table
from glmreserve.models.glm.method import GLMMethod
from glmreserve.regression.correlation.rho import settled
from glmreserve.regression.correlation.unstructured import CorrelationLike, as_structure
from glmreserve.regression.families.base import Family
from glmreserve.regression.families.choice import described
from glmreserve.results.fit import Fit


class GLMFit(Fit):
    """The results of `GLM` and `ODP`."""

    _own_method: GLMMethod

    @property
    def family(self) -> Family:
        """The family, with its power or alpha as estimated."""
        return self._own_method.regression.family

    @property
    def scale(self) -> float:
        """The dispersion: Pearson's statistic over its degrees of freedom, if it is estimated.

        With a formula for the dispersion, that holds it all and this is 1.
        """
        return self._own_method.regression.scale

    @property
    def edf(self) -> float:
        """The effective number of parameters: the trace of the hat matrix."""
        return float(self._own_method.regression.column_df().sum())

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's effective degrees of freedom, and the sd of a penalised one."""
        return terms_table(self._own_method.regression)

    @property
    def effects(self) -> dict[str, pd.DataFrame]:
        """The `effect` of each variable, and of each term in several variables."""
        return {
            name: self.effect(name) for name in effect_groups(self._own_method.regression.design)
        }

    def effect(self, term: str) -> pd.DataFrame:
        """Return what a term adds to the predictor, measured from its mean over the observed cells.

        Parameters
        ----------
        term : str
            A term, such as "smooth(dev)"; or a variable, for all the terms in it alone together.

        Returns
        -------
        DataFrame
            `estimate` and `se`, by the variable's values, future ones too; or by cell, for a term
            in several variables.

        Examples
        --------
        >>> res = gr.GLM("paid ~ C(origin) + dev + log(dev)", gr.datasets.load("taylor_ashe")).fit()
        >>> int(res.effect("dev")["estimate"].idxmax())
        3
        """
        method = self._own_method
        return effect_table(method.regression.design, term, method.coefficients, method.covariance)

    def prediction_error(self, correlation: CorrelationLike) -> pd.Series:
        """Return the total's errors if the cells were correlated: the copula, linearised.

        The fit stays as it is, and the past and the future are independent of each other.

        Parameters
        ----------
        correlation : structure
            Such as ``gr.CalendarAR1(0.3)``.

        Returns
        -------
        Series
            `se`, `process_se` and `parameter_se`.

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
        if self._standpoint.segment is not None:
            raise ModelError("This is for the whole fit; a simulation has each segment's error.")
        method = self._own_method
        structure = settled(as_structure(correlation), method.samples[method.lead], Notes())
        process, parameter = method.linearised.copula(structure)
        errors = np.sqrt([process + parameter, process, parameter])
        return pd.Series(errors, ["se", "process_se", "parameter_se"], name=TOTAL)

    def conventions(self) -> dict[str, object]:
        regression = self._own_method.regression
        source = f"Pearson's statistic over {round(regression.df, 2)} degrees of freedom"
        dispersion = f"{self.scale:,.6g} ({source})" if self.family.dispersed else "1"
        if regression.dispersion:
            dispersion = f"log phi ~ {regression.dispersion.design.formula.terms.text.strip()}"
        conventions: dict[str, object] = {
            "family": described(self.family),
            "dispersion": dispersion,
        }
        if regression.design.priors:
            conventions["effective degrees of freedom"] = f"{self.edf:.2f}"
        return conventions

    def tables(self) -> dict[str, pd.DataFrame]:
        method = self._own_method
        regression, design = method.regression, method.regression.design
        errors = np.sqrt(np.diag(method.covariance))
        table = pd.DataFrame({"estimate": method.coefficients, "std. error": errors}, design.names)
        tables = {"Terms": self.terms} if design.priors else {}
        if len(plain := table[[term.penalised is None for term in design.owners]]):
            tables["Coefficients"] = plain
        if regression.dispersion:
            second = regression.dispersion
            errors = np.sqrt(np.diag(second.covariance))
            columns = {"estimate": second.coefficients, "std. error": errors}
            tables["Coefficients of the log dispersion"] = pd.DataFrame(
                columns, second.design.names
            )
        return tables
