"""Quasi-likelihood equations with a log link, solved for a batch of responses at once.

With s = sqrt(w / V) mu and r = sqrt(w / V) (y - mu), the equations are X' (s * R^-1 r) = 0.
R is the identity for a GLM and the working correlation for a GEE.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, solve_each
from glmreserve.regression.families.named import Family
from glmreserve.regression.formula.design import Design
from glmreserve.regression.operators import Operator, RowProducts, compact
from glmreserve.regression.params import Counter, Params

_LONGEST_STEP = 1.5
_WORKSPACE = 2**17


def at_boundary(coefficients: Array, loading: Array, sunk: Array) -> Array:
    """Return the coefficients when the effects marked `sunk` have a logarithm of minus infinity."""
    falls = (loading > 1e-9) @ sunk
    rises = (loading < -1e-9) @ sunk
    return np.select([falls & rises, falls, rises], [np.nan, -np.inf, np.inf], coefficients)


class LogLinear:
    """Newton's method on one design, with converged replicates retired."""

    def __init__(self, design: Design, family: Family, precision: Operator | None = None) -> None:
        self.design, self.family, self.precision = design, family, precision
        self._matrix, self._transposed = compact(design.matrix), compact(design.matrix.T)
        self._future = compact(design.future_matrix)
        self._offset = design.offset[:, None]
        self._root_weights = np.sqrt(design.weights)[:, None]
        self._outer = RowProducts(design.matrix, design.matrix)
        self.estimates: Params = {}

    def fit(self, y: Array, start: Array | None = None) -> Array | None:
        """Solve for the observed responses and keep that as the warm start. None on failure."""
        if start is None:
            level = np.log(np.maximum(y, 0) + 0.1 * np.abs(y).mean())
            start = self.design.coefficients_of(level - self.design.offset)
        with np.errstate(all="ignore"):
            beta, done = self._newton(
                start[:, None].copy(), y[:, None], self._root_weights, 1e-10, 300
            )
        if not done[0]:
            return None
        self.estimates = {"coefficients": beta}
        return beta[:, 0]

    def refit(self, y: Array, weights: Array | None, count: Counter) -> Params:
        """Solve for each column of `y`, taking the boundary solution where there is no other."""
        size = max(y.shape[1], 1 if weights is None else weights.shape[1])
        y = np.broadcast_to(y, (len(y), size))
        root = self._root_weights if weights is None else self._root_weights * np.sqrt(weights)
        beta, sunk, done = self._solve(y, root)
        if not done.all():
            again = ~done
            beta[:, again], sunk[:, again], done[again] = self._solve(
                np.maximum(y[:, again], 0), root if root.shape[1] == 1 else root[:, again]
            )
            count("had no solution, and were refitted with negative increments at zero", again)
            count("did not converge, and keep their last iterate", ~done)
        count("had a margin at or below zero, and take that effect as zero", sunk.any(axis=0))
        return {"coefficients": beta, "sunk": sunk}

    def signs(self) -> float:
        return 1.0

    def future_means(self, params: Params) -> Array:
        predictor = self._future @ params["coefficients"] + self.design.future_offset[:, None]
        means = np.exp(predictor, out=predictor)
        if "sunk" in params and params["sunk"].any():
            means *= self.design.levels.future.T @ params["sunk"].astype(float) == 0
        return means

    def past_means(self, params: Params) -> Array:
        means = np.exp(self._matrix @ params["coefficients"] + self._offset)
        if "sunk" in params:
            means *= self.design.levels.past.T @ params["sunk"].astype(float) == 0
        return means

    def future_sums(self, params: Params) -> tuple[Array, Array]:
        """Return each origin's sum of positive future means, and of negative ones: none."""
        sums = self.design.future.by_origin @ self.future_means(params)
        return sums, np.zeros((len(sums), 1))

    def coefficients(self, params: Params) -> Array:
        """Return the coefficients, infinite where a boundary solution sends them there."""
        if "sunk" not in params:
            return params["coefficients"]
        loading = self.design.coefficients_of(self.design.levels.past.T)
        return at_boundary(params["coefficients"], loading, params["sunk"])

    def _solve(self, y: Array, root: Array) -> tuple[Array, Array, Array]:
        levels = self.design.levels.past
        sunk = np.zeros((levels.shape[0], y.shape[1]), dtype=bool)
        pull = y * (root**2 * self._pull)
        while (newly := (levels @ pull <= 0) & ~sunk).any():
            sunk |= newly
            alive = levels.T @ sunk.astype(float) == 0
            pull, root = pull * alive, root * alive
        beta = np.repeat(self.estimates["coefficients"], y.shape[1], axis=1)
        done = np.zeros(y.shape[1], dtype=bool)
        width = max(1, _WORKSPACE // max(len(beta) ** 2, len(y), self._workspace))
        for start in range(0, y.shape[1], width):
            at = slice(start, start + width)
            part, weight = (
                np.ascontiguousarray(y[:, at]),
                root if root.shape[1] == 1 else root[:, at],
            )
            beta[:, at], done[at] = self._newton(
                self._warm(beta[:, at], part, weight), part, weight, 1e-7, 40
            )
        return beta, sunk, done

    @cached_property
    def _pull(self) -> Array:
        mean = np.exp(self._matrix @ self.estimates["coefficients"] + self._offset)
        return mean / self.family.variance(mean)

    @cached_property
    def inverse_information(self) -> Array:
        """The covariance of the fitted coefficients at a dispersion of 1."""
        beta = self.estimates["coefficients"]
        s = self._terms(beta, np.zeros((1, 1)), self._root_weights)[0]
        return np.linalg.inv(self._jacobian(s, s, 0.0)[0])

    def _warm(self, beta: Array, y: Array, root: Array) -> Array:
        """Take a few steps with the fit's own information, which cost no factorisation."""
        for _ in range(5):
            s, _, whitened, _ = self._terms(beta, y, root)
            step = self.inverse_information @ (self._transposed @ (s * whitened))
            beta = beta + step / np.maximum(np.abs(self._matrix @ step).max(axis=0), 1.0)
        return beta

    def _terms(self, beta: Array, y: Array, root: Array) -> tuple[Array, Array, Array, Array]:
        mean = np.exp(self._matrix @ beta + self._offset)
        unit = root / np.sqrt(self.family.variance(mean))
        r = (y - mean) * unit
        return mean * unit, r, (r if self.precision is None else self.precision @ r), mean

    def _newton(
        self, beta: Array, y: Array, root: Array, tolerance: float, most: int
    ) -> tuple[Array, Array]:
        done, active = np.zeros(y.shape[1], dtype=bool), np.arange(y.shape[1])
        length = np.ones(len(active))
        diagonal = np.arange(len(beta))
        for _ in range(most):
            s, r, whitened, mean = self._terms(beta[:, active], y, root)
            bend = self.family.elasticity(mean)
            if self.precision is None:
                jacobian = self._jacobian(s, np.maximum(s + (bend - 1) * r, 1e-3 * s), 0.0)
            else:
                # The last term makes convergence quadratic, but misleads far from the solution.
                near = (bend / 2 - 1) * s * whitened * (length < 0.2)
                jacobian = self._jacobian(s, np.maximum(s + bend / 2 * r, 0.1 * s), near)
            # The ridge holds still the effects that have sunk to zero.
            jacobian[:, diagonal, diagonal] *= 1 + 1e-12
            jacobian[:, diagonal, diagonal] += 1e-290
            step = solve_each(jacobian, (self._transposed @ (s * whitened)).T).T
            length = np.abs((self._matrix @ step) * (root > 0)).max(axis=0)
            sound = np.isfinite(length)
            step *= _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
            beta[:, active[sound]] += step[:, sound]
            done[active[length < tolerance]] = True
            going = sound & (length >= tolerance)
            if not going.any():
                break
            if not going.all():
                active, y, length = active[going], y[:, going], length[going]
                root = root if root.shape[1] == 1 else root[:, going]
        return beta, done

    @cached_property
    def _coupling(self) -> tuple[sparse.coo_array, RowProducts, RowProducts | None]:
        """Return the precision's sparse entries, and the products of the design with both parts."""
        assert self.precision is not None
        matrix, entries = self.design.matrix, sparse.coo_array(self.precision.direct)
        pairs = RowProducts(
            matrix[entries.row].multiply(entries.data[:, None]), matrix[entries.col]
        )
        groups = self.precision.groups
        return entries, pairs, None if groups is None else RowProducts(groups.T, matrix)

    @property
    def _workspace(self) -> int:
        return 0 if self.precision is None else self.precision.direct.nnz

    def _jacobian(self, s: Array, d: Array, extra: Array | float) -> Array:
        """Return X' (diag(s) R^-1 diag(d) + diag(extra)) X for each replicate, replicate first."""
        if self.precision is None:
            return self._outer(s * d)
        entries, pairs, grouped = self._coupling
        if np.array_equal(entries.row, entries.col):
            jacobian = self._outer(self.precision.direct @ (s * d) + extra)
        else:
            jacobian = pairs(s[entries.row] * d[entries.col])
            jacobian += self._outer(np.broadcast_to(extra, s.shape))
        if grouped is not None:
            left, right = (np.ascontiguousarray(grouped(side)) for side in (s, d))
            jacobian += left.transpose(0, 2, 1) @ (self.precision.between @ right)
        return jacobian
