"""The three regressions of one side of the Munich chain ladder.

For the side's own column A and the other one B, at each age (Quarg and Mack 2004):

    the link     A[j+1] = f A[j] + error,  with variance sigma^2 A[j]
    the ratio    B[j]   = q A[j] + error,  with variance tau^2 A[j]
    rho          the scaled residuals of the link, on those of the ratio, over all ages
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.data.grid import Cells
from glmreserve.errors import (
    listed,
    quietly,
)
from glmreserve.models.blocks.links import fitted_or, link_regressions
from glmreserve.regression.columns.slopes import Slopes
from glmreserve.regression.params import Counter, Params, uncounted
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results


class Line(NamedTuple):
    """A regression through the origin at each age: slopes and variances, age by replicate."""

    slope: Array
    variance: Array

    def residuals(self, ages: Array, x: Array, y: Array) -> Array:
        return divide(y - self.slope[ages] * x, np.sqrt(self.variance[ages] * np.abs(x)))


def _line(regressions: Slopes) -> Line:
    return Line(regressions.slope[:, None], regressions.sigma2[:, None])


class Side:
    """`floor` is the least share of its fitted value for a refitted tau; None holds the scales."""

    def __init__(
        self,
        data: Data,
        name: str,
        columns: Mapping[str, str],
        cells: Cells,
        last_sigma: str | float,
        floor: float | None,
    ) -> None:
        self.name = name
        self.column = columns[name]
        self._other = next(column for role, column in columns.items() if role != name)
        self._ratio_name = f"{name} ratio"
        self._floor = floor
        rule = fitted_or(data, f"{name} sigma", last_sigma)
        self.links = link_regressions(data, self.column, cells, name=name, last_sigma=rule)

        # The rows that start a link come first; the rest, on the latest diagonal, get no residual.
        starts = cells.before
        rest = ~np.isnan(data.triangle.to_array(self.column)) & ~starts.mask
        self.ratios = self._ratios_on(data, starts + data.triangle.cells(rest[:, :-1]), "mack")
        self._paired = self._ratios_on(data, starts, 0.0)
        if (equal := self.ratios.sigma2 == 0).any():
            data.notes.add(
                "Paid and incurred keep one ratio throughout dev "
                f"{listed(self.ratios.labels[equal])}; no correction is made there."
            )
        self.samples = self._samples()
        link, ratio = self.samples.values()
        self._rows = self.links.estimated[self.links.column] & (link.sd > 0) & (ratio.sd > 0)

        self._link, self._ratio = _line(self.links), _line(self.ratios)
        yardsticks = self._link, self._ratio
        if data.fitted is not None:
            yardsticks = self._as_refit(data, data.fitted)
        self.correlation = self._rho_regression(data, *yardsticks)
        self.rho = 0.0 if self.correlation is None else float(self.correlation.params.iloc[0])

    def _ratios_on(self, data: Data, cells: Cells, rule: str | float) -> Slopes:
        rows = data.rows(self._other, cells, name=self._ratio_name, cumulative=True)
        return Slopes(
            self._other,
            cells,
            data.cumulative(self.column, cells),
            rows.response,
            devs=range(data.triangle.shape[1] - 1),
            label=cells.grid.dev_label,
            last_sigma=fitted_or(data, f"{self.name} tau", rule),
            weights=rows.weights,
            notes=data.notes,
        )

    def _samples(self) -> dict[str, Sample]:
        link = self.links.sample(self.column, cumulative=True, recursive=True, joint="cell")
        paired = self._paired.sample(self._other, cumulative=True, recursive=True, joint="cell")
        ages = self._paired.column
        ratio = replace(
            paired,
            mean=self.ratios.slope[ages] * self._paired.x,
            scale=self.ratios.sigma2[ages],
            auxiliary=True,
        )
        # The law corrects the link's mean by the ratio, so neither regression states it alone.
        return {self.name: replace(link, auxiliary=True), self._ratio_name: ratio}

    def _rho_regression(self, data: Data, link: Line, ratio: Line) -> Results | None:
        x = self.links.x[:, None]
        response, regressor = self._residuals(
            link, ratio, x, self.links.y[:, None], self._paired.y[:, None]
        )
        if self._rows.sum() < 2 or not regressor.any():
            data.notes.warn(
                f"Too few residuals remain for the {self.name} rho; that side is the plain chain "
                "ladder."
            )
            return None
        cells = self.links.cells[self._rows]
        root = np.sqrt(data.rows(self.column, cells, name=self.name).weights)
        index = cells.index()
        with quietly():
            return OLS(
                pd.Series(root * response[:, 0], index, name="link residual"),
                pd.DataFrame({"rho": root * regressor[:, 0]}, index),
            ).fit()

    def _residuals(
        self, link: Line, ratio: Line, own: Array, following: Array, other: Array
    ) -> tuple[Array, Array]:
        rows = self._rows
        ages = self.links.column[rows]
        return (
            link.residuals(ages, own[rows], following[rows]),
            ratio.residuals(ages, own[rows], other[rows]),
        )

    def regressions(self) -> dict[str, Results]:
        fits = self.links.results("factor", f"{self.name} ")
        fits |= self.ratios.results("ratio", f"{self._ratio_name} ")
        return fits if self.correlation is None else fits | {f"{self.name} rho": self.correlation}

    def estimates(self) -> dict[str, pd.Series | float]:
        params = self._named(self._link, self._ratio)
        steps, ages = self.links.labels, self.ratios.labels
        labelled = zip(params.items(), (steps, steps, ages, ages))
        series = {name: pd.Series(values[:, 0], labels) for (name, values), labels in labelled}
        return series | {f"{self.name} rho": self.rho}

    def _named(self, link: Line, ratio: Line) -> Params:
        return {
            f"{self.name} factor": link.slope,
            f"{self.name} sigma": np.sqrt(link.variance),
            f"{self.name} ratio": ratio.slope,
            f"{self.name} tau": np.sqrt(ratio.variance),
        }

    def lines(self, params: Params) -> tuple[Line, Line]:
        """Return the link and the ratio that some parameters hold."""
        link = Line(params[f"{self.name} factor"], params[f"{self.name} sigma"] ** 2)
        ratio = Line(params[f"{self.name} ratio"], params[f"{self.name} tau"] ** 2)
        return link, ratio

    # The bootstrap of Liu and Verrall (2010) departs from a first fit in three ways. Conditional
    # pseudo data have no latest diagonal, so the ratio rests on the paired rows. Tau has a floor.
    # And rho comes from the resampled residuals themselves, which the first fit's lines give back.

    def _as_refit(self, data: Data, fitted: Params) -> tuple[Line, Line]:
        """Apply those to one real refit, and return the lines that its residuals come from."""
        first = self.lines(fitted)
        resampled = bool(data.resampled or data.case_weights)
        ratio = _line(self._paired) if data.conditional else self._ratio
        floored = resampled or bool(data.regenerated)
        self._link, self._ratio = self._steadied(self._link, ratio, first, floored, uncounted)
        return first if resampled else (self._link, self._ratio)

    def refit(self, batch: Batch) -> Params:
        """Apply them to many refits at once."""
        following = batch.response(self.name)
        other = batch.response(self._ratio_name)
        weights = batch.weights(self.name)
        own = batch.cumulative(self.column, self._paired.cells)
        link = Line(*self.links.refit(following, weights, own))
        ratio = self._refit_ratio(batch, other, weights)
        first = self._link, self._ratio
        link, ratio = self._steadied(link, ratio, first, not batch.restart, batch.count)

        if own is None:
            response, regressor = self._residuals(*first, self.links.x[:, None], following, other)
        else:
            response, regressor = self._residuals(link, ratio, own, following, other)
        # rho = sum(w u r) / sum(w u u), for link residuals r and ratio residuals u.
        weighted = regressor if weights is None else regressor * weights[self._rows]
        rho = divide((weighted * response).sum(axis=0), (weighted * regressor).sum(axis=0))
        rho *= self.correlation is not None
        return self._named(link, ratio) | {f"{self.name} rho": rho[None]}

    def _steadied(
        self, link: Line, ratio: Line, first: tuple[Line, Line], floored: bool, count: Counter
    ) -> tuple[Line, Line]:
        if self._floor is None:
            return Line(link.slope, first[0].variance), Line(ratio.slope, first[1].variance)
        if not floored:
            return link, ratio
        least = self._floor**2 * first[1].variance
        count("had a tau raised to its floor", (ratio.variance < least).any(axis=0))
        return link, Line(ratio.slope, np.maximum(ratio.variance, least))

    def _refit_ratio(self, batch: Batch, other: Array, weights: Array | None) -> Line:
        if batch.conditional:
            slope, tau2 = self._paired.refit(other)
            free = self._paired.estimated & (self._paired.sigma2 > 0)
            return Line(slope, np.where(free[:, None], tau2, self._ratio.variance))
        cells, paired = self.ratios.cells, len(other)
        every = batch.cumulative(self._other, cells)
        if every is None:
            every = np.repeat(self.ratios.y[:, None], other.shape[1], axis=1)
            every[:paired] = other
        if weights is not None:
            weights = np.vstack([weights, np.ones((len(cells) - paired, weights.shape[1]))])
        return Line(*self.ratios.refit(every, weights, batch.cumulative(self.column, cells)))
