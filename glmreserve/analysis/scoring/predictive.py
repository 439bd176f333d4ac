"""A forecast's distribution for the cells that were later observed, by origin and in total."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from glmreserve.arrays import Array, divide
from glmreserve.errors import ModelError
from glmreserve.resampling.bootstrap import bootstrap
from glmreserve.results.fit import Fit
from glmreserve.results.reserves import Reserves, standpoint_of, table_of
from glmreserve.results.simulation import Simulation

_DRAWS_FOR_A_FIT = 4000


class Normal(NamedTuple):
    """Normal laws, one for each of some amounts."""

    mean: Array
    se: Array

    def quantiles(self, levels: Array) -> Array:
        return self.mean[:, None] + self.se[:, None] * special.ndtri(levels)

    def measures(self, outcomes: Array) -> tuple[Array, Array]:
        """Return the outcomes' percentiles and CRPS."""
        miss = outcomes - self.mean
        z = divide(miss, self.se)
        below = special.ndtr(z)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        # CRPS = se (z (2 Phi(z) - 1) + 2 phi(z) - 1 / sqrt(pi))
        crps = self.se * (z * (2 * below - 1) + 2 * density - 1 / np.sqrt(np.pi))
        certain = self.se == 0
        percentile = np.where(certain, (1 + np.sign(miss)) / 2, below)
        return percentile, np.where(certain, np.abs(miss), crps)


class Draws:
    """Empirical laws, from a row of draws for each of some amounts."""

    def __init__(self, draws: Array) -> None:
        self._ordered = np.sort(np.ascontiguousarray(draws), axis=1)
        self.mean = draws.mean(axis=1)
        self.se = draws.std(axis=1, ddof=1)

    def quantiles(self, levels: Array) -> Array:
        ranks = np.arange(self._ordered.shape[1])
        return np.array([np.interp(levels * ranks[-1], ranks, row) for row in self._ordered])

    def measures(self, outcomes: Array) -> tuple[Array, Array]:
        """Return the outcomes' percentiles, with ties counted half, and CRPS."""
        misses = self._ordered - outcomes[:, None]
        percentile = ((misses < 0).mean(axis=1) + (misses <= 0).mean(axis=1)) / 2
        # E|X - X'| / 2 = sum_k (2k + 1 - n) x_(k) / (n (n - 1)), with k from 0
        n = self._ordered.shape[1]
        half_gap = self._ordered @ (2 * np.arange(n) + 1 - n) / (n * (n - 1))
        return percentile, np.abs(misses).mean(axis=1) - half_gap


Law = Normal | Draws


def plain_draws(result: object) -> Draws:
    """Return the law of a forecast that is only an array of draws of the total."""
    draws = np.asarray(result, dtype=float)
    by_origin = getattr(getattr(result, "index", None), "name", None) == "origin"
    if by_origin or draws.ndim != 1 or len(draws) < 2 or not np.isfinite(draws).all():
        raise ModelError("A forecast gives a fit, a simulation or finite draws of the total.")
    return Draws(draws[None])


class Predictive:
    """A fit or a simulation. Its bootstrap and its cells are drawn once, and only if needed."""

    def __init__(self, result: Reserves) -> None:
        self._result = result
        self._standpoint = standpoint_of(result)

    def up_to(self, stop: Array) -> tuple[Law, Law]:
        """Return the laws of the total and of the origins, with each row cut after its `stop`."""
        cells = self._standpoint.method.future
        chosen = cells.dev <= stop[cells.origin]
        if chosen.all() and isinstance(self._result, Fit):
            table = table_of(self._result)
            mean, se = table["reserve"].to_numpy(), table["se"].to_numpy()
            if not np.isnan(se[-1]):
                return Normal(mean[-1:], se[-1:]), Normal(mean[:-1], se[:-1])
        if chosen.all():
            draws = by_origin = self._simulation.draws.to_numpy().T
        else:
            draws = self._cell_draws[cells[chosen].index()].to_numpy().T
            by_origin = self._standpoint.gathered(cells[chosen].by_origin @ draws)
        return Draws(draws.sum(axis=0, keepdims=True)), Draws(by_origin)

    @cached_property
    def _simulation(self) -> Simulation:
        if isinstance(self._result, Fit):
            return bootstrap(self._result, _DRAWS_FOR_A_FIT, rng=0, progress=False)
        assert isinstance(self._result, Simulation)
        return self._result

    @cached_property
    def _cell_draws(self) -> pd.DataFrame:
        return self._simulation.cell_draws
