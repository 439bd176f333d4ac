"""The Munich chain ladder: paid and incurred, each corrected by its ratio to the other."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from glmreserve.arrays import Array, divide, products_from, with_total
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.noise import Noise
from glmreserve.contract.recursive import RecursiveMethod, Values
from glmreserve.contract.state import TOTAL, Basis, Flows, State
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    check_number,
    listed,
)
from glmreserve.models.blocks.inputs import same_cells
from glmreserve.models.blocks.links import linked
from glmreserve.models.munich.side import Side
from glmreserve.regression.columns.sigmas import check_last_sigma
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import Development, TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.reserves import origins_and_total


class Munich(Model):
    r"""The Munich chain ladder. For (A, B) = (paid, incurred), and the other way round:

    .. math:: A_{j+1} = f_j A_j + \rho \frac{\sigma_j}{\tau_j} (B_j - q_j A_j)

    The top level is the paid side. On both sides the reserve is the ultimate less the latest
    paid. The errors have no formula; `gr.bootstrap` gives them.

    Parameters
    ----------
    triangle : Triangle
    paid, incurred : str
        The two columns.
    last_sigma : {"mack", "log-linear"} or float
        Sigma for a step with one link ratio: Mack's rule, a line through log sigma, or a number.
        Here it moves the reserve too.
    tau_floor : float
        In the bootstrap, the least share of its fitted value to which a tau may fall. Tau
        divides the correction, so without a floor the standard error never settles.
    refit_scales : bool
        If false, the bootstrap keeps every sigma and tau as fitted.
    exclude : Exclude or list of (origin, dev), optional
        Link ratios to leave out on both sides. The highest and lowest are those of paid.
    tail : float, str or Tail, optional
        One tail for both sides, from the paid factors.

    References
    ----------
    Quarg and Mack (2004), Munich chain ladder, Blätter der DGVFM 26. Liu and Verrall (2010),
    Bootstrap estimation of the predictive distributions of reserves using paid and incurred
    claims, Variance 4.

    Examples
    --------
    >>> res = gr.Munich(gr.datasets.load("quarg_mack"), last_sigma=0.1).fit()
    >>> [round(part.total["reserve"]) for part in res.parts.values()]
    [6846, 7163]
    """

    def __init__(
        self,
        triangle: Triangle,
        *,
        paid: str = "paid",
        incurred: str = "incurred",
        last_sigma: str | float = "mack",
        tau_floor: float = 0.5,
        refit_scales: bool = True,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, paid, exclude=exclude, tail=tail)
        check_last_sigma(last_sigma)
        check_number("tau_floor", tau_floor, 0, 1)
        self.incurred = triangle.column(incurred)
        self.last_sigma = last_sigma
        self.tau_floor = tau_floor
        self.refit_scales = refit_scales

    def estimate(self, data: Data) -> MunichMethod:
        same_cells(self.triangle, [self.value, self.incurred])
        cells = data.included(linked(self.triangle.to_array(self.value)))
        columns = {"paid": self.value, "incurred": self.incurred}
        floor = self.tau_floor if self.refit_scales else None
        sides = [Side(data, name, columns, cells, self.last_sigma, floor) for name in columns]
        method = MunichMethod(self, *sides)
        for name in columns:
            if (negative := method.ultimates(name) < 0).any():
                data.notes.warn(
                    f"The {name} side projects a negative ultimate for origin "
                    f"{listed(self.triangle.origins[negative])}. Prefer the separate chain ladders."
                )
        return method

    def fit(self) -> MunichFit:
        """Fit both sides and return the results."""
        return MunichFit(self)


class MunichMethod(RecursiveMethod):
    def __init__(self, model: Munich, paid: Side, incurred: Side) -> None:
        super().__init__(
            model, paid.samples | incurred.samples, paid.estimates() | incurred.estimates()
        )
        self.process_law = "normal"
        self.columns = {paid.column: "paid", incurred.column: "incurred"}
        self.paid_like = {"incurred": "paid"}
        self.paid = paid
        self.incurred = incurred

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return self.paid.regressions() | self.incurred.regressions()

    def step(
        self, params: Params, dev: int, origins: Array | slice, before: Values, noise: Noise
    ) -> Values:
        following = []
        for side, own, other in zip(("paid", "incurred"), before, before[::-1]):
            factor = params[f"{side} factor"][dev - 1]
            sigma = params[f"{side} sigma"][dev - 1]
            ratio = params[f"{side} ratio"][dev - 1]
            tau = params[f"{side} tau"][dev - 1]
            # A[j+1] ~ (f A + rho sigma / tau (B - q A), sigma^2 A)
            correction = params[f"{side} rho"][0] * divide(sigma, tau) * (other - ratio * own)
            variance = sigma**2 * np.maximum(own, 0)
            following.append(noise(factor * own + correction, variance, sample=side))
        return following

    def named(self, increments: Values) -> Flows:
        paid, incurred = increments
        return {TOTAL: paid, "paid": paid, "incurred": incurred}

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        paid = latest[self.paid.column]
        case_reserves = latest[self.incurred.column] - paid
        return {TOTAL: Basis(paid), "paid": Basis(paid), "incurred": Basis(paid, case_reserves)}

    def refit(self, batch: Batch) -> Params:
        return self.paid.refit(batch) | self.incurred.refit(batch)

    def development(self, state: State) -> Development:
        links = self.paid.links
        errors = np.sqrt(links.slope_variance), np.sqrt(links.sigma2)
        return Development(state.params["paid factor"], *errors)

    def ultimates(self, part: str) -> Array:
        return (self.parts[part].start + self.future.by_origin @ self.forecast[part])[:, 0]


class MunichFit(Fit):
    """The results of `Munich`, with parts "paid" and "incurred"."""

    _own_method: MunichMethod

    @property
    def _sides(self) -> tuple[Side, Side]:
        return self._own_method.paid, self._own_method.incurred

    @property
    def correlations(self) -> pd.DataFrame:
        """Each side's rho, with the t test of rho > 0 that supports the adjustment at 5%."""
        rows = {}
        for side in self._sides:
            fit = side.correlation
            se, df = (np.nan, np.nan) if fit is None else (fit.bse.iloc[0], fit.df_resid)
            t = float(divide(side.rho, se, np.nan))
            rows[side.name] = {"rho": side.rho, "se": se, "t": t, "p_value": special.stdtr(df, -t)}
        table = pd.DataFrame(rows).T.rename_axis("side")
        return table.assign(supported=table["p_value"] < 0.05)

    @property
    def ratios(self) -> pd.DataFrame:
        """Paid over incurred: now, and at ultimate by separate chain ladders and by this model."""
        triangle = self.triangle
        amounts: dict[str, list[Array]] = {"latest": [], "separate": [], "munich": []}
        for side in self._sides:
            latest = triangle.latest(side.column).to_numpy()
            to_ultimate = products_from(side.links.slope[:, None])[triangle.last(side.column), 0]
            amounts["latest"].append(latest)
            amounts["separate"].append(latest * to_ultimate)
            amounts["munich"].append(self._own_method.ultimates(side.name))
        ratios = {
            name: divide(with_total(paid), with_total(incurred), np.nan)
            for name, (paid, incurred) in amounts.items()
        }
        return pd.DataFrame(ratios, origins_and_total(triangle.origins))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Correlations": self.correlations, "Paid over incurred": self.ratios}
