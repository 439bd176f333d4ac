"""Adding triangles together, cell by cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.data.grid import Grid
from glmreserve.data.layouts.long import Contents
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, Notes, listed


def add_up(notes: Notes, triangles: Mapping[Any, Triangle]) -> Contents:
    """Return the sum, in which a cell is unknown if it is unknown in any segment."""
    grid = _common_grid(triangles)
    members = list(triangles.values())
    values, forms = {}, {}
    for name in members[0].columns:
        forms[name] = any(member._contents.cumulative[name] for member in members)
        total, some = np.zeros(grid.shape), np.zeros(grid.shape, dtype=bool)
        for member in members:
            part = np.full(grid.shape, np.nan)
            ages = np.searchsorted(grid.ages, member.grid.ages)
            part[:, ages] = member.to_array(name, cumulative=forms[name])
            total, some = total + part, some | ~np.isnan(part)
        if (lost := np.isnan(total).all(axis=1) & some.any(axis=1)).any():
            raise DataError(
                f"No {name!r} of origin {listed(grid.origins[lost])} is known in every segment."
            )
        if (partly := some & np.isnan(total)).any():
            notes.warn(
                f"{name!r} is unknown in some segments at {grid.cells(partly)}, so the sum is "
                "unknown there too."
            )
        values[name] = total
    exposures = [member._contents.exposure for member in members]
    known = [exposure for exposure in exposures if exposure is not None]
    if 0 < len(known) < len(members):
        notes.add("Some segments have no exposure, so the sum has none.")
    exposure = np.sum(known, axis=0) if len(known) == len(members) else None
    used = ~np.isnan(list(values.values())).all(axis=(0, 1))
    ages = np.arange(np.flatnonzero(used)[-1] + 1)
    values = {name: total[:, ages] for name, total in values.items()}
    return Contents(grid.select(slice(None), ages), values, forms, exposure, tuple(notes))


def _common_grid(triangles: Mapping[Any, Triangle]) -> Grid:
    (first_key, first), *others = triangles.items()
    grid = first.grid
    devs = dict(zip(grid.ages, grid.devs))
    for key, triangle in others:
        own, pair = triangle.grid, f"Segments {first_key!r} and {key!r}"
        if set(triangle.columns) != set(first.columns):
            raise DataError(f"{pair} have different columns: {first.columns}, {triangle.columns}.")
        if (own.origin_months, own.dev_months) != (grid.origin_months, grid.dev_months):
            raise DataError(f"{pair} have different grains. Regrain them before adding them up.")
        if not np.array_equal(own.starts, grid.starts):
            alone = [
                *grid.origins[~np.isin(grid.starts, own.starts)],
                *own.origins[~np.isin(own.starts, grid.starts)],
            ]
            raise DataError(
                f"{pair} do not both have origin {listed(alone)}, and a missing origin is not "
                "taken as zero. Add rows of 0 where there was no business."
            )
        if (own.ages[0] - grid.ages[0]) % grid.dev_months:
            raise DataError(f"{pair} are valued in different months, and cannot be added up.")
        devs = dict(zip(own.ages, own.devs)) | devs
    ages = np.array(sorted(devs))
    labels = pd.Index([devs[age] for age in ages], name="dev")
    alike = all(
        labels[np.searchsorted(ages, member.grid.ages)].equals(member.grid.devs)
        for member in triangles.values()
    )
    return replace(grid, ages=ages, devs=labels if alike else pd.Index(ages, name="dev"))
