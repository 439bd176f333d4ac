"""Schnieper's model: new claims against exposure, and known claims against incurred."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, with_total
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.method import changed
from glmreserve.contract.noise import Noise
from glmreserve.contract.recursive import RecursiveMethod, Values
from glmreserve.contract.state import TOTAL, Basis, Flows, Variances
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.grid import Cells
from glmreserve.data.latest import known_latest
from glmreserve.data.triangle import Triangle, contents_of, triangle_of
from glmreserve.errors import (
    DataError,
)
from glmreserve.models.blocks.inputs import exposure_of, same_cells, too_few_df
from glmreserve.models.blocks.links import linked
from glmreserve.regression.columns.sigmas import check_last_sigma
from glmreserve.regression.columns.slopes import Slopes
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model

_LEAST_DF = 20


class Schnieper(Model):
    r"""Schnieper's split of incurred development into new claims N and decreases D of known ones.

    .. math:: X_j = X_{j-1} - D_j + N_j, \quad N_j \sim (\lambda_j E, \sigma_j^2 E), \quad
        D_j \sim (\delta_j X_{j-1}, \tau_j^2 X_{j-1})

    The reserve is measured against incurred. Its part "ibner" is the development of claims
    known today; "ibnr" is new claims, with their later development.

    Parameters
    ----------
    triangle : Triangle
        With an exposure, E.
    new, decrease : str
        The two columns. A positive decrease lowers incurred.
    last_sigma : {"mack", "log-linear"} or float
        Sigma and tau for an age with one row: Mack's rule, a line through their logs, or a number.
    exclude : Exclude or list of (origin, dev), optional
        Cells to leave out of both regressions.
    tail : float, str or Tail, optional

    References
    ----------
    Schnieper (1991), Separating true IBNR and IBNER claims, ASTIN Bulletin 21. Liu and Verrall
    (2009), A bootstrap estimate of the predictive distribution of outstanding claims for the
    Schnieper model, ASTIN Bulletin 39.

    Examples
    --------
    >>> res = gr.Schnieper(gr.datasets.load("schnieper")).fit()
    >>> res.total[["reserve", "se"]].round(1).tolist()
    [283.9, 122.0]
    """

    def __init__(
        self,
        triangle: Triangle,
        *,
        new: str = "new",
        decrease: str = "decrease",
        last_sigma: str | float = "mack",
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, new, exclude=exclude, tail=tail)
        check_last_sigma(last_sigma)
        self.decrease = triangle.column(decrease)
        self.last_sigma = last_sigma

    def estimate(self, data: Data) -> SchnieperMethod:
        triangle = self._checked_triangle()
        exposure = exposure_of(self)
        data = replace(data, triangle=triangle)
        incurred = triangle.to_array(self.value) - triangle.to_array(self.decrease)
        every = data.included(~np.isnan(triangle.to_array(self.value, cumulative=False)))
        later = triangle.cells(every.mask & linked(incurred))
        if (incurred < 0).any():
            data.notes.warn(
                f"Incurred is negative at {triangle.cells(incurred < 0)}; variances use its size."
            )

        def regressions(name: str, column: str, cells: Cells, x: Array) -> Slopes:
            rows = data.rows(column, cells, name=name)
            return Slopes(
                column,
                cells,
                x,
                rows.response,
                devs=range(name == "decrease", triangle.shape[1]),
                label=cells.grid.dev_label,
                last_sigma=self.last_sigma,
                weights=rows.weights,
                notes=data.notes,
            )

        before = later.before
        known = data.cumulative(self.value, before) - data.cumulative(self.decrease, before)
        new = regressions("new", self.value, every, exposure[every.origin])
        decrease = regressions("decrease", self.decrease, later, known)
        return SchnieperMethod(changed(self, triangle=triangle), new, decrease, exposure)

    def fit(self) -> SchnieperFit:
        """Fit both sets of regressions and return the results."""
        return SchnieperFit(self)

    def _checked_triangle(self) -> Triangle:
        """Return the triangle with any blank decrease at the first age as the zero it must be."""
        contents = contents_of(self.triangle)
        decrease = contents.values[self.decrease].copy()
        if np.nansum(np.abs(decrease[:, 0])) or self.triangle.shape[1] < 2:
            raise DataError(
                f"{self.decrease!r} must be zero at the first age, when no claim is yet known, "
                "and needs later ages."
            )
        decrease[:, 0] = 0 * contents.values[self.value][:, 0]
        triangle = triangle_of(
            replace(contents, values={**contents.values, self.decrease: decrease})
        )
        same_cells(triangle, [self.value, self.decrease])
        known_latest(triangle, self.value)
        return triangle


class SchnieperMethod(RecursiveMethod):
    """It carries cumulative new claims, cumulative decreases, and the claims known at the start."""

    def __init__(self, model: Schnieper, new: Slopes, decrease: Slopes, exposure: Array) -> None:
        samples = {
            "new": new.sample(new.name, cumulative=False, recursive=False),
            "decrease": decrease.sample(decrease.name, cumulative=False, recursive=True),
        }
        params = {
            "lambda": new.series(new.slope),
            "sigma": new.series(np.sqrt(new.sigma2)),
            "delta": decrease.series(decrease.slope),
            "tau": decrease.series(np.sqrt(decrease.sigma2)),
        }
        super().__init__(model, samples, params)
        self.process_law = "normal"
        self.columns = {new.name: "new", decrease.name: "decrease"}
        self.new = new
        self.decrease = decrease
        self._exposure = exposure

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return self.new.results("lambda", "new ") | self.decrease.results("delta", "decrease ")

    def start(self, latest: Values) -> Values:
        new, decrease = latest
        return [new, decrease, new - decrease]

    def step(
        self, params: Params, dev: int, origins: Array | slice, before: Values, noise: Noise
    ) -> Values:
        new, decrease, known = before
        exposure = self._exposure[origins, None]
        # N ~ (lambda E, sigma^2 E)
        arrivals = noise(
            params["lambda"][dev] * exposure, params["sigma"][dev] ** 2 * exposure, sample="new"
        )
        if dev == 0:
            return [arrivals, decrease, known]
        # D ~ (delta X, tau^2 X), in two shares: of the claims known at the start, and of the rest.
        incurred = new - decrease
        delta = params["delta"][dev - 1]
        variance = params["tau"][dev - 1] ** 2 * np.maximum(incurred, 0)
        share = np.clip(divide(known, incurred), 0, 1)
        of_known = noise(delta * known, variance * share, sample="decrease")
        of_rest = noise(delta * (incurred - known), variance * (1 - share), sample="decrease")
        return [new + arrivals, decrease + of_known + of_rest, known - of_known]

    def named(self, increments: Values) -> Flows:
        new, decrease, known = increments
        total = new - decrease
        parts = {TOTAL: total, "ibner": known, "ibnr": total - known}
        return parts | {"new": new, "decrease": decrease}

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        incurred = Basis(latest[self.new.name] - latest[self.decrease.name])
        return {TOTAL: incurred, "ibner": incurred, "ibnr": Basis(np.zeros_like(incurred.latest))}

    def refit(self, batch: Batch) -> Params:
        before = self.decrease.cells.before
        new, decrease = (batch.cumulative(column, before) for column in self.columns)
        incurred = None if new is None else new - decrease
        rate, _ = self.new.refit(batch.response("new"), batch.weights("new"))
        fall, _ = self.decrease.refit(
            batch.response("decrease"), batch.weights("decrease"), incurred
        )
        return {"lambda": rate, "delta": fall}

    def variances(self) -> dict[str, Variances]:
        return {
            name: self._recursion(basis.latest[:, 0], self._exposure * (name != "ibner"))
            for name, basis in self.parts.items()
        }

    def caveat(self, scheme: str) -> str | None:
        """Warn if the error rests on the last few scales, by Satterthwaite's degrees of freedom."""
        new, old = self.new, self.decrease
        latest = self.parts[TOTAL].latest[:, 0]
        last = self.triangle.last(new.name)
        growth = np.zeros(self.triangle.shape)
        growth[self.future.origin, self.future.dev] = self.forecast[TOTAL][:, 0]
        incurred = (latest[:, None] + growth.cumsum(axis=1))[:, :-1]
        is_open = last[:, None] < np.arange(1, self.triangle.shape[1])
        volume = np.abs(incurred * is_open).sum(axis=0)
        exposure = self._exposure @ is_open
        # Each scale's part of the total's variance, leaving aside the later decreases.
        of_new = new.sigma2[1:] * exposure + new.slope_variance[1:] * exposure**2
        of_old = old.sigma2 * volume + old.slope_variance * volume**2
        parts = np.r_[of_new, of_old]
        own_df = np.maximum(np.r_[new.rows[1:], old.rows] - 1, 1)
        df = float(divide(parts.sum() ** 2, (parts**2 / own_df).sum(), np.inf))
        return too_few_df(df) if df < _LEAST_DF else None

    def _recursion(self, incurred: Array, exposure: Array) -> Variances:
        new, old = self.new, self.decrease
        last = self.triangle.last(new.name)
        process, parameter = np.zeros(len(last)), np.zeros(len(last) + 1)
        for j in range(1, self.triangle.shape[1]):
            open_incurred = incurred * (last < j)
            open_exposure = exposure * (last < j)
            kept = (1 - old.slope[j - 1]) ** 2
            doubt = old.slope_variance[j - 1]
            # Var X[j] = (1 - delta)^2 Var X[j-1] + tau^2 X[j-1] + sigma^2 E
            process = kept * process + old.sigma2[j - 1] * np.abs(open_incurred)
            process += new.sigma2[j] * open_exposure
            # The same for the estimate, with X[j-1]^2 Var delta and E^2 Var lambda.
            parameter = (kept + doubt) * parameter + doubt * with_total(open_incurred) ** 2
            parameter += new.slope_variance[j] * with_total(open_exposure) ** 2
            incurred = incurred - old.slope[j - 1] * open_incurred + new.slope[j] * open_exposure
        return Variances(with_total(process), parameter)


class SchnieperFit(Fit):
    """The results of `Schnieper`, with parts "ibner" and "ibnr"."""

    _own_method: SchnieperMethod

    def tables(self) -> dict[str, pd.DataFrame]:
        new, old = self._own_method.new, self._own_method.decrease
        columns = {"lambda": new.series(new.slope), "sigma": new.series(new.sigma2**0.5)}
        columns |= {"delta": old.series(old.slope), "tau": old.series(old.sigma2**0.5)}
        return {"Parameters": pd.DataFrame(columns, new.labels.rename("dev"))}
