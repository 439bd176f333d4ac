"""Triangles drawn from a fitted model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.limits import MAX_DRAWS
from glmreserve.data.triangle import Triangle, triangle_of
from glmreserve.errors import ModelError, check_choice, check_count, check_number
from glmreserve.regression.laws import LAWS
from glmreserve.results.noise import Noise

if TYPE_CHECKING:
    from glmreserve.results.fit import Fit


def simulate(
    fit: Fit,
    n: int | None,
    where: dict[str, Any],
    mean: float,
    spread: float,
    law: str | None,
    rng: np.random.Generator,
) -> Triangle | list[Triangle]:
    size = 1 if n is None else n
    check_count("n", size, 1)
    check_choice("law", law, (None, *LAWS))
    check_number("mean", mean)
    check_number("spread", spread)
    if size * fit.triangle._seen.size > MAX_DRAWS // 10:
        raise ModelError(f"{size:,} triangles of this size are too many to hold; draw fewer.")
    broken = _contaminated(fit, where, changed=(mean, spread) != (1, 1)).T.reshape(-1, 1)
    noise = Noise(
        size,
        law or fit.process_law,
        rng,
        mean_factors=np.where(broken, mean, 1.0),
        variance_factors={None: np.where(broken, spread**2, 1.0)},
        power=next(iter(fit.samples.values())).power,
    )
    drawn = fit.generate(fit._best, noise)
    triangles = [
        like(fit.triangle, {name: v[..., k] for name, v in drawn.items()}) for k in range(size)
    ]
    return triangles[0] if n is None else triangles


def like(triangle: Triangle, cumulative: dict[str, Array], added: Array | None = None) -> Triangle:
    """Return a triangle of new values, with the old one's gaps, and any `added` cells too."""
    contents = triangle._contents
    values = {}
    for name, amounts in cumulative.items():
        stated = amounts if contents.cumulative[name] else np.diff(amounts, prepend=0.0)
        known = ~np.isnan(contents.values[name])
        values[name] = np.where(known if added is None else known | added, stated, np.nan)
    stated_as = {name: contents.cumulative[name] for name in values}
    return triangle_of(replace(contents, values=values, cumulative=stated_as, notes=()))


def _contaminated(fit: Fit, where: dict[str, Any], *, changed: bool) -> Array:
    grid = fit.triangle.grid
    chosen = np.zeros(grid.shape, dtype=bool)
    given = {kind: label for kind, label in where.items() if label is not None}
    if len(given) != 1:
        if given or changed:
            raise ModelError("To contaminate, give exactly one of cell, calendar and origin.")
        return chosen
    ((kind, label),) = given.items()
    if kind == "cell":
        if not isinstance(label, tuple | list) or len(label) != 2:
            raise ModelError(f"cell is an (origin, dev) pair, not {label!r}.")
        chosen[grid.find("origin", label[0]), grid.find("dev", label[1])] = True
    else:
        chosen[
            grid.find("origin", label) if kind == "origin" else grid.ends == grid.end_of(label)
        ] = True
    if not any(sample.cells.of(chosen).any() for sample in fit.samples.values()):
        raise ModelError(f"The model has no response in {kind} {label!r} to contaminate.")
    return chosen
