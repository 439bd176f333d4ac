"""The weights of a blend, as the user gives them and by origin."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid
from glmreserve.errors import ModelError, check_number, listed
from glmreserve.results.restating import ByOrigin, by_origin

Weights: TypeAlias = pd.DataFrame | pd.Series | Mapping[Hashable, ByOrigin] | Sequence[ByOrigin]


def by_member(weights: Weights, names: list[Hashable], grid: Grid) -> dict[str, float | pd.Series]:
    """Return each member's one weight, or its weights by label, which suit other cuts too."""
    if isinstance(weights, Mapping | pd.DataFrame | pd.Series):
        given = dict(weights.items())
    elif pd.api.types.is_list_like(weights) and len(weights) == len(names):
        given = dict(zip(names, weights))
    else:
        given = {}
    if set(given) != set(names):
        raise ModelError(
            f"weights needs a column, or an entry, for each of {listed(map(repr, names))} and for "
            "nothing else."
        )
    found: dict[str, float | pd.Series] = {}
    for name in names:
        own, what = given[name], f"The weight of {name!r}"
        if isinstance(own, Mapping | pd.Series):
            found[str(name)] = pd.Series(dict(own.items()))
        elif pd.api.types.is_list_like(own):
            found[str(name)] = pd.Series(by_origin(own, grid, what), grid.origins)
        else:
            check_number(what, own, 0, 1)
            found[str(name)] = np.asarray(own, dtype=float).item()
    return found


def weight_table(weights: Mapping[str, float | pd.Series], grid: Grid) -> dict[str, Array]:
    """Return each member's weights by origin, and refuse any that are not shares."""
    table = {
        name: np.full(grid.shape[0], own)
        if isinstance(own, float)
        else by_origin(own, grid, f"The weight of {name!r}")
        for name, own in weights.items()
    }
    values = np.array(list(table.values()))
    if (negative := (values < 0).any(axis=0)).any():
        raise ModelError(f"A weight is negative in origin {listed(grid.origins[negative])}.")
    sums = values.sum(axis=0)
    if (off := np.abs(sums - 1) > 1e-6).any():
        raise ModelError(
            f"The weights of each origin must add up to 1. In origin {listed(grid.origins[off])} "
            f"they add up to {listed(f'{own:g}' for own in sums[off])}."
        )
    return {name: own / sums for name, own in table.items()}
