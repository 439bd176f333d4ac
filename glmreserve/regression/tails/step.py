"""The tail that one fit arrives at: its factor, its errors and its pattern of payment."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid
from glmreserve.errors import ModelError, Notes, listed
from glmreserve.regression.params import Counter
from glmreserve.regression.tails.curve import Development, ScheduledTail, Tail
from glmreserve.regression.tails.decay import CURVES, Decay, growing

NO_DECAY = "had a tail curve that does not decay, and keep the fitted tail"
_LEAST_LATE_GROWTH = 1.0001


class TailStep:
    """A tail's factor, standard error and sigma for one fit.

    `attachment` is the position of the first step that the curve replaces, if it replaces any.
    """

    def __init__(self, tail: Tail, steps: Development, grid: Grid, notes: Notes) -> None:
        self.curve = isinstance(tail.method, str)
        self.power = steps.power
        self.attachment = _attachment(tail, grid)
        self.schedule = np.array(tail.shares) if isinstance(tail, ScheduledTail) else None
        self._tail = tail
        self._grid = grid
        self._chosen = _fitting_range(tail, grid)
        self._as_in_r = tail.fit_range is None and tail.attachment_age is None
        self._fitted = self._decay(steps.factors)
        self._beyond = self._steps_beyond(steps.factors)
        self._absent = bool(self._has_ended(steps.factors)[0])
        if self._absent:
            self.factor = 1.0
            self.se = self.sigma = 0.0
            notes.warn(
                "There is no exponential tail, so its factor is 1: as in R, the two factors before "
                f"the last must multiply to more than {_LEAST_LATE_GROWTH}. To have a tail all the "
                "same, give a factor or a fitting range."
            )
        else:
            self.factor = self._curve_factor(notes) if self.curve else float(tail.method)
            self.se, self.sigma = self._errors(steps, notes)
        self.carried = self.factor**2 + steps.exact * self.se**2

    def _decay(self, factors: Array) -> Decay:
        # A given factor has its errors read off the exponential curve.
        name = str(self._tail.method) if self.curve else "exponential"
        return Decay(CURVES[name], factors, self._chosen)

    def _steps_beyond(self, factors: Array) -> Array:
        """Return the numbers of the tail's steps. In R they follow the last factor above 1."""
        numbers = np.arange(1.0, len(factors) + 1)[:, None]
        last = np.array([float(len(factors))])
        if self._as_in_r:
            last = np.where(growing(factors), numbers, 1).max(axis=0, initial=1)
        return last + np.arange(1, self._tail.periods + 1)[:, None]

    def _has_ended(self, factors: Array) -> Array:
        """Mark the replicates to which R's rule gives no exponential tail."""
        if self._tail.method != "exponential" or not self._as_in_r or len(factors) < 3:
            return np.zeros(factors.shape[1], dtype=bool)
        return factors[-3] * factors[-2] <= _LEAST_LATE_GROWTH

    def _curve_factor(self, notes: Notes) -> float:
        tail = self._tail
        factor = float(self._fitted.product(self._beyond)[0])
        if np.isnan(factor):
            where = "" if tail.fit_range is None else " in the fitting range"
            raise ModelError(
                f"The {tail.method} curve does not decay: it needs two or more factors above 1"
                f"{where} that fall with age. Give the tail as a factor."
            )
        if tail.method == "inverse_power" and (exponent := self._fitted.slope[0]) >= -1:
            notes.warn(
                f"The inverse power curve (exponent {exponent:.2f}) has no finite limit, so the "
                f"tail depends on where it is cut, here after {tail.periods} periods."
            )
        elif factor > 2:
            unlike_r = " R would reset it to 1; here it is kept." * (tail.method == "exponential")
            notes.warn(
                f"The tail factor is {factor:.4g}, so most of the ultimate lies past the last age "
                f"and rests on the curve alone.{unlike_r}"
            )
        self._note_flat_steps(notes)
        self._note_attachment(notes)
        notes.add(
            "The tail's analytic error is extrapolated. The bootstrap refits the curve, and "
            "can be much wider."
        )
        return factor

    def _note_flat_steps(self, notes: Notes) -> None:
        flat = np.flatnonzero(self._chosen & ~self._fitted.used[:, 0]).tolist()
        if self._beyond[0, 0] <= len(self._chosen):
            notes.warn(
                "The last factors are not above 1, yet the tail curve goes on from the last one "
                "that is, as in R. It adds development at ages where the data show none."
            )
        elif flat:
            notes.warn(
                f"Factor {listed(map(self._grid.step_label, flat))} is not above 1, so the tail "
                "curve is fitted without it and may lie too high."
            )

    def _note_attachment(self, notes: Notes) -> None:
        if self.attachment is None:
            return
        factors = 1 + self._fitted.growth(self._attached_steps())[:, 0]
        replaced = (
            f"{self._grid.step_label(step)} {factor:.4f}"
            for step, factor in enumerate(factors, self.attachment)
        )
        notes.add(
            f"The forecast takes these factors from the tail curve: {listed(replaced)}. Those "
            "steps keep the model's own process error and analytic estimation error."
        )

    def _errors(self, steps: Development, notes: Notes) -> tuple[float, float]:
        tail, fitted = self._tail, self._fitted
        if steps.se is not None and steps.sigma is not None:
            se = fitted.read_off(steps.se, self.factor)
            sigma = fitted.read_off(steps.sigma, self.factor)
        else:
            se = fitted.product_se(self._beyond) if self.curve else 0.0
            sigma = float(np.sqrt(steps.dispersion * abs(self.factor - 1)))
            if self.curve and fitted.used.sum() == 2:
                notes.warn(
                    "The tail curve passes through its only two factors, so the analytic error "
                    "takes the tail as known. Use gr.bootstrap(res)."
                )
            if not self.curve and tail.se is None:
                notes.add(
                    "The tail factor is taken as known; Tail(factor, se=...) gives it an error."
                )
        se = se if tail.se is None else tail.se
        sigma = sigma if tail.sigma is None else tail.sigma
        if np.isnan(se + sigma):
            raise ModelError(
                "The tail's error cannot be extrapolated, which needs a factor above 1 and "
                "development that decays. Give both, as in gr.Tail(1.05, se=0.02, sigma=1)."
            )
        return se, sigma

    @property
    def settled(self) -> tuple[bool, float] | None:
        """What a bootstrap holds of a curve: whether there is no tail, and its first step."""
        return (self._absent, float(self._beyond[0, 0])) if self.curve else None

    def shares(self) -> Array:
        """Return the share of the tail that the fitted curve pays in each of its periods."""
        if self.factor == 1:
            return np.ones(1)
        growth = self._fitted.growth(self._beyond)[:, 0]
        # Period k pays g[k] times the product of the factors before it.
        paid = growth * np.cumprod(np.r_[1, 1 + growth[:-1]])
        return paid / paid.sum()

    def _attached_steps(self) -> Array:
        assert self.attachment is not None
        return np.arange(self.attachment + 1.0, len(self._chosen) + 1)[:, None]

    def attached(self, factors: Array) -> Array:
        """Return each replicate's curve factors, from the attachment age to the last age."""
        decay, steps = self._decay(factors), self._attached_steps()
        failed = np.isnan(decay.product(self._beyond))
        return 1 + np.where(failed, self._fitted.growth(steps), decay.growth(steps))

    def refitted(self, factors: Array, count: Counter, *, afresh: bool) -> Array:
        """Return each replicate's tail.

        Whether there is a tail, and from which step it goes on, stay as the first fit settled
        them, unless the curve is fitted `afresh`.
        """
        beyond = self._steps_beyond(factors) if afresh else self._beyond
        absent = self._has_ended(factors) if afresh else self._absent
        tails = np.where(absent, 1.0, self._decay(factors).product(beyond))
        failed = np.isnan(tails)
        count(NO_DECAY, failed)
        return np.where(failed, self.factor, tails)[None]

    def drawn(self, rng: np.random.Generator | None, size: int) -> Array:
        """Return a given factor with its normal error, or as it is if there is no generator."""
        if rng is None:
            return np.full((1, 1), self.factor)
        return self.factor + self.se * rng.standard_normal((1, size))


def _fitting_range(tail: Tail, grid: Grid) -> Array:
    """Mark the steps that a curve is fitted to."""
    steps = np.arange(grid.shape[1] - 1)
    first, last = tail.fit_range or (None, None)
    lowest = 0 if first is None else grid.find("dev", first)
    highest = len(steps) if last is None else grid.find("dev", last)
    chosen = (steps >= lowest) & (steps <= highest)
    if tail.fit_range is not None and chosen.sum() < 2:
        raise ModelError(
            f"The tail's fitting range holds {chosen.sum()} step(s), and a curve needs two. Give "
            "the ages at which its first and its last step start."
        )
    return chosen


def _attachment(tail: Tail, grid: Grid) -> int | None:
    if tail.attachment_age is None:
        return None
    step = grid.find("dev", tail.attachment_age)
    return step if step < grid.shape[1] - 1 else None
