"""A penalised regression with moving loss ratios, inflation and settlement speed."""

from __future__ import annotations

import contextlib

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.contract.data import Data, Rows
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.limits import MAX_DESIGN_ENTRIES
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    DataError,
    ModelError,
    check_choice,
    quietly,
)
from glmreserve.models.blocks.inputs import exposure_of
from glmreserve.models.trend.cases import CaseView
from glmreserve.models.trend.method import Regression, TrendMethod
from glmreserve.models.trend.misfit import note_misfit
from glmreserve.models.trend.prior import TrendDesign, TrendPrior
from glmreserve.regression.solvers.penalised import Penalised
from glmreserve.regression.tails.curve import TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model


class Trend(Model):
    r"""A random-effects quasi-Poisson regression, built so that its ranges hold on real books.

    .. math:: \log E[y_{ij}] = \log E_i + a_i + b_j + c_t - s \, (i - \bar i) \min(j - 1, 4),
        \quad Var[y_{ij}] = \phi_j E[y_{ij}]

    The origin level a and the calendar effect c are random walks, and c goes on into the future;
    the pattern b is smooth; s > 0 is settlement speeding up. With incurred claims, the reserve
    is the average of this one and theirs, and each replicate gives them a uniform random
    weight. The errors have no formula; `gr.bootstrap` gives them.

    Parameters
    ----------
    triangle : Triangle
    value : str, optional
        The paid column.
    incurred : str, optional
        A column of paid plus case reserves.
    use_exposure : bool
        Whether to use the triangle's exposure E, if it has one.
    prior : TrendPrior, optional
    exclude : Exclude or list of (origin, dev), optional
    tail : float, str or Tail, optional

    References
    ----------
    Breslow and Clayton (1993), Approximate inference in generalized linear mixed models, JASA 88.
    Meyers (2019), Stochastic Loss Reserving Using Bayesian MCMC Models, CAS Monograph 8.

    Examples
    --------
    >>> res = gr.Trend(gr.datasets.load("lloyds"), "paid", incurred="incurred").fit()
    >>> list(res.trends.index.unique("effect"))
    ['origin', 'dev', 'calendar', 'speed']
    """

    def __init__(
        self,
        triangle: Triangle,
        value: str | None = None,
        *,
        incurred: str | None = None,
        use_exposure: bool = True,
        prior: TrendPrior | None = None,
        exclude: ExcludeLike = None,
        tail: TailLike = None,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        check_choice("use_exposure", use_exposure, (True, False))
        if not isinstance(prior, TrendPrior | None):
            raise ModelError(f"prior is a gr.TrendPrior, not a {type(prior).__name__}.")
        self.incurred = None if incurred is None else triangle.column(incurred)
        self.use_exposure = use_exposure
        self.prior = prior or TrendPrior()

    def estimate(self, data: Data) -> TrendMethod:
        rows = data.rows(name="paid")
        if not rows.response.sum() > 0 or len(rows.cells) < 5 or len(set(rows.cells.dev)) < 2:
            raise DataError(
                f"Trend needs five or more increments of {self.value!r}, over two ages, "
                "with a positive sum."
            )
        exposure = None
        if self.use_exposure and self.triangle.exposure is not None:
            try:
                exposure = exposure_of(self)
            except DataError as error:
                data.notes.warn(f"{error} Trend is fitted without the exposure.")
        try:
            cases = CaseView(data, self.incurred) if self.incurred else None
        except ModelError as error:
            cases = None
            data.notes.warn(f"{error} Trend is fitted without {self.incurred!r}.")
        method = TrendMethod(self, self._regression(data, rows, exposure), self.prior, cases)
        note_misfit(method.samples["paid"], data.notes)
        return method

    def fit(self) -> TrendFit:
        """Fit the regression and return the results."""
        return TrendFit(self)

    def _regression(self, data: Data, rows: Rows, exposure: Array | None) -> Regression:
        past, (origins, ages) = rows.cells, self.triangle.shape
        future = self.triangle.cells(np.arange(ages) > self.triangle.last(self.value)[:, None])
        design = TrendDesign(past + future)
        if len(past) * len(design.names) > MAX_DESIGN_ENTRIES:
            raise ModelError("The triangle is too large for Trend; use a coarser grain.")
        offset = np.zeros(origins) if exposure is None else np.log(exposure)
        walk = self.prior.volume if exposure is None else self.prior.loss_ratio
        solver = Penalised(design.matrix(past), offset[past.origin], design.prior(self.prior, walk))

        start = np.zeros(len(design.names))
        start[origins : origins + ages] = _rough_pattern(rows, np.exp(offset))
        held = {}
        if data.fitted is not None:
            # As in the batched refit: the dispersions stay, and the priors follow the responses.
            held["scale"] = data.fitted["dispersion"][:, 0]
            held["centres"] = solver.prior @ data.fitted["effects"][:, 0] * data.around_fit
        with quietly(), contextlib.suppress(np.linalg.LinAlgError):
            df = self.prior.dispersion_df
            if solver.fit(rows.response, rows.weights, start, past.dev, df, **held):
                root = np.linalg.cholesky(solver.covariance)
                return Regression(design, solver, past, rows.response, offset, root)
        raise ModelError(
            f"Trend does not converge: {self.value!r} has too little positive development."
        )


def _rough_pattern(rows: Rows, exposure: Array) -> Array:
    """Return the log of each age's amounts over its exposure, as a start for the solver."""
    cells, size = rows.cells, np.abs(rows.response)
    ages = cells.grid.shape[1]
    amounts = np.bincount(cells.dev, size, ages) + 0.01 * size.mean()
    volume = np.maximum(np.bincount(cells.dev, exposure[cells.origin], ages), exposure.min())
    return np.log(amounts / volume)


class TrendFit(Fit):
    """The results of `Trend`."""

    _own_method: TrendMethod

    @property
    def trends(self) -> pd.DataFrame:
        """The effects on the log scale, with standard errors.

        Origins are relative to their mean, ages to the first, and calendar periods, future ones
        too, to the valuation. A positive speed is settlement getting faster.
        """
        regression = self._own_method.regression
        labels = regression.design.labels
        contrast = np.eye(len(regression.root))
        first = 0
        for axis, own in labels.items():
            rows = slice(first, first + len(own))
            if axis == "origin":
                contrast[rows, rows] -= 1 / len(own)
            else:
                now = np.searchsorted(regression.design.ends, self.triangle.end, "right") - 1
                contrast[rows, first + (now if axis == "calendar" else 0)] -= 1
            first += len(own)
        keys = [(axis, label) for axis, own in labels.items() for label in own] + [("speed", "")]
        columns = {
            "estimate": contrast @ regression.solver.params[:, 0],
            "se": np.linalg.norm(contrast @ regression.root, axis=1),
        }
        return pd.DataFrame(columns, pd.MultiIndex.from_tuples(keys, names=["effect", "label"]))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Trends (log scale)": self.trends}
