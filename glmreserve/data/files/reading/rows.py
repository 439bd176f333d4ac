"""Telling the rows of data from totals, notes and empty rows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import is_key, tidy_labels
from glmreserve.data.files.cells.numbers import is_amount
from glmreserve.data.files.finding.layout import Header
from glmreserve.data.files.sheet import trimmed, trimmed_row
from glmreserve.data.parsing.labels import numbered
from glmreserve.errors import DataError, Notes, listed

_MOST_ODD_ROWS = 50_000
_UNITS = re.compile(r"\D*(?:000\D*)?")


def data_rows(
    frame: pd.DataFrame, header: Header, keys: Sequence[int], by: Sequence[int], notes: Notes
) -> pd.DataFrame:
    """Return the rows of data. One that is neither data nor plainly something else stays too."""
    if header.ages:
        frame = _first_table(frame, header, keys[0], notes)
    keyed = np.array([_keyed(frame[k]) for k in keys])
    drop = np.zeros(len(frame), dtype=bool)
    for k in by:
        drop |= _where(frame[k], headings.is_total)
    skipped = {"totals": list(frame.index[drop]), "text": [], "repeats of the header": []}
    whole = np.logical_and.reduce(keyed)
    odd = np.flatnonzero(~whole & ~drop)
    blank = frame.iloc[odd].isna().all(axis=1).to_numpy()
    drop[odd[blank]] = True
    last = len(whole) - 1 - np.argmax(whole[::-1]) if whole.any() else len(whole)
    odd = odd[~blank][:_MOST_ODD_ROWS]
    apart: list[int] = []
    for at, cells in zip(odd, frame.iloc[odd].astype(object).to_numpy().tolist()):
        row = [None if pd.isna(cell) else trimmed(cell) for cell in cells]
        kind = _kind(row, header, keys, by, bool(keyed[:, at].any()))
        if kind in skipped:
            skipped[kind].append(frame.index[at])
        elif kind is None and last < at and drop[last:at].any() and not keyed[:, at].any():
            apart.append(frame.index[at])
        elif kind is None:
            continue
        drop[at] = True
    for kind, rows in skipped.items():
        if rows:
            notes.add(f"Skipped as {kind}: row {listed(sorted(rows))}.")
    if apart:
        notes.warn(f"Row {listed(apart)}, below the table, has numbers but no origin; not read.")
    if drop.all():
        raise DataError(f"The table has no data below its header in row {header.row + 1}.")
    return frame[~drop] if drop.any() else frame


def _where(keys: pd.Series, test: Any) -> Array:
    marks = np.array([*map(test, keys.cat.categories), False], dtype=bool)
    code = keys.cat.codes.to_numpy()
    return code >= 0 if marks[:-1].all() else marks[code]


def _keyed(keys: pd.Series) -> Array:
    """Mark the rows with a period, a number, or a label like "Year 3" that others resemble."""
    plain = _where(keys, is_key)
    if plain.any():
        return plain
    around = pd.Series([part[0] for x in keys.cat.categories if (part := numbered(x))])
    usual = set(around[around.duplicated()])
    return _where(keys, lambda label: bool(part := numbered(label)) and part and part[0] in usual)


def _kind(
    row: list[Any], header: Header, keys: Sequence[int], by: Sequence[int], has_key: bool
) -> str | None:
    """Name what a row that lacks a key is, or return None if it may be data."""
    if not any(cell is not None for cell in row):
        return "blank"
    if trimmed_row(row) == header.cells:
        return "repeats of the header"
    labelled = any(map(headings.is_total, row[:1] if has_key else row))
    if labelled or any(
        headings.mentions_total(row[k]) for k in (keys if has_key else [*keys, *by])
    ):
        return "totals"
    others = [cell for k, cell in enumerate(row) if k not in (*keys, *by) and is_amount(cell)]
    if not has_key and all(isinstance(x, str) and _UNITS.fullmatch(x) for x in others):
        return "text"
    return None


def _first_table(frame: pd.DataFrame, header: Header, origin: int, notes: Notes) -> pd.DataFrame:
    """Cut a wide table off where the header of another, such as its link ratios, begins."""
    ages = tidy_labels([header.cells[k] for k in header.ages])
    keyed = _keyed(frame[origin])
    for at in np.flatnonzero(~keyed & (np.cumsum(keyed) > 0))[:_MOST_ODD_ROWS]:
        cells = tidy_labels([x for x in frame.iloc[at, list(header.ages)] if pd.notna(x)])
        steps = [str(cell).split("-")[0].strip() for cell in cells]
        if len(cells) > 1 and (cells == ages[: len(cells)] or steps == list(map(str, ages[:-1]))):
            notes.warn(f"Another table begins in row {frame.index[at]}; only the first is read.")
            return frame.iloc[:at]
    return frame
