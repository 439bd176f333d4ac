"""The error of the chain ladder's claims development result, year by year."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, with_total
from glmreserve.contract.state import Variances
from glmreserve.results.analytic import Analytic
from glmreserve.results.fit import Fit
from glmreserve.results.reserves import origins_and_total, standpoint_of


class OneYear(Analytic):
    """Reserves with the error of the coming year's claims development result as `se`.

    Each year's variance is what that year's diagonals remove from Mack's: the process variance
    of the steps taken, and the fall in estimation variance as factors gain volume.

    References
    ----------
    Merz and Wüthrich (2008), Modelling the claims development result for solvency purposes, CAS
    E-Forum; and (2014), Claims run-off uncertainty: the full picture, Swiss Finance Institute
    Research Paper 14-69.
    """

    def __init__(self, fit: Fit, steps: pd.DataFrame) -> None:
        self._standpoint = replace(standpoint_of(fit), horizon=1)
        self._notes = list(fit.notes)
        cells = fit.future
        square = fit.predict().to_numpy()
        year = np.maximum(-((fit.triangle.end - cells.end) // 12), 1)
        step = cells.dev - 1
        start = cells.before.of(square)
        sigma2 = steps["sigma"].to_numpy() ** 2
        remaining = np.r_[np.cumprod(steps["factor"].to_numpy()[:0:-1])[::-1], 1.0]
        weight = sigma2 * remaining**2

        def by_step(values: Array) -> Array:
            table = np.zeros((len(square), len(weight)))
            table[cells.origin, step] = values
            return with_total(table)

        volume = divide(sigma2, steps["se"].to_numpy() ** 2)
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
        index = origins_and_total(self._origin_labels)
        years = pd.RangeIndex(1, len(self._total) + 1, name="year")
        return pd.DataFrame(np.sqrt(np.maximum(self._total, 0)).T, index, years)

    def _conventions(self) -> dict[str, object]:
        return {}

    def _title(self) -> str:
        return "Mack, one-year view (Merz-Wüthrich)"

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"Run-off of the error": self.runoff.iloc[-1].to_frame("se")}
