"""Finding a sheet's header row, and telling a long table from a wide one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import is_key, is_period, tidy_labels
from glmreserve.data.files.sheet import Sheet
from glmreserve.data.parsing.columns import match_name
from glmreserve.data.parsing.labels import label_numbers, numbered
from glmreserve.errors import DataError, Notes, listed

_ROWS_SEARCHED = 100
_LONGEST_STEP = 60


@dataclass(frozen=True)
class Asked:
    """What the user said about the table's columns."""

    layout: str | None
    origin: Any
    dev: Any
    valuation: Any
    by: Sequence[Any]


@dataclass(frozen=True)
class Header:
    """A header row and its place. A wide one has `ages`, the positions of its dev columns."""

    sheet: Sheet
    row: int
    ages: Sequence[int] = ()

    @property
    def cells(self) -> list[Any]:
        return self.sheet.rows[self.row]


def find_table(sheets: Sequence[Sheet], asked: Asked, notes: Notes) -> Header:
    found = [header for sheet in sheets if (header := _find_header(sheet, asked))]
    if not found:
        raise _nothing_found(sheets, asked)
    header = found[0]
    if header.sheet.name and len(found) > 1:
        names = listed((repr(header.sheet.name) for header in found), 20)
        raise DataError(f"The sheets {names} each hold a table. Choose one with sheet.")
    if header.sheet.name and len(sheets) > 1:
        notes.add(f"Sheet {header.sheet.name!r} is read; no other has a triangle's headings.")
    above = [(k + 1, row) for k, row in enumerate(header.sheet.rows[: header.row]) if row]
    if above:
        first = next(cell for cell in above[0][1] if cell is not None)
        rows = listed(number for number, _ in above)
        notes.add(f"Skipped above the header: row {rows} ({str(first)[:60]!r}).")
    return header


def _find_header(sheet: Sheet, asked: Asked) -> Header | None:
    filled = [k for k, row in enumerate(sheet.rows) if row][:_ROWS_SEARCHED]
    may_be_wide = asked.layout == "wide" or (
        asked.layout is None and asked.dev is None and asked.valuation is None
    )
    ages = {k: _age_columns(sheet, k, asked) for k in filled} if may_be_wide else {}
    if asked.layout != "wide":
        for k, following in zip(filled, [*filled[1:], -1]):
            origins, devs, valuations = key_headings(sheet.rows[k], asked)
            if origins and (devs or valuations):
                # "Accident year, Development year" may also stand over a wide table's ages.
                column = sheet.rows[k].index(origins[0])
                beneath = sheet.rows[following][column : column + 1]
                if not ages.get(following) or any(map(is_key, beneath)):
                    return Header(sheet, k)
    # A title such as "Years, 2020, 2023" has fewer labels than the header beneath it.
    row = next((k for k in filled if ages.get(k) and not _outdone(k, ages)), None)
    return None if row is None else Header(sheet, row, ages[row])


def _outdone(row: int, ages: dict[int, list[int]]) -> bool:
    return any(len(ages[k]) > len(ages[row]) for k in [k for k in ages if k > row][:5])


def key_headings(cells: Sequence[Any], asked: Asked) -> tuple[list[Any], list[Any], list[Any]]:
    """Return the headings that may be the origin's, the development's and the valuation's."""
    given = {"origin": asked.origin, "dev": asked.dev, "valuation": asked.valuation}
    filled = [cell for cell in cells if cell is not None]
    named = {role: match_name(name, filled) for role, name in given.items() if name is not None}
    taken = [*named.values(), *(match_name(name, filled) for name in asked.by)]
    found = {}
    for role in given:
        if role in named:
            found[role] = [] if named[role] is None else [named[role]]
        elif role != "origin" and named.keys() - {"origin"}:
            found[role] = []
        else:
            found[role] = headings.best_for(role, [cell for cell in filled if cell not in taken])
            taken += found[role]
    return found["origin"], found["dev"], found["valuation"]


def _age_columns(sheet: Sheet, row: int, asked: Asked) -> list[int]:
    """Return where a row has development labels; none unless it may head a wide table."""
    cells = tidy_labels(sheet.rows[row])
    kinds = [
        "period" if is_period(cell) else (part := numbered(cell)) and part[0] for cell in cells
    ]
    usual = Counter(filter(None, kinds)).most_common(1)
    if not usual or usual[0][1] < (1 if asked.layout == "wide" else 2):
        return []
    ages = [k for k, kind in enumerate(kinds) if kind == usual[0][0]]
    if usual[0][0] != "period":
        numbers = dict.fromkeys(part[1] for k in ages if (part := numbered(cells[k])))
        steps = np.diff(list(numbers))
        in_order = (steps > 0).all() or (steps < 0).all()
        if not in_order or (len(steps) and np.abs(steps).min() > _LONGEST_STEP):
            return []
    # The origins' column has a word over it, or nothing; a row of amounts has an origin there.
    outside = [cell for k, cell in enumerate(cells) if k not in ages]
    width = max(map(len, sheet.rows[row : row + 5]))
    return ages if width > len(ages) and not any(map(is_key, outside)) else []


def origin_column(header: Header, asked: Asked) -> int:
    """Return the position of a wide table's origins."""
    cells, below = header.cells, header.sheet.below(header.row + 1)
    if asked.origin is not None:
        if (name := match_name(asked.origin, filter(None, cells))) is None:
            raise DataError(f"There is no column {asked.origin!r} in row {header.row + 1}.")
        return cells.index(name)
    if named := headings.best_for("origin", cells):
        return cells.index(named[0])
    headed = dict(enumerate(cells))
    free = [
        k
        for k in below.columns
        if k not in header.ages
        and below[k].notna().any()
        and not headings.mentions_total(headed.get(k))
        and not headings.names("exposure", headed.get(k))
        and match_name(headed.get(k), asked.by) is None
    ]
    if not free:
        raise DataError(f"No column of origins stands beside the ages in row {header.row + 1}.")
    left = [k for k in free if k < header.ages[0]][::-1] or free
    dated = [k for k in left if below[k].dropna().map(is_period).mean() > 0.5]
    return int((dated or left)[0])


def refuse_odd_ages(header: Header, others: Sequence[int]) -> None:
    """Refuse a column of amounts that seems to be an age, under a heading unlike the rest."""
    first = label_numbers(tidy_labels([header.cells[k] for k in header.ages[:2]]))
    begins_late = first is not None and 0 < first[-1] - first[0] < first[0] <= _LONGEST_STEP
    odd = [
        header.cells[k]
        for k in others
        if header.ages[0] - begins_late <= k < header.ages[-1]
        or re.match(r"[\d#]", str(header.cells[k]).strip("'"))
    ]
    parts = [part for k in others if (part := numbered(header.cells[k]))]
    if len({around for around, _ in parts}) < len(parts):
        odd += [header.cells[k] for k in others if numbered(header.cells[k])]
    if odd:
        raise DataError(
            f"Row {header.row + 1} has the heading {listed(map(repr, dict.fromkeys(odd)))} among "
            f"development labels such as {header.cells[header.ages[0]]}. Correct or remove it."
        )


def _nothing_found(sheets: Sequence[Sheet], asked: Asked) -> DataError:
    rows = [row for sheet in sheets for row in sheet.rows[:_ROWS_SEARCHED] if row]
    if not rows:
        return DataError("The file is empty.")
    likeliest = max(rows, key=lambda row: sum(isinstance(c, str) and not is_key(c) for c in row))
    cells = [cell for cell in likeliest if cell is not None]
    shown = listed((repr(str(cell)[:40]) for cell in cells), 20)
    for name in (asked.origin, asked.dev, asked.valuation):
        if name is not None and match_name(name, cells) is None:
            return DataError(f"There is no column {name!r}; the columns are {shown}.")
    return DataError(
        f"No header was found; the likeliest row has {shown}. For a long table name the key "
        "columns with origin, and dev or valuation. A wide table needs a row of development ages "
        "above a column of origins."
    )
