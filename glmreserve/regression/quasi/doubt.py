"""How far the true sd of a penalised term may be from its estimate."""

from __future__ import annotations

import numpy as np
from scipy import special

from glmreserve.arrays import Array
from glmreserve.regression.quasi.sizes import Sizes

_GRID = np.geomspace(1e-4, 8, 400)
_NORMAL = np.linspace(-3, 3, 61)


class SizeDoubt:
    """Each estimated sd's posterior: its restricted likelihood times an exponential prior.

    The prior's mean is the estimate, or the term's usual size if that is larger. An sd that is
    shrunk to a default is lognormal instead, with the log variance 1 / (2 df) of a sample's sd.
    """

    def __init__(self, sizes: Sizes, coefficients: Array, covariance: Array) -> None:
        self.rows = [len(prior.differences) for prior in sizes.priors]
        self._posteriors = {}
        for k in np.flatnonzero(sizes.is_open):
            if sizes.priors[k].df:
                ratios = np.exp(_NORMAL / np.sqrt(2 * sizes.df[k]))
                self._posteriors[k] = special.ndtr(_NORMAL), ratios
                continue
            scaled = sizes.priors[k].differences / sizes.sd[k]
            ratios = _GRID * max(sizes.usual[k] / sizes.sd[k], 1.0)
            log_density = _log_likelihood(scaled, coefficients, covariance, ratios) - _GRID
            # The grid is even in the logarithm, so each point stands for a width in proportion.
            mass = np.exp(log_density - log_density.max()) * _GRID
            self._posteriors[k] = (mass.cumsum() - mass / 2) / mass.sum(), ratios

    def ratios(self, rng: np.random.Generator, size: int) -> Array:
        """Draw each term's true sd, over its fitted one."""
        drawn = np.ones((len(self.rows), size))
        for k, (probabilities, ratios) in self._posteriors.items():
            drawn[k] = np.interp(rng.random(size), probabilities, ratios)
        return drawn

    def errors(self, rng: np.random.Generator, size: int, ratios: Array | None = None) -> Array:
        """Draw the true differences of all terms, over their fitted sds."""
        normal = rng.standard_normal((sum(self.rows), size))
        ratios = self.ratios(rng, size) if ratios is None else ratios
        return normal * np.repeat(ratios, self.rows, axis=0)


def _log_likelihood(scaled: Array, coefficients: Array, covariance: Array, ratios: Array) -> Array:
    """Return the working model's restricted likelihood, if the sd were some multiples t of its own.

    Along an eigenvector of I - P V P' with eigenvalue m, the fitted differences P b have the
    variance m (1 + m (t^2 - 1)).
    """
    m, vectors = np.linalg.eigh(np.eye(len(scaled)) - scaled @ covariance @ scaled.T)
    seen = m > max(1e-4 * m.max(), 1e-12)
    m = np.minimum(m[seen, None], 1.0)
    squares = np.square(vectors.T @ scaled @ coefficients)[seen, None]
    growth = 1 - m + m * ratios**2
    return -(np.log(growth) + squares / (m * growth)).sum(axis=0) / 2
