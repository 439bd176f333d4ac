"""What the values of a triangle suggest is wrong with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid
from glmreserve.data.parsing.columns import match_name
from glmreserve.errors import DataError, Notes, listed

_FORMS = {True: "cumulative", False: "incremental"}


class HeldNotes(Notes):
    """Notes whose warnings wait, so that one warning can speak for many segments."""

    def __init__(self, texts: Sequence[str] = ()) -> None:
        super().__init__(texts)
        self.doubts: list[str] = []

    def warn(self, text: str) -> None:
        self.add(text)
        self.doubts.append(text)

    def pass_to(self, notes: Notes) -> None:
        for text in self:
            (notes.warn if text in self.doubts else notes.add)(text)


def stated_forms(cumulative: Any, names: Sequence[str]) -> dict[str, bool | None]:
    """Return whether each column is said to be cumulative; None where that is not said."""
    said = dict.fromkeys(names, cumulative)
    if isinstance(cumulative, Mapping):
        if unknown := [name for name in cumulative if match_name(name, names) is None]:
            raise DataError(
                f"cumulative names {listed(map(repr, unknown))}, which is no value column."
            )
        said = dict.fromkeys(names) | {match_name(k, names): v for k, v in cumulative.items()}
    return {k: bool(v) if isinstance(v, bool | np.bool_) else None for k, v in said.items()}


class UnstatedError(DataError):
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
                f"cumulative=False. It looks {_FORMS[looks]}."
            )
        if looks is not None and looks != stated:
            notes.warn(f"{name!r} is stated to be {_FORMS[stated]} but looks {_FORMS[looks]}.")
    return {name: bool(forms[name]) for name in columns}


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
    late = longest[len(longest) // 2 :]
    settles = len(late) > 2 and np.ptp(late) < 0.1 * late.max() and late[-1] > 0.7 * longest.max()
    rises = (steps >= 0).mean() >= 0.9 and (steps > 0).mean() >= 0.3 and len(steps) >= 6
    return True if rises or settles else None


def check_shape(
    grid: Grid, columns: Mapping[str, Array], cumulative: Mapping[str, bool], notes: Notes
) -> None:
    """Say where cells are missing, and where zeros may stand for missing cells."""
    uneven = np.flatnonzero(np.diff(grid.ages) > grid.dev_months)
    if len(uneven):
        steps = listed(grid.step_label(int(j)) for j in uneven)
        if not all(cumulative.values()):
            raise DataError(
                f"No origin has a value inside the development step {steps}, so the increments "
                "there are unknown. Add rows of 0 if nothing was paid."
            )
        notes.add(f"The development step {steps} is longer than the others.")
    if grid.ages[0] > max(grid.dev_months, grid.origin_months) and not all(cumulative.values()):
        notes.warn(
            f"The increments begin at dev {grid.devs[0]}; cumulative amounts leave out whatever "
            "came before."
        )
    for at in np.flatnonzero(np.diff(grid.starts) > grid.origin_months):
        notes.add(f"There is no origin between {grid.origins[at]} and {grid.origins[at + 1]}.")
    for name, values in columns.items():
        _note_gaps(grid, name, ~np.isnan(values), notes)
        _doubt_zeros(grid, name, values, cumulative[name], notes)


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
            "are padding, remove them or use as_of."
        )
    elif cumulative:
        falls = np.zeros(values.shape, dtype=bool)
        falls[:, 1:] = (values[:, 1:] == 0) & (np.abs(values[:, :-1]) > 0)
        if falls.any():
            notes.warn(
                f"Cumulative {name!r} falls to 0 at {grid.cells(falls)}. If a zero or a dash "
                "stands for an unknown amount, leave the cell empty."
            )
