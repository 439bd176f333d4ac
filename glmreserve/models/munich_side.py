"""The three regressions of one side of the Munich chain ladder."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import Notes, listed, quietly
from glmreserve.regression.columns import ColumnRegressions
from glmreserve.regression.irls import Params
from glmreserve.regression.links import link_regressions, previous
from glmreserve.regression.sample import Sample
from glmreserve.results.pseudo import PseudoData


class Side:
    """The next value on this one, the other column on this one, and one residual on the other."""

    def __init__(
        self,
        triangle: Triangle,
        name: str,
        columns: dict[str, str],
        cells: Cells,
        last_sigma: str | float,
        notes: Notes,
    ) -> None:
        self.triangle, self.name, self.column = triangle, name, columns[name]
        self._other = next(column for role, column in columns.items() if role != name)
        self._ratio_name = f"{name} ratio"
        own, other = triangle.to_array(self.column), triangle.to_array(self._other)
        self.links = link_regressions(
            triangle, self.column, cells, alpha=1, last_sigma=last_sigma, notes=notes
        )

        def ratios_on(rows: Cells, rule: str | float) -> ColumnRegressions:
            return ColumnRegressions(
                self._other,
                rows,
                rows.of(own),
                rows.of(other),
                devs=range(triangle.shape[1] - 1),
                label=cells.grid.dev_label,
                last_sigma=rule,
                notes=notes,
            )

        # The rows that start a link come first; the rest, on the latest diagonal, get no residual.
        starts, rest = previous(cells), ~np.isnan(own[:, :-1])
        rest[starts.origin, starts.dev] = False
        self.ratios = ratios_on(starts + triangle.cells(rest), "mack")
        self._paired = ratios_on(starts, 0.0)
        if (equal := self.ratios.sigma2 == 0).any():
            notes.add(
                "Paid and incurred keep one ratio throughout dev "
                f"{listed(self.ratios.labels[equal])}; "
                "no correction is made there."
            )
        link, ratio = self.samples().values()
        self._rows = self.links.estimated[self.links.column] & (link.sd > 0) & (ratio.sd > 0)
        self._sample_moments = [(s.mean[:, None], s.sd[:, None]) for s in (link, ratio)]
        self.correlation, self.rho = None, 0.0
        if self._rows.sum() > 1 and ratio.scaled[self._rows].any():
            with quietly():
                index = cells[self._rows].index()
                response = pd.Series(link.scaled[self._rows], index, name="link residual")
                self.correlation = OLS(
                    response, pd.DataFrame({"rho": ratio.scaled[self._rows]}, index)
                ).fit()
            self.rho = float(self.correlation.params.iloc[0])
        else:
            notes.warn(
                f"Too few residuals remain for the {name} rho; that side is the plain chain ladder."
            )

    def samples(self) -> dict[str, Sample]:
        paired, column = (
            self._paired.sample(self._other, cumulative=True, joint="cell"),
            self._paired.column,
        )
        ratio = replace(
            paired,
            mean=self.ratios.slope[column] * self._paired.x,
            scale=self.ratios.sigma2[column],
        )
        link = self.links.sample(self.column, cumulative=True, joint="cell")
        return {self.name: link, self._ratio_name: ratio}

    def regressions(self) -> dict[str, Any]:
        fits = self.links.results("factor", f"{self.name} ") | self.ratios.results(
            "ratio", f"{self._ratio_name} "
        )
        return fits if self.correlation is None else fits | {f"{self.name} rho": self.correlation}

    def estimates(self) -> dict[str, Any]:
        links, ratios = self.links, self.ratios
        scales = links.series(np.sqrt(links.sigma2)), ratios.series(np.sqrt(ratios.sigma2))
        return self._named(
            links.series(links.slope), scales[0], ratios.series(ratios.slope), scales[1], self.rho
        )

    def _named(self, *values: Any) -> dict[str, Any]:
        names = ("factor", "sigma", "ratio", "tau", "rho")
        return {f"{self.name} {name}": value for name, value in zip(names, values)}

    def refit(self, data: PseudoData, floor: float | None) -> Params:
        """Refit all three. With no floor, sigma and tau stay as fitted."""
        following, other = data.response(self.name), data.response(self._ratio_name)
        weights, own = data.weights(self.name), data.cumulative(self.column, self._paired.cells)
        factor, sigma2 = self.links.refit(following, weights, own)
        ratio, tau2 = self._refit_ratios(data, other, weights)
        fitted = self.ratios.sigma2[:, None]
        if floor is None:
            sigma2, tau2 = self.links.sigma2[:, None], fitted
        elif not data.restart:
            data.count("had a tau raised to its floor", (tau2 < floor**2 * fitted).any(axis=0))
            tau2 = np.maximum(tau2, floor**2 * fitted)
        moments = self._sample_moments
        if own is not None:
            at = self.links.column
            moments = [
                (b[at] * own, np.sqrt(s[at] * np.abs(own)))
                for b, s in ((factor, sigma2), (ratio, tau2))
            ]
        r, u = (
            divide(y - mean, sd)[self._rows] for y, (mean, sd) in zip((following, other), moments)
        )
        weighted = u if weights is None else u * weights[self._rows]
        rho = divide((weighted * r).sum(axis=0), (weighted * u).sum(axis=0)) * (
            self.correlation is not None
        )
        return self._named(factor, np.sqrt(sigma2), ratio, np.sqrt(tau2), rho[None])

    def _refit_ratios(
        self, data: PseudoData, other: Array, weights: Array | None
    ) -> tuple[Array, Array]:
        if data.conditional:
            ratio, tau2 = self._paired.refit(other)
            free = self._paired.estimated & (self._paired.sigma2 > 0)
            return ratio, np.where(free[:, None], tau2, self.ratios.sigma2[:, None])
        cells, count = self.ratios.cells, len(other)
        every = data.cumulative(self._other, cells)
        if every is None:
            every = np.repeat(self.ratios.y[:, None], other.shape[1], axis=1)
            every[:count] = other
        if weights is not None:
            weights = np.vstack([weights, np.ones((len(cells) - count, weights.shape[1]))])
        return self.ratios.refit(every, weights, data.cumulative(self.column, cells))

    def chain_ladder(self) -> Array:
        """Return the ultimates without the correction."""
        to_ultimate = np.r_[np.cumprod(self.links.slope[::-1])[::-1], 1.0]
        return (
            self.triangle.latest(self.column).to_numpy()
            * to_ultimate[self.triangle.last(self.column)]
        )
