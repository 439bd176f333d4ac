"""What the methods on a pattern share: their model, their law and their results."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.data import Data
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.stack import Solved, Stack
from glmreserve.contract.state import TOTAL, State
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.grid import Cells
from glmreserve.data.latest import known_latest
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, Notes
from glmreserve.models.glm.at_once import ladders
from glmreserve.models.prior.given import SOURCE, External, Refitted, are_own, is_own
from glmreserve.models.prior.sources import Estimate, Source, own_source
from glmreserve.regression.factors import factors_between
from glmreserve.regression.params import Params
from glmreserve.regression.statsmodels_types import Results
from glmreserve.regression.tails.curve import Development, TailLike
from glmreserve.results.fit import Fit
from glmreserve.results.model import Model
from glmreserve.results.patterns.pattern import Pattern, steps_of


class PatternModel(Model):
    """A model that multiplies a pattern by a level for each origin."""

    def __init__(
        self,
        triangle: Triangle,
        value: str | None,
        pattern: Pattern | None,
        exclude: ExcludeLike,
        tail: TailLike,
    ) -> None:
        super().__init__(triangle, value, exclude=exclude, tail=tail)
        if not isinstance(pattern, Pattern | None):
            raise ModelError(
                "pattern is a gr.Pattern, such as res.pattern or gr.Pattern({12: 1.5, 24: 1.1}), "
                f"not a {type(pattern).__name__}."
            )
        self.pattern = pattern
        self._is_own = pattern is not None and is_own(steps_of(pattern), triangle, self.value)
        self._has_tail_option = tail is not None
        self._by_links = False
        self._source_options: Mapping[str, object] = {}

    def _source(self, data: Data) -> Source:
        known_latest(self.triangle, self.value)
        if self.pattern is None:
            return own_source(data, by_links=self._by_links)
        steps = steps_of(self.pattern)
        source = (
            Refitted(data, steps, self._source_options) if self._is_own else External(data, steps)
        )
        if source.tail is not None and self._has_tail_option:
            raise ModelError(
                "The pattern already goes on past the triangle's last age, so leave the model's "
                "tail out. The pattern's select method changes its tail."
            )
        return source

    def fit(self) -> PatternFit:
        """Fit the model and return the results."""
        return PatternFit(self)


class PatternMethod(Method):
    """An increment has mean level * pattern, and variance phi |mean|.

    A subclass writes `level`, and `estimates` if it has parameters of its own. It sets what those
    need before it calls this constructor.
    """

    def __init__(self, model: PatternModel, data: Data, source: Source) -> None:
        triangle, value, other = model.triangle, model.value, source.method
        self.source = source
        self.last = triangle.last(value)
        self.latest = triangle.latest(value).to_numpy()[:, None]
        is_observed = not (data.resampled or data.case_weights or data.regenerated)
        regenerated = data.regenerated[value][..., None] if value in data.regenerated else None
        found = source.found._replace(moved=0.0) if is_observed else source.found
        estimates = self._params(found, regenerated if other else None)
        params = {name: own[:, 0] for name, own in estimates.items()}
        shown = {"pattern": triangle.devs, "loss ratio": triangle.origins}
        labelled = {name: pd.Series(params[name], shown[name]) for name in shown if name in params}
        kept = {"dispersion": np.array([source.dispersion])}
        if data.fitted is not None:
            kept = {"dispersion": data.fitted["dispersion"][:, 0]}
        if other is not None:
            kept |= {SOURCE + name: own[..., 0] for name, own in other.state.params.items()}
        super().__init__(model, source.samples, {**params, **labelled, **kept})
        self.scheme = source.scheme
        self.process_law = "gamma"
        self.own_tail = source.tail
        self.held = source.held
        known = ~np.isnan(triangle.to_array(value, cumulative=False))
        self.past = replace(data, notes=Notes()).included(known, every_age=False)
        if other is not None:
            self.correlation = other.correlation
            self.cluster = other.cluster
            self.columns = {column: column for column in other.columns} | {value: TOTAL}

    def level(self, state: State) -> Array:
        """Return what the pattern multiplies in each origin."""
        raise NotImplementedError

    def expected_ultimate(self, state: State) -> Array:
        """Return what the law expects of a whole origin, its past included."""
        return self.level(state) * state.tail

    def estimates(self, to_date: Array, developed: Array) -> Params:
        """Return the method's own parameters."""
        return {}

    def exhibit(self, state: State) -> dict[str, Array]:
        """Return the method's own columns in the summary's table."""
        return {}

    def developed(self, params: Params) -> Array:
        """Return each origin's share of its value at the last age."""
        return params["pattern"].cumsum(axis=0)[self.last]

    def means(self, state: State, cells: Cells) -> Array:
        return self.level(state)[cells.origin] * state.params["pattern"][cells.dev]

    def draw(self, state: State, cells: Cells, noise: Noise) -> Array:
        means = self.means(state, cells)
        return noise(means, state.params["dispersion"] * np.abs(means))

    def at_once(self, stack: Stack) -> Solved | None:
        """Put the segments where the replicates usually are."""
        model, values = self.model, stack.cumulative
        if model.exclude or self.source.method is not None:
            return None
        if (found := ladders(values, self.last)) is None:
            return None
        segments = copy.copy(self)
        segments.latest = latest = values[np.arange(len(self.last)), self.last]
        settled = found.regular & segments.take_on(stack)
        pattern = found.pattern
        if isinstance(self.source, External):
            pattern = self.state.params["pattern"]
            # A segment that the pattern was fitted to refits it, and so has other notes.
            settled &= ~are_own(self.source.steps, self.triangle, model.value, values)
        params = {"pattern": pattern, "to date": latest}
        params |= segments.estimates(latest, self.developed(params))
        state = State(self.state.params | params, {model.value: latest})
        reserve = segments.level(state) * (1 - segments.developed(params))
        return Solved(reserve, settled & segments.is_ordinary(state))

    def take_on(self, stack: Stack) -> Array | bool:
        """Read whatever else the method needs of some segments, and mark those that have it."""
        return True

    def is_ordinary(self, state: State) -> Array:
        """Mark the segments of which their own fit would have nothing to warn."""
        return np.asarray((self.developed(state.params) > 0).all(axis=0))

    def tail_base(self, state: State) -> Array:
        return self.level(state)

    def development(self, state: State) -> Development:
        factors = factors_between(state.params["pattern"].cumsum(axis=0))
        return Development(factors, dispersion=float(self.state.params["dispersion"][0, 0]))

    @cached_property
    def regressions(self) -> dict[str, Results]:
        return self.source.regressions

    def caveat(self, scheme: str) -> str | None:
        if not self.source.dispersion:
            return (
                "The data show no scatter around the pattern, as on a single diagonal with no "
                "exposure, so the range has no process error and is too narrow."
            )
        return None if self.source.method is None else self.source.method.caveat(scheme)

    @property
    def batched(self) -> bool:
        return self.source.method is None or self.source.method.batched

    def refit(self, batch: Batch) -> Params:
        is_whole = batch.restart or self.source.method is not None
        cumulative = batch.triangles.get(self.model.value) if is_whole else None
        return self._params(self.source.refit(batch), cumulative)

    def draw_params(self, batch: Batch) -> Params | None:
        source = self.source
        if not isinstance(source, Refitted):
            return None
        if (params := source.method.draw_params(batch)) is None:
            return None
        return self._params(source.at(source.method.state_from(params, batch)), None)

    def _params(self, found: Estimate, cumulative: Array | None) -> Params:
        to_date = self.latest + found.moved
        if cumulative is not None:
            to_date = cumulative[np.arange(len(self.last)), self.last]
        return self._completed({"pattern": found.pattern, "to date": to_date})

    def _completed(self, params: Params) -> Params:
        return params | self.estimates(params["to date"], self.developed(params))

    def state_from(self, params: Params, batch: Batch) -> State:
        state = super().state_from(params, batch)
        if batch.rng is None:
            return state
        params = state.params
        if doubted := self.source.doubted(params, batch, batch.rng):
            params = self._completed(params | doubted)
        return replace(state, params=params | self.doubted(params, batch))

    def random_params(self, batch: Batch) -> Params:
        return self.doubted(self.state.params, batch)

    def doubted(self, params: Params, batch: Batch) -> Params:
        """Draw the method's own parameters that are uncertain beyond their sampling error."""
        return {}


class PatternFit(Fit):
    """The results of a method on a pattern. In `params`, "pattern" adds up to 1 at the last age."""

    _own_method: PatternMethod

    def tables(self) -> dict[str, pd.DataFrame]:
        method, grid = self._own_method, self.triangle.grid
        state = self._standpoint.method.state
        own = method.exhibit(state)
        columns = own | {"developed": method.developed(state.params) / state.tail}
        earned = np.minimum((self.triangle.end - grid.starts) / grid.origin_months, 1)[:, None]
        if (earned < 1).any():
            unearned = (1 - earned) * method.expected_ultimate(state)
            columns |= {"earned_share": earned, "unearned_reserve": unearned}
        table = pd.DataFrame(np.hstack(list(columns.values())), grid.origins, list(columns))
        return {"Prior" if own else "Pattern": table}
