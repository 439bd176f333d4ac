"""Development past the last age: the user's choice, and the curve through the factors."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.errors import ModelError, Notes, check_choice, check_count, check_number
from glmreserve.regression.params import Counter


@dataclass(frozen=True)
class Tail:
    r"""Development past the last age. A model's ``tail`` also takes the first argument alone.

    A curve is a straight line through :math:`\log(f_j - 1)` over the factors above 1, against
    :math:`j` ("exponential") or :math:`\log j` ("inverse_power"). The tail is the product of
    the factors that follow on that line, and is refitted in every bootstrap replicate.

    Parameters
    ----------
    method : float, "exponential", "inverse_power" or "formula"
        A factor or a curve; "formula" carries a GLM's own formula past the last age.
    se, sigma : float, optional
        The factor's standard error, and its step's process sigma. By default both are
        extrapolated from the fit.
    periods : int
        How many development steps a curve or a formula is carried on for.

    References
    ----------
    Mack (1999), The standard error of chain ladder reserve estimates: recursive calculation
    and inclusion of a tail factor, ASTIN Bulletin 29.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> round(float(gr.Mack(tri, tail="exponential").fit().tail["factor"]), 4)
    1.0295
    """

    method: float | str
    _: KW_ONLY
    se: float | None = None
    sigma: float | None = None
    periods: int = 100

    def __post_init__(self) -> None:
        if isinstance(self.method, str):
            check_choice("A tail", self.method, ("exponential", "inverse_power", "formula"))
            if self.se is not None or (self.method == "formula" and self.sigma is not None):
                raise ModelError("A fitted tail has errors of its own; give them with a factor.")
        else:
            check_number("A tail factor", self.method, strict=True)
        for name in ("se", "sigma"):
            if getattr(self, name) is not None:
                check_number(f"The tail's {name}", getattr(self, name))
        check_count("periods", self.periods, 1)
        check_number("periods", self.periods, 1, 1200)


TailLike = Tail | float | str | None


def as_tail(tail: TailLike) -> Tail | None:
    if tail is None or tail is False:
        return None
    tail = tail if isinstance(tail, Tail) else Tail(tail)
    return None if tail == Tail(1.0) else tail


class Development(NamedTuple):
    """A method's development factors, with what it knows of their errors, for a tail to continue.

    Parameters
    ----------
    factors : array
        Step by replicate.
    se, sigma : array, optional
        By step, at the fit. A step from C has variance sigma^2 |C|^power.
    power : int
    dispersion : float
        Without sigmas, an increment has this variance for each unit of its mean.
    exact : bool
        Whether the estimation error is that of a product of independent factors, not Mack's.

    Examples
    --------
    >>> gr.Development(np.array([[1.5], [1.1]]), dispersion=20.0).power
    1
    """

    factors: Array
    se: Array | None = None
    sigma: Array | None = None
    power: int = 1
    dispersion: float = 0.0
    exact: bool = False


def _start(factors: Array) -> Array:
    """Return the number of the step after the last one whose factor is above 1."""
    steps = np.arange(len(factors))[:, None]
    return np.where(factors > 1 + 1e-12, steps, 0).max(axis=0, initial=0) + 2.0


def _product(intercept: Array, slope: Array, beyond: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.prod(1 + np.exp(intercept + slope * beyond), axis=0)


class TailStep:
    """A tail's factor, standard error and sigma for one fit."""

    def __init__(self, tail: Tail, steps: Development, notes: Notes) -> None:
        factors = steps.factors[:, 0]
        self.curve, self.power = isinstance(tail.method, str), steps.power
        self._scale = scale = np.log if tail.method == "inverse_power" else np.asarray
        self._periods = np.arange(tail.periods)[:, None]
        self._at = scale(np.arange(1.0, len(factors) + 1))[:, None]
        (start,) = _start(steps.factors)
        self._beyond = scale(start + self._periods)
        intercept, slope = (float(part[0]) for part in self._line(steps.factors))
        if not self.curve:
            self.factor = float(tail.method)
        elif slope < 0:
            self.factor = float(_product(np.array(intercept), np.array(slope), self._beyond)[0])
        if self.curve and not (slope < 0 and np.isfinite(self.factor)):
            raise ModelError(
                f"The {tail.method} curve does not decay: it needs two or more factors above 1 "
                "that fall with age. Give the tail as a factor."
            )
        if tail.method == "inverse_power" and slope >= -1:
            notes.warn(
                f"The inverse power curve (exponent {slope:.2f}) has no finite limit, so the "
                f"tail depends on where it is cut, here after {tail.periods} periods."
            )
        if self.curve and start <= len(factors):
            notes.warn(
                "The last factors are not above 1, yet the tail curve goes on from the last one "
                "that is, as in R. It adds development at ages where the data show none."
            )
        if self.curve:
            notes.add(
                "The tail's analytic error is extrapolated. The bootstrap refits the curve, and "
                "can be much wider."
            )
        if steps.se is not None and steps.sigma is not None:
            se, sigma = (self._read_off(v, intercept, slope, tail) for v in (steps.se, steps.sigma))
        else:
            se = self._curve_se(factors, intercept, slope) if self.curve else 0.0
            sigma = float(np.sqrt(steps.dispersion * abs(self.factor - 1)))
            if not self.curve and tail.se is None:
                notes.add(
                    "The tail factor is taken as known; Tail(factor, se=...) gives it an error."
                )
        self.se = se if tail.se is None else tail.se
        self.sigma = sigma if tail.sigma is None else tail.sigma
        self.carried = self.factor**2 + steps.exact * self.se**2
        if np.isnan(self.se + self.sigma):
            raise ModelError(
                "The tail's error cannot be extrapolated, which needs a factor above 1 and "
                "development that decays. Give both, as in gr.Tail(1.05, se=0.02, sigma=1)."
            )

    def _line(self, factors: Array) -> tuple[Array, Array]:
        used = factors > 1 + 1e-12
        logs = np.log(np.where(used, factors - 1, 1.0))
        centre = divide((used * self._at).sum(axis=0), used.sum(axis=0))
        spread = used * (self._at - centre)
        slope = divide((spread * logs).sum(axis=0), (spread**2).sum(axis=0), np.nan)
        return divide(logs.sum(axis=0), used.sum(axis=0)) - slope * centre, slope

    def _read_off(self, values: Array, intercept: float, slope: float, tail: Tail) -> float:
        """Extrapolate log-linearly to the step at which the curve has the tail's own size."""
        known = np.flatnonzero(values > 0)
        if not len(known):
            return 0.0
        if len(known) < 2 or self.factor <= 1 or not slope < 0:
            return np.nan
        line = np.polyfit(self._at[known, 0], np.log(values[known]), 1)
        return float(np.exp(np.polyval(line, (np.log(self.factor - 1) - intercept) / slope)))

    def _curve_se(self, factors: Array, intercept: float, slope: float) -> float:
        """Return the delta-method error from the scatter of the factors around the curve."""
        used = factors > 1 + 1e-12
        design = np.c_[np.ones(used.sum()), self._at[used]]
        scatter = np.log(factors[used] - 1) - design @ [intercept, slope]
        share = 1 - 1 / (1 + np.exp(intercept + slope * self._beyond))
        gradient = self.factor * np.array([share.sum(), (share * self._beyond).sum()])
        variance = gradient @ np.linalg.solve(design.T @ design, gradient)
        return float(np.sqrt(variance * (scatter @ scatter) / max(used.sum() - 2, 1)))

    def refitted(self, factors: Array, count: Counter, *, afresh: bool) -> Array:
        """Return each replicate's tail. Fitted `afresh`, it goes on from its own last growth."""
        intercept, slope = self._line(factors)
        beyond = self._scale(_start(factors) + self._periods) if afresh else self._beyond
        tails = _product(intercept, np.where(slope < 0, slope, -1.0), beyond)
        failed = ~((slope < 0) & np.isfinite(tails))
        count("had a tail curve that does not decay, and keep the fitted tail", failed)
        return np.where(failed, self.factor, tails)[None]

    def drawn(self, rng: np.random.Generator | None, size: int) -> Array:
        """Return a given factor with its normal error, or as it is if there is no generator."""
        if rng is None:
            return np.full((1, 1), self.factor)
        return self.factor + self.se * rng.standard_normal((1, size))
