"""A fitted formula: its coefficients, and the dispersions and sds that alternate with them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Cells
from glmreserve.errors import DataError, ModelError, Notes
from glmreserve.regression.families.base import Family
from glmreserve.regression.families.links import LOG
from glmreserve.regression.formula.matrices import Formula
from glmreserve.regression.operators import Operator
from glmreserve.regression.params import Params
from glmreserve.regression.quasi.dispersion import DispersionModel
from glmreserve.regression.quasi.shapes import settled_family
from glmreserve.regression.quasi.sizes import Sizes
from glmreserve.regression.quasi.specification import Settled, Specification
from glmreserve.regression.quasi.zeros import Reduction, Responses
from glmreserve.regression.sample import Sample
from glmreserve.regression.solvers.irls import Newton, Penalty
from glmreserve.regression.solvers.regressors import Shared
from glmreserve.regression.solvers.two_way import TwoWay

_MOST_SWEEPS = 1000
_FIRST_SWEEPS = 2
_NEGLIGIBLE = 1e-3
_LEAST_CV = 1e-3


class QuasiRegression:
    """E y = mu and Var y = scale V(mu) / w, where w is the prior weight over the cell's dispersion.

    Cells whose mean is zero by structure are outside its design. `signed` says that the means are
    the chain ladder's, which no log link gives: some are negative, or zero where the data are not.
    """

    solver: Newton | TwoWay

    def __init__(
        self, specification: Specification, responses: Responses, future: Cells, notes: Notes
    ) -> None:
        self.formula, self.family = specification.formula, specification.family
        self.value = responses.column
        self.future = future
        self.signed = False
        self._notes = notes
        self._held = held = specification.settled
        if not responses.values.any() and not self.family.transform:
            raise DataError(
                f"Every known increment of {self.value!r} is zero; there is nothing to fit."
            )
        self.reduction = reduction = Reduction(self.formula, responses, future, notes)
        two_way = self._reduce(specification.chain_ladder)
        self._is_two_way = two_way is not None
        self.design, self.y = reduction.design, reduction.y
        self.sizes = Sizes(self.design, self._predictor_unit(), held.sd if held else None)
        self.least = self._least_mean() if held is None or held.least is None else held.least
        self.dispersion: DispersionModel | None = None
        self.dispersions = held.dispersions if held else None
        if two_way:
            self._use(two_way)
        else:
            self.family = settled_family(self.family, self._trial, self.y, notes)
            # A model of the dispersion needs only a start from this fit.
            self._start(self.family, _FIRST_SWEEPS if specification.dispersion else None)
        self._check_fit()
        if specification.dispersion and not held:
            self._model_dispersion(specification.dispersion)
        if self.dispersion or (two_way and self.dispersions is not None):
            self._solve()

    def correlate(self, precision: Operator) -> None:
        """Solve again, with the inverse of a working correlation."""
        self._regressors = Shared(self.design.matrix, precision)
        self._solve()

    def correct_scale(self) -> None:
        """Divide Pearson's statistic by its expectation under the correlation, not by df."""
        self.scale *= self.df / (len(self.y) - self._leverage().sum())

    @property
    def settled(self) -> Settled | None:
        """What refits must keep, if the estimate or the forecast depends on any of it."""
        if self.design.priors or self.dispersions is not None or self.family.transform:
            scale = self.penalty.scale if self.penalty else self.scale
            centres = self.penalty.rows @ self.params[:, None] if self.penalty else None
            return Settled(scale, self.sizes.sd, self.dispersions, self.least, centres)
        return None

    @property
    def penalty(self) -> Penalty | None:
        return self.solver.penalty if isinstance(self.solver, Newton) else None

    def variance_of(self, means: Array) -> Array:
        """Return V(mu), which for a penalised fit does not vanish with the mean."""
        return self.family.variance(np.maximum(means, self.least) if self.least else means)

    def dispersion_of(self, cells: Cells) -> Array:
        return np.ones(len(cells)) if self.dispersions is None else cells.of(self.dispersions)

    def weights(self, cells: Cells) -> Array:
        return self.formula.prior_weights(cells) / self.dispersion_of(cells)

    def means(self, params: Params, cells: Cells) -> Array:
        """Return the means of any cells' responses, given the observed values before them."""
        design, solver = self.design, self.solver
        known = [solver.future_means(params), solver.past_means(params)]
        place = cells.among(design.future + design.past)
        means = np.vstack([*known, np.zeros((1, known[0].shape[1]))])[place]
        if (outside := (place < 0) & ~self.reduction.is_zero(cells)).any():
            means[outside] = solver.means_at(params, cells[outside])
        return means

    def column_df(self) -> Array:
        """Return each coefficient's effective degrees of freedom: diag(I - V P'P)."""
        if not isinstance(self.solver, Newton) or self.solver.penalty is None:
            return np.ones(len(self.params))
        return 1 - (self.solver.inverse_information * self.solver.penalty.matrix).sum(axis=1)

    def sample(self) -> Sample:
        return Sample(
            column=self.value,
            cells=self.design.past,
            response=self.y,
            mean=self.mean,
            variance=self.variance,
            scale=np.array(self.scale),
            design=self.design.matrix.multiply(self.family.link.slope(self.mean)[:, None]),
            law=self.family.law,
            family=self.family,
            penalty=self.penalty.matrix if self.penalty else None,
            transform=self.family.transform,
            recursive=self.formula.recursive,
        )

    @cached_property
    def _regressors(self) -> Shared:
        return Shared(self.design.matrix)

    def _reduce(self, chain_ladder: bool) -> TwoWay | None:
        """Drop the structural zeros, and return the chain ladder if that is the solution."""
        reduction = self.reduction
        if self.family.link != LOG:
            return None
        reduction.drop_zeros()
        if chain_ladder and self.family.proportional and reduction.design.is_two_way:
            solver, self.signed = reduction.chain_ladder()
            return solver
        reduction.check_margins(positive=self.family.positive)
        return None

    def _least_mean(self) -> float:
        """Return the mean below which the variance stays level.

        A smooth sinks on through ages of zeros. With a variance that sank with it, one recovery
        there would have an unbounded residual, and would pull the smooth down without end.
        """
        can_sink = self.design.priors and self.family.link == LOG and (self.y <= 0).any()
        return _NEGLIGIBLE * float(np.abs(self.y).mean()) if can_sink else 0.0

    def _predictor_unit(self) -> float:
        if self.family.transform or self.family.link == LOG:
            return 1.0
        typical = np.abs(self.y).mean(keepdims=True)
        return float(np.abs(typical / self.family.link.slope(typical))[0])

    def _trial(self, family: Family) -> Sample:
        self._start(family)
        return self.sample()

    def _start(self, family: Family, sweeps: int | None = None) -> None:
        self.family = family
        # A rough dispersion, for the first penalty to be measured against.
        spread = self.y.var() or np.square(self.y).mean()
        typical = family.variance(np.abs(self.y).mean(keepdims=True))[0]
        self.scale = 0.1 * spread / typical * self.design.weights.mean() if family.dispersed else 1
        self._solve(afresh=True, sweeps=sweeps)

    def _model_dispersion(self, formula: Formula) -> None:
        if not self.family.dispersed or not self.scale:
            reason = "the formula fits exactly" if self.family.dispersed else "this family's is 1"
            raise ModelError(f"There is no dispersion to model: {reason}.")
        past, grid = self.design.past, self.design.past.grid
        ages = np.arange(self.future.dev.max(initial=grid.shape[1] - 1) + 1)
        every = grid.cells(np.tile(ages >= self.formula.recursive, (grid.shape[0], 1)))
        every = every[~self.reduction.is_zero(every)]
        rows = self._leverage() < 1 - 1e-8
        self.dispersion = DispersionModel(formula, past, rows, every, self._notes)

    @np.errstate(all="ignore")
    def _solve(self, *, afresh: bool = False, sweeps: int | None = None) -> None:
        """Alternate the coefficients with whatever else is estimated, until nothing moves.

        Each takes one step in a sweep. That is quicker, and with negative increments there may be
        no solution at all until the dispersions have grown to match them.
        """
        for sweep in range(_MOST_SWEEPS):
            scale = self._held.scale if self._held else self.scale
            change = self._move(scale, None if afresh and not sweep else self.params)
            if self._held or sweep + 1 == sweeps:
                return
            change = max(change, self._update(scale, coefficients_settled=change < 1))
            # Rounding keeps a stiff penalty from the last digits, so a long search asks for fewer.
            if change < 1e-9 * 10 ** min(sweep // 100, 4):
                return
        raise ModelError(
            f"The variances in the model of {self.value!r} do not converge. Fix an sd, as in "
            "smooth(dev, sd=0.3), or use fewer terms."
        )

    def _move(self, scale: float, start: Array | None) -> float:
        """Move the coefficients, and return how far they may still be from the solution."""
        if self.dispersions is not None:
            weights = self.reduction.design.weights / self.design.past.of(self.dispersions)
            self.design = replace(self.design, weights=weights)
        solver: Newton | TwoWay
        if self._is_two_way:
            solver = TwoWay(self.design)
            distance = np.inf if solver.fit(self.y) is None else 0.0
        else:
            solver = Newton(
                self.design, self.family, self._regressors, self.sizes.penalty(scale), self.least
            )
            if solver.penalty and not self._held:
                distance = solver.step(self.y, start)
            else:
                centres = self._held.centres if self._held else None
                distance = np.inf if solver.fit(self.y, start, centres) is None else 0.0
        if not np.isfinite(distance) or (self.sizes.priors and not _is_invertible(solver)):
            cause = "negative or zero increments leave some effect without a finite estimate"
            if self.family.link != LOG:
                cause = (
                    f"the {self.family.link.name} link takes some mean out of the family's range"
                )
            raise ModelError(
                f"The fit of {self.value!r} does not converge: {cause}. Try fewer terms, gr.ODP or "
                "gr.Trend."
            )
        self._use(solver)
        return distance

    def _use(self, solver: Newton | TwoWay) -> None:
        self.solver, design = solver, self.design
        self.params = solver.coefficients(solver.estimates)[:, 0]
        if isinstance(solver, Newton):
            self.mean = solver.past_means(solver.estimates)[:, 0]
        else:
            self.mean = np.exp(design.matrix @ self.params + design.offset) * solver.signs()
        self.variance = self.variance_of(self.mean) / design.weights
        parameters = self.column_df().sum() if self.penalty else len(self.params)
        self.df: float = len(self.y) - parameters
        self._squares = ((self.y - self.mean) ** 2 + self._top_up()) / self.variance
        self.pearson = float(self._squares.sum())
        exact = self.pearson <= 1e-20 * (self.y**2 / self.variance).sum()
        self.scale = 0.0 if exact else self.pearson / max(self.df, 1e-6)
        if self._held or not self.family.dispersed:
            self.scale = self._held.scale if self._held else 1.0
        if self.sizes.is_free and (not self.scale or self.df < 0.01):
            raise ModelError(
                f"The penalised terms pass through every increment of {self.value!r}, which leaves "
                "no dispersion. Fix their sds, as in smooth(dev, sd=0.1), or use fewer terms."
            )

    def _top_up(self) -> Array | float:
        """Return what keeps the dispersion above zero where given sds let the fit be exact."""
        if not self.penalty or self.sizes.is_free:
            return 0.0
        typical = np.abs(self.y).mean(keepdims=True)
        least = _LEAST_CV**2 * typical**2 / self.family.variance(typical)
        unit = self.variance_of(self.mean)
        return np.maximum(least - np.mean((self.y - self.mean) ** 2 / unit), 0) * unit

    def _update(self, last_scale: float, *, coefficients_settled: bool) -> float:
        """Move the sds and the dispersions, and return the largest relative change."""
        changes = [0.0]
        if self.dispersion:
            past = self.design.past
            before = self.dispersion_of(past)
            squares = self._squares * before
            changes.append(
                self.dispersion.update(squares, self._leverage(), self._kurtosis(last_scale))
            )
            self.dispersions = self.dispersion.table()
            after = self.dispersion_of(past)
            changes.append(np.abs(np.log(after / before)).max())
            # The scale is what the cells' own dispersions leave over: 1, given an intercept.
            self.scale = self.dispersion.left_over()
        if isinstance(self.solver, Newton) and self.penalty:
            changes.append(abs(np.log(self.scale / last_scale)))
            if coefficients_settled:
                covariance = last_scale * self.solver.inverse_information
                changes.append(self.sizes.update(self.params, covariance))
        return max(changes)

    def _kurtosis(self, scale: float) -> Array:
        """Return each cell's excess kurtosis, taken as a Poisson's: its variance over mean^2.

        It matters where a penalty lets means sink: a cell that expects a fraction of a claim says
        next to nothing of the dispersion.
        """
        if not (self.penalty and self.family.positive):
            return np.zeros(len(self.y))
        return scale * self.variance / np.maximum(self.mean**2, 1e-200)

    def _leverage(self) -> Array:
        """Return the share of each cell's variance that its residual lacks."""
        s = self.family.link.slope(self.mean)[:, None] / np.sqrt(self.variance)[:, None]
        if isinstance(self.solver, Newton):
            inverse = self.solver.inverse_information
        else:
            inverse = np.linalg.inv(self._regressors.jacobian(s, s, 0.0)[0])
        return np.minimum(s[:, 0] ** 2 * self._regressors.quadratic(inverse), 1 - 1e-9)

    def _check_fit(self) -> None:
        if self.df <= 0 and not self.penalty and self.family.dispersed:
            raise ModelError(
                f"{len(self.y)} usable cells of {self.value!r} and {len(self.params)} coefficients "
                "leave no degree of freedom for the dispersion. Use a formula with fewer terms."
            )
        if not self.family.dispersed:
            self._check_counts()
        if self.family.positive and (self.y < 0).any():
            self._notes.add(
                f"{self.value!r} has negative increments at {self.design.past[self.y < 0]}. The "
                "quasi-likelihood equations hold; likelihood, AIC and deviance are undefined."
            )

    def _check_counts(self) -> None:
        ratio = self.pearson / max(self.df, 1)
        if ratio > 4:
            self._notes.warn(
                f"Pearson's statistic is {ratio:,.0f} times its degrees of freedom, so this "
                "family's errors are far too small. Try family='odp'."
            )
        elif (self.y % 1 != 0).any() and np.abs(self.y).mean() < 10:
            self._notes.warn(f"This family is for counts, which {self.value!r} does not look like.")


def _is_invertible(solver: Newton | TwoWay) -> bool:
    try:
        return isinstance(solver, Newton) and bool(np.isfinite(solver.inverse_information).all())
    except np.linalg.LinAlgError:
        return False
