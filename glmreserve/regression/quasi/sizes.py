"""The standard deviations of penalised terms, estimated by restricted likelihood."""

from __future__ import annotations

import numpy as np

from glmreserve.arrays import Array
from glmreserve.regression.formula.design import Design, span_of
from glmreserve.regression.formula.matrices import Prior
from glmreserve.regression.solvers.irls import Penalty

# A term with fewer effective degrees of freedom than this does nothing, and its sd counts as zero.
_NOTHING = 1e-4


class Sizes:
    """`unit` is a change in the predictor that moves a typical mean by all of itself."""

    def __init__(self, design: Design, unit: float = 1.0, held: Array | None = None) -> None:
        self.priors = design.priors
        self.is_open = np.array([held is None and own.df < np.inf for own in self.priors], bool)
        self.is_free = held is None and any(own.sd is None for own in self.priors)
        """Whether some sd is estimated with no default to hold it."""
        self.usual = np.array([own.sd or 0.2 * unit / _largest(design, own) for own in self.priors])
        self.sd = np.array(self.usual if held is None else held)
        self.df = np.zeros(len(self.priors))
        """The degrees of freedom behind each open sd: the term's own, and its default's."""
        self.vanished = np.zeros(len(self.priors), dtype=bool)
        self._spans = [span_of(own) for own in self.priors]
        self._differences = [own.differences[:, at] for own, at in zip(self.priors, self._spans)]
        self._grams = [own.T @ own for own in self._differences]
        self._last_step = np.zeros(len(self.priors))
        self._gain = np.ones(len(self.priors))
        self._most_gain = np.array([1.0 if own.df else 1e4 for own in self.priors])

    def penalty(self, scale: float) -> Penalty | None:
        if not self.priors:
            return None
        rows = np.vstack([prior.differences / sd for prior, sd in zip(self.priors, self.sd)])
        matrix = np.zeros((rows.shape[1], rows.shape[1]))
        for own, gram, sd in zip(self._spans, self._grams, self.sd):
            matrix[own, own] += scale / sd**2 * gram
        return Penalty(rows, scale, matrix)

    def update(self, coefficients: Array, covariance: Array) -> float:
        """Move each open sd towards its fixed point, and return the largest relative distance.

        The fixed point is sd^2 = |D b|^2 / (rows of D - trace(D V D') / sd^2), where the divisor
        is the term's degrees of freedom (Schall 1991). A default adds its df to the divisor, and
        df times its square above.
        """
        step = np.zeros(len(self.sd))
        for k in np.flatnonzero(self.is_open):
            prior = self.priors[k]
            own = self._spans[k]
            scaled = self._differences[k] / self.sd[k]
            squares = np.square(scaled @ coefficients[own]).sum()
            squares += prior.df * (self.usual[k] / self.sd[k]) ** 2
            uncertain = (scaled @ covariance[own, own] * scaled).sum()
            self.df[k] = df = len(scaled) - uncertain + prior.df
            self.vanished[k] = df < _NOTHING and squares <= max(df, _NOTHING**2)
            if not self.vanished[k]:
                step[k] = np.log(max(squares, 1e-300) / max(df, _NOTHING**2)) / 2
        # The plain iteration creeps, above all towards zero, so steps that agree grow longer.
        longer = np.minimum(1.5 * self._gain, self._most_gain)
        self._gain = np.where(step * self._last_step > 0, longer, 1.0)
        self._last_step = step
        self.sd = self.sd * np.exp(np.clip(self._gain * step, -1, 1))
        return float(np.abs(step).max(initial=0))


def _largest(design: Design, prior: Prior) -> float:
    """Return the size of the largest entry in a term's columns."""
    return abs(design.matrix[:, np.flatnonzero(prior.differences.any(axis=0))]).max() or 1.0
