"""The law of the three-triangle model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, blocks, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.noise import OWN_LAW, Noise
from glmreserve.contract.state import TOTAL, Flows
from glmreserve.data.grid import Cells
from glmreserve.models.counts.common import (
    CountMethod,
    CountModel,
    delay_index,
    rates,
)
from glmreserve.models.counts.delays import Claims, convolve
from glmreserve.models.counts.paying import Ledger, PaymentLaw, Routes
from glmreserve.models.counts.repairs import payment_law
from glmreserve.models.counts.three_estimator import ThreeEstimator
from glmreserve.models.counts.variates import in_bulk
from glmreserve.regression.laws import poisson
from glmreserve.regression.params import Params
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results


class ThreeMethod(CountMethod):
    """At each delay a claim gives a Poisson number of payments, with gamma sizes."""

    def __init__(
        self,
        model: CountModel,
        estimator: ThreeEstimator,
        found: Params,
        future: Cells,
        no_variance: str | None,
    ) -> None:
        triangle, ladders = model.triangle, estimator.ladders
        samples = {role: own.sample for role, own in ladders.items()}
        if no_variance is None:
            samples["paid"] = _with_own_variance(samples["paid"], found)
        labels = {"count level": triangle.origins, "count pattern": triangle.devs}
        labels["inflation"] = triangle.origins
        labels |= dict.fromkeys(("pi", "w", "v"), delay_index(triangle))
        if not estimator.by_payment:
            labels |= dict.fromkeys(("size", "square"), triangle.devs)
        shown = {name: pd.Series(found[name], index) for name, index in labels.items()}
        super().__init__(model, ladders, samples, found | shown, future, no_variance)
        self.estimator = estimator

    @cached_property
    def regressions(self) -> dict[str, Results]:
        params = {name: values[:, 0] for name, values in self.state.params.items()}
        theta, beta = params["count level"], params["count pattern"]
        fits = {role: own.results for role, own in self._ladders.items()}
        fits["payment delay"] = self._ladders["payments"].delay_regression(theta, beta)
        alpha = theta * params["inflation"]
        fits["amount delay"] = self._ladders["paid"].delay_regression(alpha, beta)
        return fits

    def payments(self, params: Params, claims: Claims, target: Cells, noise: Noise) -> Flows:
        nu = params["inflation"][target.origin]
        if noise.law == OWN_LAW:
            ledger = self._compound(params, claims, target, noise)
            ledger.amount *= nu
            counts = {} if ledger.number is None else {"payments": ledger.number}
            return {TOTAL: ledger.amount} | counts
        ages = claims.cells.dev
        number = claims.spread(target, params["pi"])
        amount = nu * claims.spread(target, params["w"], params["size"][ages])
        if noise.law is None:
            return {TOTAL: amount, "payments": number}
        assert noise.rng is not None
        variance = nu**2 * claims.spread(target, params["v"], params["square"][ages])
        return {
            TOTAL: noise(amount, np.abs(variance), sample="paid"),
            "payments": poisson(rates(number, noise.size), noise.rng),
        }

    def _compound(self, params: Params, claims: Claims, target: Cells, noise: Noise) -> Ledger:
        """Draw the numbers and the deflated amounts of the payments in the target cells."""
        assert noise.rng is not None
        held = np.maximum(claims.number, 0)
        ledger = Ledger(held, len(target), noise.size, noise.rng, counting=not noise.parts_only)
        pay = ledger.pay_in_bulk if in_bulk(noise) else ledger.pay_by_delay
        places = claims.places(target, self.estimator.longest)
        # Sizes that go by the payment delay have one law for all ages of reporting.
        ages = 1 if self.estimator.by_payment else self.triangle.shape[1]
        age = np.minimum(claims.cells.dev, ages - 1)
        for delays in blocks(len(places), len(age) + ages * noise.size):
            law = self._law(params, np.arange(len(places))[delays], ages, noise)
            delay, row = np.nonzero(places[delays] < len(target))
            pay(law, Routes(row, delay * ages + age[row], places[delays][delay, row], delay))
        return ledger

    def _law(self, params: Params, delays: Array, ages: int, noise: Noise) -> PaymentLaw:
        """Return the law of a claim's payments, with a row for each delay and age of reporting."""
        pi = params["pi"][delays, None]
        first_moment = params["size"][:ages] * params["w"][delays, None]
        second_moment = params["square"][:ages] * params["v"][delays, None]
        rate, mean, cv2 = payment_law(pi, first_moment, second_moment)
        noise.count(
            "had a second moment below the squared mean, and pay constant sizes",
            (rate > pi).any(axis=(0, 1)),
        )
        law = rate, 1 / cv2, mean * cv2, divide(pi * np.ones(rate.shape), rate, 1.0)
        return PaymentLaw(*(own.reshape(-1, own.shape[-1]) for own in law))

    def expected_sums(self, params: Params, claims: Claims) -> Array:
        size = params["size"][claims.cells.dev]
        return params["inflation"] * claims.sums(self.future, params["w"], size)

    def claim_variance(self, claims: Claims, *, reported: bool) -> Array:
        params, ages = self.state.params, claims.cells.dev
        each = params["square"][ages] * claims.share(self.future, params["v"])
        if not reported:
            # The number of claims is Poisson too, which adds the square of a claim's mean.
            each += (params["size"][ages] * claims.share(self.future, params["w"])) ** 2
        return params["inflation"][claims.cells.origin] ** 2 * each

    def refit(self, batch: Batch) -> Params:
        tables = self._tables(batch)
        params = self._or_fitted(self.estimator(tables, self.state.params, batch.count), batch)
        if batch.restart:
            params["claims"] = self.past.of(tables["reported"].amounts)
        return params

    def draw_params(self, batch: Batch) -> Params:
        """Pay the observed claims afresh and estimate; then draw the counts around their fit."""
        fitted, counts = self.state.params, self._ladders["reported"]
        assert batch.rng is not None
        claims = Claims(self.past, fitted["claims"])
        noise = self._own_noise(batch)
        drawn = self.payments(fitted, claims, self.past, noise)
        tables = {
            "paid": self._drawn_table("paid", drawn[TOTAL]),
            "reported": counts.observed,
            "payments": self._drawn_table("payments", drawn["payments"]),
        }
        params = self.estimator(tables, fitted, batch.count)
        level, pattern = fitted["count level"], fitted["count pattern"]
        if self.model.simulation == "published":
            level, pattern = counts.effects(counts.observed)
        expected = level[:, None] * pattern * counts.observed.weights
        redrawn = self._recounted(expected, noise)
        params["count level"], params["count pattern"] = counts.effects(redrawn)
        return self._or_fitted(params, batch)


def _with_own_variance(sample: Sample, found: Params) -> Sample:
    """Give the paid chain ladder's rows the model's variance, in place of one dispersion."""
    beta = found["count pattern"]
    # Var X[i, j] = theta[i] nu[i]^2 sum_l beta[j-l] (square[j-l] v[l] + size[j-l]^2 w[l]^2)
    by_age = convolve(beta * found["square"], found["v"])
    by_age += convolve(beta * found["size"] ** 2, found["w"] ** 2)
    by_origin = found["count level"] * found["inflation"] ** 2
    variance = by_origin[sample.cells.origin] * by_age[sample.cells.dev]
    return replace(sample, scale=np.where(variance > 0, variance / sample.variance, sample.scale))
