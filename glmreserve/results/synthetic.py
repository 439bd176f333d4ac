"""Triangles drawn from a fitted method, with a break in the pattern if asked."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmreserve.arrays import Array
from glmreserve.contract.batch import Batch
from glmreserve.contract.generation import every_cell, generated
from glmreserve.contract.method import Method
from glmreserve.contract.noise import OWN_LAW, Copula, Noise, Shape
from glmreserve.data.grid import Cells
from glmreserve.data.limits import MAX_DRAWS
from glmreserve.data.redrawn import redrawn
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, check_choice, check_count, check_number
from glmreserve.regression.correlation.structures import Independence
from glmreserve.regression.laws import LAWS


class Break(NamedTuple):
    """One cell, diagonal or origin whose mean and standard deviation are multiplied."""

    where: Mapping[str, Hashable]
    mean: float = 1.0
    spread: float = 1.0


def simulate(
    method: Method,
    size: int,
    change: Break,
    law: str | None,
    rng: np.random.Generator,
    *,
    future: bool,
) -> list[Triangle]:
    check_count("n", size, 1)
    check_choice("future", future, (True, False))
    check_choice("law", law, (None, *LAWS))
    if size * method.triangle.grid.ends.size > MAX_DRAWS // 10:
        raise ModelError(f"{size:,} triangles of this size are too many to hold; draw fewer.")
    noise = own_noise(method, every_cell(method.triangle.grid), size, rng, law, change)
    state, cells, added = method.state, method.past, None
    if future:
        added = _future_within(method)
        cells = method.triangle.cells(cells.mask | added)
        random = method.random_params(Batch(method.samples, size, rng=rng))
        state = replace(state, params=state.params | random)
    drawn = generated(method, state, cells, noise)
    return [
        redrawn(
            method.triangle, {column: values[..., k] for column, values in drawn.items()}, added
        )
        for k in range(size)
    ]


def _future_within(method: Method) -> Array:
    """Mark the future cells up to the last age."""
    if unseen := method.unforecast:
        raise ModelError(
            f"This model reads {unseen[0]!r} but has no law for its future, so it cannot draw a "
            "whole square. Use gr.backtest on real data."
        )
    return method.future[method.future.dev < method.triangle.shape[1]].mask


def own_noise(
    method: Method,
    cells: Cells,
    size: int,
    rng: np.random.Generator,
    law: str | None = None,
    change: Break | None = None,
) -> Noise:
    """Return noise with the method's own law and correlation."""
    law = law or method.process_law
    shapes = {name: Shape(power=sample.power) for name, sample in method.samples.items()}
    if change is not None and (broken := cells.of(_contaminated(method, change))).any():
        means = np.where(broken, change.mean, 1.0)[:, None]
        variances = np.where(broken, change.spread**2, 1.0)[:, None]
        shapes = {
            name: shape._replace(mean_factors=means, variance_factors=variances)
            for name, shape in shapes.items()
        }
        # A break is made through the two moments, which a law of the method's own does not pass.
        law = "gamma" if law == OWN_LAW else law
    copula = None
    if method.correlation is not None and method.correlation != Independence():
        root = method.correlation.power(cells, 0.5)
        copula = Copula(
            lambda: root @ rng.standard_normal((len(cells), size)), len(cells), dependent=True
        )
    return Noise(np.arange(len(cells)), size, law, rng, method.lead, shapes, copula)


def _contaminated(method: Method, change: Break) -> Array:
    check_number("mean", change.mean)
    check_number("spread", change.spread)
    grid = method.triangle.grid
    chosen = np.zeros(grid.shape, dtype=bool)
    given = {kind: label for kind, label in change.where.items() if label is not None}
    if len(given) != 1:
        if given or (change.mean, change.spread) != (1, 1):
            raise ModelError("To contaminate, give exactly one of cell, calendar and origin.")
        return chosen
    ((kind, label),) = given.items()
    if kind == "cell":
        if not isinstance(label, tuple | list) or len(label) != 2:
            raise ModelError(f"cell is an (origin, dev) pair, not {label!r}.")
        chosen[grid.rows_of(label[0]), grid.find("dev", label[1])] = True
    elif kind == "origin":
        chosen[grid.rows_of(label)] = True
    else:
        chosen[grid.ends == grid.end_of(label)] = True
    if not any(sample.cells.of(chosen).any() for sample in method.samples.values()):
        raise ModelError(f"The model has no response in {kind} {label!r} to contaminate.")
    return chosen
