"""The law of the double chain ladder."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.noise import OWN_LAW, Noise
from glmreserve.contract.state import TOTAL, Flows
from glmreserve.data.grid import Cells
from glmreserve.models.blocks.chain_ladder import Table
from glmreserve.models.blocks.incurred import IncurredLadder
from glmreserve.models.counts.common import (
    CountMethod,
    CountModel,
    delay_index,
    rates,
)
from glmreserve.models.counts.delays import Claims
from glmreserve.models.counts.double_estimator import DoubleEstimator, rescaled_variance
from glmreserve.regression.laws import poisson
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results


class DoubleMethod(CountMethod):
    """A claim is settled after a multinomial delay, by one gamma payment."""

    def __init__(
        self,
        model: CountModel,
        estimator: DoubleEstimator,
        incurred: IncurredLadder | None,
        found: Params,
        future: Cells,
        no_variance: str | None,
    ) -> None:
        ladders = estimator.ladders
        samples = {role: own.sample for role, own in ladders.items()}
        if no_variance is None:
            # Var X = g (sigma^2 / mu + mu) E X, where the chain ladder has one dispersion for all.
            dispersion = found["past inflation"] * (
                found["variance"] / found["mean"] + found["mean"]
            )
            scale = np.abs(dispersion)[samples["paid"].cells.origin]
            samples["paid"] = replace(samples["paid"], scale=scale)
        shown = {
            "probability": pd.Series(found["probability"], delay_index(model.triangle)),
            "mean": float(found["mean"][0]),
            "variance": float(found["variance"][0]),
            "inflation": pd.Series(found["inflation"], model.triangle.origins),
        }
        samples |= incurred.samples if incurred else {}
        super().__init__(model, ladders, samples, {**found, **shown}, future, no_variance)
        self._whole_claims = estimator.rule != "raw" and estimator.counts != "fitted"
        if not self._whole_claims:
            self.process_law = "gamma"
        if incurred:
            self.columns[incurred.column] = "incurred"
        self._estimator = estimator
        self._incurred = incurred

    @cached_property
    def regressions(self) -> dict[str, Results]:
        params = self.state.params
        fits = {role: own.results for role, own in self._ladders.items()}
        volume, reporting = params["paid level"][:, 0], params["count pattern"][:, 0]
        fits["delay"] = self._ladders["paid"].delay_regression(volume, reporting)
        return fits | (self._incurred.regressions() if self._incurred else {})

    def payments(self, params: Params, claims: Claims, target: Cells, noise: Noise) -> Flows:
        inflation = params["inflation" if target is self.future else "past inflation"][
            target.origin
        ]
        mean, variance, probability = params["mean"], params["variance"], params["probability"]
        if noise.law is not None and self._whole_claims:
            return {TOTAL: self._settle(params, claims, target, inflation, noise)}
        by_delay = probability * mean
        if self._estimator.rule == "raw":
            by_delay = params["raw"] * params["raw mean"]
        expected = inflation * claims.spread(target, by_delay)
        if noise.law is None:
            return {TOTAL: expected}
        each = _variance_of_claim(mean, variance, probability, reported=True)
        spread = inflation**2 * Claims(claims.cells, np.abs(claims.number)).spread(target, each)
        return {TOTAL: noise(expected, spread, sample="paid")}

    def _settle(
        self, params: Params, claims: Claims, target: Cells, inflation: Array, noise: Noise
    ) -> Array:
        """Split claims over the delays, and draw the amounts of those settled in each cell."""
        rng, probability = noise.rng, params["probability"]
        assert rng is not None
        some = claims.number.any(axis=1)
        claims = Claims(claims.cells[some], claims.number[some])
        number = rates(claims.number, noise.size)
        waiting = (number + rng.random(number.shape)).astype(np.int64)
        hazard = np.clip(divide(probability, probability[::-1].cumsum(axis=0)[::-1]), 0, 1)
        settled = np.zeros((len(target), noise.size))
        for delay, rows, lands in claims.landings(target, len(probability) - 1):
            if probability[delay].any():
                now = rng.binomial(waiting, np.nan_to_num(hazard[delay]))
                waiting -= now
                settled[lands] += now[rows]
        mean, variance = settled * params["mean"], settled * params["variance"]
        if noise.law != OWN_LAW:
            return noise(inflation * mean, inflation**2 * variance, sample="paid")
        unit = params["variance"] / params["mean"]
        return inflation * (rng.standard_gamma(mean / unit) * unit)

    def _reported(self, expected: Claims, noise: Noise, *, future: bool) -> Array:
        if future and self.model.simulation == "published":
            return np.floor(rates(expected.number, noise.size))
        return super()._reported(expected, noise, future=future)

    def claim_variance(self, claims: Claims, *, reported: bool) -> Array:
        params = self.state.params
        chance = claims.share(self.future, params["probability"])
        each = _variance_of_claim(params["mean"], params["variance"], chance, reported=reported)
        return params["inflation"][claims.cells.origin] ** 2 * each

    def refit(self, batch: Batch) -> Params:
        tables, incurred = self._tables(batch), self._incurred
        ultimate = incurred.ultimate(incurred.refitted(batch)) if incurred else None
        fitted, resampled = self.state.params, bool(batch.responses)
        params = self._estimator.of_variant(tables, ultimate, fitted, resampled, batch.count)
        if batch.restart and self._estimator.counts == "observed":
            params["claims"] = self.past.of(tables["reported"].amounts)
        return params

    def draw_params(self, batch: Batch) -> Params:
        """Pay the observed claims afresh and estimate; then draw the counts around themselves."""
        noise, fitted = self._own_noise(batch), self.state.params
        assert batch.rng is not None
        incurred = None
        if self._incurred is not None:
            incurred = self._incurred.ultimate(self._incurred.drawn(batch.rng, batch.size))
            if self._estimator.variant == "idcl":
                return self._estimator.rescaled(fitted, incurred)
        counts = self._ladders["reported"]
        claims = Claims(self.past, self.past.of(counts.observed.amounts))
        inflation = fitted["past inflation"][self.past.origin]
        paid = self._settle(fitted, claims, self.past, inflation, noise)
        tables = {"paid": self._drawn_table("paid", paid), "reported": counts.observed}
        published = self.model.simulation == "published"
        params = self._estimator(tables, None if published else incurred, fitted, batch.count)
        if not published:
            # Where a refit's truncated delays expect next to nothing, one payment makes the
            # variance estimate explode, and the process error with it.
            params["variance"] = rescaled_variance(fitted, params)
        observed = np.broadcast_to(counts.observed.amounts, tables["paid"].amounts.shape)
        redrawn = Table(poisson(observed, batch.rng), counts.observed.weights)
        params["count level"], params["count pattern"] = counts.effects(redrawn)
        return params


def _variance_of_claim(mean: Array, variance: Array, chance: Array, *, reported: bool) -> Array:
    """Return the variance for each claim, known or Poisson, that is paid with some chance."""
    return chance * (variance + mean**2 * (1 - chance * reported))
