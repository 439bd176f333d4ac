"""From a table with a row for each origin, or for each age, to a triangle or a portfolio."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.contents import Contents
from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import tidy_labels
from glmreserve.data.files.finding.blocks import Block, is_word
from glmreserve.data.files.reading import roles
from glmreserve.data.files.reading.orientation import is_transposed
from glmreserve.data.files.reading.table import Table, frame_of
from glmreserve.data.files.request import Request
from glmreserve.data.files.sheet import cell_at, column_letter
from glmreserve.data.layouts import repeats
from glmreserve.data.layouts.exposure import SegmentExposures
from glmreserve.data.layouts.segments import Segments, gather, split
from glmreserve.data.layouts.wide import blank_future, check_size, read_wide
from glmreserve.data.parsing.columns import amounts, floats, folded, refuse_repeats
from glmreserve.data.parsing.labels import label_numbers, numbered
from glmreserve.data.parsing.periods import is_period
from glmreserve.errors import DataError, Notes, listed

_LONGEST_FIRST_AGE = 60


def read_block(block: Block, request: Request, notes: Notes) -> Contents | Segments:
    check_size((1, len(block.ages)))
    table = Table(block, [] if block.origin is None else [block.origin], request, notes)
    others = [k for k in table.others if k not in block.ages]
    exposure = roles.exposure_position(table, others, block.origin, request, notes)
    others = [k for k in others if k != exposure]
    _refuse_odd_ages(table, others)
    if others:
        notes.add(f"Columns that are not ages were not read: {table.names(others)}.")
    ages = tidy_labels([block.header[k] for k in block.ages], block.sheet.from_1904)
    refuse_repeats(ages)
    columns = table.amounts([*block.ages, *([] if exposure is None else [exposure])], notes)
    labels = _row_labels(table, columns[0].index, others, notes)
    numbers, faulty = (np.column_stack(part) for part in zip(*map(floats, columns)))
    numbers[faulty] = np.nan
    cells = pd.DataFrame(numbers[:, : len(ages)], pd.Index(labels.tolist(), name=labels.name), ages)
    transposed = is_transposed(cells, request.transpose, notes)
    if transposed and exposure is not None:
        raise DataError("With origins across the table, a column cannot hold their exposure.")
    name = _value_name(block, request)
    by = [table.name(k) for k in table.by]
    shared, exposures = SegmentExposures.apart(request.exposure, by)

    def build(notes: Notes, rows: Array | slice) -> Contents:
        frame, faults = cells.iloc[rows], faulty[rows, : len(ages)]
        if transposed:
            frame, faults = frame.T, faults.T
        excused = _fill_the_future(faults, frame, request, notes)
        for column in columns[len(ages) * excused :]:
            amounts(column.iloc[rows])
        by_origin = shared if exposure is None else numbers[rows, -1]
        file_rows = None if transposed else labels.index[rows]
        return read_wide(frame, name, request.cumulative, by_origin, request.time, notes, file_rows)

    if not by:
        return build(notes, slice(None))
    parts = split(frame_of([table.column(k) for k in table.by]), by)
    return gather(by, parts, build, notes, exposures=exposures)


def _fill_the_future(faults: Array, frame: pd.DataFrame, request: Request, notes: Notes) -> bool:
    """Say whether the cells that hold no number are exactly those after the latest diagonal."""
    if not faults.any() or (faults != blank_future(frame, request.to_date)).any():
        return False
    notes.add(f"The {faults.sum():,} errors or words that fill the future are read as blank.")
    return True


def _row_labels(table: Table, rows: pd.Index, others: Sequence[int], notes: Notes) -> pd.Series:
    """Return the labels down the side, or else numbers from 1."""
    block = table.block
    _announce_made_up_labels(block, notes)
    if block.origin is None:
        return pd.Series(range(1, len(rows) + 1), rows)
    labels = table.column(block.origin).astype(object)
    if labels.isna().any():
        raise DataError(f"Row {listed(labels.index[labels.isna()])} has amounts but no origin.")
    keys = [table.column(k) for k in (block.origin, *table.by)]
    if (twice := frame_of(keys).duplicated()).any():
        frame = frame_of([*keys, *map(table.column, others)])
        words = [table.name(k) for k in others if repeats.are_segments(frame, [table.name(k)], 2)]
        if apart := repeats.telling_apart(frame, [key.name for key in keys], words):
            problem = f"Origin {listed(labels[twice].unique())} is given twice."
            raise repeats.repeated_rows(
                problem, "wide", [*(k.name for k in keys[1:]), *apart], None
            )
    return labels.rename(labels.name if cell_at(block.header, block.origin) else None)


def _announce_made_up_labels(block: Block, notes: Notes) -> None:
    if block.origin is None:
        notes.add("The rows have no labels; they are numbered from 1, the oldest first.")
    if block.headed:
        return
    if block.origin is not None and not is_period(block.sheet.rows[block.area.top][block.origin]):
        notes.warn(
            f"Column {column_letter(block.origin)} counts in steps of one, and is taken to hold "
            "the origins. If it holds amounts, give the table a header."
        )
    above = block.sheet.rows[block.area.top - 1] if block.area.top else []
    words = [cell for k in block.ages if is_word(cell := cell_at(above, k))]
    if len(words) > 1:
        notes.warn(
            f"The headings {listed(map(repr, words), 3)} are not ages, so the columns are "
            "numbered from 1. Are they a triangle's amounts?"
        )
    else:
        notes.add("The columns have no labels; they are numbered from 1.")


def _value_name(block: Block, request: Request) -> str:
    if request.name:
        return request.name
    said = headings.quantity(block.captions)
    for name in request.value_names:
        if said and folded(name) in {"paid", "incurred"} - {said}:
            raise DataError(f"There is no column {name!r}; the table's title says it is {said}.")
        return name
    return said or "value"


def _refuse_odd_ages(table: Table, others: Sequence[int]) -> None:
    """Refuse a column of amounts that seems to be an age, under a heading unlike the rest."""
    header, ages = table.block.header, table.block.ages
    others = [
        k for k in others if not headings.mentions_total(header[k]) and table.holds_amounts(k)
    ]
    first = label_numbers(tidy_labels([header[k] for k in ages[:2]]))
    begins_late = first is not None and 0 < first[-1] - first[0] < first[0] <= _LONGEST_FIRST_AGE
    odd: list[Hashable] = [
        header[k]
        for k in others
        if ages[0] - begins_late <= k < ages[-1] or re.match(r"[\d#]", str(header[k]).strip("'"))
    ]
    parts = [part for k in others if (part := numbered(header[k]))]
    if len({around for around, _ in parts}) < len(parts):
        odd += [header[k] for k in others if numbered(header[k])]
    if odd:
        raise DataError(
            f"Row {table.block.area.top + 1} has the heading "
            f"{listed(map(repr, dict.fromkeys(odd)))} among development labels such as "
            f"{header[ages[0]]}. Correct or remove it."
        )
