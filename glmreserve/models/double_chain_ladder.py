"""The double chain ladder, and its two variants that use incurred claims."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_choice, listed
from glmreserve.models.chain_ladder import ChainLadder
from glmreserve.models.counts import CountFit, CountModel, convolve, deconvolve
from glmreserve.models.incurred import IncurredLadder
from glmreserve.regression import laws
from glmreserve.regression.irls import Counter, Params
from glmreserve.results.contract import Flows
from glmreserve.results.noise import OWN_LAW, Noise
from glmreserve.results.pseudo import PseudoData


class DoubleChainLadder(CountModel):
    r"""Reserves from reported counts N and paid amounts X, with one payment for each claim.

    .. math:: E[X_{ij} | N] = \mu g_i \sum_l N_{i,j-l} \, p_l

    Only the process error has a formula; `gr.bootstrap` gives the rest.

    Parameters
    ----------
    triangle : Triangle
    reported, paid, incurred : str
        The columns. `incurred` is for the two variants; by default it is "incurred".
    variant : {"dcl", "bdcl", "idcl"}
        "bdcl" takes the inflation g from incurred claims. "idcl" scales it so that the reserve
        follows the incurred chain ladder.
    delay : {"truncate", "rescale", "raw"}
        Make probabilities of the estimated delays by cutting them off, or by dropping the
        negative ones and rescaling; or forecast with them as they are.
    counts : {"observed", "fitted"}
        The reported counts behind the RBNS. With "fitted", "raw" delays and no tail, the
        reserve is the paid chain ladder's.
    simulation : {"unbiased", "published"}
        The published bootstrap rounds future counts down, gives them no noise, and refits the
        plain model for BDCL too. The default does none of that.
    exclude : Exclude or list of (origin, dev), optional
    tail : bool
        Whether payments past the last age count.

    References
    ----------
    Martínez-Miranda, Nielsen and Verrall (2012), Double chain ladder, ASTIN Bulletin 42; and
    (2013), Double chain ladder and Bornhuetter-Ferguson, North American Actuarial Journal 17.
    The conventions are those of the R package DCL 0.1.2.

    Examples
    --------
    >>> res = gr.DoubleChainLadder(gr.datasets.load("three_triangles")).fit()
    >>> {name: round(part.total["reserve"]) for name, part in res.parts.items()}
    {'rbns': 11686390, 'ibnr': 1602859}
    """

    def __init__(
        self,
        triangle: Triangle,
        *,
        reported: str = "reported_counts",
        paid: str = "paid",
        incurred: str | None = None,
        variant: str = "dcl",
        delay: str = "truncate",
        counts: str = "observed",
        simulation: str = "unbiased",
        exclude: Any = None,
        tail: bool = True,
    ) -> None:
        super().__init__(triangle, paid, reported, simulation, exclude, tail)
        check_choice("variant", variant, ("dcl", "bdcl", "idcl"))
        check_choice("delay", delay, ("truncate", "rescale", "raw"))
        check_choice("counts", counts, ("observed", "fitted"))
        if variant == "dcl" and incurred is not None:
            raise ModelError("incurred is used only by variant='bdcl' and variant='idcl'.")
        self.incurred = None if variant == "dcl" else triangle.column(incurred or "incurred")
        self.variant, self.delay, self.counts = variant, delay, counts

    def fit(self) -> DoubleChainLadderFit:
        """Fit the chain ladders and the delays, and return the results."""
        notes, columns = Notes(), {"paid": self.value, "reported": self.reported}
        incurred = IncurredLadder(self, self.incurred, notes) if self.incurred else None
        return DoubleChainLadderFit(self, self._chain_ladders(columns, notes), incurred, notes)


def _probabilities(pi: Array, rule: str) -> Array:
    if rule == "rescale":
        return np.maximum(pi, 0) / np.maximum(pi, 0).sum(axis=0)
    leading = np.logical_and.accumulate((pi >= 0) & (pi.cumsum(axis=0) < 1), axis=0)
    leading[-1] = False
    p = pi * leading
    p[leading.sum(axis=0), np.arange(pi.shape[1])] = 1 - p.sum(axis=0)
    return p


class DoubleChainLadderFit(CountFit):
    """The results of `DoubleChainLadder`."""

    def __init__(
        self,
        model: DoubleChainLadder,
        ladders: dict[str, ChainLadder],
        incurred: IncurredLadder | None,
        notes: Notes,
    ) -> None:
        triangle = model.triangle
        data, self._incurred = self._prepare(model, ladders, triangle.shape[1] - 1), incurred
        data.samples = {**data.samples, **(incurred.samples if incurred else {})}
        self._variant, self._rule, self._fitted_counts = (
            model.variant,
            model.delay,
            model.counts == "fitted",
        )
        claims, paid = (ladders[role].observed.sum(axis=(1, 2)) for role in ("reported", "paid"))
        if not ((claims > 0) & (paid > 0)).any():
            raise DataError("No origin has both reported claims and a positive amount paid.")
        self._base = int(np.argmax((claims > 0) & (paid > 0)))
        if self._rule == "raw" or self._fitted_counts:
            self.process_law = "gamma"
        with np.errstate(all="ignore"):
            found = {name: values[:, 0] for name, values in self.refit(data).items()}
        if not found["variance"][0] > 0:
            self._no_variance = (
                "The variance of a payment cannot be estimated: the amounts vary less than their "
                "counts alone would make them."
            )
            notes.warn(self._no_variance)
        if (negative := found["raw"] < 0).any():
            notes.add(
                f"The delay estimate is negative at {listed(np.flatnonzero(negative))}; "
                f"delay={self._rule!r} applies."
            )
        if (negative := found["inflation"] < 0).any():
            notes.warn(
                f"The inflation of origin {listed(triangle.origins[negative])} is "
                "negative, so its payments are recoveries."
            )
        shown = {"inflation": triangle.origins, "probability": self._delay_index}
        delay = ladders["paid"].delay_regression(found["paid level"], found["count pattern"])
        super().__init__(
            model,
            samples=data.samples,
            regressions=self._chain_ladder_fits()
            | {"delay": delay}
            | (incurred.regressions if incurred else {}),
            estimates=found
            | {name: float(found[name][0]) for name in ("mean", "variance")}
            | {name: pd.Series(found[name], index) for name, index in shown.items()},
            notes=notes,
        )

    def refit(self, data: PseudoData) -> Params:
        tables = {role: own.table(data) for role, own in self._ladders.items()}
        weights = {role: own.weights(data) for role, own in self._ladders.items()}
        incurred: Any = self._incurred and self._incurred.ultimate(self._incurred.refitted(data))
        if self._variant == "idcl" and self._is_fitted:
            return self._rescaled(self._best, incurred)
        params = self._estimate(
            tables, weights, incurred if self._variant == "bdcl" else None, data.count
        )
        if self._variant == "idcl":
            params |= self._rescaled(params, incurred)
        if data.responses:
            # Counts and amounts resampled apart say nothing of the variance of one given the other.
            params["variance"] = self._best["variance"] * (params["mean"] / self._best["mean"]) ** 2
        if self._fitted_counts:
            claims = params["count level"][:, None] * params["count pattern"]
        else:
            claims = tables["reported"] if data.restart else self._ladders["reported"].observed
        return params | {"claims": self._past.of(claims)}

    def flow_names(self) -> dict[str, str]:
        return super().flow_names() | ({self.model.incurred: "incurred"} if self._incurred else {})

    def _rescaled(self, params: Params, incurred: Array) -> Params:
        """Scale the inflation by the incurred chain ladder's reserve over the paid one's.

        Replicates move the incurred reserve alone. The paid one would cancel, but for old origins
        it can come arbitrarily near to zero on the way.
        """
        owed = incurred - self._ladders["paid"].observed.sum(axis=1)
        return {"inflation": params["past inflation"] * divide(owed, params["paid reserve"], 1.0)}

    def _estimate(
        self, tables: Flows, weights: Flows, incurred: Array | None, count: Counter
    ) -> Params:
        effects = {
            role: own.effects(tables[role], weights[role]) for role, own in self._ladders.items()
        }
        (claims, reporting), (paid, paying) = effects["reported"], effects["paid"]
        raw = deconvolve(reporting, paying)
        p = _probabilities(raw, self._rule)
        mu = paid[self._base] / claims[self._base]
        mean = mu / convolve(reporting, p).sum(axis=0)
        past_inflation = divide(paid if incurred is None else incurred, mu * claims)

        past = self._past
        expected = mean * self._delayed(past, past, past.of(tables["reported"]), p)
        deflated = divide(past.of(tables["paid"]), past_inflation[past.origin])
        used = past.of(weights["paid"]) * (expected != 0) * (past_inflation[past.origin] != 0)
        pearson = (used * divide((deflated - expected) ** 2, np.abs(expected))).sum(axis=0)
        variance = mean * (pearson / ((used > 0).sum(axis=0) - len(paid)) - mean)
        if self._is_fitted:
            count("had no variance estimate, and keep the fitted one", ~(variance > 0))
            variance = np.where(
                (variance > 0) & np.isfinite(variance), variance, self._best["variance"][0]
            )

        return {
            "count level": claims,
            "count pattern": reporting,
            "paid level": paid,
            "raw": raw,
            "raw mean": mu[None],
            "probability": p,
            "mean": mean[None],
            "variance": variance[None],
            "inflation": past_inflation,
            "paid reserve": paid * (self._unreported.by_origin @ paying[self._unreported.dev]),
            "past inflation": past_inflation,
        }

    def draw_params(self, data: PseudoData) -> Params:
        self._need_variance()
        assert data.rng is not None
        best, past, reported, rng = self._best, self._past, self._ladders["reported"], data.rng
        incurred = None
        if self._incurred is not None:
            incurred = self._incurred.ultimate(self._incurred.drawn(rng, data.size))
            if self._variant == "idcl":
                return self._rescaled(best, incurred)
        tables = {role: own.observed for role, own in self._ladders.items()}
        tables["paid"] = np.zeros((*past.grid.shape, data.size))
        settled = self._settled(best, past, past, past.of(reported.observed), rng, data.size)
        tables["paid"][past.origin, past.dev] = best["past inflation"][past.origin] * _amounts(
            best, settled, rng
        )
        weights = {role: own.weights(data) for role, own in self._ladders.items()}
        params = self._estimate(tables, weights, None if self._published else incurred, data.count)
        counts = laws.poisson(np.broadcast_to(reported.observed, tables["paid"].shape), rng)
        params["count level"], params["count pattern"] = reported.effects(counts)
        return params

    def _settled(
        self, params: Params, source: Cells, target: Cells, claims: Array, rng: Any, size: int
    ) -> Array:
        """Split claims over the delays, and return how many are settled in each target cell."""
        active, p = claims.any(axis=1), params["probability"]
        claims = np.broadcast_to(np.maximum(claims[active], 0), (active.sum(), size))
        waiting = (claims + rng.random(claims.shape)).astype(np.int64)
        hazard = np.clip(divide(p, p[::-1].cumsum(axis=0)[::-1]), 0, 1)
        settled = np.zeros((len(target), size))
        for delay, rows, lands in self._landings(source[active], target):
            if p[delay].any():
                now = rng.binomial(waiting, np.nan_to_num(hazard[delay]))
                waiting -= now
                settled[lands] += now[rows]
        return settled

    def project(self, params: Params, noise: Noise) -> Flows:
        future, claims, parts = self._future, self._claims(params), {}
        inflation, (coming, reported) = params["inflation"][future.origin], claims["ibnr"]
        p, raw = params["probability"], self._rule == "raw"
        if noise.law is not None:
            self._need_variance()
        if noise.law == OWN_LAW:
            assert noise.rng is not None
            rates = np.broadcast_to(np.maximum(reported, 0), (len(coming), noise.size))
            reported = np.floor(rates) if self._published else laws.poisson(rates, noise.rng)
            for part, (cells, number) in (claims | {"ibnr": (coming, reported)}).items():
                settled = self._settled(params, cells, future, number, noise.rng, noise.size)
                parts[part] = inflation * _amounts(params, settled, noise.rng)
            return self._assembled(parts, reported)
        by_delay = params["raw"] * params["raw mean"] if raw else p * params["mean"]
        for part, (cells, number) in claims.items():
            parts[part] = inflation * self._delayed(cells, future, number, by_delay)
            if noise.law is not None:
                variance = self._delayed(
                    cells, future, np.abs(number), _claim_variance(params, p, part)
                )
                parts[part] = noise(
                    parts[part], inflation**2 * variance, sample="paid", stream=part
                )
        return self._assembled(parts, reported)

    def _process_variance(self, part: str, cells: Cells, claims: Array) -> Array:
        share = self._future_share(cells, self._best["probability"])
        return (
            self._best["inflation"][cells.origin] ** 2
            * claims
            * _claim_variance(self._best, share, part)
        )

    @property
    def delays(self) -> pd.DataFrame:
        """By delay: the share of claims paid, as estimated and as made into a probability."""
        raw, p = self._best["raw"][:, 0], self._best["probability"][:, 0]
        return pd.DataFrame(
            {"estimate": raw, "payments": p, "negative": raw < 0}, self._delay_index, copy=True
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        inflation = pd.DataFrame(self._best["inflation"], self.triangle.origins, ["inflation"])
        return {"Delays": self.delays, "Inflation": inflation}


def _amounts(params: Params, payments: Array, rng: np.random.Generator) -> Array:
    unit = params["variance"] / params["mean"]
    return rng.standard_gamma(payments * params["mean"] / unit) * unit


def _claim_variance(params: Params, chance: Array, part: str) -> Array:
    """Return the variance for each claim, known or Poisson, that is paid with some chance."""
    return chance * (params["variance"] + params["mean"] ** 2 * (1 - chance * (part == "rbns")))
