"""The Munich chain ladder: paid and incurred, each corrected by its ratio to the other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glmreserve.arrays import Array, divide
from glmreserve.data.triangle import Triangle
from glmreserve.errors import Notes, check_number, listed
from glmreserve.models.munich_side import Side
from glmreserve.regression.columns import check_last_sigma
from glmreserve.regression.irls import Params
from glmreserve.regression.links import linked, same_cells
from glmreserve.results.contract import Basis, Flows
from glmreserve.results.model import Model
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.recursive import Draw, RecursiveFit, State
from glmreserve.results.reserves import TOTAL, with_total
from glmreserve.results.tail import Steps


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
        As in `Mack`. Here it moves the reserve too.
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
        exclude: Any = None,
        tail: Any = None,
    ) -> None:
        super().__init__(triangle, paid, exclude=exclude, tail=tail)
        check_last_sigma(last_sigma)
        check_number("tau_floor", tau_floor, 0, 1)
        self.incurred, self.last_sigma = triangle.column(incurred), last_sigma
        self.tau_floor, self.refit_scales = tau_floor, refit_scales

    def fit(self) -> MunichFit:
        """Fit both sides and return the results."""
        triangle, notes = self.triangle, Notes()
        same_cells(triangle, [self.value, self.incurred])
        cells = triangle.cells(self.included(linked(triangle.to_array(self.value)), notes))
        columns = {"paid": self.value, "incurred": self.incurred}
        sides = [Side(triangle, name, columns, cells, self.last_sigma, notes) for name in columns]
        return MunichFit(self, sides, notes)


class MunichFit(RecursiveFit):
    """The results of `Munich`, with parts "paid" and "incurred"."""

    process_law = "normal"

    def __init__(self, model: Munich, sides: list[Side], notes: Notes) -> None:
        self._sides = sides
        self._floor = model.tau_floor if model.refit_scales else None
        paid, incurred = sides
        super().__init__(
            model,
            samples=paid.samples() | incurred.samples(),
            regressions=paid.regressions() | incurred.regressions(),
            estimates=paid.estimates() | incurred.estimates(),
            notes=notes,
        )
        for name, part in self.parts.items():
            if (negative := part.reserves["ultimate"] < 0).any():
                self._notes.warn(
                    f"The {name} side projects a negative ultimate for origin "
                    f"{listed(negative.index[negative])}. Prefer the separate chain ladders."
                )

    def refit(self, data: PseudoData) -> Params:
        paid, incurred = (side.refit(data, self._floor) for side in self._sides)
        return paid | incurred

    def step(self, params: Params, dev: int, origins: Any, state: State, noise: Draw) -> State:
        following = []
        for side, own, other in zip(("paid", "incurred"), state, state[::-1]):
            f, sigma, q, tau = (
                params[f"{side} {p}"][dev - 1] for p in ("factor", "sigma", "ratio", "tau")
            )
            mean = f * own + params[f"{side} rho"][0] * divide(sigma, tau) * (other - q * own)
            following.append(noise(mean, sigma**2 * np.maximum(own, 0), sample=side))
        return following

    def flow_names(self) -> dict[str, str]:
        return {side.column: side.name for side in self._sides}

    def flows(self, increments: State) -> Flows:
        return {TOTAL: increments[0], "paid": increments[0], "incurred": increments[1]}

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        paid, incurred = (latest[side.column] for side in self._sides)
        own = Basis(paid, np.zeros_like(paid))
        return {TOTAL: own, "paid": own, "incurred": Basis(paid, incurred - paid)}

    def development(self, params: Params) -> Array:
        return params["paid factor"]

    def steps(self) -> Steps:
        links = self._sides[0].links
        return Steps(links.slope, np.sqrt(links.slope_variance), np.sqrt(links.sigma2))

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
        whole = self._view(_part=TOTAL, _discounts=None)
        amounts = {
            "latest": [self.triangle.latest(side.column).to_numpy() for side in self._sides],
            "separate": [side.chain_ladder() for side in self._sides],
            "munich": [part.reserves["ultimate"].to_numpy() for part in whole.parts.values()],
        }
        ratios = {
            name: divide(with_total(p), with_total(i), np.nan) for name, (p, i) in amounts.items()
        }
        return pd.DataFrame(ratios, self._table().index)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Correlations": self.correlations, "Paid over incurred": self.ratios}
