"""What a bootstrap's refits say of the parameters, and of a statistic of the user's own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.limits import MAX_DRAWS
from glmreserve.errors import ModelError, check_count, check_number
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import refitter
from glmreserve.results.replay import Replay
from glmreserve.results.standpoint import Standpoint

_HUGE = 1e300


class Replicates:
    """The members of `Simulation` that read its refits, and not its reserves."""

    _fit: Fit
    _run: Replay
    _standpoint: Standpoint

    @property
    def param_draws(self) -> pd.DataFrame:
        """The refitted parameters, replicate by parameter. NaN where one has no finite value."""
        values = self._parameters()
        return self._frame(np.where(np.isinf(values), np.nan, values), self._fit.params.index)

    def _parameters(self) -> Array:
        values = self._room(len(self._fit.params))
        for rows, state in self._run.states():
            values[:, rows] = self._standpoint.method.labelled(state)[1]
        return values

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return percentile confidence intervals for the parameters.

        A replicate that takes an effect to zero, or past it, has a coefficient of minus infinity
        and counts as the lowest. For the range of the reserve itself, see `quantile`.

        Parameters
        ----------
        level : float
            The probability between the two bounds.

        Returns
        -------
        DataFrame
            `lower` and `upper` for each of the fit's `params`.

        References
        ----------
        Efron and Tibshirani (1993), An Introduction to the Bootstrap, chapter 13.

        Examples
        --------
        >>> sim = gr.bootstrap(gr.Mack(gr.datasets.load("uk_motor")).fit(), 2000, rng=1)
        >>> sim.conf_int(0.9).loc["factor[1-2]"].round(1).tolist()
        [1.9, 1.9]
        """
        check_number("level", level, 0, 1, strict=True)
        values = np.clip(self._parameters(), -_HUGE, _HUGE)
        # A coefficient with no value at all could lie on either side.
        lower = np.quantile(np.nan_to_num(values, nan=-_HUGE), (1 - level) / 2, axis=1)
        upper = np.quantile(np.nan_to_num(values, nan=_HUGE), (1 + level) / 2, axis=1)
        bounds = pd.DataFrame({"lower": lower, "upper": upper}, self._fit.params.index)
        return bounds.mask(bounds < -np.sqrt(_HUGE), -np.inf).mask(bounds > np.sqrt(_HUGE), np.inf)

    def apply(
        self, statistic: Callable[[Fit], object], *, n: int | None = None
    ) -> pd.Series | pd.DataFrame:
        """Compute a statistic of your own on real refits of the replicates' pseudo data.

        Each refit estimates everything afresh, with statsmodels, so this takes some
        milliseconds for each replicate. It holds estimation error and no process error.

        Parameters
        ----------
        statistic : callable
            From a fit to a number, or to a Series, mapping or array of numbers.
        n : int, optional
            Use only the first n replicates.

        Returns
        -------
        Series or DataFrame
            A row for each replicate. It is NaN, with a warning, where the refit was refused.

        Examples
        --------
        >>> sim = gr.bootstrap(gr.ODP(gr.datasets.load("uk_motor")).fit(), 1000, rng=1)
        >>> sim.apply(lambda fit: fit.scale, n=20).shape
        (20,)
        """
        n = self._run.n if n is None else n
        check_count("n", n, 1)
        if not callable(statistic) or n > self._run.n:
            raise ModelError(
                f"apply takes a function of a fit, and at most the {self._run.n:,} replicates run."
            )
        seen = self._standpoint
        if not replace(seen, horizon=None).is_whole or seen.is_restated:
            raise ModelError(
                "Use apply on the whole simulation, and take the part, the discount or the other "
                "column inside the statistic."
            )
        values = self._run.real_refits(refitter(self._fit), statistic, n)
        found = {k: value for k, value in enumerate(values) if value is not None}
        index = pd.RangeIndex(n, name="replicate")
        if not any(pd.api.types.is_list_like(value) for value in found.values()):
            return pd.Series(found, name="statistic").reindex(index)
        return pd.DataFrame({k: pd.Series(value) for k, value in found.items()}).T.reindex(index)

    def _room(self, columns: int) -> Array:
        if columns * self._run.n > MAX_DRAWS:
            raise ModelError(
                f"That table is past the limit of {MAX_DRAWS:,} numbers; use fewer replicates."
            )
        return np.empty((columns, self._run.n))

    def _frame(self, values: Array, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(
            values.T, pd.RangeIndex(self._run.n, name="replicate"), columns, copy=True
        )
