"""The three-triangle model: reported claims, their payments, and the amounts paid."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.arrays import divide
from glmreserve.contract.data import Data
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    DataError,
    check_choice,
    check_count,
)
from glmreserve.models.counts.common import (
    CountFit,
    CountModel,
    base_origin,
    delay_index,
    past_of,
)
from glmreserve.models.counts.delays import Claims
from glmreserve.models.counts.repairs import (
    note_repairs,
)
from glmreserve.models.counts.three_estimator import ThreeEstimator
from glmreserve.models.counts.three_method import ThreeMethod
from glmreserve.regression.params import Params


class ThreeTriangle(CountModel):
    r"""Reserves from reported counts N, payment counts R and paid amounts X.

    .. math:: E N_{ij} = \theta_i \beta_j, \quad E R_{ij} = \theta_i \sum_l \beta_{j-l} \pi_l,
        \quad E X_{ij} = \theta_i \nu_i \sum_l \beta_{j-l} \pi_l \mu_l

    A claim gives a Poisson number of payments at each delay l. Only the process error has a
    formula; `gr.bootstrap` gives the rest. Inadmissible estimates are repaired; see `notes`.

    Parameters
    ----------
    triangle : Triangle
    reported, payments, paid : str
        The three columns.
    severity : {"payment", "reporting"}
        Whether the size of a payment varies with the payment delay or the reporting delay.
    max_delay : int, optional
        No payment comes later than this many periods after the report. It moves the reserve.
    simulation : {"unbiased", "published"}
        The paper's bootstrap draws counts around their own chain ladder, which puts the mean
        IBNR off its estimate; the default draws them around :math:`\theta_i \beta_j`.
    exclude : Exclude or list of (origin, dev), optional
    tail : bool
        Whether payments past the last age count.

    References
    ----------
    Martínez-Miranda, Nielsen and Wüthrich (2012), Statistical modelling and forecasting of
    outstanding liabilities in non-life insurance, SORT 36.

    Examples
    --------
    >>> res = gr.ThreeTriangle(gr.datasets.load("three_triangles"), max_delay=11).fit()
    >>> {name: round(part.total["reserve"]) for name, part in res.parts.items()}
    {'rbns': 12279427, 'ibnr': 1599504}
    """

    def __init__(
        self,
        triangle: Triangle,
        *,
        reported: str = "reported_counts",
        payments: str = "payment_counts",
        paid: str = "paid",
        severity: str = "payment",
        max_delay: int | None = None,
        simulation: str = "unbiased",
        exclude: ExcludeLike = None,
        tail: bool = True,
    ) -> None:
        super().__init__(triangle, paid, reported, simulation, exclude, tail)
        check_choice("severity", severity, ("payment", "reporting"))
        if max_delay is not None:
            check_count("max_delay", max_delay)
        self.payments = triangle.column(payments)
        self.severity = severity
        self.max_delay = max_delay

    def estimate(self, data: Data) -> ThreeMethod:
        columns = {"paid": self.value, "reported": self.reported, "payments": self.payments}
        ladders = self._chain_ladders(data, columns)
        if (base := base_origin(ladders)) is None:
            raise DataError("No origin has reported claims, payments and a positive amount paid.")
        longest = self.triangle.shape[1] - 1
        if self.max_delay is not None:
            longest = min(longest, self.max_delay)
        estimator = ThreeEstimator(ladders, base, longest, by_payment=self.severity == "payment")
        with np.errstate(all="ignore"):
            params = estimator({role: own.table for role, own in ladders.items()}, data.fitted)
        params["claims"] = past_of(self).of(ladders["reported"].observed.amounts)
        found = {name: values[:, 0] for name, values in params.items()}
        devs = None if estimator.by_payment else self.triangle.devs
        no_variance = note_repairs(found, devs, longest, data.notes)
        return ThreeMethod(self, estimator, found, self._future(longest), no_variance)

    def fit(self) -> ThreeTriangleFit:
        """Fit the three chain ladders and the delays, and return the results."""
        return ThreeTriangleFit(self)


class ThreeTriangleFit(CountFit):
    """The results of `ThreeTriangle`."""

    _own_method: ThreeMethod

    @property
    def _estimates(self) -> Params:
        return {name: values[:, 0] for name, values in self._own_method.state.params.items()}

    @property
    def delays(self) -> pd.DataFrame:
        """By delay: payments per claim as estimated and as repaired, and the size of a payment.

        With ``severity="reporting"``, the sizes are those of that reporting delay.
        """
        found = self._estimates
        mean, square = found["size"], found["square"]
        if self._own_method.estimator.by_payment:
            mean = divide(found["w"], found["pi"], np.nan)
            square = divide(found["v"], found["pi"], np.nan)
        columns = {
            "estimate": found["raw pi"],
            "payments": found["pi"],
            "mean": mean,
            "root_mean_square": square**0.5,
            "negative": (found["raw pi"] < 0) | (mean < 0),
        }
        return pd.DataFrame(columns, delay_index(self.triangle), copy=True)

    @property
    def early_warnings(self) -> pd.DataFrame:
        """By origin: two estimates of volume and their gap, inflation, and payments per claim.

        The last column counts the negative delay estimates that bear on the origin's reserve.
        """
        found, method = self._estimates, self._own_method
        claims, payments = found["reported ultimate"], found["payments ultimate"]
        by_claims = claims / claims[method.estimator.base]
        by_payments = payments / payments[method.estimator.base]
        bearing = np.zeros(len(claims), dtype=int)
        negative = self.delays["negative"].to_numpy()
        known = Claims(method.past, found["claims"][:, None])
        for delay, rows, _ in known.landings(method.future, method.estimator.longest):
            bearing[np.unique(method.past.origin[rows])] += negative[delay]
        columns = {
            "volume_reported": by_claims,
            "volume_payments": by_payments,
            "gap": divide(by_payments, by_claims, np.nan) - 1,
            "inflation": found["inflation"],
            "payments_per_claim": divide(payments, claims, np.nan),
            "negative_delays": bearing,
        }
        return pd.DataFrame(columns, self.triangle.origins, copy=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Early warnings": self.early_warnings, "Delays": self.delays}
