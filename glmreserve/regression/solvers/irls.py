"""Quasi-likelihood equations, solved for a batch of responses at once.

With s = sqrt(w / V) dmu/deta and r = sqrt(w / V) (y - mu), the equations are

    X' (s * R^-1 r) = phi P' (P beta - c).

R is the identity for a GLM and the working correlation for a GEE. The rows of P beta - c are
standard normal a priori; without penalised terms there are none.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array, solve_each
from glmreserve.data.grid import Cells
from glmreserve.regression.families.base import Family
from glmreserve.regression.families.links import IDENTITY, LOG
from glmreserve.regression.formula.design import Design
from glmreserve.regression.operators import compact, inverse
from glmreserve.regression.params import Counter, Params
from glmreserve.regression.solvers.regressors import Shared, Varying

UNCONVERGED = "did not converge, and keep their last iterate"
_WORKSPACE = 2**17
# A step may change a log mean by this much, or take this share off a mean that must stay positive.
_LONGEST_STEP = 1.5
_DEEPEST_CUT = 0.4
# With this many coefficients, many cheap steps beat a few that each factorise a matrix.
_MANY_COEFFICIENTS = 25


def at_boundary(coefficients: Array, loading: Array, sunk: Array) -> Array:
    """Return the coefficients when the effects marked `sunk` have a logarithm of minus infinity."""
    falls = (loading > 1e-9) @ sunk
    rises = (loading < -1e-9) @ sunk
    return np.select([falls & rises, falls, rises], [np.nan, -np.inf, np.inf], coefficients)


class Penalty(NamedTuple):
    """P, phi and phi P'P."""

    rows: Array
    scale: float
    matrix: Array


class Equations(NamedTuple):
    """X, then y, sqrt(w), the offset and c, with a column for each replicate or for all."""

    regressors: Shared | Varying
    y: Array
    root: Array
    offset: Array
    centres: Array

    def take(self, replicates: Array | slice) -> Equations:
        arrays = (own if own.shape[1] == 1 else own[:, replicates] for own in self[1:])
        return Equations(self.regressors.take(replicates), *map(np.ascontiguousarray, arrays))


class Terms(NamedTuple):
    s: Array
    r: Array
    whitened: Array
    """R^-1 r."""
    mean: Array


Direction = Callable[[Equations, Terms, Array, Array], Array]


class Newton:
    """Newton's method on one design, with converged replicates retired.

    A mean below `least` is as good as zero: it has the variance of `least`, and its moves neither
    shorten a step nor delay convergence.
    """

    def __init__(
        self,
        design: Design,
        family: Family,
        regressors: Shared | None = None,
        penalty: Penalty | None = None,
        least: float = 0.0,
    ) -> None:
        self.design = design
        self.family = family
        self.regressors = regressors or Shared(design.matrix)
        self.penalty = penalty
        self.estimates: Params = {}
        self.centres = np.zeros((0 if penalty is None else len(penalty.rows), 1))
        self._link = family.link
        self._is_log = family.link == LOG
        self._least = least
        self._penalty = None if penalty is None else penalty.matrix

    def equations(
        self, y: Array, weights: Array | None = None, centres: Array | None = None
    ) -> Equations:
        """Return the equations of some responses, case weights and centres c of the priors."""
        root = np.sqrt(self.design.weights)[:, None]
        root = root if weights is None else root * np.sqrt(weights)
        centres = np.zeros((1, 1)) if centres is None else centres
        return Equations(self.regressors, y, root, self.design.offset[:, None], centres)

    def fit(
        self, y: Array, start: Array | None = None, centres: Array | None = None
    ) -> Array | None:
        """Solve for the observed responses and keep that as the warm start. None on failure."""
        equations = self.equations(y[:, None], centres=centres)
        with np.errstate(all="ignore"):
            beta = (self._start(y) if start is None else start)[:, None].copy()
            done = self._iterate(beta, equations, self._newton, 1e-10, 300)
        if not done[0]:
            return None
        self.estimates = {"coefficients": beta}
        self.centres = self.centres if centres is None else centres
        return beta[:, 0]

    def step(self, y: Array, start: Array | None = None) -> float:
        """Take one step of `fit`, and return its largest relative change in a mean."""
        beta = (self._start(y) if start is None else start)[:, None]
        beta, length = self._step(beta, self.equations(y[:, None]), self._newton, np.ones(1))
        self.estimates = {"coefficients": beta}
        return float(length[0])

    def refit(
        self, y: Array, weights: Array | None, count: Counter, centres: Array | None = None
    ) -> Params:
        return self.solve(self.equations(y, weights, centres), count)

    def solve(self, equations: Equations, count: Counter) -> Params:
        """Solve each replicate, taking the boundary solution where there is no other."""
        size = max(own.shape[1] for own in equations[1:])
        equations = equations._replace(y=np.broadcast_to(equations.y, (len(equations.y), size)))
        beta, sunk, done = self._solve(equations)
        if not done.all() and not self.family.transform:
            again = np.flatnonzero(~done)
            failed = equations.take(again)
            count("had no solution, and were refitted with negative increments at zero", ~done)
            beta[:, again], sunk[:, again], done[again] = self._solve(
                failed._replace(y=np.maximum(failed.y, 0))
            )
        count(UNCONVERGED, ~done)
        count("had a margin at or below zero, and take that effect as zero", sunk.any(axis=0))
        return {"coefficients": beta, "sunk": sunk}

    def variance(self, mean: Array) -> Array:
        return self.family.variance(np.maximum(mean, self._least) if self._least else mean)

    def future_means(self, params: Params, lowered: Array | None = None) -> Array:
        predictor = self._future @ params["coefficients"] + self.design.future_offset[:, None]
        means = self._link.mean(predictor if lowered is None else predictor - lowered)
        if "sunk" in params and params["sunk"].any():
            means *= self.design.levels.future.T @ params["sunk"].astype(float) == 0
        return means

    def past_means(self, params: Params) -> Array:
        predictor = self.regressors.times(params["coefficients"]) + self.design.offset[:, None]
        means = self._link.mean(predictor)
        if "sunk" in params and params["sunk"].any():
            means *= self.design.levels.past.T @ params["sunk"].astype(float) == 0
        return means

    def means_at(self, params: Params, cells: Cells) -> Array:
        """Return the means of cells that are outside the design, such as excluded ones."""
        offset = self.design.formula.offsets(cells)[:, None]
        return self._link.mean(self.design.rows(cells) @ params["coefficients"] + offset)

    def future_sums(self, params: Params) -> tuple[Array, Array]:
        """Return each origin's sum of positive future means, and of negative ones: none."""
        sums = self.design.future.by_origin @ self.future_means(params)
        return sums, np.zeros((len(sums), 1))

    def coefficients(self, params: Params) -> Array:
        """Return the coefficients, infinite where a boundary solution sends them there."""
        if "sunk" not in params or not params["sunk"].any():
            return params["coefficients"]
        loading = self.design.coefficients_of(self.design.levels.past.T)
        return at_boundary(params["coefficients"], loading, params["sunk"])

    @cached_property
    def inverse_information(self) -> Array:
        """The covariance of the fitted coefficients at a dispersion of 1."""
        s = self._terms(self.estimates["coefficients"], self.equations(np.zeros((1, 1)))).s
        information = self.regressors.jacobian(s, s, 0.0)[0]
        return inverse(information if self._penalty is None else information + self._penalty)

    @cached_property
    def _future(self) -> Array:
        return compact(self.design.future_matrix)

    def _start(self, y: Array) -> Array:
        if self._is_log:
            means = np.maximum(y, 0) + 0.1 * np.abs(y).mean()
        else:
            # A constant is valid under any link, where a closer start may have a negative mean.
            means = np.full(len(y), np.abs(y).mean())
        return self.design.coefficients_of(self._link.predictor(means) - self.design.offset)

    def _solve(self, equations: Equations) -> tuple[Array, Array, Array]:
        rows, size = equations.y.shape
        sunk, root = self._sunk(equations)
        equations = equations._replace(root=root)
        beta = np.repeat(self.estimates["coefficients"], size, axis=1)
        done = np.zeros(size, dtype=bool)
        cheap_steps = 5 if len(beta) < _MANY_COEFFICIENTS else 30
        for direction, tolerance, most, numbers in (
            (self._chord, 1e-10, cheap_steps, rows),
            (self._newton, 1e-7 if self._is_log else 1e-9, 60, equations.regressors.workspace),
        ):
            unsolved, width = np.flatnonzero(~done), max(1, _WORKSPACE // numbers)
            for start in range(0, len(unsolved), width):
                at = unsolved[start : start + width]
                part = beta[:, at]
                done[at] = self._iterate(part, equations.take(at), direction, tolerance, most)
                beta[:, at] = part
        return beta, sunk, done

    def _sunk(self, equations: Equations) -> tuple[Array, Array]:
        """Find the levels whose margin is not positive, and give their rows no weight."""
        y, root = equations.y, equations.root
        if not self._is_log:
            return np.zeros((0, y.shape[1]), dtype=bool), root
        levels = self.design.levels.past
        sunk = np.zeros((levels.shape[0], y.shape[1]), dtype=bool)
        fitted = self.past_means(self.estimates)
        margin = y * (root**2 * (fitted / self.variance(fitted)))
        while (newly := (levels @ margin <= 0) & ~sunk).any():
            sunk |= newly
            alive = levels.T @ sunk.astype(float) == 0
            margin, root = margin * alive, root * alive
        return sunk, root

    def _terms(self, beta: Array, equations: Equations) -> Terms:
        mean = self._link.mean(equations.regressors.times(beta) + equations.offset)
        unit = equations.root / np.sqrt(self.variance(mean))
        r = (equations.y - mean) * unit
        precision = self.regressors.precision
        return Terms(
            self._link.slope(mean) * unit, r, r if precision is None else precision @ r, mean
        )

    def _iterate(
        self, beta: Array, equations: Equations, direction: Direction, tolerance: float, most: int
    ) -> Array:
        """Move `beta` in place, and mark the replicates that converge."""
        done, active = np.zeros(beta.shape[1], dtype=bool), np.arange(beta.shape[1])
        length = np.ones(len(active))
        for _ in range(most):
            beta[:, active], length = self._step(beta[:, active], equations, direction, length)
            done[active[length < tolerance]] = True
            going = np.isfinite(length) & (length >= tolerance)
            if not going.any():
                break
            if not going.all():
                active, length, equations = active[going], length[going], equations.take(going)
        return done

    def _step(
        self, beta: Array, equations: Equations, direction: Direction, last_length: Array
    ) -> tuple[Array, Array]:
        """Return the coefficients one step on, and the length of the step that was called for."""
        terms = self._terms(beta, equations)
        score = equations.regressors.transposed_times(terms.s * terms.whitened)
        if self.penalty is not None:
            # In this order, the rounding of a stiff penalty does not reach the free directions.
            rows, scale, _ = self.penalty
            score += rows.T @ (scale * (equations.centres - rows @ beta))
        step = direction(equations, terms, score, last_length)
        length, stride = self._reach(step, terms.mean, equations)
        return np.where(np.isfinite(length), beta + step / np.maximum(stride, 1.0), beta), length

    def _reach(self, step: Array, mean: Array, equations: Equations) -> tuple[Array, Array]:
        """Return a step's largest relative change in a mean, and its length over the longest."""
        change = equations.regressors.times(step)
        if self._least and mean.min() < self._least:
            above = np.log(np.maximum(mean / self._least, 1e-300))
            change = np.maximum(above + change, 0) - np.maximum(above, 0)
        change = np.abs(change)
        if not equations.root.all():
            change *= equations.root > 0
        if self._is_log:
            length = change.max(axis=0)
            return length, length / _LONGEST_STEP
        change *= np.abs(self._link.slope(mean))
        typical = np.abs(equations.y).mean(axis=0)
        if self._link == IDENTITY and not self.family.positive:
            return change.max(axis=0) / np.maximum(typical, 1e-300), np.zeros(len(typical))
        length = (change / (np.abs(mean) + 1e-3 * typical)).max(axis=0)
        return length, (change / np.abs(mean)).max(axis=0) / _DEEPEST_CUT

    def _chord(self, equations: Equations, terms: Terms, score: Array, length: Array) -> Array:
        """Step with the fit's own information, which costs no factorisation."""
        return self.inverse_information @ score

    def _newton(self, equations: Equations, terms: Terms, score: Array, length: Array) -> Array:
        """Step with the observed information under a log link, and otherwise the expected."""
        s, r, whitened, mean = terms
        regressors = equations.regressors
        if not self._is_log:
            jacobian = regressors.jacobian(s, s, 0.0)
        elif regressors.precision is None:
            bend = self.family.elasticity(mean)
            if self._least:
                bend = np.where(mean < self._least, 1.0 * (r > 0), bend)
            jacobian = regressors.jacobian(s, np.maximum(s + (bend - 1) * r, 1e-3 * s), 0.0)
        else:
            bend = self.family.elasticity(mean)
            # The last term makes convergence quadratic, but misleads far from the solution.
            near = (bend / 2 - 1) * s * whitened * (length < 0.2)
            jacobian = regressors.jacobian(s, np.maximum(s + bend / 2 * r, 0.1 * s), near)
        if self._penalty is not None:
            jacobian += self._penalty
        # The ridge holds still the effects that have sunk to zero.
        diagonal = np.arange(len(score))
        jacobian[:, diagonal, diagonal] *= 1 + 1e-12
        jacobian[:, diagonal, diagonal] += 1e-290
        return solve_each(jacobian, score.T).T
