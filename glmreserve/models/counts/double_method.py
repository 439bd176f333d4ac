"""The law of the double chain ladder."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.contract.batch import Batch
from glmreserve.contract.noise import OWN_LAW, Noise
from glmreserve.contract.state import TOTAL, Flows, State
from glmreserve.data.grid import Cells
from glmreserve.models.blocks.incurred import IncurredLadder
from glmreserve.models.counts.common import (
    CountMethod,
    CountModel,
    counted,
    delay_index,
    rates,
)
from glmreserve.models.counts.delays import Claims
from glmreserve.models.counts.double_estimator import DoubleEstimator, rescaled_variance
from glmreserve.models.counts.settling import settled_by_delay, settled_in_bulk
from glmreserve.models.counts.variates import gamma, in_bulk
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results

# A ratio of standard errors. Mack's own is too uncertain to warn of a smaller gap.
_MUCH_MORE = 1.5


class DoubleMethod(CountMethod):
    """A claim is settled after a multinomial delay, by one gamma payment.

    Incurred claims follow Mack's law. Given the past, their future is independent of the payments.
    """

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

    def draw(self, state: State, cells: Cells, noise: Noise) -> Flows:
        is_poisson = self._whole_claims and self.model.simulation != "published"
        if is_poisson and noise.parts_only and in_bulk(noise):
            return self._parts_alone(state.params, cells, noise)
        flows = super().draw(state, cells, noise)
        if self._incurred is None or noise.parts_only:
            return flows
        incurred = self._incurred.draw(state, state.params["incurred factor"], cells, noise)
        is_past = cells.among(self.past) >= 0
        if is_past.any() and not is_past.all():
            scale = self._following(incurred, flows[TOTAL], cells, is_past)
            flows |= {name: scale * flows[name] for name in self.parts}
        return flows | {"incurred": incurred}

    def _parts_alone(self, params: Params, cells: Cells, noise: Noise) -> Flows:
        """Skip the reports: Poisson claims, split over delays, are independent Poisson counts."""
        self._need_variance()
        known, coming = self._claims(params, cells)
        inflation = self._inflation(params, cells)
        rbns = self._settle(params, known, cells, inflation, noise)
        coming = Claims(coming.cells, np.maximum(coming.number, 0))
        settled = counted(coming.spread(cells, params["probability"]), noise)
        ibnr = _amounts(params, settled, inflation, noise)
        return {TOTAL: rbns + ibnr, "rbns": rbns, "ibnr": ibnr}

    def _following(self, incurred: Array, paid: Array, square: Cells, is_past: Array) -> Array:
        """Return the factors that make a square's payments follow its own incurred claims.

        Both variants take an origin's size from its latest incurred value. IDCL also takes the
        gap to the amount paid as what is owed, so that amount keeps its observed share.
        """
        assert self._incurred is not None
        latest, to_date = self.state.latest, square[is_past].by_origin
        size = divide(to_date @ incurred[is_past], latest[self._incurred.column], 1.0)
        if self._estimator.variant == "bdcl":
            return size[square.origin]
        to_share = divide(latest[self.model.value], to_date @ paid[is_past], 1.0)
        return size[square.origin] * np.where(is_past[:, None], to_share[square.origin], 1.0)

    def payments(self, params: Params, claims: Claims, target: Cells, noise: Noise) -> Flows:
        inflation = self._inflation(params, target)
        mean, variance, probability = params["mean"], params["variance"], params["probability"]
        if noise.law is not None and self._whole_claims:
            return {TOTAL: self._settle(params, claims, target, inflation, noise)}
        expected = inflation * claims.spread(target, self._by_delay(params))
        if noise.law is None:
            return {TOTAL: expected}
        each = _variance_of_claim(mean, variance, probability, reported=True)
        spread = inflation**2 * Claims(claims.cells, np.abs(claims.number)).spread(target, each)
        return {TOTAL: noise(expected, spread, sample="paid")}

    def _by_delay(self, params: Params) -> Array:
        """Return what a claim is expected to pay at each delay, before inflation."""
        if self._estimator.rule == "raw":
            return params["raw"] * params["raw mean"]
        return params["probability"] * params["mean"]

    def expected_sums(self, params: Params, claims: Claims) -> Array:
        return params["inflation"] * claims.sums(self.future, self._by_delay(params))

    def moved_by_rule(self) -> float:
        """Return the share by which the reserve differs from that of the delays as estimated."""
        params = self.state.params
        claims = self._claims(params, self.future)
        used, raw = (
            sum((params["inflation"] * own.sums(self.future, by_delay)).sum() for own in claims)
            for by_delay in (self._by_delay(params), params["raw"] * params["raw mean"])
        )
        return float(divide(used - raw, abs(raw)))

    def _inflation(self, params: Params, cells: Cells) -> Array:
        """Return each cell's inflation. IDCL scales that of the future alone."""
        coming = params["inflation"][cells.origin]
        if cells is self.future:
            return coming
        is_past = cells.among(self.past) >= 0
        return np.where(is_past[:, None], params["past inflation"][cells.origin], coming)

    def _settle(
        self, params: Params, claims: Claims, target: Cells, inflation: Array, noise: Noise
    ) -> Array:
        """Split claims over the delays, and draw the amounts of those settled in each cell."""
        rng, probability = noise.rng, params["probability"]
        assert rng is not None
        some = claims.number.any(axis=1)
        claims = Claims(claims.cells[some], claims.number[some])
        split = settled_in_bulk if in_bulk(noise) else settled_by_delay
        settled = split(claims, target, probability, noise.size, rng)
        return _amounts(params, settled, inflation, noise)

    def _reported(self, expected: Claims, noise: Noise, *, future: bool) -> Array:
        if future and self.model.simulation == "published":
            return np.floor(rates(expected.number, noise.size))
        return super()._reported(expected, noise, future=future)

    def claim_variance(self, claims: Claims, *, reported: bool) -> Array:
        params = self.state.params
        chance = claims.share(self.future, params["probability"])
        each = _variance_of_claim(params["mean"], params["variance"], chance, reported=reported)
        return params["inflation"][claims.cells.origin] ** 2 * each

    def caveat(self, scheme: str) -> str | None:
        doubts = [super().caveat(scheme), self._calmer_than_incurred()]
        return " ".join(filter(None, doubts)) or None

    def _calmer_than_incurred(self) -> str | None:
        """Say so if the incurred claims will move the estimate much more than payments can vary."""
        if self._incurred is None or self._no_variance:
            return None
        # IDCL's reserve moves one for one with the incurred ultimate, and BDCL's in proportion.
        variance = self._incurred.process_variance()
        if self._estimator.variant == "bdcl":
            ultimate = self._incurred.ultimate(self.state.params["incurred factor"])
            reserve = self.future.by_origin @ self.forecast[TOTAL]
            variance = variance * divide(reserve, ultimate)[:, 0] ** 2
        moves, varies = np.sqrt(variance.sum()), np.sqrt(self.errors[TOTAL].process[-1])
        if not moves > _MUCH_MORE * varies:
            return None
        return (
            f"The range to ultimate has the process error of payments, {varies:,.6g}, but the "
            f"future of {self._incurred.column!r} moves the estimate by {moves:,.6g}. That range "
            "may be too narrow, and narrower than the one-year view; try gr.Mack on that column."
        )

    def refit(self, batch: Batch) -> Params:
        incurred, fitted = self._incurred, self.state.params
        ladder, ultimate = {}, None
        if incurred:
            ladder["incurred factor"] = incurred.refitted(batch)
            latest = self.state_from({}, batch).latest
            ultimate = incurred.ultimate(ladder["incurred factor"], latest[incurred.column])
            if self._estimator.variant == "idcl":
                return self._estimator.rescaled(fitted, ultimate, latest[self.model.value]) | ladder
        tables, resampled = self._tables(batch), bool(batch.responses)
        params = self._estimator.of_variant(tables, ultimate, fitted, resampled, batch.count)
        params = self._or_fitted(params, batch)
        if batch.restart and self._estimator.counts == "observed":
            params["claims"] = self.past.of(tables["reported"].amounts)
        return params | ladder

    def draw_params(self, batch: Batch) -> Params:
        """Pay the observed claims afresh and estimate; then draw the counts around themselves."""
        noise, fitted = self._own_noise(batch), self.state.params
        assert batch.rng is not None
        ladder, incurred = {}, None
        if self._incurred is not None:
            ladder["incurred factor"] = self._incurred.drawn(batch.rng, batch.size)
            incurred = self._incurred.ultimate(ladder["incurred factor"])
            if self._estimator.variant == "idcl":
                return self._estimator.rescaled(fitted, incurred) | ladder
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
        redrawn = self._recounted(counts.observed.amounts, noise)
        params["count level"], params["count pattern"] = counts.effects(redrawn)
        return self._or_fitted(params, batch) | ladder


def _amounts(params: Params, settled: Array, inflation: Array, noise: Noise) -> Array:
    """Draw what the claims settled in each cell are paid."""
    if noise.law != OWN_LAW:
        mean, variance = settled * params["mean"], settled * params["variance"]
        return noise(inflation * mean, inflation**2 * variance, sample="paid")
    assert noise.rng is not None
    unit = params["variance"] / params["mean"]
    shape = settled * (params["mean"] / unit)
    drawn = gamma(shape, noise.rng) if in_bulk(noise) else noise.rng.standard_gamma(shape)
    drawn *= unit
    drawn *= inflation
    return drawn


def _variance_of_claim(mean: Array, variance: Array, chance: Array, *, reported: bool) -> Array:
    """Return the variance for each claim, known or Poisson, that is paid with some chance."""
    return chance * (variance + mean**2 * (1 - chance * reported))
