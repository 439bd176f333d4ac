"""Mack's chain ladder: one weighted regression for each development step."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, running
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes, check_choice, check_number
from glmreserve.models.merz_wuthrich import OneYear
from glmreserve.regression.columns import ColumnRegressions, check_last_sigma
from glmreserve.regression.irls import Params
from glmreserve.regression.links import link_regressions, linked, previous
from glmreserve.results.analytic import Variances
from glmreserve.results.contract import Flows
from glmreserve.results.model import Model
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.recursive import Draw, RecursiveFit, State
from glmreserve.results.reserves import TOTAL, with_total
from glmreserve.results.tail import Steps


class Mack(Model):
    r"""Mack's distribution-free chain ladder.

    .. math:: E[C_{j+1} | C_j] = f_j C_j, \quad Var[C_{j+1} | C_j] = \sigma_j^2 C_j^{2-\alpha}

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The column to reserve. It may be left out if there is only one.
    alpha : {1, 0, 2}
        Volume-weighted factors, simple averages, or least squares through the origin.
    last_sigma : {"mack", "log-linear"} or float
        Sigma for a step with one link ratio: Mack's rule, a line through log sigma, or a number.
    msep : {"mack", "independence"}
        Mack's linear estimation error, or the exact variance of a product of independent factors.
    factors : mapping, optional
        Selected factors, by the age at which the step starts. They keep the estimated errors.
    exclude : Exclude or list of (origin, dev), optional
        Link ratios to leave out, each named by the cell in which it ends.
    tail : float, str or Tail, optional

    References
    ----------
    Mack (1993), Distribution-free calculation of the standard error of chain ladder reserve
    estimates, ASTIN Bulletin 23.

    Examples
    --------
    >>> res = gr.Mack(gr.datasets.load("taylor_ashe")).fit()
    >>> round(res.total["reserve"]), round(res.total["se"])
    (18680856, 2447095)
    """

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        alpha: int = 1,
        last_sigma: str | float = "mack",
        msep: str = "mack",
        factors: Mapping[Any, float] | None = None,
        exclude: Any = None,
        tail: Any = None,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        check_choice("alpha", alpha, (0, 1, 2))
        check_choice("msep", msep, ("mack", "independence"))
        check_last_sigma(last_sigma)
        if not isinstance(factors, Mapping | pd.Series | None):
            raise ModelError(
                "factors maps the age at which a step starts to its factor, as {1: 3.5}."
            )
        self.alpha, self.last_sigma, self.msep = alpha, last_sigma, msep
        self.factors = None if factors is None else dict(factors.items())

    def fit(self) -> MackFit:
        """Fit the regressions and return the results."""
        triangle, notes = self.triangle, Notes()
        cells = triangle.cells(self.included(linked(triangle.to_array(self.value)), notes))
        links = link_regressions(
            triangle, self.value, cells, alpha=self.alpha, last_sigma=self.last_sigma, notes=notes
        )
        selected = links.slope.copy()
        for label, factor in (self.factors or {}).items():
            check_number(f"The factor from dev {label}", factor, strict=True)
            named = np.flatnonzero(links.labels == str(label))
            step = named[0] if len(named) else triangle.grid.find("dev", label)
            if step == len(selected):
                raise ModelError(f"No step starts at the last age, {label}; use tail.")
            selected[step] = factor
            notes.add(
                f"Factor {links.labels[step]} is selected as {factor:g}, not the estimated "
                f"{links.slope[step]:.4f}."
            )
        return MackFit(self, links, selected, notes)


class MackFit(RecursiveFit):
    """The results of `Mack`."""

    def __init__(self, model: Mack, links: ColumnRegressions, factors: Array, notes: Notes) -> None:
        self._links, self._power = links, 2 - model.alpha
        self._selection = (factors - links.slope)[:, None]
        self._independent = model.msep == "independence"
        super().__init__(
            model,
            samples={model.value: links.sample(model.value, cumulative=True)},
            regressions=links.results("factor"),
            estimates={
                "factor": links.series(factors),
                "sigma": links.series(np.sqrt(links.sigma2)),
            },
            notes=notes,
        )

    @property
    def factors(self) -> pd.DataFrame:
        """Each step's factor, its standard error, sigma and number of link ratios."""
        steps = self.steps()
        columns = {"factor": steps.factor, "se": steps.se, "sigma": steps.sigma}
        table = pd.DataFrame(columns, self._links.labels.rename("step"), copy=True)
        return table.assign(ratios=self._links.rows.astype(int))

    def refit(self, data: PseudoData) -> Params:
        name = self._links.name
        regressors = data.cumulative(name, previous(self._links.cells))
        slope, sigma2 = self._links.refit(data.response(name), data.weights(name), regressors)
        return {"factor": slope + self._selection, "sigma": np.sqrt(sigma2)}

    def step(self, params: Params, dev: int, origins: Any, state: State, noise: Draw) -> State:
        (paid,) = state
        volume = np.abs(paid) if self._power == 1 else paid**self._power
        return [noise(params["factor"][dev - 1] * paid, params["sigma"][dev - 1] ** 2 * volume)]

    def expected(self, params: Params) -> Flows:
        to_ultimate = np.ones((self.triangle.shape[1], params["factor"].shape[1]))
        to_ultimate[-2::-1] = running(np.multiply, params["factor"][::-1])
        latest = self._latest(params)[self._links.name]
        return {TOTAL: latest * (to_ultimate[self.triangle.last(self._links.name)] - 1)}

    def variances(self) -> dict[str, Variances]:
        last = self.triangle.last(self._links.name)
        paid = self._bases[TOTAL].latest[:, 0].copy()
        process, parameter = np.zeros(len(paid)), np.zeros(len(paid) + 1)
        for j, (factor, se, sigma) in enumerate(self.factors.iloc[:, :3].to_numpy()):
            is_open = last <= j
            process = factor**2 * process + is_open * sigma**2 * np.abs(paid) ** self._power
            parameter = (
                self._carried(factor, se) * parameter + (se * with_total(is_open * paid)) ** 2
            )
            paid[is_open] *= factor
        return {TOTAL: Variances(with_total(process), parameter)}

    def _carried(self, factor: float, se: float) -> float:
        return factor**2 + self._independent * se**2

    def development(self, params: Params) -> Array:
        return params["factor"]

    def steps(self) -> Steps:
        errors = np.sqrt([self._links.slope_variance, self._links.sigma2])
        return Steps(self._best["factor"][:, 0], errors[0], errors[1], self._power)

    def one_year(self) -> OneYear:
        """Return the Merz-Wüthrich error of the coming year's result, and its run-off by year.

        Examples
        --------
        >>> round(float(gr.Mack(gr.datasets.load("mw2008")).fit().one_year().total["se"]), 2)
        81080.55
        """
        return OneYear(self, self._links)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Development factors": self.factors}
