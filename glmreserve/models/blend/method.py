"""The law of a blend: every member meets the same errors, and their results are averaged."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from glmreserve.arrays import Array, Sparse, summing
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Estimator, Method
from glmreserve.contract.noise import OWN_LAW, Copula, Noise
from glmreserve.contract.state import TOTAL, Flows, State
from glmreserve.data.grid import Cells
from glmreserve.models.blend.member import Member, named, picked
from glmreserve.models.blend.mixing import Part, mixed
from glmreserve.regression.params import Params
from glmreserve.regression.sample import Sample
from glmreserve.regression.statsmodels_types import Results

# A member without weight still says how a column develops, if no other does.
_TRACE = 1e-12
_LEAST = 0.1


class BlendMethod(Method):
    """The total is the weighted ultimate less the model's column, paid over the future cells.

    A native member forecasts that very column. Any other's reserve is paid as the natives' is.
    """

    def __init__(self, model: Estimator, members: list[Member], held: dict[str, object]) -> None:
        self.members = members
        self._natives = [each for each in members if is_native(each.method, model.value)]
        ordered = sorted(members, key=lambda each: each not in self._natives)
        samples: dict[str, Sample] = {}
        params = {}
        for each in ordered:
            samples |= each.samples
            for name, values in each.params_of(each.method.state).items():
                params[name] = values[..., 0]
        super().__init__(model, samples, params)
        methods = [each.method for each in members]
        read = [column for method in methods for column in method.columns]
        self.columns = {column: f"{column} column" for column in read} | {model.value: TOTAL}
        self.past = self.triangle.cells(np.all([method.past.mask for method in methods], axis=0))
        self.held = held
        schemes = {method.scheme for method in methods}
        self.scheme = schemes.pop() if len(schemes) == 1 else "parametric"
        self.cluster = methods[0].cluster
        self.correlation = next((m.correlation for m in methods if m.correlation is not None), None)
        laws = {method.process_law for method in methods}
        self.process_law = laws.pop() if len(laws) == 1 and OWN_LAW not in laws else "gamma"

    @cached_property
    def future(self) -> Cells:
        methods = [each.method for each in self.members]
        used = [cells for method in methods for cells in (method.future, method.schedule.cells)]
        if len(self._natives) < len(self.members):
            # An origin that is fully developed may still have case reserves to pay.
            following = self.triangle.last(self.model.value) + 1
            used.append(Cells(self.triangle.grid, np.arange(len(following)), following))
        ages = max(cells.dev.max(initial=0) for cells in used) + 1
        mask = np.zeros((self.triangle.shape[0], ages), dtype=bool)
        for cells in used:
            mask[cells.origin, cells.dev] = True
        return self.triangle.cells(mask)

    @cached_property
    def regressions(self) -> dict[str, Results]:
        found = [named(each.name, each.method.regressions) for each in self.members]
        return {name: results for some in found for name, results in some.items()}

    @property
    def batched(self) -> bool:
        return all(each.method.batched for each in self.members)

    @property
    def recursive(self) -> bool:
        return any(each.method.recursive for each in self.members)

    def caveat(self, scheme: str) -> str | None:
        caveats = {each.name: each.method.caveat(scheme) for each in self.members}
        return " ".join(f"In {name}: {text}" for name, text in caveats.items() if text) or None

    def labelled(self, state: State) -> tuple[list[str], Array]:
        names, values = [], []
        for each in self.members:
            labels, found = each.method.labelled(each.state_in(state))
            names += [f"{each.name}: {label}" for label in labels]
            values.append(np.broadcast_to(found, (len(found), state.size)))
        return names, np.vstack(values)

    def refit(self, batch: Batch) -> Params:
        params: Params = {}
        for each, own_batch in self._batches(batch):
            params |= named(each.name, each.method.refit(own_batch))
        return params

    def random_params(self, batch: Batch) -> Params:
        params: Params = {}
        for each, own_batch in self._batches(batch):
            params |= named(each.name, each.method.random_params(own_batch))
        return params

    def state_from(self, params: Params, batch: Batch) -> State:
        """Let each member finish its own state, which is where its tail is refitted or drawn."""
        finished: Params = {}
        for each, own_batch in self._batches(batch):
            finished |= each.params_of(each.method.state_from(picked(each.name, params), own_batch))
        return super().state_from(finished, batch)

    def _batches(self, batch: Batch) -> Iterator[tuple[Member, Batch]]:
        """Give every member the same random numbers for its priors."""
        generators = [*(copy.deepcopy(batch.rng) for _ in self.members[1:]), batch.rng]
        return ((each, each.batch_in(batch, rng)) for each, rng in zip(self.members, generators))

    def _reserve(self, member: Member, state: State, flows: Flows) -> Array:
        """Return a member's ultimate less the blend's column, from its future increments."""
        start = member.method.bases(state.latest)[TOTAL].start
        return start - state.latest[self.model.value] + self.future.by_origin @ flows[TOTAL]

    def draw(self, state: State, cells: Cells, noise: Noise) -> Flows:
        means = Noise(np.arange(len(cells)), state.size)
        expected = {each: self._drawn(each, state, cells, means, None) for each in self.members}
        drawn, choice = expected, None
        if noise.law is not None:
            assert noise.rng is not None
            choice, copula = noise.rng.random(noise.size), _shared_normals(noise)
            drawn = {each: self._drawn(each, state, cells, noise, copula) for each in self.members}
        flows = {}
        for column, name in self.columns.items():
            sources = {each: each.method.columns.get(column, "") for each in self.members}
            sources = dict.fromkeys(self._natives, TOTAL) if name == TOTAL else sources
            parts = [
                Part(self._weights(each, cells), expected[each][own], drawn[each][own])
                for each, own in sources.items()
                if own in drawn[each]
            ]
            if parts:
                flows[name] = mixed(parts, choice)
        if cells is self.future and len(self._natives) < len(self.members):
            paid = self._with_every_tail(flows[TOTAL], expected, drawn, choice)
            reserves = [
                Part(
                    each.weights, *(self._reserve(each, state, f[each]) for f in (expected, drawn))
                )
                for each in self.members
            ]
            rest = mixed(reserves, choice) - cells.by_origin @ paid
            flows[TOTAL] = paid + self._shares(expected) * rest[cells.origin]
        if choice is not None and not noise.parts_only:
            # These draws become data, and a member that takes logarithms needs them positive.
            for name, mean in self._logged_means(expected).items():
                flows[name] = np.maximum(flows[name], _LEAST * mean)
        return flows

    def _drawn(
        self, member: Member, state: State, cells: Cells, noise: Noise, copula: Copula | None
    ) -> Flows:
        """Return a member's increments in the blend's cells."""
        method = member.method
        if cells is self.future:
            own_cells, laying = method.future, self._layings[member]
        else:
            rows = np.flatnonzero(self._covers(member, cells))
            own_cells, laying = cells[rows], summing(rows, len(cells))
        if not len(own_cells):
            return dict.fromkeys(method.forecast, np.zeros((len(cells), 1)))
        flows = member.flows(state, own_cells, noise.within(own_cells.among(cells)), copula)
        used = {TOTAL, *method.columns.values()}
        return {name: laying @ values for name, values in flows.items() if name in used}

    @cached_property
    def _layings(self) -> dict[Member, Sparse]:
        """For each member, the matrix from its future cells to the blend's, tail spread out."""
        schedules = {each: each.method.schedule for each in self.members}
        return {
            each: summing(schedule.cells.among(self.future), len(self.future)) @ schedule.spread
            for each, schedule in schedules.items()
        }

    @staticmethod
    def _covers(member: Member, cells: Cells) -> Array:
        return cells.dev >= member.method.recursive

    def _with_every_tail(
        self,
        paid: Array,
        expected: Mapping[Member, Flows],
        drawn: Mapping[Member, Flows],
        choice: Array | None,
    ) -> Array:
        """Return the natives' payments up to the last age, and after it those of all members."""
        cells = self.future
        parts = [
            Part(each.weights[cells.origin], expected[each][TOTAL], drawn[each][TOTAL])
            for each in self.members
        ]
        return np.where((cells.dev < self.triangle.shape[1])[:, None], paid, mixed(parts, choice))

    def _logged_means(self, expected: Mapping[Member, Flows]) -> Flows:
        """Return the expected increments of each column whose logarithm some member takes."""
        return {
            self.columns[sample.column]: expected[each][each.method.columns[sample.column]]
            for each in self.members
            for sample in each.method.samples.values()
            if sample.transform and not sample.cumulative
        }

    def _weights(self, member: Member, cells: Cells) -> Array:
        return (member.weights[cells.origin] + _TRACE) * self._covers(member, cells)[:, None]

    def _shares(self, expected: Mapping[Member, Flows]) -> Array:
        """Return each future cell's share of what the natives expect its origin to pay."""
        cells = self.future
        paid = sum(self._weights(each, cells) * expected[each][TOTAL] for each in self._natives)
        pattern = np.maximum(paid, 0) * (cells.dev < self.triangle.shape[1])[:, None]
        # An origin that expects no payment settles in its next cell.
        is_next = cells.dev == self.triangle.last(self.model.value)[cells.origin] + 1
        is_idle = (cells.by_origin @ pattern == 0)[cells.origin]
        pattern = np.where(is_idle, is_next[:, None], pattern)
        return np.asarray(pattern / (cells.by_origin @ pattern)[cells.origin])


def is_native(method: Method, column: str) -> bool:
    """Whether a method's total is the plain development of a column."""
    return method.columns.get(column) == TOTAL or (
        method.model.value == column
        and TOTAL not in method.paid_like
        and not np.any(method.parts[TOTAL].opening)
        and np.array_equal(method.parts[TOTAL].latest, method.state.latest[column])
    )


def _shared_normals(noise: Noise) -> Copula:
    if noise.copula is not None:
        return noise.copula
    rng, count = noise.rng, noise.places.max(initial=0) + 1
    assert rng is not None
    return Copula(lambda: rng.standard_normal((count, noise.size)), count, dependent=False)
