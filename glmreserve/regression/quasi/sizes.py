"""The standard deviations of penalised terms, estimated by restricted likelihood."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.regression.formula.design import Design
from glmreserve.regression.solvers.irls import Penalty

# A term with fewer effective degrees of freedom than this does nothing, and its sd counts as zero.
_NOTHING = 1e-4


class Sizes:
    """`unit` is a change in the predictor that moves a typical mean by all of itself."""

    def __init__(self, design: Design, unit: float = 1.0, held: Array | None = None) -> None:
        self.priors = design.priors
        self.is_open = np.array([held is None and own.sd is None for own in self.priors], bool)
        self.usual = self._start(design, unit)
        self.sd = np.array(self.usual if held is None else held)
        self.vanished = np.zeros(len(self.priors), dtype=bool)
        self._last_step = np.zeros(len(self.priors))
        self._gain = np.ones(len(self.priors))

    def _start(self, design: Design, unit: float) -> Array:
        starts = []
        for prior in self.priors:
            largest = abs(design.matrix[:, np.flatnonzero(prior.differences.any(axis=0))]).max()
            starts.append(prior.sd or 0.2 * unit / (largest or 1.0))
        return np.array(starts)

    def penalty(self, scale: float) -> Penalty | None:
        rows = [prior.differences / sd for prior, sd in zip(self.priors, self.sd)]
        return Penalty(np.vstack(rows), scale) if rows else None

    def update(self, coefficients: Array, covariance: Array) -> float:
        """Move each open sd towards its fixed point, and return the largest relative distance.

        The fixed point is sd^2 = |D b|^2 / (rows of D - trace(D V D') / sd^2), where the divisor
        is the term's degrees of freedom (Schall 1991).
        """
        step = np.zeros(len(self.sd))
        for k in np.flatnonzero(self.is_open):
            scaled = self.priors[k].differences / self.sd[k]
            squares = np.square(scaled @ coefficients).sum()
            df = len(scaled) - (scaled @ covariance * scaled).sum()
            self.vanished[k] = df < _NOTHING and squares <= max(df, _NOTHING**2)
            if not self.vanished[k]:
                step[k] = np.log(max(squares, 1e-300) / max(df, _NOTHING**2)) / 2
        # The plain iteration creeps, above all towards zero, so steps that agree grow longer.
        self._gain = np.where(step * self._last_step > 0, np.minimum(1.5 * self._gain, 1e4), 1.0)
        self._last_step = step
        self.sd = self.sd * np.exp(np.clip(self._gain * step, -1, 1))
        return float(np.abs(step).max(initial=0))
