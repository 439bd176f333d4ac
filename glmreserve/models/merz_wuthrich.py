"""The error of the chain ladder's claims development result, year by year."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.errors import ModelError
from glmreserve.regression.columns import ColumnRegressions
from glmreserve.results.analytic import Analytic, Variances
from glmreserve.results.fit import Fit
from glmreserve.results.reserves import TOTAL, with_total


class OneYear(Analytic):
    """Reserves with the error of the coming year's claims development result as `se`.

    Each year's variance is what that year's diagonals remove from Mack's: the process variance
    of the steps taken, and the fall in estimation variance as factors gain volume.

    References
    ----------
    Merz and Wüthrich (2008), Modelling the claims development result for solvency purposes,
    CAS E-Forum; and (2014), Claims run-off uncertainty: the full picture.
    """

    def __init__(self, fit: Fit, links: ColumnRegressions) -> None:
        model = fit.model
        if (
            model.alpha != 1
            or model.tail is not None
            or model.factors
            or fit._discounts is not None
        ):
            raise ModelError(
                "The Merz-Wüthrich formula is for the undiscounted, volume-weighted chain ladder "
                "with no tail or selected factors. Use gr.bootstrap(res, horizon=1)."
            )
        self._fit, self._horizon, cells = fit, 1, fit.future
        square = fit.predict().to_numpy()
        year = np.maximum(-((fit.triangle.end - cells.end) // 12), 1)
        step, start = cells.dev - 1, square[cells.origin, cells.dev - 1]
        remaining = np.r_[np.cumprod(links.slope[:0:-1])[::-1], 1.0]
        weight = links.sigma2 * remaining**2

        def by_step(values: Array) -> Array:
            table = np.zeros((len(square), len(weight)))
            table[cells.origin, step] = values
            return with_total(table)

        volume = divide(links.sigma2, links.slope_variance)
        self._process, self._total = [], []
        for k in range(1, year.max(initial=1) + 1):
            taken = by_step(np.abs(start) * (year == k))
            before = by_step(start * (year >= k)) ** 2 * divide(1.0, volume)
            volume = volume + taken[-1]
            after = by_step(start * (year > k)) ** 2 * divide(1.0, volume)
            self._process.append(taken @ weight)
            self._total.append((taken + before - after) @ weight)

    def _variances(self) -> Variances:
        return Variances(self._process[0], self._total[0] - self._process[0])

    @property
    def runoff(self) -> pd.DataFrame:
        """The error of each future year's result, by origin; the squares add up to Mack's."""
        index = pd.Index([*self._fit.triangle.origins, TOTAL], name="origin", dtype=object)
        years = pd.RangeIndex(1, len(self._total) + 1, name="year")
        return pd.DataFrame(np.sqrt(np.maximum(self._total, 0)).T, index, years)

    def _title(self) -> str:
        return "Mack, one-year view (Merz-Wüthrich)"

    def _tables(self) -> dict[str, Any]:
        return super()._tables() | {"Run-off of the error": self.runoff.iloc[-1].to_frame("se")}
