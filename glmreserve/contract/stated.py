"""A sample's means, variances and design, read off the law that its method states."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.data import Rows
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import Flows, State
from glmreserve.data.grid import Cells
from glmreserve.data.redrawn import filled
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError
from glmreserve.regression.sample import Sample

_STEP = 1e-5


class Law(Protocol):
    """The members of a method that are read here."""

    triangle: Triangle

    @property
    def state(self) -> State: ...
    @property
    def lead(self) -> str: ...
    @property
    def columns(self) -> dict[str, str]: ...
    def flows(self, state: State, cells: Cells, noise: Noise | None = None) -> Flows: ...


def one_step(law: Law, state: State, cells: Cells, noise: Noise, flow: str) -> Array:
    """Draw a flow's increments in some cells, each from the values observed one age earlier."""
    observed = {name: filled(law.triangle, name) for name in law.columns}
    increments = np.empty((len(cells), noise.size))
    for dev in np.unique(cells.dev):
        rows = np.flatnonzero(cells.dev == dev)
        latest = {name: values[:, [dev - 1]] * (dev > 0) for name, values in observed.items()}
        flows = law.flows(replace(state, latest=latest), cells[rows], noise.within(rows))
        increments[rows] = flows[flow]
    return increments


def stated_sample(law: Law, name: str, rows: Rows) -> Sample:
    """Run the law over a regression's rows, and listen to the moments that it gives to noise."""
    state, steps = _nudged(law.state)
    mean, variance = np.zeros((2, len(rows.cells), state.size))

    def listen(sample: str, places: Array, own_mean: Array, own_variance: Array) -> None:
        if sample == name:
            mean[places] += own_mean
            variance[places] += own_variance

    noise = Noise(np.arange(len(rows.cells)), state.size, lead=law.lead, listener=listen)
    increments = one_step(law, state, rows.cells, noise, law.columns[rows.column])[:, 0]
    raised, lowered = np.split(mean[:, 1:], 2, axis=1)
    if (negative := variance[:, 0] < 0).any():
        raise ModelError(
            f"The method gives {name!r} a negative variance at {rows.cells[negative]}."
        )
    sample = Sample(
        column=rows.column,
        cells=rows.cells,
        response=rows.response,
        mean=mean[:, 0],
        variance=variance[:, 0],
        scale=np.ones(len(rows.cells)),
        design=(raised - lowered) / (2 * steps),
        cumulative=rows.cumulative,
        transform=rows.transform,
        recursive=rows.recursive,
        groups=np.unique(rows.cells.dev, return_inverse=True)[1] if rows.by_age else None,
    )
    with np.errstate(all="ignore"):
        implied = sample.amount_moments[0] - (rows.previous if rows.cumulative else 0.0)
    if not np.allclose(implied, increments, rtol=1e-6, atol=1e-9 * np.abs(increments).max()):
        what = "cumulative value" if rows.cumulative else "increment"
        call = "noise.log" if rows.transform == "log" else "noise"
        raise ModelError(
            f"The rows of {name!r} declare the {what} as their response, with transform "
            f"{rows.transform!r}, so the method must pass that response's mean and variance to "
            f"{call}(mean, variance, sample={name!r}), and use what comes back. It does not."
        )
    return sample


def _nudged(state: State) -> tuple[State, Array]:
    """Return the fit, then each parameter raised in turn, then each lowered; and the steps."""
    flat = np.concatenate([values.ravel() for values in state.params.values()])
    steps = _STEP * np.where(flat == 0, 1.0, np.abs(flat))
    columns = flat[:, None] + np.c_[np.zeros(len(flat)), np.diag(steps), -np.diag(steps)]
    ends = np.cumsum([values.size for values in state.params.values()])
    params = {
        name: block.reshape(*values.shape[:-1], -1)
        for (name, values), block in zip(state.params.items(), np.split(columns, ends[:-1]))
    }
    return replace(state, params=params), steps
