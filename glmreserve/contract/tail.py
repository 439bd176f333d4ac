"""A tail: one more step for every origin, wrapped around any method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from glmreserve.arrays import Array, divide, frozen, products_from, summing
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.generation import generated, level_before
from glmreserve.contract.method import Estimator, Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, Basis, Flows, State, Totals, Variances
from glmreserve.data.grid import Cells
from glmreserve.errors import DataError, ModelError, Notes, listed
from glmreserve.regression.correlation.structures import Structure
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import Development, Tail
from glmreserve.regression.tails.step import TailStep


def method_from(model: Estimator, data: Data) -> Method:
    """Return a model's method, without its tail."""
    method = model.estimate(data)
    if not isinstance(method, Method):
        raise ModelError(f"estimate must return a gr.Method, not a {type(method).__name__}.")
    return method


def estimated(model: Estimator, data: Data) -> Method:
    """Return a model's method, with the tail that the model asks for."""
    return with_tail(method_from(model, data), model.tail, data.notes)


def with_tail(method: Method, tail: Tail | None, notes: Notes) -> Method:
    tail = tail or method.own_tail
    if method.payout is not None:
        if tail is not None:
            raise ModelError("This model develops past the last age by itself; leave tail out.")
        _note_overdue(method, notes)
    if tail is None:
        return method
    if tail.method == "formula":
        if not (method.future.dev >= method.triangle.shape[1]).any():
            raise ModelError("tail='formula' is for gr.GLM and gr.GEE; give a factor or a curve.")
        _note_overdue(method, notes)
        return method
    if np.isnan(method.parts[TOTAL].latest).any():
        raise DataError("A tail factor needs every origin's cumulative value; fill the gaps.")
    development = method.development(method.state) or Development(
        implied_factors(method, method.state), dispersion=_late_dispersion(method)
    )
    step = TailStep(tail, development, method.triangle.grid, notes)
    is_one_ladder = len(method.parts) == 1 and method.tail_base(method.state) is None
    if step.attachment is not None and not is_one_ladder:
        raise ModelError(
            f"{type(method.model).__name__} does not develop one amount by factors alone, so a "
            "curve cannot replace them. Leave out the tail's attachment age."
        )
    tailed = Tailed(method, step)
    if tailed.payout is not None:
        _note_overdue(tailed, notes)
    return tailed


def _note_overdue(method: Method, notes: Notes) -> None:
    triangle, schedule = method.triangle, method.schedule
    cells = schedule.cells
    overdue = (cells.dev >= triangle.shape[1]) & (cells.end <= triangle.end)
    if overdue.any() and (amount := (schedule.spread @ method.forecast[TOTAL])[overdue].sum()):
        notes.warn(
            f"Origin {listed(triangle.origins[np.unique(cells.origin[overdue])])} passed the last "
            f"age before the valuation. The tail expects {amount:,.6g} since then, which the data "
            "do not show as paid; it stays in the reserve, and falls due in the coming period."
        )


class Tailed(Method):
    """The cells of a method, followed by one for each origin's tail."""

    def __init__(self, inner: Method, step: TailStep) -> None:
        super().__init__(inner.model, inner.samples, {})
        self.inner = inner
        self.step = step
        self.columns = inner.columns
        self.held = inner.held
        self.paid_like = inner.paid_like
        self.past = inner.past
        self.state = replace(inner.state, tail=frozen([[step.factor]]))

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return self.inner.regressions

    @cached_property
    def future(self) -> Cells:
        grid = self.triangle.grid
        origins, ages = grid.shape
        # An origin that passed the last age long ago has its tail in the coming period.
        elapsed = np.maximum((self.triangle.end - grid.ends[:, -1]) // grid.dev_months, 0)
        return self.inner.future + Cells(grid, np.arange(origins), ages + elapsed)

    @cached_property
    def payout(self) -> Array | None:
        """A curve's tail is drawn as one amount, and paid along the fitted curve."""
        return self.step.shares() if self.step.curve else self.step.schedule

    def draw(self, state: State, cells: Cells, noise: Noise) -> Flows:
        if cells is not self.future:
            return self.inner.flows(state, cells, noise)
        within = self.inner.future
        flows = self.inner.flows(state, within, noise.within(slice(None, len(within))))
        if self.step.attachment is not None:
            flows = flows | {TOTAL: flows[TOTAL] + self._onto_curve(state, self.step.attachment)}
        sums = {name: within.by_origin @ flows[name] for name in self.parts}
        tails = self._tails(state, sums, noise.within(slice(len(within), None)))
        size = max(values.shape[1] for values in (*flows.values(), *tails.values()))
        joined = {name: np.zeros((len(cells), size)) for name in flows}
        for name, values in joined.items():
            values[: len(within)] = flows[name]
            values[len(within) :] = tails.get(name, 0.0)
        return joined

    def _onto_curve(self, state: State, attachment: int) -> Array:
        """Return what moves each cell's mean onto the curve, from the attachment age on."""
        cells = self.inner.future
        means = self.inner.flows(state, cells)[TOTAL]
        replaced = (cells.dev > attachment)[:, None]
        level = self.bases(state.latest)[TOTAL].start + cells.by_origin @ (means * ~replaced)
        to_last_age = products_from(self.step.attached(self._factors(state)))
        start = np.maximum(self.triangle.last(self.model.value) - attachment, 0)
        # With P[j] the product of the factors from age j on, E C[j] = C[start] P[start] / P[j].
        at_last_age = level * to_last_age[start]
        pattern = np.diff(1 / to_last_age, axis=0)
        on_curve = at_last_age[cells.origin] * pattern[np.maximum(cells.dev - attachment - 1, 0)]
        return replaced * (on_curve - means)

    def _factors(self, state: State) -> Array:
        development = self.inner.development(state)
        return implied_factors(self.inner, state) if development is None else development.factors

    @cached_property
    def _sigma2(self) -> Array:
        """Each origin's sigma squared. Unless it is given, a segment's follows its dispersion."""
        segments, tail = self.triangle.grid.segments, self.model.tail
        sigma2 = np.full(self.triangle.shape[0], self.step.sigma**2)
        if segments is None or tail is None or tail.sigma is not None:
            return sigma2
        own = [
            _late_dispersion(self.inner, segments.segment == k) for k in range(len(segments.keys))
        ]
        return sigma2 * divide(own, _late_dispersion(self.inner))[segments.segment]

    def _tails(self, state: State, sums: Flows, noise: Noise) -> Flows:
        """Draw the total's last step, and let every part grow by the same share."""
        bases = self.bases(state.latest)
        reached = {name: basis.start + sums[name] for name, basis in bases.items()}
        if (base := self.inner.tail_base(state)) is not None:
            reached = dict.fromkeys(reached, base)
        variance = self._sigma2[:, None] * np.abs(reached[TOTAL]) ** self.step.power
        ultimate = noise(state.tail * reached[TOTAL], variance)
        growth = divide(ultimate, reached[TOTAL], 1.0) - 1
        return {name: growth * values for name, values in reached.items()}

    def totals(self, state: State) -> Totals:
        sums = self.inner.expected(state).expected
        if self.step.attachment is not None:
            moved = self.inner.future.by_origin @ self._onto_curve(state, self.step.attachment)
            sums = {TOTAL: sums[TOTAL] + moved}
        tails = self._tails(state, sums, Noise(np.arange(self.triangle.shape[0]), state.size))
        return Totals({name: sums[name] + tails[name] for name in sums})

    def state_from(self, params: Params, batch: Batch) -> State:
        state = self.inner.state_from(params, batch)
        if not self.step.curve:
            return replace(state, tail=self.step.drawn(batch.rng, batch.size))
        factors = self._factors(state)
        return replace(state, tail=self.step.refitted(factors, batch.count, afresh=batch.restart))

    def variances(self) -> dict[str, Variances]:
        inner, step = self.inner.variances(), self.step
        if TOTAL not in inner:
            return {}
        ultimate = self.parts[TOTAL].start + self.future.by_origin @ self.forecast[TOTAL]
        reached = ultimate[:, 0] / step.factor
        with_sums = self.triangle.grid.with_sums
        # Mack's recursion, for one more step.
        process = step.factor**2 * inner[TOTAL].process
        process += with_sums(self._sigma2 * np.abs(reached) ** step.power)
        parameter = step.carried * inner[TOTAL].parameter + (step.se * with_sums(reached)) ** 2
        return {TOTAL: Variances(process, parameter, step.factor**2 * inner[TOTAL].covariance)}

    def labelled(self, state: State) -> tuple[list[str], Array]:
        names, values = self.inner.labelled(state)
        rows = [np.broadcast_to(own, (len(own), state.size)) for own in (values, state.tail)]
        return [*names, "tail"], np.vstack(rows)

    @cached_property
    def scheme(self) -> str:
        return self.inner.scheme

    @cached_property
    def correlation(self) -> Structure | None:
        return self.inner.correlation

    @cached_property
    def cluster(self) -> str | None:
        return self.inner.cluster

    @cached_property
    def process_law(self) -> str:
        return self.inner.process_law

    def bases(self, latest: Mapping[str, Array]) -> dict[str, Basis]:
        return self.inner.bases(latest)

    def refit(self, batch: Batch) -> Params:
        return self.inner.refit(batch)

    def caveat(self, scheme: str) -> str | None:
        return self.inner.caveat(scheme)

    def random_params(self, batch: Batch) -> Params:
        return self.inner.random_params(batch)

    def draw_params(self, batch: Batch) -> Params | None:
        return self.inner.draw_params(batch)

    @property
    def batched(self) -> bool:
        return self.inner.batched

    @property
    def recursive(self) -> bool:
        return self.inner.recursive


def settled_alike(one: Method, other: Method) -> bool:
    """Return whether two fits agree on what a bootstrap holds of their tail curves."""
    if isinstance(one, Tailed) and isinstance(other, Tailed):
        return one.step.settled == other.step.settled
    return True


def implied_factors(method: Method, state: State) -> Array:
    """Return each step's expected growth: of the future cells, or of the past where it has none."""
    future = method.future
    origins, ages = method.triangle.shape
    flows = method.flows(state, future)[TOTAL]
    table = np.zeros((origins, max(ages, future.dev.max(initial=0) + 1), flows.shape[1]))
    table[future.origin, future.dev] = flows
    latest = method.bases(state.latest)[TOTAL].latest
    before = future.of(table.cumsum(axis=1) - table + latest[:, None])
    by_dev = summing(future.dev, table.shape[1])
    factors = 1 + divide(by_dev @ flows, by_dev @ before, np.nan)[1:ages]
    unseen = ~np.isin(np.arange(1, ages), future.dev)
    if not unseen.any():
        return factors
    return np.where(unseen[:, None], past_factors(method, state), factors)


def past_factors(method: Method, state: State) -> Array:
    """Return each step's expected growth in the observed cells."""
    past = method.past
    means = Noise(np.arange(past.grid.ends.size), state.size)
    expected = method.bases(generated(method, state, past, means))[TOTAL].latest
    # Origins in which the law covers every cell so far, if there are any, give the method's own
    # pattern; elsewhere an excluded cell keeps its observed value.
    covered = past.mask
    unbroken = np.logical_and.accumulate(covered[:, 1:], axis=1) & (
        covered[:, :1] | ~covered[:, 0].any()
    )
    used = np.where(unbroken.any(axis=0), unbroken, covered[:, 1:])[..., None]
    return divide((used * expected[:, 1:]).sum(0), (used * expected[:, :-1]).sum(0), np.nan)


def _late_dispersion(method: Method, origins: Array | None = None) -> float:
    """Return the variance over the mean of the increments in the later half of the ages."""
    sample = method.samples[method.lead]
    mean, variance = sample.amount_moments
    increments = mean - level_before(method, sample)
    late = sample.cells.dev >= np.median(np.unique(sample.cells.dev))
    if origins is not None:
        late &= origins[sample.cells.origin]
    return float(divide(variance[late].sum(), np.abs(increments[late]).sum()))
