"""Telling the rows of data from totals, notes and empty rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.advice import settled_by
from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import is_key
from glmreserve.data.files.cells.numbers import is_amount
from glmreserve.data.files.finding.blocks import Block, are_headings
from glmreserve.data.files.sheet import Cell, trimmed, trimmed_row
from glmreserve.data.parsing.labels import numbered, periods_back
from glmreserve.errors import DataError, Notes, listed

_MOST_ODD_ROWS = 50_000
_UNITS = re.compile(r"\D*(?:000\D*)?")
_EARLIER_ORIGINS = re.compile(
    r"prior|earlier|before|previous|older|ant[eé]rieur|^pre\b|^[<≤]", re.I
)


def data_rows(
    frame: pd.DataFrame, block: Block, keys: Sequence[int], by: Sequence[int], notes: Notes
) -> pd.DataFrame:
    """Return the rows of data. One that is neither data nor plainly something else stays too."""
    keyed = np.array([_keyed(frame[k]) for k in keys])
    drop = np.zeros(len(frame), dtype=bool)
    for k in by:
        drop |= _where(frame[k], headings.is_total)
    skipped = {"totals": list(frame.index[drop]), "text": [], "repeats of the header": []}
    whole = np.logical_and.reduce(keyed)
    odd = np.flatnonzero(~whole & ~drop)
    blank = frame.iloc[odd].isna().all(axis=1).to_numpy()
    drop[odd[blank]] = True
    first = np.argmax(whole) if whole.any() else len(whole)
    last = len(whole) - 1 - np.argmax(whole[::-1]) if whole.any() else len(whole)
    odd = odd[~blank][:_MOST_ODD_ROWS]
    apart: list[int] = []
    header = trimmed_row(block.header[frame.columns[0] :])
    key_places, by_places = (list(map(frame.columns.get_loc, own)) for own in (keys, by))
    for at, row in zip(odd, _cells(frame, odd)):
        number, has_key = frame.index[at], bool(keyed[:, at].any())
        kind = _kind(row, header, key_places, by_places, has_key)
        if kind == "text" and block.sheet.rest and first < at < last and drop[at - 1]:
            _refuse_second_table(row, _cells(frame, np.array([at + 1]))[0], number, block)
        if kind in skipped:
            skipped[kind].append(number)
        elif kind is None and block.ages and _EARLIER_ORIGINS.search(str(row[key_places[0]])):
            notes.warn(
                f"Row {number}, {row[key_places[0]]!r}, is not one origin and is not read, so "
                "no reserve is made for it."
            )
        elif kind is None and last < at and drop[last:at].any() and not has_key:
            apart.append(number)
        elif kind is None:
            continue
        drop[at] = True
    for kind, rows in skipped.items():
        if rows:
            notes.add(f"Skipped as {kind}: row {listed(sorted(rows))}.")
    if apart:
        notes.warn(f"Row {listed(apart)}, below the table, has numbers but no origin; not read.")
    if drop.all():
        raise DataError(f"The table has no data below its header in row {block.area.top + 1}.")
    return frame[~drop] if drop.any() else frame


def _cells(frame: pd.DataFrame, places: Array) -> list[list[Cell]]:
    rows = frame.iloc[places].astype(object).to_numpy().tolist()
    return [[None if pd.isna(cell) else trimmed(cell) for cell in row] for row in rows]


def _refuse_second_table(
    row: Sequence[Cell], beneath: Sequence[Cell], number: int, block: Block
) -> None:
    """Refuse other headings further down a large file than the search for tables has looked."""
    if are_headings(row, beneath):
        rows = f"{block.area.top + 1}:{number - 1}"
        raise settled_by(f"Another table begins in row {number}. To leave it out pass", range=rows)


def _where(keys: pd.Series, test: Callable[[Cell], bool]) -> Array:
    marks = np.array([*map(test, keys.cat.categories), False], dtype=bool)
    code = keys.cat.codes.to_numpy()
    return code >= 0 if marks[:-1].all() else marks[code]


def _keyed(keys: pd.Series) -> Array:
    """Mark the rows with a period, a number, or a label like "Year 3" that others resemble."""
    plain = _where(keys, lambda label: is_key(label) or periods_back(label) is not None)
    if plain.any():
        return plain
    around = pd.Series([part[0] for x in keys.cat.categories if (part := numbered(x))])
    usual = set(around[around.duplicated()])
    return _where(keys, lambda label: (part := numbered(label)) is not None and part[0] in usual)


def _kind(
    row: list[Cell], header: list[Cell], keys: Sequence[int], by: Sequence[int], has_key: bool
) -> str | None:
    """Name what a row that lacks a key is, or return None if it may be data."""
    if not any(cell is not None for cell in row):
        return "blank"
    if trimmed_row(row) == header:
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
