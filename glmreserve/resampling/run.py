"""The engine: draw pseudo data, refit, project. It sees a method, and names no model.

Each batch has random streams of its own, so the result does not depend on the number of workers,
and the future cells can be produced again later instead of being stored.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import FAILED, Batch
from glmreserve.contract.data import Data
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import TOTAL, Flows, State
from glmreserve.errors import ModelError, Notes
from glmreserve.regression.params import Events
from glmreserve.regression.solvers.irls import UNCONVERGED
from glmreserve.regression.tails.step import NO_DECAY
from glmreserve.resampling.batches import Progress, in_order
from glmreserve.resampling.common import CommonStream
from glmreserve.resampling.horizon import Rereserving
from glmreserve.resampling.loop import REPAIRED, Loop, refitted, replicates
from glmreserve.resampling.memory import States, cell_sums
from glmreserve.resampling.plan import Plan
from glmreserve.resampling.probes import check_refit
from glmreserve.resampling.process import CellByCell, Context, Outcome, Pooled
from glmreserve.resampling.schemes.choice import scheme_for
from glmreserve.resampling.sources import Sources
from glmreserve.resampling.stability import judge
from glmreserve.results.payments import Linear
from glmreserve.results.replay import Watcher
from glmreserve.results.seeds import stream

T = TypeVar("T")
F = TypeVar("F")
Work = Callable[[int, Batch, Loop], tuple[State, Outcome]]
Done = tuple[slice, Outcome, Events]
_PAST, _FUTURE, _SPLIT, _PRIORS = range(4)
# The share of replicates that may meet a special case before it could move a booked figure.
_HARMLESS = {FAILED: 0.0, NO_DECAY: 0.01, UNCONVERGED: 0.01, REPAIRED: 0.25}


def batch_size(cells: int, *, stepwise: bool = False) -> int:
    """Return a batch that stays in the processor's cache. Changing it changes the draws.

    A `stepwise` method pays a batch's fixed costs at every age, so it gains from a wider one.
    """
    # Past about 300x300 the least batch gives way, so that its memory stops growing.
    least = np.clip(2**23 // cells, 8, 96)
    return int(np.clip(2**19 // cells, least, 5120 if stepwise else 1536))


class Run:
    def __init__(self, method: Method, plan: Plan, seed: int) -> None:
        self.notes = Notes()
        self._plan = plan = plan.for_method(method, self.notes)
        self._method = method
        self.n, self.seed, self.horizon = plan.n, seed, plan.horizon
        # Runs that share random numbers must be batched alike, whatever their methods.
        stepwise = method.recursive and plan.coupling is None and plan.common is None
        self._size = batch_size(method.triangle.grid.ends.size, stepwise=stepwise)
        if plan.common is not None:
            # With the draws at hand, a batch's fixed costs weigh more than the cache does.
            self._size *= 4
        self._batches = -(-self.n // self._size)
        self._sources = Sources(method, plan, seed, self.notes)
        self._scheme = scheme_for(self._sources)
        if plan.parameter:
            check_refit(method, weighted=plan.method == "pairs" and method.correlation is None)
        self._process = self._chosen_process()
        # Real fits are too slow to make again, so what they give is kept.
        self._loops = self._process.looped + (plan.parameter and not method.batched)
        self._kept: dict[int, tuple[State, Outcome]] = {}
        self._states = States(method.state, self._batches)
        self.cell_means: Flows | None = None
        events: Counter[str] = Counter()
        self.draws, self.parameter_variance = self._collect(
            self._simulate, events, self._process.parts
        )
        self._note(events)

    @property
    def is_quick(self) -> bool:
        """Whether the run needs no real fits."""
        return not self._loops

    def settings(self) -> dict[str, object]:
        return self._plan.settings() | {"seed": self.seed}

    def states(self) -> Iterator[tuple[slice, State]]:
        return ((rows, state) for rows, state, _ in self._each(self._refit))

    def cells(self) -> Iterator[tuple[slice, Flows]]:
        each = self._outcomes(partial(self._simulate, with_cells=True), with_cells=True)
        return ((rows, outcome.cells) for rows, outcome, _ in each)

    def less(self, savings: Mapping[str, Linear], watch: Watcher) -> tuple[Flows, Flows]:
        """Return the draws of some parts less a saving, and their parameter variance.

        `watch` is shown each batch's cells on the way.
        """
        future = self._method.future

        def simulate(k: int, batch: Batch, loop: Loop) -> tuple[State, Outcome]:
            state, (reserves, expected, cells) = self._simulate(k, batch, loop, with_cells=True)
            watch(self._rows(k), cells)
            means = self._method.flows(state, future)
            reserves = {name: reserves[name] - savings[name](cells) for name in savings}
            expected = {name: expected[name] - savings[name](means) for name in savings}
            return state, Outcome(reserves, expected, cells)

        return self._collect(simulate, Counter(), list(savings))

    def scaled_variance(self, part: str, factor: Array) -> Array:
        """Return a part's parameter variance, with each origin's reserve times a factor."""

        def expect(k: int, batch: Batch, loop: Loop) -> tuple[State, Outcome]:
            state = self._refit(k, batch, loop)
            expected = {part: factor[:, None] * self._method.expected(state).expected[part]}
            return state, Outcome(expected, expected, {})

        return self._collect(expect, Counter(), [part])[1][part]

    def real_refits(
        self, fit: Callable[[Data], F], keep: Callable[[F], T], n: int
    ) -> list[T | None]:
        """Fit the first n replicates' pseudo data, and return what `keep` makes of each fit."""
        if not self._plan.parameter:
            raise ModelError("With parameter=False there are no pseudo data to refit.")
        batches = (self._pseudo_data(k, self._empty(k)) for k in range(-(-n // self._size)))
        datasets = (own for b in batches for own in replicates(self._method, b, holding=False))
        events = Events(n)
        with Progress(n, "Refits", self._plan.progress) as bar:
            loop = Loop(self._plan.n_jobs, bar.advance)
            values = loop(fit, keep, islice(datasets, n), events)
        for what, count in events.counts().items():
            what = "could not be refitted, and are NaN" if what == FAILED else what
            Notes().warn(f"{count:,} of {n:,} replicates {what}.")
        return values

    def _chosen_process(self) -> CellByCell:
        method, plan = self._method, self._plan
        if plan.horizon:
            return CellByCell(method, Rereserving(method, plan.horizon, self.notes))
        normals = self._sources.future_normals
        # Common runs share each origin's draw; other aligned ones need to share each cell's.
        apart = normals is None or (plan.common is not None and not normals.dependent)
        independent = plan.dispersion is None and apart
        if plan.process == "gamma" and independent and method.expected(method.state).pool:
            return Pooled(method)
        return CellByCell(method)

    def _rows(self, k: int) -> slice:
        return slice(k * self._size, min(self.n, (k + 1) * self._size))

    def _empty(self, k: int) -> Batch:
        rows = self._rows(k)
        return Batch(self._method.samples, rows.stop - rows.start)

    def _each(self, work: Callable[[int, Batch, Loop], T]) -> Iterator[tuple[slice, T, Events]]:
        """Do the work for each batch: on threads, or with its real fits spread over processes."""
        plan = self._plan
        loops = 0 if self._kept else self._loops
        with Progress(self.n * max(loops, 1), "Bootstrap", plan.progress) as bar:
            loop = Loop(plan.n_jobs, bar.advance)

            def calmly(k: int) -> tuple[slice, T, Events]:
                batch = self._empty(k)
                events = Events(batch.size)
                # Overflow in a wild replicate is reported once, from the draws.
                with np.errstate(all="ignore"):
                    return self._rows(k), work(k, replace(batch, count=events), loop), events

            threads = 1 if loops else plan.n_jobs
            for rows, result, events in in_order(calmly, self._batches, threads):
                yield rows, result, events
                bar.advance(0 if loops else events.size)

    def _stream(self, *key: int) -> np.random.Generator:
        common = self._plan.common
        return stream(self.seed, *key) if common is None else CommonStream(common, self.seed, *key)

    def _generator(self, k: int, purpose: int) -> np.random.Generator:
        if self._plan.coupling is None:
            return self._stream(k, purpose, 0)
        return self._plan.coupling.generator(self.seed, k, purpose)

    def _pseudo_data(self, k: int, batch: Batch) -> Batch:
        rng = priors = self._stream(k, _PAST)
        if self._plan.coupling is not None:
            # Lines that resample residuals share their choice of cells outright.
            priors = self._generator(k, _PRIORS)
            rng = rng if self._plan.method == "residual" else self._generator(k, _PAST)
        return self._scheme(replace(batch, rng=priors), rng)

    def _refit(self, k: int, batch: Batch, loop: Loop) -> State:
        return self._refit_with_errors(k, batch, loop)[0]

    def _refit_with_errors(self, k: int, batch: Batch, loop: Loop) -> tuple[State, Array | None]:
        if (known := self._states.get(k)) is not None:
            return known, None
        state, errors = self._refit_afresh(k, batch, loop)
        if errors is None:
            self._states.offer(k, state)
        return state, errors

    def _refit_afresh(self, k: int, batch: Batch, loop: Loop) -> tuple[State, Array | None]:
        method = self._method
        if not self._plan.parameter:
            return method.state, None
        if self._plan.follows_own_law and k not in self._kept:
            own = replace(batch, rng=stream(self.seed, k, _PAST))
            if (params := method.draw_params(own)) is not None:
                return method.state_from(params, own), None
        batch = self._pseudo_data(k, batch)
        errors = self._sources.past_errors(batch)
        if k in self._kept:
            return self._kept[k][0], errors
        return method.state_from(refitted(method, batch, loop), batch), errors

    def _noise(self, k: int, batch: Batch, purpose: int, errors: Array | None = None) -> Noise:
        return self._sources.future_noise(replace(batch, rng=self._generator(k, purpose)), errors)

    def _simulate(
        self, k: int, batch: Batch, loop: Loop, *, with_cells: bool = False
    ) -> tuple[State, Outcome]:
        if k in self._kept and self._process.looped:
            return self._kept[k]
        state, errors = self._refit_with_errors(k, batch, loop)
        spare = partial(self._noise, k, batch, _SPLIT)
        context = Context(self._noise(k, batch, _FUTURE, errors), spare, loop)
        outcome = self._process(state, context, with_cells=with_cells)
        if self._loops:
            kept = outcome if self._process.looped else outcome._replace(cells={})
            self._kept.setdefault(k, (state, kept))
        return state, outcome

    def _outcomes(self, work: Work, *, with_cells: bool = False) -> Iterator[Done]:
        """Yield each batch's outcome. The first pass that meets the cells keeps their means."""
        wanted = self.cell_means is None and self._plan.common is None

        def summed(k: int, batch: Batch, loop: Loop) -> tuple[Outcome, Flows]:
            outcome = work(k, batch, loop)[1]
            sums = cell_sums(outcome.cells) if wanted else {}
            return outcome if with_cells else outcome._replace(cells={}), sums

        means: Flows = {}
        for rows, (outcome, sums), events in self._each(summed):
            means = {name: means.get(name, 0.0) + own / self.n for name, own in sums.items()}
            yield rows, outcome, events
        self.cell_means = means or self.cell_means

    def _collect(self, work: Work, events: Counter[str], parts: list[str]) -> tuple[Flows, Flows]:
        """Return the reserves by origin, and the variance of their expectations."""
        grid = self._method.triangle.grid
        origins = grid.shape[0]
        draws = {name: np.empty((origins, self.n)) for name in parts}
        sums = {name: np.zeros((2, len(grid.with_sums(np.zeros(origins))))) for name in parts}
        centres: Flows = {}
        for rows, outcome, met in self._outcomes(work):
            events.update(met.counts())
            for name in parts:
                opening = self._method.parts[name].opening
                np.add(outcome.reserves[name], opening, out=draws[name][:, rows])
                if not np.isfinite(draws[name][:, rows]).all():
                    raise ModelError(
                        "Some replicates are not finite: the data are too thin for this model and "
                        "scheme, or its projection feeds on itself. Try another scheme, or a model "
                        "with fewer parameters."
                    )
                expected = grid.with_sums(outcome.expected[name])
                deviation = expected - centres.setdefault(name, expected[:, :1])
                sums[name] += [deviation.sum(axis=1), np.einsum("ij,ij->i", deviation, deviation)]
        unknown = np.nan if self.horizon else 0.0
        return draws, {
            name: np.maximum(second - first**2 / self.n, 0) / (self.n - 1) + unknown
            for name, (first, second) in sums.items()
        }

    def _note(self, events: Counter[str]) -> None:
        for what, count in events.items():
            say = self.notes.warn if count > _HARMLESS.get(what, 1) * self.n else self.notes.add
            say(f"{count:,} of {self.n:,} replicates {what}.")
        plan = self._plan
        if not plan.judged:
            return
        whole = plan.parameter and plan.process is not None and plan.horizon is None
        as_fitted = plan.dispersion is None and plan.structure in (None, self._method.correlation)
        judge(
            self._method,
            self.draws[TOTAL].sum(axis=0),
            self.notes,
            comparable=whole and as_fitted,
            centred=plan.horizon is None,
        )
