"""One quasi-likelihood regression of increments: zeros, margins, estimates and dispersion."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.regression.families.named import Family, NegativeBinomial, Poisson, Tweedie
from glmreserve.regression.formula.design import Design, build_design
from glmreserve.regression.formula.matrices import Formula
from glmreserve.regression.sample import Sample
from glmreserve.regression.solvers.irls import LogLinear
from glmreserve.regression.solvers.two_way import TwoWay


class QuasiRegression:
    """A fitted formula. Cells whose mean is zero by structure are outside its design.

    `live` marks the future cells that remain. `signed` says that the means are the chain
    ladder's, which no log link gives: some are negative, or zero where the data are not.
    """

    def __init__(
        self,
        formula: Formula,
        value: str,
        past: Cells,
        y: Array,
        case_weights: Array,
        future: Cells,
        family: Family,
        notes: Notes,
        *,
        chain_ladder: bool = True,
    ) -> None:
        self.value = value
        self.family = family
        self.formula = formula
        self._notes = notes
        self._observed = past, y, case_weights
        if not y.any():
            raise DataError(f"Every known increment of {value!r} is zero; there is nothing to fit.")
        self.live = np.ones(len(future), dtype=bool)
        self.signed = False
        self._build(past, future)
        self._drop_zeros()
        self.solver: LogLinear | TwoWay
        if chain_ladder and getattr(family, "power", None) == 1 and self.design.is_two_way:
            self._fit_two_way()
        else:
            self._check_margins()
            self.family = self._settled(family)
            self.use(self._log_linear(self.family))
        if len(self.y) <= len(self.design.names) and self.family.dispersed:
            raise ModelError(
                f"{len(self.y)} usable cells of {value!r} and {len(self.design.names)} "
                "coefficients "
                "leave no degree of freedom for the dispersion. Use a formula with fewer terms."
            )
        if not self.family.dispersed:
            self._check_counts()
        if (self.y < 0).any():
            notes.add(
                f"{value!r} has negative increments at {self.design.past[self.y < 0]}. The "
                "quasi-likelihood equations hold; likelihood, AIC and deviance are undefined."
            )

    def _check_counts(self) -> None:
        ratio = ((self.y - self.mean) ** 2 / self.variance).sum() / max(self.df, 1)
        if ratio > 4:
            self._notes.warn(
                f"Pearson's statistic is {ratio:,.0f} times its degrees of freedom, so this "
                "family's errors are far too small. Try family='odp'."
            )
        elif (self.y % 1 != 0).any() and np.abs(self.y).mean() < 10:
            self._notes.warn(f"This family is for counts, which {self.value!r} does not look like.")

    def _build(self, past: Cells, future: Cells) -> None:
        cells, y, case_weights = self._observed
        rows = past.among(cells)
        design = build_design(self.formula, past, future, self._notes)
        self.design: Design = replace(design, weights=design.weights * case_weights[rows])
        self.y = y[rows]

    def _drop(self, past: Array, future: Array) -> None:
        if past.all():
            raise ModelError(f"The increments of {self.value!r} add up to zero; nothing to fit.")
        self.live[np.flatnonzero(self.live)[future]] = False
        self._build(self.design.past[~past], self.design.future[~future])

    def _drop_levels(self, chosen: Array, reason: str) -> None:
        levels = self.design.levels
        past = levels.past.T @ chosen.astype(float) > 0
        future = levels.future.T @ chosen.astype(float) > 0
        # An age with no payments is ordinary. An origin left with no reserve at all is not.
        open_origins = self.design.future.origin
        emptied = np.setdiff1d(open_origins, self.design.past.origin[~past])
        say = self._notes.warn if len(emptied) else self._notes.add
        say(
            f"{self.value!r} {reason} {listed(np.array(levels.names)[chosen])}. Those means are "
            f"zero, future ones too, and their cells ({past.sum()}) are out of the degrees "
            "of freedom."
        )
        self._drop(past, future)

    def _drop_zeros(self) -> None:
        if self.y.all():
            return
        levels, future = self.design.levels, self.design.future
        empty = levels.past @ np.abs(self.y) == 0
        if not empty.any():
            return
        past = self.design.past
        in_live_origin = np.isin(past.origin, past.origin[self.y != 0])
        needed = future.dev[np.isin(future.origin, past.origin[self.y != 0])]
        self._drop_levels(empty, "is zero throughout")
        unseen = np.setdiff1d(np.intersect1d(needed, past.dev), past.dev[in_live_origin])
        if len(unseen := np.setdiff1d(unseen, self.design.future.dev)):
            self._notes.warn(
                f"Dev {listed(past.grid.devs[unseen])} of {self.value!r} is seen only in origins "
                "that are zero throughout; no development is assumed there."
            )

    def _check_margins(self) -> None:
        while True:
            levels, weighted = self.design.levels, self.design.weights * self.y
            margin, tolerance = levels.past @ weighted, 1e-12 * (levels.past @ np.abs(weighted))
            if (negative := margin < -tolerance).any():
                raise ModelError(
                    f"The increments of {self.value!r} add up to less than zero in "
                    f"{listed(np.array(levels.names)[negative])}, which a log link cannot fit. "
                    "gr.ODP, gr.Mack and gr.Trend can, as may a formula that is smooth there."
                )
            if not (margin <= tolerance).any():
                return
            self._drop_levels(margin <= tolerance, "adds up to zero in")

    def _fit_two_way(self) -> None:
        solver = TwoWay(self.design)
        mean = solver.fit(self.y)
        if mean is None:
            raise ModelError(
                f"The chain ladder has no solution for {self.value!r}: the cumulative values that "
                "a development step starts from add up to zero. Try gr.Trend, or a formula that "
                "is smooth in dev."
            )
        past, future = self.design.past, self.design.future
        if (zero := np.abs(mean) <= 1e-13 * np.abs(self.y).max()).any():
            self._notes.add(
                f"Increments of {self.value!r} cancel out at {past[zero]}. Their means are zero, "
                "and they are out of the degrees of freedom."
            )
            alive = np.isin(future.origin, past.origin[~zero]) & np.isin(
                future.dev, past.dev[~zero]
            )
            self._drop(zero, ~alive)
            mean, solver = mean[~zero], TwoWay(self.design)
            if solver.fit(mean) is None:
                raise ModelError(f"Increments of {self.value!r} cancel out at {past[zero]}.")
        if (mean < 0).any():
            where = [
                f"{axis} {label}"
                for axis, effect, labels in (
                    ("dev", solver.estimates["pattern"], past.grid.devs[solver.devs]),
                    ("origin", solver.estimates["level"], past.grid.origins[solver.origins]),
                )
                for label in labels[effect[:, 0] < 0]
            ]
            self._notes.warn(
                f"The increments of {self.value!r} have a negative margin in {listed(where)}. "
                "The fit is the chain ladder, with negative means there and variance phi |mu|; "
                "coefficients describe log |mu|."
            )
        self.signed = bool(zero.any() or (mean < 0).any())
        self.use(solver)

    def _log_linear(self, family: Family) -> LogLinear:
        solver = LogLinear(self.design, family)
        if solver.fit(self.y) is None:
            raise ModelError(
                f"The fit of {self.value!r} does not converge: negative or zero increments leave "
                "some effect without a finite estimate. Try fewer terms, gr.ODP or gr.Trend."
            )
        return solver

    def use(self, solver: LogLinear | TwoWay) -> None:
        """Take the estimates of a solver that has been fitted to this design."""
        self.solver, design = solver, self.design
        self.params = solver.coefficients(solver.estimates)[:, 0]
        self.mean = np.exp(design.matrix @ self.params + design.offset) * solver.signs()
        self.variance = self.family.variance(self.mean) / design.weights
        pearson = ((self.y - self.mean) ** 2 / self.variance).sum()
        exact = pearson <= 1e-20 * (self.y**2 / self.variance).sum()
        self.df = len(self.y) - len(self.params)
        self.scale = 0.0 if exact else float(pearson / max(self.df, 1))
        if not self.family.dispersed:
            self.scale = 1.0

    def sample(self) -> Sample:
        return Sample(
            column=self.value,
            cells=self.design.past,
            response=self.y,
            mean=self.mean,
            variance=self.variance,
            scale=np.array(self.scale),
            design=self.design.matrix.multiply(self.mean[:, None]),
            law=self.family.law,
            family=self.family,
        )

    def _settled(self, family: Family) -> Family:
        """Estimate the Tweedie power or the negative binomial alpha, if it was left open."""
        if family == Tweedie():
            return self._tweedie()
        return self._negative_binomial() if family == NegativeBinomial() else family

    def _trial(self, family: Family) -> Sample:
        self.family = family
        self.use(self._log_linear(family))
        return self.sample()

    def _tweedie(self) -> Family:
        def trend(power: float) -> float:
            sample = self._trial(Tweedie(power))
            excess = sample.scaled**2 - (1 - sample.leverage) * (sample.sd > 0)
            return float(excess @ np.log(sample.mean))

        low = 1.0
        for high in (1.0, 1.5, 2.0, 2.5, 3.0):
            if trend(high) <= 0:
                break
            low = high
        if low < high:
            return Tweedie(float(optimize.brentq(trend, low, high, xtol=1e-10)))
        self._notes.warn(f"The estimate of the Tweedie power lies at its bound, {high:g}.")
        return Tweedie(high)

    def _negative_binomial(self) -> Family:
        def excess(log_alpha: float) -> float:
            sample = self._trial(NegativeBinomial(float(np.exp(log_alpha))))
            return float(sample.scaled @ sample.scaled - self.df)

        low, high = np.log(1e-9 / np.abs(self.y).max()), np.log(1e3)
        if excess(low) <= 0:
            self._notes.warn("The data show no over-dispersion, so the fit is Poisson (alpha 0).")
            return Poisson()
        if excess(high) > 0:
            raise ModelError("The negative binomial alpha cannot be estimated; try family='odp'.")
        return NegativeBinomial(float(np.exp(optimize.brentq(excess, low, high, xtol=1e-10))))
