"""Reserves whose errors come from a formula."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from glmreserve.arrays import Array, divide
from glmreserve.contract.state import Variances
from glmreserve.errors import ModelError
from glmreserve.results.reserves import LEVELS, Moments, Reserves, level_names


def matched_quantiles(mean: Array, se: Array, z: Array, distribution: str = "lognormal") -> Array:
    """Return lognormal quantiles with these moments, or normal ones if the mean is not positive."""
    mean, se = mean[:, None], se[:, None]
    spread = np.log1p(divide(se, mean) ** 2)
    with np.errstate(all="ignore"):
        skewed = mean * np.exp(np.sqrt(spread) * z - spread / 2)
        values = np.where((mean > 0) & (distribution == "lognormal"), skewed, mean + se * z)
    return np.where(se == 0, mean, values)


class Analytic(Reserves):
    """A result that is known by its first two moments."""

    _notes: list[str]

    def _variances(self) -> Variances | None:
        raise NotImplementedError

    def _cell_means(self) -> Array:
        own = self._standpoint
        return own.paid(own.method.forecast)[:, 0]

    def _moments(self) -> Moments:
        own = self._standpoint
        forecast, with_sums = own.method.forecast, own.method.triangle.grid.with_sums
        reserve = with_sums(own.method.future.by_origin @ forecast[own.part][:, 0] + own.opening)
        unknown = np.full(len(reserve), np.nan)
        process, parameter, covariance = self._variances() or Variances(unknown, unknown)
        errors = np.sqrt(np.maximum([process + parameter - 2 * covariance, process, parameter], 0))
        if own.discounts is not None:
            payments = own.payments
            reserve -= with_sums(own.discounts.saving(payments)(forecast)[:, 0])
            nominal = payments.cells.by_origin @ np.abs(payments.amounts(forecast)[:, 0])
            present = payments.cells.by_origin @ np.abs(self._cell_means())
            errors *= divide(with_sums(present), with_sums(nominal), 1)
        return Moments(*map(own.shown, (reserve, *errors)))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, repaired or assumed, with counts and cells."""
        notes = [*self._notes, *self._discount_notes()]
        if self._standpoint.discounts is not None:
            notes.append(
                "Errors are scaled down with the payments; discount a simulation for exact ones."
            )
        return tuple(notes)

    @property
    def distribution(self) -> str:
        """The law behind the total's quantiles: lognormal, or normal for a reserve of 0 or less."""
        return "lognormal" if self._moments().reserve[-1] > 0 else "normal"

    def _known_moments(self) -> Moments:
        moments = self._moments()
        if np.isnan(moments.se[-1]):
            raise ModelError(
                f"{self._title()} has no formula for its prediction error. Use gr.bootstrap(res)."
            )
        return moments

    def _quantiles(self, levels: Array, by_origin: bool) -> Array:
        moments, rows = self._known_moments(), slice(None, -1) if by_origin else slice(-1, None)
        return matched_quantiles(moments.reserve[rows], moments.se[rows], special.ndtri(levels))

    def _probability(self, amount: float) -> float:
        mean, se = (values[-1] for values in self._known_moments()[:2])
        if se == 0:
            return float(amount >= mean)
        if mean <= 0:
            return float(special.ndtr((amount - mean) / se))
        if amount <= 0:
            return 0.0
        spread = np.log1p((se / mean) ** 2)
        return float(special.ndtr((np.log(amount / mean) + spread / 2) / np.sqrt(spread)))

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        if not np.isnan(self._moments().se[-1]):
            quantiles = pd.DataFrame({"reserve": self.quantile(LEVELS)}).set_axis(
                level_names(LEVELS)
            )
            tables[f"Quantiles of the total ({self.distribution} with these two moments)"] = (
                quantiles
            )
        return tables
