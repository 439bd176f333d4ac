"""Finding every table of a sheet, from the top down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import is_key
from glmreserve.data.files.cells.numbers import is_amount
from glmreserve.data.files.finding.bare import bare_matrices
from glmreserve.data.files.finding.blocks import Block, Canvas, Likeness, is_word
from glmreserve.data.files.finding.long import long_tables
from glmreserve.data.files.finding.wide import wide_tables
from glmreserve.data.files.request import Request
from glmreserve.data.files.sheet import Area, Cell, Sheet, cell_at

_MOST_TITLE_ROWS = 12
_WIDEST_GAP = 3


@dataclass(frozen=True)
class Findings:
    """A sheet's tables in reading order, and the rows of cells that belong to none of them."""

    sheet: Sheet
    blocks: Sequence[Block]
    remains: Sequence[Sequence[Cell]]


def find_tables(sheet: Sheet, request: Request, within: Area | None = None) -> Findings:
    """Return the tables of a sheet, or of one area of it."""
    found = _search(sheet, request, within)
    if sheet.rest is None:
        return found
    # The first rows of a large file will do if they are the start of one long table.
    runs_on = any(not own.ages and own.area.bottom == len(sheet.rows) for own in found.blocks)
    if within is None and (runs_on or not found.blocks):
        return found
    return _search(sheet.rest.sheet(), request, within)


def _search(sheet: Sheet, request: Request, within: Area | None) -> Findings:
    canvas = Canvas(sheet, within)
    blocks: list[Block] = []
    for row in range(len(canvas.rows)):
        if canvas.rows[row] and request.layout != "wide":
            blocks += _claimed(canvas, long_tables(canvas, row, request))
        if canvas.rows[row] and request.may_be_wide:
            blocks += _claimed(canvas, wide_tables(canvas, row, request, first=not blocks))
    if request.may_be_wide and request.origin is None:
        for block in bare_matrices(canvas, any_shape=request.layout == "wide"):
            blocks += _claimed(canvas, [block])
    titled = [_titled(block, blocks) for block in blocks]
    return Findings(sheet, sorted(titled, key=_reading_order), canvas.rows)


def _reading_order(block: Block) -> tuple[int, int]:
    return block.area.top - bool(block.titles), block.area.left


def _claimed(canvas: Canvas, cores: Sequence[Block]) -> list[Block]:
    """Widen tables that begin in one row from their keys and ages to all their columns."""
    for core in cores:
        canvas.erase(core.area)
    blocks = []
    for core in cores:
        left = _edge(canvas, core, core.area.left, -1)
        right = _edge(canvas, core, core.area.right - 1, 1) + 1
        area = Area(core.area.top, left, core.area.bottom, right)
        canvas.erase(area)
        blocks.append(replace(core, area=area, header=[*[None] * left, *core.header[left:right]]))
    return blocks


def _edge(canvas: Canvas, block: Block, edge: int, way: int) -> int:
    """Move an edge over the columns that adjoin it, and those past a gap that plainly belong."""

    def is_used(place: int) -> bool:
        return any(canvas.at(row, place) is not None for row in block.area.rows)

    while True:
        beyond = range(edge + way, edge + way * (_WIDEST_GAP + 2), way)
        start = next(filter(is_used, beyond), None)
        if start is None:
            return edge
        stop = start
        while is_used(stop):
            stop += way
        if start != edge + way and not _belong(canvas, block, range(start, stop, way)):
            return edge
        edge = stop - way


def _belong(canvas: Canvas, block: Block, columns: range) -> bool:
    """Say whether columns have headings in the table's header, and cells in most of its rows."""
    cells = {place: canvas.column(place, block.body.rows) for place in columns}
    headed = [place for place in columns if is_word(cell_at(block.header, place))]
    if not headed or any(is_amount(x) for k in set(columns) - set(headed) for x in cells[k]):
        return False
    own = sum(bool(cell_at(block.sheet.rows[row], block.area.left)) for row in block.body.rows)
    filled = max(len(cells[place]) for place in headed)
    return 2 * filled > own and canvas.at(block.area.bottom + 1, columns.start) is None


def _reach_of_titles(block: Block, blocks: Sequence[Block], way: int) -> int:
    """Return the last column on one side before other cells, or another table, stand beside."""
    area = block.area
    rows = block.sheet.rows[area.top : min(area.bottom, area.top + _MOST_TITLE_ROWS)]
    beside = [own.area for own in blocks if own is not block and area.top in own.area.rows]
    edge, past_gap = area.left if way < 0 else area.right - 1, False
    for place in range(edge + way, edge + way * _MOST_TITLE_ROWS, way):
        used = any(cell_at(row, place) is not None for row in rows)
        if place < 0 or (used and past_gap) or any(place in own.columns for own in beside):
            break
        past_gap |= not used
        # A title to the right, over an empty column, is more likely that of the next table.
        edge = place if used or way < 0 else edge
    return edge


def _titled(block: Block, blocks: Sequence[Block]) -> Block:
    """Give a table the lines of text above it, as far up as other data."""
    area = block.area
    left, right = (_reach_of_titles(block, blocks, way) for way in (-1, 1))
    titles: list[str] = []
    axis_names: list[str] = []
    for row in reversed(block.sheet.rows[max(0, area.top - _MOST_TITLE_ROWS) : area.top]):
        cells = [cell for cell in row[left : right + 1] if cell is not None]
        numbers = sum(map(is_amount, cells))
        if numbers > 2 or (numbers and (is_key(cells[0]) or headings.mentions_total(cells[0]))):
            break
        if words := [" ".join(str(cell).split()) for cell in cells if is_word(cell)]:
            (axis_names if any(map(headings.names_a_key, words)) else titles).append(
                " ".join(words)
            )
    block = replace(block, titles=[*titles, *axis_names])
    ratios = bool(block.ages) and headings.speaks_of_ratios(f"{block.corner} {block.title}")
    return replace(block, likeness=Likeness.DOUBTFUL) if ratios else block
