"""The steps from an open file to contents: choose the tables, read each, and join them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from glmreserve.data.contents import Contents
from glmreserve.data.files.finding.blocks import Block
from glmreserve.data.files.finding.choice import choose_tables
from glmreserve.data.files.formats.source import Source
from glmreserve.data.files.reading.join import joined
from glmreserve.data.files.reading.long import Rows
from glmreserve.data.files.reading.wide import read_block
from glmreserve.data.files.request import Request
from glmreserve.data.layouts.doubts import completed_square, stated_forms
from glmreserve.data.layouts.segments import Segments
from glmreserve.data.portfolio import Portfolio, portfolio_of
from glmreserve.data.triangle import Triangle, triangle_of
from glmreserve.errors import DataError, Notes


class Loaded(NamedTuple):
    data: Triangle | Portfolio
    layout: str


def load(source: Source, request: Request, *, outcomes: bool = False) -> Loaded:
    """Read what is asked for. Full squares are doubted, unless their `outcomes` are wanted."""
    notes = Notes(source.notes)
    blocks = choose_tables(source, request, notes)
    if None in blocks:
        made, layout = _read(blocks[None], request, notes)
    else:
        made, layout = _read_each(blocks, request, notes)
    if request.as_of is None and not outcomes:
        made = _with_squares_doubted(made)
    data = triangle_of(made) if isinstance(made, Contents) else portfolio_of(made)
    # A listing has been cut as it was added up.
    if request.as_of is not None and layout in ("long", "wide"):
        data = data.as_of(request.as_of)
    return Loaded(data, layout)


def _read(block: Block, request: Request, notes: Notes) -> tuple[Contents | Segments, str]:
    if block.ages:
        return read_block(block, request, notes), "wide"
    rows = Rows(block, request, notes)
    return rows.read(), rows.layout


def _read_each(
    blocks: Mapping[str | None, Block], request: Request, notes: Notes
) -> tuple[Contents | Segments, str]:
    """Read a value column from each table."""
    forms = stated_forms(request.cumulative, [str(name) for name in blocks])
    parts, layouts = [], set()
    for (name, form), block in zip(forms.items(), blocks.values()):
        values = name if not block.ages and block.has_heading(name) else None
        part, layout = _read(
            block, replace(request, name=name, values=values, cumulative=form), notes
        )
        if len(blocks) == 1:
            return part, layout
        if not isinstance(part, Contents) or layout not in ("long", "wide"):
            raise DataError("Only single triangles can be joined, not segments or listings.")
        parts.append(part)
        layouts.add(layout)
    return joined(parts, notes), max(layouts)


def _with_squares_doubted(made: Contents | Segments) -> Contents | Segments:
    parts = [made] if isinstance(made, Contents) else made.built.values()
    doubts = [completed_square(part) for part in parts]
    if not all(doubts):
        return made
    notes = Notes(made.notes)
    notes.warn(str(doubts[0]))
    return replace(made, notes=tuple(notes))
