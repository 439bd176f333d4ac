"""The estimates of the double chain ladder, from a table of counts and one of amounts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells
from glmreserve.models.blocks.chain_ladder import PoissonLadder
from glmreserve.models.counts.common import Tables, at_base
from glmreserve.models.counts.delays import Claims, convolve, deconvolve
from glmreserve.regression.params import Counter, Params, uncounted


@dataclass(frozen=True)
class DoubleEstimator:
    """`base` is the origin whose inflation is 1, and `rule` makes probabilities of the delays."""

    ladders: Mapping[str, PoissonLadder]
    past: Cells
    base: int
    rule: str
    variant: str
    counts: str

    def of_variant(
        self,
        tables: Tables,
        incurred: Array | None,
        fitted: Params | None,
        resampled: bool,
        count: Counter = uncounted,
    ) -> Params:
        """Estimate the variant. `fitted` is the first fit, if this is a refit."""
        if self.variant == "idcl" and fitted is not None:
            assert incurred is not None
            return self.rescaled(fitted, incurred)
        params = self(tables, incurred if self.variant == "bdcl" else None, fitted, count)
        if self.variant == "idcl":
            assert incurred is not None
            params |= self.rescaled(params, incurred)
        if resampled and fitted is not None:
            # Counts and amounts resampled apart say nothing of the variance of one given the other.
            params["variance"] = rescaled_variance(fitted, params)
        if self.counts == "fitted":
            claims = params["count level"][:, None] * params["count pattern"]
        else:
            claims = self.ladders["reported"].observed.amounts
        return params | {"claims": self.past.of(claims)}

    def __call__(
        self,
        tables: Tables,
        incurred: Array | None = None,
        fitted: Params | None = None,
        count: Counter = uncounted,
    ) -> Params:
        """Estimate, with the inflation from the `incurred` ultimates if they are given (BDCL)."""
        claims, reporting = self.ladders["reported"].effects(tables["reported"])
        paid, paying = self.ladders["paid"].effects(tables["paid"])
        # The paid pattern is the reporting one, delayed: paying[j] = sum_l reporting[j-l] pi[l].
        raw = deconvolve(reporting, paying)
        probability = _probabilities(raw, self.rule)
        # The paid ultimate is mu g[i] times the number of claims.
        raw_mean = np.divide(*at_base(self.base, paid, claims))
        inflation = divide(paid if incurred is None else incurred, raw_mean * claims)
        # Some of the payments that the probabilities give fall past the last age.
        mean = raw_mean / convolve(reporting, probability).sum(axis=0)

        variance = self._variance(tables, probability, mean, inflation)
        if fitted is not None:
            count("had no variance estimate, and keep the fitted one", ~(variance > 0))
            sound = (variance > 0) & np.isfinite(variance)
            variance = np.where(sound, variance, fitted["variance"][0])
        unreported = self.past.grid.cells(~self.past.mask)
        return {
            "count level": claims,
            "count pattern": reporting,
            "paid level": paid,
            "raw": raw,
            "raw mean": raw_mean[None],
            "probability": probability,
            "mean": mean[None],
            "variance": variance[None],
            "inflation": inflation,
            "paid reserve": paid * (unreported.by_origin @ paying[unreported.dev]),
            "past inflation": inflation,
        }

    def _variance(self, tables: Tables, probability: Array, mean: Array, inflation: Array) -> Array:
        """Return sigma^2 = mu (phi - mu), with phi the dispersion of the deflated amounts."""
        past = self.past
        claims = Claims(past, past.of(tables["reported"].amounts))
        expected = mean * claims.spread(past, probability)
        deflated = divide(past.of(tables["paid"].amounts), inflation[past.origin])
        used = past.of(tables["paid"].weights) * (expected != 0) * (inflation[past.origin] != 0)
        pearson = (used * divide((deflated - expected) ** 2, np.abs(expected))).sum(axis=0)
        df = (used > 0).sum(axis=0) - len(inflation)
        return mean * (pearson / df - mean)

    def rescaled(self, params: Params, incurred: Array, paid: Array | None = None) -> Params:
        """Scale the inflation by the incurred chain ladder's reserve over the paid one's (IDCL).

        Replicates move the incurred reserve alone. The paid one would cancel, but for old origins
        it can come arbitrarily near to zero on the way. `paid` is the amount paid to date, if that
        is not the observed one.
        """
        if paid is None:
            paid = self.ladders["paid"].observed.amounts.sum(axis=1)
        owed = incurred - paid
        return {"inflation": params["past inflation"] * divide(owed, params["paid reserve"], 1.0)}


def rescaled_variance(fitted: Params, params: Params) -> Array:
    """Return the variance of a payment with a refit's mean and the fit's relative spread."""
    return fitted["variance"] * (params["mean"] / fitted["mean"]) ** 2


def _probabilities(pi: Array, rule: str) -> Array:
    if rule == "rescale":
        return np.maximum(pi, 0) / np.maximum(pi, 0).sum(axis=0)
    # Keep the delays up to the first that is negative or passes 1; that one takes the rest.
    leading = np.logical_and.accumulate((pi >= 0) & (pi.cumsum(axis=0) < 1), axis=0)
    leading[-1] = False
    probability = pi * leading
    probability[leading.sum(axis=0), np.arange(pi.shape[1])] = 1 - probability.sum(axis=0)
    return probability
