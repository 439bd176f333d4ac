"""One weighted regression through the origin for each development column."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from scipy import sparse, special

from glmreserve.arrays import Array, divide, summing
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError, Notes, check_choice, check_number, listed, quietly
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results, StatsmodelsModel

_ROUNDING = 1e-20


def check_last_sigma(rule: str | float) -> None:
    if isinstance(rule, str):
        check_choice("last_sigma", rule, ("mack", "log-linear"))
    else:
        check_number("last_sigma", rule)


class ColumnRegressions:
    """In each column, y = slope * x + error, with error variance sigma^2 |x|^(2 - alpha).

    The slope solves sum x^(alpha - 1) (y - slope x) = 0. That is weighted least squares for
    positive x, and stays the chain ladder where some x is zero or negative. `last_sigma` serves
    the columns with one row: a rule, a number, or a sigma for each column.
    """

    def __init__(
        self,
        name: str,
        cells: Cells,
        x: Array,
        y: Array,
        *,
        devs: range,
        label: Callable[[int], Hashable],
        alpha: int = 1,
        last_sigma: str | float | Array = "mack",
        weights: Array | None = None,
        notes: Notes,
    ) -> None:
        self.name = name
        self.cells = cells
        self.x, self.y = x, y
        self.alpha = alpha
        self._case_weights = np.ones(len(x)) if weights is None else weights
        self.labels = pd.Index([label(dev) for dev in devs])
        self.column = cells.dev - devs.start
        self._sum = summing(self.column, len(devs))
        if (empty := self._sum @ np.ones(len(x)) == 0).any():
            raise ModelError(
                f"{name!r} has no observation for development {listed(self.labels[empty])}. "
                "Fill the gap, or use a GLM that is smooth in dev."
            )
        instrument, self.variance = self._weights(x)
        instrument = instrument * self._case_weights
        self.rows = self._sum @ (self.variance > 0).astype(float)
        volume = self._sum @ (instrument * x)
        self.identified = np.abs(volume) > 1e-12 * (self._sum @ np.abs(instrument * x))
        volume = volume * self.identified
        self._average = sparse.csr_array(
            self._sum.multiply(divide(instrument, volume[self.column]))
        )
        self._squares = sparse.csr_array(
            self._sum.multiply(divide(self._case_weights, self.variance))
        )
        self.slope = self._average @ y
        self.sigma2 = self._scales(last_sigma, notes)
        self._unit_variance = self._average.power(2) @ divide(self.variance, self._case_weights)
        self.slope_variance = self.sigma2 * self._unit_variance

    def _weights(self, x: Array) -> tuple[Array, Array]:
        if self.alpha == 0:
            return divide(1.0, x), x * x
        return (np.ones_like(x), np.abs(x)) if self.alpha == 1 else (x, np.ones_like(x))

    def _scales(self, rule: str | float | Array, notes: Notes) -> Array:
        squares = self._squares @ (self.y - self.slope[self.column] * self.x) ** 2
        squares[squares <= _ROUNDING * (self._squares @ self.y**2)] = 0.0
        self.estimated = (self.rows > 1) & self.identified
        sigma2 = np.where(self.estimated, divide(squares, self.rows - 1), 0.0)
        missing, known = ~self.estimated & self.identified, self.estimated
        if not missing.any():
            return sigma2
        if not isinstance(rule, str):
            return np.where(missing, np.square(rule), sigma2)
        if not known.any():
            known = squares > 0
            if not known.any():
                raise ModelError(
                    f"No development step of {self.name!r} has two usable observations, so "
                    "sigma cannot be estimated. Give last_sigma a number."
                )
            notes.warn(
                f"No development step of {self.name!r} has two usable observations; sigma rests "
                f"on the single residual of {listed(self.labels[known])}."
            )
            sigma2, missing = squares.copy(), missing & ~known
        if rule == "log-linear":
            return np.where(missing, self._log_linear(sigma2, notes), sigma2)
        usable = known.copy()
        for column in np.flatnonzero(missing):
            before = sigma2[:column][usable[:column]][-2:]
            sigma2[column] = before.min() if len(before) else sigma2[known][0]
            if len(before) == 2 and before[0] > 0:
                sigma2[column] = min(sigma2[column], before[1] ** 2 / before[0])
            usable[column] = True
        return sigma2

    def _log_linear(self, sigma2: Array, notes: Notes) -> Array:
        at = np.flatnonzero(sigma2 > 0)
        if len(at) < 2:
            raise ModelError(
                f"last_sigma='log-linear' needs two positive sigmas of {self.name!r}. "
                "Use 'mack' or a number."
            )
        line = np.polyfit(at, np.log(sigma2[at]), 1)
        scatter = np.log(sigma2[at]) - np.polyval(line, at)
        explained = line[0] ** 2 * at.var() * len(at)
        unexplained = divide(scatter @ scatter, scatter @ scatter + explained, 1.0)
        if len(at) > 2 and (p := special.betainc(len(at) / 2 - 1, 0.5, unexplained)) > 0.05:
            notes.warn(
                f"The log-linear trend in the sigmas of {self.name!r} is weak (p = {p:.2f}); "
                "R's ChainLadder would switch to last_sigma='mack'."
            )
        return np.exp(np.polyval(line, np.arange(len(sigma2))))

    def refit(
        self, y: Array, weights: Array | None = None, x: Array | None = None
    ) -> tuple[Array, Array]:
        """Return slopes and sigma^2 for a batch. What cannot be estimated stays as fitted."""
        if weights is None and x is None:
            slope = self._average @ y
            slope[~self.identified] = self.slope[~self.identified, None]
            error = slope[self.column]
            error *= self.x[:, None]
            error -= y
            squares = self._squares @ np.square(error, out=error)
        else:
            x = self.x[:, None] if x is None else x
            weights = np.ones((1, 1)) if weights is None else weights
            instrument, variance = self._weights(x)
            volume = (self._sum @ (weights * instrument * x)) * self.identified[:, None]
            slope = divide(self._sum @ (weights * instrument * y), volume)
            slope = np.where(volume == 0, self.slope[:, None], slope)
            squares = self._sum @ divide(weights * (y - slope[self.column] * x) ** 2, variance)
        free = (self.estimated & (self.sigma2 > 0))[:, None]
        return slope, np.where(free, divide(squares, self.rows[:, None] - 1), self.sigma2[:, None])

    def sample(
        self, column: str, *, cumulative: bool, recursive: bool, joint: str | None = None
    ) -> Sample:
        return Sample(
            column=column,
            cells=self.cells,
            response=self.y,
            mean=self.slope[self.column] * self.x,
            variance=self.variance,
            scale=self.sigma2[self.column],
            design=self._sum.multiply(self.x).T,
            cumulative=cumulative,
            groups=self.column,
            joint=joint,
            recursive=recursive,
        )

    def series(self, values: Array) -> pd.Series:
        return pd.Series(values, self.labels)

    def results(self, slope_name: str, prefix: str = "") -> dict[str, Results]:
        """Return a statsmodels WLS fit for each column that has a usable row."""
        from statsmodels.regression import linear_model

        fits = {}
        for column in np.flatnonzero((self.rows > 0) & self.identified):
            within = self.column == column
            rows = within & (self.variance > 0)
            index = self.cells.grid.origins[self.cells.origin[rows]]
            model = linear_model.WLS(
                pd.Series(self.y[rows], index, name=self.name),
                pd.DataFrame(self.x[rows], index, [slope_name]),
                weights=self._case_weights[rows] / self.variance[rows],
                hasconst=False,
            )
            with quietly():
                fit = model.fit()
                if (self.x[within] <= 0).any() or not self.estimated[column]:
                    fit = self._evaluated(model, int(column))
            fits[f"{prefix}{self.labels[column]}"] = fit
        return fits

    def _evaluated(self, model: StatsmodelsModel, column: int) -> Results:
        """Return results at our slope and sigma, where least squares alone does not give them."""
        from statsmodels.regression import linear_model

        from glmreserve.regression.solvers.single_row import SingleRowResults

        estimated = bool(self.estimated[column])
        kind = linear_model.RegressionResults if estimated else SingleRowResults
        unit_variance = self._unit_variance[[column], None]
        results = kind(model, self.slope[[column]], unit_variance, use_t=estimated)
        results.scale = self.sigma2[column]
        return linear_model.RegressionResultsWrapper(results)
