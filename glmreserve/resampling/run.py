"""The engine: draw pseudo data, refit, project. It names no model.

Each batch has random streams of its own, so the result does not depend on the number of threads,
and cash flows and parameters can be produced again later instead of being stored.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.irls import Params
from glmreserve.resampling.batches import in_order, tracked
from glmreserve.resampling.horizon import Rereserving
from glmreserve.resampling.pairs import PairsScheme
from glmreserve.resampling.parametric import ParametricScheme
from glmreserve.resampling.plan import Plan
from glmreserve.resampling.residual import ResidualScheme
from glmreserve.resampling.sources import Sources
from glmreserve.resampling.unconditional import UnconditionalScheme
from glmreserve.results.contract import Flows
from glmreserve.results.fit import Fit
from glmreserve.results.noise import Events, Noise
from glmreserve.results.pseudo import PseudoData
from glmreserve.results.reserves import TOTAL, with_total
from glmreserve.results.seeds import stream

_SCHEMES: dict[str, Any] = {
    "residual": ResidualScheme,
    "pairs": PairsScheme,
    "parametric": ParametricScheme,
}
_PAST, _FUTURE, _SPLIT, _PRIORS = range(4)


def batch_size(cells: int) -> int:
    """Return a batch that stays in the processor's cache. Changing it changes the draws."""
    return int(np.clip(2**19 // cells, 96, 1536))


class Batch(NamedTuple):
    rows: slice
    reserves: Flows
    expected: Flows
    events: Any


class Run:
    def __init__(self, fit: Fit, plan: Plan, seed: int) -> None:
        self.notes = Notes()
        self._plan = plan = plan.for_fit(fit, self.notes)
        self._fit, self.n, self.seed, self.horizon = fit, plan.n, seed, plan.horizon
        self._size = batch_size(fit.triangle.grid.ends.size)
        self._sources = Sources(fit, plan, seed, self.notes)
        scheme = _SCHEMES[plan.method] if plan.conditional else UnconditionalScheme
        self._scheme: Callable[..., PseudoData] = scheme(self._sources)
        self._horizon = Rereserving(fit, plan.horizon, self.notes) if plan.horizon else None
        self._parts = self._horizon.parts if self._horizon else list(fit._bases)
        plain = plan.dispersion is None and plan.correlation is None
        self._own_law = plain and plan.method == "parametric" and plan.conditional and not plan.law
        self._pooled = (
            plan.process == "gamma"
            and plan.dispersion is None
            and self._sources.future_normals is None
            and not (self._horizon or fit._tail)
            and fit.pooled(fit._best) is not None
        )
        self.draws, self.parameter_variance = self._collect(
            lambda k: self._batch(k, *self._refit(k)), self._note
        )

    def settings(self) -> dict[str, Any]:
        return self._plan.settings() | {"seed": self.seed}

    def parameters(self) -> Iterator[tuple[slice, Params]]:
        return self._each(lambda k: (self._rows(k), self._refit(k)[0]))

    def cells(self) -> Iterator[tuple[slice, Flows]]:
        return self._each(lambda k: (self._rows(k), self._cells(k, *self._refit(k))))

    def discounted(self, factors: Array) -> tuple[Flows, Flows]:
        """Return the draws less the discount on each of their cells, and the parameter variance."""
        saving = self._fit._cells.by_origin.multiply(1 - factors).tocsr()

        def batch(k: int) -> Batch:
            params, data = self._refit(k)
            cells, means = self._cells(k, params, data), self._fit._flows(params, Noise())
            reserves, expected = self._batch(k, params, data)[1:3]
            return Batch(
                self._rows(k),
                {name: reserves[name] - saving @ cells[name] for name in self._parts},
                {name: expected[name] - saving @ means[name] for name in self._parts},
                Events(0),
            )

        return self._collect(batch, None)

    def _rows(self, k: int) -> slice:
        return slice(k * self._size, min(self.n, (k + 1) * self._size))

    def _each(self, work: Callable[[int], Any]) -> Iterator[Any]:
        def calmly(k: int) -> Any:
            # Overflow in a wild replicate is reported once, from the draws.
            with np.errstate(all="ignore"):
                return work(k)

        count = -(-self.n // self._size)
        return tracked(
            in_order(calmly, count, self._plan.n_jobs), count, "Bootstrap", self._plan.progress
        )

    def _refit(self, k: int) -> tuple[Params, PseudoData]:
        fit, rows = self._fit, self._rows(k)
        size, rng = rows.stop - rows.start, stream(self.seed, k, _PAST)
        # Lines drawn synchronously share their choice of cells, and nothing else.
        own = (
            rng if self._plan.pool_cells is None else stream(self.seed, k, _PRIORS, self._plan.line)
        )
        data = PseudoData(fit.triangle, fit.samples, size, rng=own, count=Events(size))
        if not self._plan.parameter:
            return fit._best, data
        if self._own_law and (drawn := fit.draw_params(data)) is not None:
            return fit._params_from(data, drawn), data
        return fit._params_from(self._scheme(data, rng)), data

    def _noise(self, k: int, data: PseudoData, purpose: int) -> Noise:
        data = replace(data, rng=stream(self.seed, k, purpose, self._plan.line))
        return self._sources.noise(
            self._plan.process, self._fit._cells, self._sources.future_normals, data
        )

    def _gammas(self, k: int, pooled: Any, size: int) -> tuple[Array, Array]:
        """Draw each origin's payments, and its recoveries, as one gamma each."""
        rng, (gains, losses, scale) = stream(self.seed, k, _FUTURE, self._plan.line), pooled
        shape = (len(gains), size)
        gains = rng.standard_gamma(gains / scale, shape) * scale
        losses = np.array(np.broadcast_to(losses, shape))
        some = losses > 0
        losses[some] = rng.standard_gamma(losses[some] / scale) * scale
        return gains, losses

    def _cells(self, k: int, params: Params, data: PseudoData) -> Flows:
        fit = self._fit
        if self._pooled:
            return {TOTAL: self._split(k, params, data)}
        flows = fit._flows(params, self._noise(k, data, _FUTURE))
        if self._horizon:
            return self._horizon(flows, data.size, data.count)
        return {
            name: np.broadcast_to(flows[name], (len(fit._cells), data.size)) for name in self._parts
        }

    def _split(self, k: int, params: Params, data: PseudoData) -> Array:
        """Share out each origin's gamma. Shares are independent of the sum, so it is exact."""
        fit, cells = self._fit, self._fit._cells
        drawn = fit._flows(params, self._noise(k, data, _SPLIT))[TOTAL]
        means = fit._flows(params, Noise())[TOTAL]
        result = np.zeros(drawn.shape)
        for sign, amount in zip((1, -1), self._gammas(k, fit.pooled(params), data.size)):
            share = np.maximum(sign * drawn, 0)
            underflowed = (cells.by_origin @ share < 1e-250)[cells.origin]
            share = np.where(underflowed, np.maximum(sign * means, 0), share)
            result += (
                sign * divide(share, (cells.by_origin @ share)[cells.origin]) * amount[cells.origin]
            )
        return result

    def _batch(self, k: int, params: Params, data: PseudoData) -> Batch:
        fit = self._fit
        if self._pooled:
            pooled: Any = fit.pooled(params)
            expected = {TOTAL: pooled[0] - pooled[1]}
            reserves = {TOTAL: np.subtract(*self._gammas(k, pooled, data.size))}
        elif self._plan.process is None and not self._horizon:
            reserves = expected = fit._expected(params)
        else:
            cells, expected = self._cells(k, params, data), fit._expected(params)
            reserves = {name: fit._cells.by_origin @ cells[name] for name in self._parts}
        return Batch(self._rows(k), reserves, expected, data.count)

    def _collect(
        self, work: Callable[[int], Batch], note: Callable[[Counter[str], Array], None] | None
    ) -> tuple[Flows, Flows]:
        origins = self._fit.triangle.shape[0]
        draws = {name: np.empty((origins, self.n)) for name in self._parts}
        sums = {name: np.zeros((2, origins + 1)) for name in self._parts}
        centres: Flows = {}
        events: Counter[str] = Counter()
        for batch in self._each(work):
            events.update(batch.events.counts())
            for name in self._parts:
                np.add(
                    batch.reserves[name],
                    self._fit._bases[name].opening,
                    out=draws[name][:, batch.rows],
                )
                if not np.isfinite(draws[name][:, batch.rows]).all():
                    raise ModelError(
                        "Some replicates are not finite: the data are too thin for this model and "
                        "scheme. Try method='parametric', or a model with fewer parameters."
                    )
                expected = with_total(batch.expected[name])
                deviation = expected - centres.setdefault(name, expected[:, :1])
                sums[name] += [deviation.sum(axis=1), np.einsum("ij,ij->i", deviation, deviation)]
        if note is not None:
            note(events, draws[TOTAL].sum(axis=0))
        unknown = np.nan if self._horizon else 0.0
        return draws, {
            name: np.maximum(second - first**2 / self.n, 0) / (self.n - 1) + unknown
            for name, (first, second) in sums.items()
        }

    def _note(self, events: Counter[str], totals: Array) -> None:
        for what, count in events.items():
            self.notes.add(f"{count:,} of {self.n:,} replicates {what}.")
        few = max(3, self.n // 1000)
        squares = (totals - totals.mean()) ** 2
        if self.n >= 200 and squares.any():
            share = np.partition(squares, -few)[-few:].sum() / squares.sum()
            if share > 0.5:
                self.notes.warn(
                    f"{few} extreme replicates make up {share:.0%} of the variance, so the "
                    "standard "
                    "error is unstable. Rely on the quantiles, or try another scheme or model."
                )
