"""Finding matrices with no header: rows of amounts that grow shorter, like a staircase."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from glmreserve.data.files.cells.numbers import is_amount, is_nonzero
from glmreserve.data.files.finding import series
from glmreserve.data.files.finding.blocks import Block, Canvas, Likeness
from glmreserve.data.files.finding.wide import filled_width, unlabelled_end
from glmreserve.data.files.sheet import Area, Cell

_TRIES_IN_A_STACK = 3


def bare_matrices(canvas: Canvas, *, any_shape: bool) -> Iterator[Block]:
    """Yield each matrix. The caller erases it before asking for the next."""
    tries: dict[int, int] = {}
    for row in range(len(canvas.rows)):
        stretches = list(_stretches(canvas.rows[row]))
        # A matrix begins at or near the top of a stack of numbers, which keeps the search linear.
        tries = {columns.start: tries.get(columns.start, 0) + 1 for columns in stretches}
        for columns in stretches:
            if tries[columns.start] <= _TRIES_IN_A_STACK and (
                block := _matrix(canvas, row, columns, any_shape)
            ):
                del tries[columns.start]
                yield block


def _stretches(cells: Sequence[Cell]) -> Iterator[range]:
    """Yield the places where a row has several amounts side by side."""
    start = 0
    for amounts, group in itertools.groupby(cells, is_amount):
        stop = start + len(list(group))
        if amounts and stop - start > 1:
            yield range(start, stop)
        start = stop


def _matrix(canvas: Canvas, top: int, columns: range, any_shape: bool) -> Block | None:
    rows = range(top, unlabelled_end(canvas, top, columns))
    origin = None
    for place in (columns.start - 1, columns.start):
        labels = canvas.column(place, rows)
        if len(labels) == len(rows) and series.surely_origins(labels):
            origin = place
        elif len(labels) > 2 and series.like_origins(labels) and _are_periods(labels):
            return None  # These are origins, under some row that does not belong with them.
    ages = range(columns.start + (origin == columns.start), columns.stop)
    if len(rows) < 2 or not (any_shape or _is_staircase(canvas, rows, ages)):
        return None
    area = Area(top, ages.start - (origin is not None), rows.stop, ages.stop)
    header = [*[None] * ages.start, *range(1, len(ages) + 1)]
    return Block(
        canvas.sheet, area, header, Likeness.DOUBTFUL, headed=False, ages=ages, origin=origin
    )


def _are_periods(labels: Sequence[Cell]) -> bool:
    return series.usual_kind(labels) == series.PERIOD


def _is_staircase(canvas: Canvas, rows: range, ages: range) -> bool:
    """Say whether rows stop at three or more ages, by being blank or by a corner of zeros."""
    if len({filled_width(canvas, row, ages) for row in rows}) >= 3:
        return True
    reach = [
        max((k for k, age in enumerate(ages, 1) if is_nonzero(canvas.at(row, age))), default=0)
        for row in rows
    ]
    size = max(len(rows), len(ages))
    return len(set(reach)) >= 3 and all(own <= size - k for k, own in enumerate(reach))
