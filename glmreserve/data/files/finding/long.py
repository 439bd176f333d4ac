"""Finding long tables and listings, by the headings of their keys."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import is_key
from glmreserve.data.files.cells.numbers import is_amount
from glmreserve.data.files.finding.blocks import Block, Canvas, Likeness, is_word
from glmreserve.data.files.finding.wide import has_ages
from glmreserve.data.files.request import Request
from glmreserve.data.files.sheet import Area, Cell, cell_at
from glmreserve.data.parsing.columns import match_name
from glmreserve.data.parsing.periods import is_period

_SAMPLE_ROWS = 200


class KeyHeadings(NamedTuple):
    """The headings that may be the origin's, the development's and the valuation's."""

    origins: list[Cell]
    devs: list[Cell]
    valuations: list[Cell]

    @classmethod
    def of(cls, cells: Sequence[Cell], request: Request) -> KeyHeadings:
        given = {"origin": request.origin, "dev": request.dev, "valuation": request.valuation}
        filled = [cell for cell in cells if cell is not None]
        named = {role: match_name(name, filled) for role, name in given.items() if name is not None}
        taken = [*named.values(), *(match_name(name, filled) for name in request.segment_names)]
        found: list[list[Cell]] = []
        for role in given:
            if role in named:
                found.append([] if named[role] is None else [named[role]])
            elif role != "origin" and named.keys() - {"origin"}:
                found.append([])
            else:
                found.append(headings.best_for(role, [x for x in filled if x not in taken]))
                taken += found[-1]
        return cls(*found)

    @property
    def suffice(self) -> bool:
        return bool(self.origins and (self.devs or self.valuations))


def long_tables(canvas: Canvas, row: int, request: Request) -> list[Block]:
    """Return the tables that a row heads: several if blank cells part whole sets of keys."""
    cells = list(canvas.rows[row])
    if not KeyHeadings.of(cells, request).suffice:
        return []
    groups = itertools.groupby(range(len(cells)), lambda place: cells[place] is not None)
    parts = [list(places) for filled, places in groups if filled]
    headers = [[*[None] * part[0], *cells[part[0] : part[-1] + 1]] for part in parts]
    headers = [header for header in headers if KeyHeadings.of(header, request).suffice]
    tables = (_table(canvas, row, own, request) for own in (headers if headers[1:] else [cells]))
    return [block for block in tables if block]


def _table(canvas: Canvas, row: int, header: list[Cell], request: Request) -> Block | None:
    named = KeyHeadings.of(header, request)
    header = _over_row_names(canvas, row, header)
    keys = [header.index(heading) for heading in itertools.chain(*named)]
    if any(is_key(cell_at(header, place + 1)) for place in keys):
        return None  # A line such as "Origin, 2019, Valuation, 2023" is no header.
    origin, columns = keys[0], range(min(keys), max(keys) + 1)
    later = range(row + 1, len(canvas.rows))
    beneath = next((own for own in later if canvas.cells(own, range(origin, len(header)))), None)
    # "Accident year, Development year" may also stand over a wide table's ages.
    no_origin = beneath is not None and not is_key(canvas.at(beneath, origin))
    if request.may_be_wide and beneath and no_origin and has_ages(canvas.rows[beneath][origin:]):
        return None
    width = range(columns.start, max(columns.stop, _end_of_headings(header, columns.stop)))
    bottom = _end(canvas, row, keys, width, request)
    keyed = any(is_key(canvas.at(own, origin)) for own in range(row + 1, bottom))
    area = Area(row, columns.start, bottom, columns.stop)
    return Block(canvas.sheet, area, header, Likeness.TRIANGLE if keyed else Likeness.DOUBTFUL)


def _end_of_headings(header: Sequence[Cell], start: int) -> int:
    return next((k for k in range(start, len(header)) if header[k] is None), len(header))


def _over_row_names(canvas: Canvas, row: int, header: list[Cell]) -> list[Cell]:
    """Move a header one cell to the right if it has none over the rows' names, as R writes it."""
    rows = [cells for cells in canvas.rows[row + 1 : row + 1 + _SAMPLE_ROWS] if cells]
    longer = all(len(cells) == len(header) + 1 for cells in rows)
    if len(rows) < 3 or not longer or header[0] is None or not is_amount(rows[0][-1]):
        return header
    names = {cells[0] for cells in rows}
    unnamed = not headings.names("identifier", header[0]) and not all(map(is_period, names))
    return [None, *header] if len(names) == len(rows) and unnamed else header


def _end(canvas: Canvas, top: int, keys: Sequence[int], columns: range, request: Request) -> int:
    """Return the row after the last origin if another table follows, and else the sheet's end."""
    header = canvas.cells(top, columns)
    origin, last = keys[0], top
    for row in range(top + 1, len(canvas.rows)):
        cells = canvas.cells(row, columns)
        if is_key(canvas.at(row, origin)):
            last = row
        elif cells == header and row > last + 1 and _starts_again(canvas, top, row, keys, request):
            return last + 1
        elif not cells or cells == header or headings.mentions_total(cells[0]):
            continue
        elif KeyHeadings.of(cells, request).suffice or (
            last > top and (canvas.heads_a_table(row, columns) or _heads_wide(canvas, row, origin))
        ):
            return last + 1
    return len(canvas.rows)


def _starts_again(
    canvas: Canvas, top: int, row: int, keys: Sequence[int], request: Request
) -> bool:
    """Say whether the same cell comes first under two headers, so that they are not two pages."""
    if row + 1 == len(canvas.rows):
        return False
    first, again = (
        [cell for k, cell in enumerate(canvas.rows[header + 1]) if k in keys or is_word(cell)]
        for header in (top, row)
    )
    return not request.segment_names and first == again


def _heads_wide(canvas: Canvas, row: int, origin: int) -> bool:
    corner = canvas.at(row, origin)
    free = corner is None or headings.names_a_key(corner)
    return free and has_ages(canvas.rows[row][origin:], fewest=3)
