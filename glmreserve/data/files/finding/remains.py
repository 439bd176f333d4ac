"""Saying what a sheet holds besides its tables, and why it seems to hold none."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from glmreserve.data.advice import settled_by
from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import is_key
from glmreserve.data.files.cells.numbers import is_amount
from glmreserve.data.files.finding.blocks import Block, is_word
from glmreserve.data.files.finding.long import KeyHeadings
from glmreserve.data.files.finding.search import Findings
from glmreserve.data.files.request import Request
from glmreserve.data.files.sheet import Area, Cell, cell_at
from glmreserve.data.parsing.columns import match_name
from glmreserve.errors import DataError, Notes, listed

_ROWS_SEARCHED = 100
_MOST_NUMBERS_IN_A_TITLE = 2


def report_remains(found: Findings, read: Sequence[Block], notes: Notes) -> None:
    """Note the titles, totals and text that are skipped, and warn of any other numbers."""
    top = min(block.area.top for block in read)
    skipped: dict[str, list[int]] = {"above": [], "totals": [], "text": [], "aside": [], "": []}
    for number, row in enumerate(found.remains):
        if not (cells := [cell for cell in row if cell is not None]):
            continue
        amounts = sum(map(is_amount, cells))
        beside = any(number in block.area.rows for block in read)
        if number < top and amounts <= _MOST_NUMBERS_IN_A_TITLE:
            kind = "above"
        elif amounts:
            kind = "totals" if headings.mentions_total(cells[0]) and not beside else ""
        else:
            kind = "aside" if beside else "text"
        skipped[kind].append(number)
    if above := skipped["above"]:
        first = next(cell for cell in found.remains[above[0]] if cell is not None)
        notes.add(f"Skipped above the header: row {_numbers(above)} ({str(first)[:60]!r}).")
    for kind in ("totals", "text"):
        if skipped[kind]:
            notes.add(f"Skipped as {kind}: row {_numbers(skipped[kind])}.")
    if skipped["aside"]:
        notes.add(f"Skipped as text beside the table: {_areas(found, skipped['aside'])}.")
    if skipped[""]:
        notes.warn(
            f"The numbers in {_areas(found, skipped[''])} lie outside the table, "
            f"{listed(block.area for block in read)}, and are not read. If that is right, "
            f"range={read[0].place!r} says so."
        )


def _numbers(rows: Sequence[int]) -> str:
    return listed(row + 1 for row in rows)


def _areas(found: Findings, rows: Sequence[int]) -> str:
    """Name the rectangles around the filled cells of each run of rows."""
    areas = []
    for _, group in itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
        run = [row for _, row in group]
        cells = [found.remains[row] for row in run]
        places = [k for row in cells for k, cell in enumerate(row) if cell is not None]
        areas.append(Area(run[0], min(places), run[-1] + 1, max(places) + 1))
    return listed(areas)


def nothing_found(searched: Sequence[Findings], request: Request) -> DataError:
    """Return the error for a file without a table, with options that would show one."""
    pairs = [
        (row, beneath)
        for found in searched
        for row, beneath in itertools.pairwise([*_first_rows(found), []])
    ]
    if not pairs:
        return DataError("The file is empty." if request.range is None else "The range is empty.")
    row, beneath = max(pairs, key=lambda pair: (len(_over_keys(*pair)), sum(map(is_word, pair[0]))))
    cells = [cell for cell in row if cell is not None]
    shown = listed((repr(str(cell)[:40]) for cell in cells), 20)
    for name in (request.origin, request.dev, request.valuation):
        if name is not None and match_name(name, cells) is None:
            return DataError(f"There is no column {name!r}; the columns are {shown}.")
    problem = f"No header was found; the likeliest row has {shown}."
    if keys := _likely_keys(row, beneath, request):
        return settled_by(f"{problem} If it heads a long table, name its keys, as in", **keys)
    if request.layout is None and sum(map(is_amount, cells)) > 1:
        return settled_by(
            f"{problem} If each row is an origin and each column an age, pass", layout="wide"
        )
    return DataError(
        f"{problem} A long table needs headings over its origins and ages, and a wide one a row "
        "of ages above its amounts."
    )


def _first_rows(found: Findings) -> list[Sequence[Cell]]:
    return list(itertools.islice(filter(None, found.remains), _ROWS_SEARCHED))


def _over_keys(row: Sequence[Cell], beneath: Sequence[Cell]) -> list[Cell]:
    return [cell for k, cell in enumerate(row) if is_word(cell) and is_key(cell_at(beneath, k))]


def _likely_keys(row: Sequence[Cell], beneath: Sequence[Cell], request: Request) -> dict[str, Cell]:
    """Return the keys that headings name, and for the others the first columns that could be."""
    known = KeyHeadings.of(row, request)
    later = {"dev": known.devs, "valuation": known.valuations}
    keys = {role: names[0] for role, names in ({"origin": known.origins} | later).items() if names}
    free = [
        heading
        for heading in _over_keys(row, beneath)
        if heading not in keys.values() and not headings.names("identifier", heading)
    ]
    wanted = ["origin"] * (not known.origins) + ["dev"] * (not any(later.values()))
    guessed = dict(zip(wanted, free))
    return guessed if len(guessed) == len(wanted) and request.layout != "wide" else {}
