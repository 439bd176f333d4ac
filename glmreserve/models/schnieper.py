"""Schnieper's model: new claims against exposure, and known claims against incurred."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.data.triangle import Triangle, triangle_of
from glmreserve.errors import DataError, Notes
from glmreserve.regression.columns import ColumnRegressions, check_last_sigma
from glmreserve.regression.irls import Params
from glmreserve.regression.links import known_latest, linked, previous, same_cells
from glmreserve.results.analytic import Variances
from glmreserve.results.contract import Basis, Flows
from glmreserve.results.model import Model
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.recursive import Draw, RecursiveFit, State
from glmreserve.results.reserves import TOTAL, with_total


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
        As in `Mack`, for sigma and for tau.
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
        exclude: Any = None,
        tail: Any = None,
    ) -> None:
        super().__init__(triangle, new, exclude=exclude, tail=tail)
        check_last_sigma(last_sigma)
        self.decrease, self.last_sigma = triangle.column(decrease), last_sigma

    def fit(self) -> SchnieperFit:
        """Fit both sets of regressions and return the results."""
        triangle, exposure, notes = self._checked_triangle(), self._exposure(), Notes()
        incurred = triangle.to_array(self.value) - triangle.to_array(self.decrease)
        kept = self.included(~np.isnan(triangle.to_array(self.value, cumulative=False)), notes)
        if (incurred < 0).any():
            notes.warn(
                f"Incurred is negative at {triangle.cells(incurred < 0)}; variances use its size."
            )

        def regressions(column: str, cells: Any, x: Array, first: int) -> ColumnRegressions:
            y = cells.of(triangle.to_array(column, cumulative=False))
            options: Any = {
                "label": cells.grid.dev_label,
                "last_sigma": self.last_sigma,
                "notes": notes,
            }
            return ColumnRegressions(
                column, cells, x, y, devs=range(first, triangle.shape[1]), **options
            )

        every, later = triangle.cells(kept), triangle.cells(kept & linked(incurred))
        new = regressions(self.value, every, exposure[every.origin], 0)
        decrease = regressions(self.decrease, later, previous(later).of(incurred), 1)
        return SchnieperFit(self._with(triangle=triangle), new, decrease, notes)

    def _checked_triangle(self) -> Triangle:
        """Return the triangle with any blank decrease at the first age as the zero it must be."""
        contents = self.triangle._contents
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


class SchnieperFit(RecursiveFit):
    """The results of `Schnieper`, with parts "ibner" and "ibnr"."""

    process_law = "normal"
    models_first_age = True

    def __init__(
        self, model: Schnieper, new: ColumnRegressions, decrease: ColumnRegressions, notes: Notes
    ) -> None:
        self._new, self._decrease, self._exposure = new, decrease, model._exposure()
        super().__init__(
            model,
            samples={
                "new": new.sample(new.name, cumulative=False),
                "decrease": decrease.sample(decrease.name, cumulative=False),
            },
            regressions=new.results("lambda", "new ") | decrease.results("delta", "decrease "),
            estimates={
                "lambda": new.series(new.slope),
                "sigma": new.series(np.sqrt(new.sigma2)),
                "delta": decrease.series(decrease.slope),
                "tau": decrease.series(np.sqrt(decrease.sigma2)),
            },
            notes=notes,
        )

    def refit(self, data: PseudoData) -> Params:
        before = previous(self._decrease.cells)
        new, decrease = (data.cumulative(column, before) for column in self.flow_names())
        incurred = None if new is None else new - decrease
        return {
            "lambda": self._new.refit(data.response("new"), data.weights("new"))[0],
            "delta": self._decrease.refit(
                data.response("decrease"), data.weights("decrease"), incurred
            )[0],
        }

    def start(self, values: State) -> State:
        return [*values, values[0] - values[1]]

    def step(self, params: Params, dev: int, origins: Any, state: State, noise: Draw) -> State:
        new, decrease, known = state
        exposure = self._exposure[origins, None]
        arrivals = noise(
            params["lambda"][dev] * exposure, params["sigma"][dev] ** 2 * exposure, sample="new"
        )
        if dev == 0:
            return [arrivals, decrease, known]
        delta, incurred = params["delta"][dev - 1], new - decrease
        variance = params["tau"][dev - 1] ** 2 * np.maximum(incurred, 0)
        share = np.clip(divide(known, incurred), 0, 1)
        of_known = noise(delta * known, variance * share, sample="decrease")
        of_rest = noise(
            delta * (incurred - known), variance * (1 - share), sample="decrease", stream="ibnr"
        )
        return [new + arrivals, decrease + of_known + of_rest, known - of_known]

    def negative(self, state: State) -> Array:
        return (state[0] - state[1]).min(axis=0) < 0

    def flow_names(self) -> dict[str, str]:
        return {self._new.name: "new", self._decrease.name: "decrease"}

    def flows(self, increments: State) -> Flows:
        new, decrease, known = increments
        total = new - decrease
        return {
            TOTAL: total,
            "ibner": known,
            "ibnr": total - known,
            "new": new,
            "decrease": decrease,
        }

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        incurred = latest[self._new.name] - latest[self._decrease.name]
        none = np.zeros_like(incurred)
        return {
            TOTAL: Basis(incurred, none),
            "ibner": Basis(incurred, none),
            "ibnr": Basis(none, none),
        }

    def variances(self) -> dict[str, Variances]:
        return {
            name: self._recursion(basis.latest[:, 0], self._exposure * (name != "ibner"))
            for name, basis in self._bases.items()
        }

    def _recursion(self, x: Array, exposure: Array) -> Variances:
        new, old, last = self._new, self._decrease, self.triangle.last(self._new.name)
        process, parameter = np.zeros(len(x)), np.zeros(len(x) + 1)
        for j in range(1, self.triangle.shape[1]):
            open_x, open_exposure = x * (last < j), exposure * (last < j)
            kept, doubt = (1 - old.slope[j - 1]) ** 2, old.slope_variance[j - 1]
            process = (
                kept * process + old.sigma2[j - 1] * np.abs(open_x) + new.sigma2[j] * open_exposure
            )
            parameter = (kept + doubt) * parameter + doubt * with_total(open_x) ** 2
            parameter += new.slope_variance[j] * with_total(open_exposure) ** 2
            x = x - old.slope[j - 1] * open_x + new.slope[j] * open_exposure
        return Variances(with_total(process), parameter)

    def tables(self) -> dict[str, pd.DataFrame]:
        new, old = self._new, self._decrease
        columns = {"lambda": new.series(new.slope), "sigma": new.series(new.sigma2**0.5)}
        columns |= {"delta": old.series(old.slope), "tau": old.series(old.sigma2**0.5)}
        return {"Parameters": pd.DataFrame(columns, new.labels.rename("dev"))}
