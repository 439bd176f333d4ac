"""Whole triangles from a method's law."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.method import Method
from glmreserve.contract.noise import Noise
from glmreserve.contract.state import Flows, State
from glmreserve.contract.stated import one_step
from glmreserve.data.grid import Cells, Grid
from glmreserve.data.redrawn import filled
from glmreserve.errors import ModelError
from glmreserve.regression.sample import Sample


def every_cell(grid: Grid) -> Cells:
    return grid.cells(np.ones(grid.shape, dtype=bool))


def rewound(method: Method, state: State, cells: Cells) -> State:
    """Return the state with the values observed just before each origin's first of some cells."""
    origins = np.arange(cells.grid.shape[0])
    first = np.argmax(cells.mask, axis=1)
    latest = {
        column: (filled(method.triangle, column)[origins, first - 1] * (first > 0))[:, None]
        for column in method.columns
    }
    return replace(state, latest=latest)


def given_the_past(method: Method, cells: Cells, flow: str, noise: Noise | None = None) -> Array:
    """Draw a flow in observed cells, each from the values before it; without noise, its means."""
    noise = noise or Noise(np.arange(len(cells)))
    if method.recursive:
        return one_step(method, method.state, cells, noise, flow)
    return method.flows(rewound(method, method.state, cells), cells, noise)[flow]


def generated(method: Method, state: State, cells: Cells, noise: Noise) -> dict[str, Array]:
    """Return each column's cumulative values, origin by dev by replicate, with some cells redrawn.

    The noise is for `every_cell`. A column that the method reads, and has no law for, is drawn
    around its own sample.
    """
    everywhere = every_cell(cells.grid)
    flows = method.flows(
        rewound(method, state, cells), cells, noise.within(cells.among(everywhere))
    )
    triangles = {}
    for column, name in method.columns.items():
        observed = np.diff(filled(method.triangle, column), prepend=0.0)
        increments = np.repeat(observed[..., None], noise.size, axis=2)
        if name in flows:
            increments[cells.origin, cells.dev] = flows[name]
        else:
            for own, drawn in around_samples(method, column, everywhere, noise):
                increments[own.origin, own.dev] = drawn
        triangles[column] = increments.cumsum(axis=1)
    return triangles


def around_samples(
    method: Method, column: str, cells: Cells, noise: Noise
) -> list[tuple[Cells, Array]]:
    """Draw the increments of a column's samples, each cell around its own fitted mean."""
    drawn = []
    for name, sample in method.samples.items():
        if sample.column == column:
            check_declared(method, name)
            own = noise.within(sample.cells.among(cells))
            draw = own.log if sample.transform == "log" else own
            amounts = draw(sample.mean[:, None], sample.sd[:, None] ** 2, sample=name)
            drawn.append((sample.cells, amounts - level_before(method, sample)[:, None]))
    return drawn


def level_before(method: Method, sample: Sample) -> Array:
    """Return what a sample's amounts have on top of their cells' increments."""
    if not sample.cumulative:
        return np.zeros(len(sample))
    before = sample.cells.before.of(filled(method.triangle, sample.column))
    return before * (sample.cells.dev > 0)


def check_declared(method: Method, name: str) -> None:
    """Refuse a sample whose responses are not the triangle's values as it declares them."""
    sample = method.samples[name]
    with np.errstate(all="ignore"):
        declared = sample.responses(filled(method.triangle, sample.column))
    if not np.allclose(declared, sample.response, atol=1e-9 * np.abs(sample.response).max()):
        what = "cumulative values" if sample.cumulative else "increments"
        raise ModelError(
            f"The responses of sample {name!r} are not the {what} of {sample.column!r}, so draws "
            "of them make no triangle. Declare what they are, as with "
            "gr.Sample(transform='log') or cumulative=True."
        )


def extended(method: Method, cells: Cells, flows: Flows) -> dict[str, Array]:
    """Return each column's cumulative values with the increments of some future cells added."""
    triangles = {}
    for column, name in method.columns.items():
        table = np.zeros((*cells.grid.shape, flows[name].shape[1]))
        table[cells.origin, cells.dev] = flows[name]
        triangles[column] = filled(method.triangle, column)[..., None] + table.cumsum(axis=1)
    return triangles
