"""One fitted method within a blend, and the share of the blend's data and noise that is its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Copula, Noise
from glmreserve.contract.state import Flows, State
from glmreserve.data.grid import Cells
from glmreserve.regression.params import Params
from glmreserve.regression.sample import Sample

T = TypeVar("T")
_TAIL = "tail factor"


def named(member: str, items: Mapping[str, T]) -> dict[str, T]:
    """Return a member's samples or parameters under the blend's names."""
    return {f"{member}: {key}": item for key, item in items.items()}


def picked(member: str, items: Mapping[str, T]) -> dict[str, T]:
    """Pick a member's samples or parameters out of the blend's."""
    prefix = f"{member}: "
    return {key.removeprefix(prefix): item for key, item in items.items() if key.startswith(prefix)}


@dataclass(frozen=True, eq=False)
class Member:
    """`weights` has a row for each origin."""

    name: str
    method: Method
    weights: Array

    @property
    def samples(self) -> dict[str, Sample]:
        """The member's samples, to be resampled with all others. None states the blend's law."""
        samples = self.method.samples
        leaders: dict[str, Cells] = {}
        joined = {}
        for name, sample in samples.items():
            # Rows that the member itself matches stay matched.
            anchors = sample.anchors or leaders.setdefault(sample.joint or name, sample.cells)
            joined[name] = replace(sample, joint="blend", auxiliary=True, anchors=anchors)
        return named(self.name, joined)

    def params_of(self, state: State) -> Params:
        return named(self.name, state.params | {_TAIL: state.tail})

    def state_in(self, state: State) -> State:
        params = picked(self.name, state.params)
        tail = params.pop(_TAIL)
        return State(params, {column: state.latest[column] for column in self.method.columns}, tail)

    def batch_in(self, batch: Batch, rng: np.random.Generator | None) -> Batch:
        columns = self.method.columns
        return replace(
            batch,
            samples=self.method.samples,
            responses=picked(self.name, batch.responses),
            case_weights=picked(self.name, batch.case_weights),
            triangles={name: table for name, table in batch.triangles.items() if name in columns},
            rng=rng,
        )

    def flows(self, state: State, cells: Cells, noise: Noise, copula: Copula | None) -> Flows:
        """Draw the member's increments, from normal values that every member shares."""
        lead = self.method.lead
        noise = replace(
            noise,
            lead=lead,
            shapes=picked(self.name, noise.shapes),
            copula=copula and copula.again(lead),
            parts_only=False,
        )
        return self.method.flows(self.state_in(state), cells, noise)
