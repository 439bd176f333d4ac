"""Adding triangles together, cell by cell."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.advice import settled_by
from glmreserve.data.contents import Contents
from glmreserve.data.grid import Grid
from glmreserve.errors import DataError, Notes, listed


def add_up(notes: Notes, segments: Mapping[Hashable, Contents], missing: str) -> Contents:
    """Return the sum, in which a cell is unknown if it is unknown in any segment."""
    _refuse_unlike(segments, missing)
    members = list(segments.values())
    grid = common_grid([member.grid for member in members])
    for key, member in segments.items():
        if (absent := ~np.isin(grid.starts, member.grid.starts)).any():
            notes.add(f"Segment {key!r} is taken as zero in origin {listed(grid.origins[absent])}.")
    forms = {name: any(member.cumulative[name] for member in members) for name in members[0].values}
    values = {name: _total(members, name, form, grid, notes) for name, form in forms.items()}
    used = ~np.isnan(list(values.values())).all(axis=(0, 1))
    ages = np.arange(np.flatnonzero(used)[-1] + 1)
    values = {name: total[:, ages] for name, total in values.items()}
    exposure = _total_exposure(members, grid, notes)
    ends = {member.exposure_end for member in members}
    end = ends.pop() if len(ends) == 1 else None
    return Contents(grid.select(slice(None), ages), values, forms, exposure, tuple(notes), end)


def _total(
    members: Sequence[Contents], name: str, cumulative: bool, grid: Grid, notes: Notes
) -> Array:
    total, some = np.zeros(grid.shape), np.zeros(grid.shape, dtype=bool)
    for member in members:
        rows = np.searchsorted(grid.starts, member.grid.starts)
        ages = np.searchsorted(grid.ages, member.grid.ages)
        part = np.full((len(rows), grid.shape[1]), np.nan)
        part[:, ages] = member.amounts(name, cumulative=cumulative)
        total[rows] += part
        some[rows] |= ~np.isnan(part)
    if (lost := np.isnan(total).all(axis=1) & some.any(axis=1)).any():
        raise DataError(
            f"No {name!r} of origin {listed(grid.origins[lost])} is known in every segment."
        )
    if (partly := some & np.isnan(total)).any():
        notes.warn(
            f"{name!r} is unknown in some segments at {grid.cells(partly)}, so the sum is "
            "unknown there too."
        )
    return total


def _total_exposure(members: Sequence[Contents], grid: Grid, notes: Notes) -> Array | None:
    total = np.zeros(grid.shape[0])
    for member in members:
        if member.exposure is None:
            if any(other.exposure is not None for other in members):
                notes.add("Some segments have no exposure, so the sum has none.")
            return None
        total[np.searchsorted(grid.starts, member.grid.starts)] += member.exposure
    return total


def _refuse_unlike(segments: Mapping[Hashable, Contents], missing: str) -> None:
    (first_key, first), *others = segments.items()
    grid = first.grid
    for key, member in others:
        own, pair = member.grid, f"Segments {first_key!r} and {key!r}"
        if set(member.values) != set(first.values):
            raise DataError(
                f"{pair} have different columns: {tuple(first.values)}, {tuple(member.values)}."
            )
        if (own.origin_months, own.dev_months) != (grid.origin_months, grid.dev_months):
            raise DataError(f"{pair} have different grains. Regrain them before adding them up.")
        shifted = (own.starts[0] - grid.starts[0]) % grid.origin_months
        if shifted or (own.style == "counted") != (grid.style == "counted"):
            raise DataError(f"{pair} have origins that cover different periods.")
        if (own.ages[0] - grid.ages[0]) % grid.dev_months:
            raise DataError(f"{pair} are valued in different months, and cannot be added up.")
        alone = [
            *grid.origins[~np.isin(grid.starts, own.starts)],
            *own.origins[~np.isin(own.starts, grid.starts)],
        ]
        if alone and missing != "zero":
            raise settled_by(
                f"{pair} do not both have origin {listed(alone)}. If a segment had no business "
                "in the origins that it lacks, pass",
                missing="zero",
            )


def common_grid(grids: Sequence[Grid]) -> Grid:
    """Return the grid with every origin and age, under the first label that each is given."""
    origins: dict[int, Hashable] = {}
    devs: dict[int, Hashable] = {}
    for grid in reversed(grids):
        origins |= zip(grid.starts, grid.origins)
        devs |= zip(grid.ages, grid.devs)
    starts, ages = np.array(sorted(origins)), np.array(sorted(devs))
    labels = pd.Index([devs[age] for age in ages], name="dev")
    alike = all(labels[np.searchsorted(ages, grid.ages)].equals(grid.devs) for grid in grids)
    return replace(
        grids[0],
        starts=starts,
        origins=pd.Index([origins[start] for start in starts], name="origin"),
        ages=ages,
        devs=labels if alike else pd.Index(ages, name="dev"),
    )
