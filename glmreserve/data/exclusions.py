"""Which observations a fit leaves out."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.data.grid import Grid
from glmreserve.data.parsing.columns import as_list
from glmreserve.data.parsing.periods import parse_period
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, Notes, check_count, listed


@dataclass(frozen=True, kw_only=True, repr=False)
class Exclude:
    """Observations to leave out of a fit and of every bootstrap replicate.

    A model of increments loses the cell; a recursive model loses the link ratio that ends in
    the cell. Latest values stay as they are. The rules apply in the order below. One that
    matches nothing, or empties a column, is an error; but a column that lies wholly in the
    diagonals of `calendars` or `latest` keeps its observations, and the notes say so.

    Parameters
    ----------
    cells : list of (origin, dev)
        Single cells. A model's ``exclude`` also takes this list by itself.
    origins, calendars : list
        Whole origins and calendar periods. A longer period, such as a year on a quarterly
        triangle, stands for all that end within it.
    latest : int
        Leave out this many of the latest diagonals.
    keep_latest : int or mapping, optional
        Leave out all but this many of the latest diagonals. A mapping gives a number for some ages,
        each named as a step, such as "1-2", or by the dev in which that step ends.
    highest, lowest : int
        Leave out this many of each column's remaining link ratios, the older origin first
        among ties. A column that would be left with none is not trimmed.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> res = gr.Mack(tri, exclude=gr.Exclude(keep_latest=5)).fit()
    >>> int(res.regressions["1-2"].nobs)
    5
    """

    cells: Sequence[tuple[Hashable, Hashable]] = ()
    origins: Sequence[Hashable] = ()
    calendars: Sequence[Hashable] = ()
    latest: int = 0
    keep_latest: int | Mapping[Hashable, int] | None = None
    highest: int = 0
    lowest: int = 0

    def __post_init__(self) -> None:
        for name in ("cells", "origins", "calendars"):
            object.__setattr__(self, name, tuple(as_list(getattr(self, name))))
        if not all(isinstance(cell, tuple | list) and len(cell) == 2 for cell in self.cells):
            raise ModelError(
                f"Cells to exclude are a list of (origin, dev) pairs, not {list(self.cells)!r}."
            )
        for name in ("latest", "highest", "lowest"):
            check_count(name, getattr(self, name))
        if isinstance(self.keep_latest, Mapping):
            object.__setattr__(self, "keep_latest", dict(self.keep_latest))
            for window in self.keep_latest.values():
                check_count("keep_latest", window, 1)
        elif self.keep_latest is not None:
            check_count("keep_latest", self.keep_latest, 1)

    def __bool__(self) -> bool:
        return any(getattr(self, field.name) for field in fields(Exclude))

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(Exclude)}
        return f"Exclude({', '.join(f'{name}={rule!r}' for name, rule in given.items() if rule)})"


@dataclass(frozen=True, kw_only=True, repr=False)
class PinnedExclude(Exclude):
    """Rules that keep picking the cells they picked in `triangle`, when diagonals are added."""

    triangle: Triangle


ExcludeLike = Exclude | Sequence[tuple[Hashable, Hashable]] | None


def as_exclusion(exclude: ExcludeLike) -> Exclude:
    if isinstance(exclude, Exclude):
        return exclude
    return Exclude(cells=() if exclude is None else exclude)


def included(
    rule: Exclude,
    triangle: Triangle,
    value: str,
    usable: Array,
    notes: Notes,
    every_age: bool = True,
) -> Array:
    """Return the mask of usable cells that the rules leave in: by default, some at every age."""
    if not rule:
        return usable
    grid, keep = triangle.grid, usable.copy()

    def leave_out(where: Array | int | tuple[Array | int, int], what: str) -> None:
        if not usable[where].any():
            hint = " A link ratio is named by the cell in which it ends." * isinstance(where, tuple)
            raise DataError(f"The exclusion of {what} matches no observation of {value!r}.{hint}")
        keep[where] = False

    original = getattr(rule, "triangle", triangle)
    back = (original.end - grid.ends) // grid.calendar_months
    seen = back >= 0

    def leave_out_diagonals(rules: dict[str, Array], say: Callable[[str], None]) -> None:
        before = keep & seen
        for what, where in rules.items():
            leave_out(where & seen, what)
        spared = before & ~(keep & seen).any(axis=0)
        # If no column has anything left, there is nothing to fit, and that is refused below.
        if spared.any() and (keep & seen).any():
            keep[spared] = True
            say(
                f"Kept in {value!r} despite the exclusion of {listed(rules)}, as nothing else is "
                f"known at that age: {grid.cells(spared)}."
            )

    for origin, dev in rule.cells:
        place = grid.rows_of(origin), grid.find("dev", dev)
        leave_out(place, f"(origin {origin}, dev {dev})")
    for origin in rule.origins:
        leave_out(_origins_in(grid, origin), f"origin {origin}")
    periods = {f"calendar period {label}": _diagonals_in(grid, label) for label in rule.calendars}
    leave_out_diagonals(periods, notes.warn)
    if rule.latest:
        leave_out_diagonals({f"the latest {rule.latest} diagonals": back < rule.latest}, notes.add)
    if isinstance(rule.keep_latest, Mapping):
        steps = {grid.step_label(dev - 1): dev for dev in range(1, grid.shape[1])}
        for label, window in rule.keep_latest.items():
            dev = steps[label] if label in steps else grid.find("dev", label)
            if not usable[:, dev].any():
                raise DataError(f"No link ratio ends at dev {label}; name a step, as '1-2'.")
            keep[back[:, dev] >= window, dev] = False
    elif rule.keep_latest:
        leave_out(back >= rule.keep_latest, f"all but {rule.keep_latest} diagonals")
    if rule.highest or rule.lowest:
        count = len(grid.segments.keys) if grid.segments else 1
        each = zip(np.split(original.to_array(value), count), np.split(keep, count))
        leave_out(
            np.vstack([_extremes(rule, *own) for own in each]), "the highest and lowest ratios"
        )
    if (emptied := usable.any(axis=0) & ~keep.any(axis=0)).any() and (every_age or not keep.any()):
        raise DataError(
            f"The exclusions leave nothing of {value!r} at dev {listed(grid.devs[emptied])}."
        )
    dropped = grid.cells(usable & ~keep)
    notes.add(f"Excluded from {value!r} ({len(dropped)} in all): {dropped}.")
    return keep


def _origins_in(grid: Grid, label: Hashable) -> Array | int:
    """Return the origin that a label names, or mark those that end within a longer period."""
    if str(label) not in map(str, grid.origins) and not isinstance(label, tuple):
        within = _ending_within(grid.starts + grid.origin_months, grid.origin_months, grid, label)
        if within is not None:
            return within
    return grid.rows_of(label)


def _diagonals_in(grid: Grid, label: Hashable) -> Array:
    """Mark the cells of a calendar period, which may be longer than the triangle's own."""
    end = grid.end_of(label)
    if grid.style == "counted" and str(label).isdigit():
        return (grid.ends > end - grid.origin_months) & (grid.ends <= end)
    within = _ending_within(grid.ends, grid.calendar_months, grid, label)
    return grid.ends == end if within is None else within


def _ending_within(ends: Array, months: int, grid: Grid, label: Hashable) -> Array | None:
    """Mark the periods of some length that end within a longer one; None if it is not longer."""
    period = None if grid.style == "counted" else parse_period(label)
    if period is None or period.months <= months:
        return None
    start = period.month
    if period.kind == "year" and grid.year_end:
        # A fiscal year is named for the year in which it ends.
        start += grid.year_end - 12
    elif period.kind == "split year":
        if grid.style != "split" and not grid.year_end:
            raise DataError(f"It is not clear in which month {label} ends; list its periods.")
        start += grid.year_end or grid.starts[0] % 12 or 12
    return (ends > start) & (ends <= start + period.months)


def _extremes(rule: Exclude, cumulative: Array, keep: Array) -> Array:
    extreme = np.zeros(keep.shape, dtype=bool)
    for j in range(1, keep.shape[1]):
        ratio = divide(cumulative[:, j], cumulative[:, j - 1], np.nan)
        rows = np.flatnonzero(keep[:, j] & ~np.isnan(ratio))
        if len(rows) > rule.highest + rule.lowest:
            falling = rows[np.argsort(-ratio[rows], kind="stable")]
            rest = np.sort(falling[rule.highest :])
            rising = rest[np.argsort(ratio[rest], kind="stable")]
            extreme[np.r_[falling[: rule.highest], rising[: rule.lowest]], j] = True
    return extreme
