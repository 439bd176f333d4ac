"""What the values of a triangle suggest is wrong with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from glmreserve.arrays import Array, divide
from glmreserve.data.advice import UnsettledError
from glmreserve.data.contents import Contents, known_cells
from glmreserve.data.grid import Cells, Grid
from glmreserve.data.layouts.axes import RowsToAddError
from glmreserve.data.parsing.columns import match_name
from glmreserve.errors import DataError, Doubt, Notes, listed

_FORMS = {True: "cumulative", False: "incremental"}
_STEEP_FALL = 0.75


class HeldNotes(Notes):
    """Notes whose warnings wait, so that one warning can speak for many segments."""

    def __init__(self, texts: Sequence[str] = ()) -> None:
        super().__init__(texts)
        self.doubts: list[str] = []

    def warn(self, text: str) -> None:
        self.add(Doubt(text))
        self.doubts.append(text)

    def pass_to(self, notes: Notes) -> None:
        for text in self:
            (notes.warn if text in self.doubts else notes.add)(text)


def stated_forms(
    cumulative: bool | Mapping[str, bool] | None, names: Sequence[str]
) -> dict[str, bool | None]:
    """Return whether each column is said to be cumulative; None where that is not said."""
    if not isinstance(cumulative, Mapping):
        return dict.fromkeys(names, _as_stated(cumulative))
    forms: dict[str, bool | None] = dict.fromkeys(names)
    for spelling, form in cumulative.items():
        if (name := match_name(spelling, names)) is None:
            raise DataError(f"cumulative names {spelling!r}, which is no value column.")
        forms[name] = _as_stated(form)
    return forms


def _as_stated(form: object) -> bool | None:
    return bool(form) if isinstance(form, bool | np.bool_) else None


class UnstatedError(UnsettledError):
    """Nothing says whether a column is cumulative, which concerns every segment alike."""


def check_forms(
    forms: Mapping[str, bool | None], columns: Mapping[str, Array], notes: Notes
) -> dict[str, bool]:
    """Insist that each column's form is stated, and warn where it looks like the other."""
    for name, values in columns.items():
        stated, looks = forms[name], _looks_cumulative(values)
        if stated is None:
            if looks is None:
                looks = bool(np.nansum(np.sign(np.diff(values))) >= 0)
            raise UnstatedError(
                f"Say whether {name!r} is cumulative or incremental, with cumulative=True or "
                f"cumulative=False. It looks {_FORMS[looks]}.",
                {"cumulative": looks},
            )
        if looks is not None and looks != stated:
            notes.warn(
                f"{name!r} is stated to be {_FORMS[stated]} but looks {_FORMS[looks]}. If it is, "
                f"pass cumulative={looks}."
            )
    return {name: bool(forms[name]) for name in columns}


def surely_plain(cells: Cells, tables: Array, cumulative: bool | None) -> Array:
    """Mark the tables, all known in the same cells, of which no doubt here could be raised.

    It is a quick screen: a table that it does not mark may be sound too.
    """
    grid = cells.grid
    if cumulative is None:
        return np.zeros(len(tables), dtype=bool)
    future = cells[cells.end > grid.ends[-1, 0]]
    padded = (tables[:, future.origin, future.dev] == 0).all(axis=1) & bool(len(future))
    before, after = tables[..., :-1], tables[..., 1:]
    row = np.argmax(cells.mask.sum(axis=1))
    longest = np.abs(tables[:, row, cells.mask[row]])
    if cumulative:
        to_zero = ((after == 0) & (np.abs(before) > 0)).any(axis=(1, 2))
        steep = ((before > 0) & (after < _STEEP_FALL * before)).sum(axis=(1, 2)) >= 2
        return ~(padded | to_zero | steep | (longest[:, -1] < 0.5 * longest.max(axis=1)))
    steps = (cells.mask[:, :-1] & cells.mask[:, 1:]).sum()
    rises = (after >= before).sum(axis=(1, 2)) >= 0.89 * steps
    rises &= (after > before).sum(axis=(1, 2)) >= 0.29 * steps
    return ~(padded | rises | (longest[:, -1] > 0.7 * longest.max(axis=1)))


def _looks_cumulative(values: Array) -> bool | None:
    """Judge from how rows move; None where there is too little to go on."""
    steps = np.diff(values)
    steps = steps[~np.isnan(steps)]
    if len(steps) < 3 or not steps.any():
        return None
    longest = values[np.argmax((~np.isnan(values)).sum(axis=1))]
    longest = np.abs(longest[~np.isnan(longest)])
    if longest[-1] < 0.5 * longest.max() and (steps < 0).sum() > 1.5 * (steps > 0).sum():
        return False
    if _falls_steeply(values):
        return False
    late = longest[len(longest) // 2 :]
    settles = len(late) > 2 and np.ptp(late) < 0.1 * late.max() and late[-1] > 0.7 * longest.max()
    rises = (steps >= 0).mean() >= 0.9 and (steps > 0).mean() >= 0.3 and len(steps) >= 6
    return True if rises or settles else None


def _falls_steeply(values: Array) -> bool:
    """Say whether amounts fall too often and too far to be totals, even of incurred claims."""
    before, after = values[:, :-1], values[:, 1:]
    moves = (before > 0) & (np.nan_to_num(after) != 0) & (after != before)
    steep = moves & (after < _STEEP_FALL * before)
    if steep.sum() < 2 or steep.any(axis=1).sum() < 2:
        return False
    both = ~np.isnan(before + after)
    factors = divide(np.where(both, after, 0).sum(axis=0), np.where(both, before, 0).sum(axis=0), 1)
    pattern = np.cumprod(np.r_[1, np.abs(factors)])
    return bool(steep.sum() >= moves.sum() / 4 or pattern[-1] < pattern.max() / 3)


def check_shape(
    grid: Grid, columns: Mapping[str, Array], cumulative: Mapping[str, bool], notes: Notes
) -> None:
    """Say where cells are missing, and where zeros may stand for missing cells."""
    uneven = np.flatnonzero(np.diff(grid.ages) > grid.dev_months)
    if len(uneven):
        steps = listed(grid.step_label(int(j)) for j in uneven)
        if not all(cumulative.values()):
            raise RowsToAddError(
                f"No origin has a value inside the development step {steps}, so the increments "
                "there are unknown. Enter 0 where nothing was paid.",
                (grid.origin_months, grid.dev_months),
            )
        notes.add(f"The development step {steps} is longer than the others.")
    if grid.ages[0] > max(grid.dev_months, grid.origin_months) and not all(cumulative.values()):
        notes.warn(
            f"The increments begin at dev {grid.devs[0]}; cumulative amounts leave out whatever "
            "came before."
        )
    for at in np.flatnonzero(np.diff(grid.starts) > grid.origin_months):
        notes.warn(
            f"There is no origin between {grid.origins[at]} and {grid.origins[at + 1]}, so nothing "
            "is reserved there."
        )
    for name, values in columns.items():
        _note_gaps(grid, name, ~np.isnan(values), notes)
        _doubt_zeros(grid, name, values, cumulative[name], notes)


def completed_square(contents: Contents) -> str | None:
    """Return a warning if every origin has reached the last age, as after a projection."""
    grid = contents.grid
    if min(grid.shape) < 2 or not known_cells(contents.values)[:, -1].all():
        return None
    first_diagonal = grid.calendar_label(grid.ends[-1, 0])
    return (
        "Every origin has a value at the last age, so there is nothing left to forecast. If the "
        f"later cells are projections or outcomes, pass as_of={first_diagonal!r}."
    )


def _note_gaps(grid: Grid, name: str, seen: Array, notes: Notes) -> None:
    later = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    if (later & ~seen).any():
        notes.add(
            f"{name!r} has no value at {grid.cells(later & ~seen)}; amounts that depend on "
            "those cells are unknown, not zero."
        )
    end = grid.ends[seen].max(initial=0)
    if (behind := (~later & (grid.ends <= end)).any(axis=1)).any():
        notes.add(
            f"{name!r} stops short of the latest diagonal, {grid.calendar_label(end)}, for "
            f"origin {listed(grid.origins[behind])}."
        )


def _doubt_zeros(grid: Grid, name: str, values: Array, cumulative: bool, notes: Notes) -> None:
    diagonal = grid.ends[-1, 0]
    future = values[grid.ends > diagonal]
    moving = np.count_nonzero(np.nan_to_num(values[1:][grid.ends[1:] == diagonal]))
    if len(future) and (future == 0).all() and moving > 1:
        notes.warn(
            f"{name!r} is 0 in every cell after {grid.calendar_label(diagonal)}. If these zeros "
            f"are padding, remove them or pass as_of={grid.calendar_label(diagonal)!r}."
        )
    elif cumulative:
        falls = np.zeros(values.shape, dtype=bool)
        falls[:, 1:] = (values[:, 1:] == 0) & (np.abs(values[:, :-1]) > 0)
        if falls.any():
            notes.warn(
                f"Cumulative {name!r} falls to 0 at {grid.cells(falls)}. If a zero or a dash "
                "stands for an unknown amount, leave the cell empty."
            )
