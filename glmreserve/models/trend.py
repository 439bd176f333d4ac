"""A penalised regression with moving loss ratios, inflation and settlement speed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells
from glmreserve.data.limits import MAX_DESIGN_ENTRIES
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_choice, quietly
from glmreserve.models.trend_cases import CaseView
from glmreserve.models.trend_prior import TrendDesign, TrendPrior
from glmreserve.regression.families import ODP
from glmreserve.regression.irls import Params
from glmreserve.regression.operators import compact
from glmreserve.regression.penalised import Penalised
from glmreserve.regression.sample import Sample
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.noise import Noise
from glmreserve.results.pseudo import PseudoData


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
        exclude: Any = None,
        tail: Any = None,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        check_choice("use_exposure", use_exposure, (True, False))
        if not isinstance(prior, TrendPrior | None):
            raise ModelError(f"prior is a gr.TrendPrior, not a {type(prior).__name__}.")
        self.incurred = None if incurred is None else triangle.column(incurred)
        self.use_exposure, self.prior = use_exposure, prior or TrendPrior()

    def fit(self) -> TrendFit:
        """Fit the regression and return the results."""
        triangle, notes = self.triangle, Notes()
        increments = triangle.to_array(self.value, cumulative=False)
        past = triangle.cells(self.included(~np.isnan(increments), notes))
        if not past.of(increments).sum() > 0 or len(past) < 5 or len(set(past.dev)) < 2:
            raise DataError(
                f"Trend needs five or more increments of {self.value!r}, over two ages, "
                "with a positive sum."
            )
        exposure = None
        if self.use_exposure and triangle.exposure is not None:
            try:
                exposure = self._exposure()
            except DataError as error:
                notes.warn(f"{error} Trend is fitted without the exposure.")
        try:
            cases = CaseView(self, self.incurred, notes) if self.incurred else None
        except ModelError as error:
            cases = None
            notes.warn(f"{error} Trend is fitted without {self.incurred!r}.")
        return TrendFit(self, past, exposure, cases, notes)


class TrendFit(Fit):
    """The results of `Trend`."""

    scheme = "parametric"

    def __init__(
        self,
        model: Trend,
        past: Cells,
        exposure: Array | None,
        cases: CaseView | None,
        notes: Notes,
    ) -> None:
        self._model, self._constants, self._cases = model, model.prior, cases
        self._future = future = super().future
        self._design = design = TrendDesign(past + future)
        if len(past) * len(design.names) > MAX_DESIGN_ENTRIES:
            raise ModelError("The triangle is too large for Trend; use a coarser grain.")
        y = past.of(model.triangle.to_array(model.value, cumulative=False))
        offset = np.zeros(past.grid.shape[0]) if exposure is None else np.log(exposure)
        walk = model.prior.volume if exposure is None else model.prior.loss_ratio
        self._solver = solver = Penalised(
            design.matrix(past), offset[past.origin], design.prior(model.prior, walk)
        )
        start, (origins, ages) = np.zeros(len(design.names)), past.grid.shape
        size = np.bincount(past.dev, np.abs(y), ages) + 0.01 * np.abs(y).mean()
        start[origins : origins + ages] = np.log(
            size
            / np.maximum(
                np.bincount(past.dev, np.exp(offset[past.origin]), ages), np.exp(offset.min())
            )
        )
        with quietly():
            try:
                converged = solver.fit(y, start, past.dev, model.prior.dispersion_df)
                self._root = np.linalg.cholesky(solver.covariance)
            except np.linalg.LinAlgError:
                converged = False
            if not converged:
                raise ModelError(
                    f"Trend does not converge: {model.value!r} has too little positive development."
                )
            results = solver.results(y, design.names)
        later = design.matrix(future)
        self._later, self._offset = compact(later), offset[future.origin, None]
        blocks = [
            later[first : first + 2048] @ self._root for first in range(0, len(future) + 1, 2048)
        ]
        self._doubt = np.concatenate([(block**2).sum(axis=1) for block in blocks])[:, None]
        self._scale = solver.scale[np.minimum(future.dev, len(solver.scale) - 1), None]
        mean = solver.means(solver.params)[:, 0]
        # With the dispersions inside the variance, the hat matrix is that of the penalised fit.
        sample = Sample(
            column=model.value,
            cells=past,
            response=y,
            mean=mean,
            variance=solver.scale[past.dev] * mean,
            scale=1.0,
            design=solver.matrix.multiply(mean[:, None]),
            law="gamma",
            family=ODP,
            penalty=solver.penalty,
        )
        super().__init__(
            model,
            samples={"paid": sample} | (cases.samples if cases else {}),
            regressions={"paid": results} | (cases.regressions if cases else {}),
            estimates={
                "effects": np.array(results.params),
                "volatility": np.ones(1),
                "centring": np.zeros(1),
            }
            | (cases.estimates if cases else {}),
            notes=notes,
        )
        self._labels["effects"] = design.names

    @property
    def future(self) -> Cells:
        return self._future

    def flow_names(self) -> dict[str, str]:
        return super().flow_names() | ({self._cases.column: "incurred"} if self._cases else {})

    def refit(self, data: PseudoData) -> Params:
        solver = self._solver
        # Responses drawn around the fit need priors centred on it too; a drawn centre stands for
        # the prior's own uncertainty, which is all there is of future calendar effects.
        centres = solver.prior @ solver.params * data.conditional
        if data.rng is not None:
            centres = centres + data.rng.standard_normal((len(centres), data.size))
        effects = solver.refit(data.response("paid"), data.weights("paid"), centres, data.count)
        return self._widened(
            {"effects": effects}
            | ({"incurred factor": self._cases.refitted(data)} if self._cases else {}),
            data,
        )

    def draw_params(self, data: PseudoData) -> Params:
        assert data.rng is not None
        effects = self._best["effects"] + self._root @ data.rng.standard_normal(
            (len(self._root), data.size)
        )
        return self._widened(
            {"effects": effects}
            | ({"incurred factor": self._cases.drawn(data.rng, data.size)} if self._cases else {}),
            data,
        )

    def _widened(self, params: Params, data: PseudoData) -> Params:
        """Scale each replicate's errors by its own volatility."""
        if data.rng is None:
            return params
        volatility = np.exp(
            self._constants.volatility * np.clip(data.rng.standard_normal((1, data.size)), -3, 3)
        )
        params = {
            name: self._best[name] + volatility * (values - self._best[name])
            for name, values in params.items()
        }
        if self._cases:
            params |= self._cases.credence(data.rng, self._constants.case_error * volatility)
        return params | {"volatility": volatility, "centring": volatility**2 / 2}

    def project(self, params: Params, noise: Noise) -> Array:
        # The centring keeps the mean of the lognormal draws at the fitted value.
        means = np.exp(
            self._later @ params["effects"] + self._offset - self._doubt * params["centring"]
        )
        if self._cases:
            own = self._future.by_origin @ means
            means = means * divide(self._cases.blended(own, params), own)[self._future.origin]
        if noise.law is None:
            return means
        return noise(means, means * (self._scale * params["volatility"] ** 2), sample="paid")

    @property
    def trends(self) -> pd.DataFrame:
        """The effects on the log scale, with standard errors.

        Origins are relative to their mean, ages to the first, and calendar periods, future ones
        too, to the valuation. A positive speed is settlement getting faster.
        """
        labels, contrast, first = self._design.labels, np.eye(len(self._root)), 0
        for axis, own in labels.items():
            rows = slice(first, first + len(own))
            if axis == "origin":
                contrast[rows, rows] -= 1 / len(own)
            else:
                now = np.searchsorted(self._design._ends, self.triangle.end, "right") - 1
                contrast[rows, first + (now if axis == "calendar" else 0)] -= 1
            first += len(own)
        keys = [(axis, label) for axis, own in labels.items() for label in own] + [("speed", "")]
        columns = {
            "estimate": contrast @ self._best["effects"][:, 0],
            "se": np.linalg.norm(contrast @ self._root, axis=1),
        }
        return pd.DataFrame(columns, pd.MultiIndex.from_tuples(keys, names=["effect", "label"]))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"Trends (log scale)": self.trends}
