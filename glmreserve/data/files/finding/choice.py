"""Which of a file's tables to read: the only one, the plainest, or those that are named."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from glmreserve.data.advice import settled_by
from glmreserve.data.files.cells import headings
from glmreserve.data.files.finding.blocks import Block
from glmreserve.data.files.finding.remains import nothing_found, report_remains
from glmreserve.data.files.finding.search import Findings, find_tables
from glmreserve.data.files.formats.source import Source
from glmreserve.data.files.request import Request
from glmreserve.data.files.sheet import Area
from glmreserve.data.parsing.columns import match_name
from glmreserve.errors import DataError, Notes, listed


def choose_tables(source: Source, request: Request, notes: Notes) -> dict[str | None, Block]:
    """Return one table under the key None, or else a table for each value column's name."""
    if isinstance(request.range, Mapping):
        names = request.value_names or list(request.range)
        places = {name: match_name(name, request.range) for name in names}
        if None in places.values() or not places:
            raise DataError(f"range= must give the place of each of {listed(map(repr, names))}.")
        return {
            name: _choose(source, request, request.range[own or ""], [], notes)[None]
            for name, own in places.items()
        }
    return _choose(source, request, request.range, request.value_names, notes)


def search(source: Source, request: Request, place: str | None = None) -> list[Findings]:
    """Return what is found in each sheet, within a place such as "Motor!B4:L14" if one is given."""
    sheet, within = request.sheet, None
    if place is not None:
        name, _, cells = str(place).rpartition("!")
        sheet, within = name.strip("'") or sheet, Area.parse(cells)
        if within is None:
            raise DataError(
                f"range= takes cells such as 'B4:L14' or 'Motor!B4:L14', not {place!r}."
            )
    searched = (find_tables(own, request, within) for own in source.sheets(sheet))
    if source.is_workbook:
        return list(searched)
    # A text file has one sheet, which each likely separator splits in its own way.
    first = next(searched)
    return [first if first.blocks else next((own for own in searched if own.blocks), first)]


def _choose(
    source: Source, request: Request, place: str | None, names: Sequence[str], notes: Notes
) -> dict[str | None, Block]:
    searched = search(source, request, place)
    blocks = [block for found in searched for block in found.blocks]
    if not blocks:
        raise nothing_found(searched, request)
    holders = {name: [block for block in blocks if _holds(block, name)] for name in names}
    whole = [block for block in blocks if all(block in own for own in holders.values())]
    chosen: dict[str | None, Block]
    if len(names) > 1 and all(holders.values()) and all(block.ages for block in whole):
        chosen = {name: _plainest(own, notes) for name, own in holders.items()}
    elif len(names) > 1 and all(block.ages for block in blocks):
        raise _too_few_tables(blocks, names)
    else:
        long = [block for block in blocks if not block.ages]
        chosen = {None: _plainest(whole or (long if names[1:] else blocks), notes)}
    if len(chosen) > len(set(chosen.values())):
        raise _too_few_tables(blocks, names)
    if place is not None:
        notes.add(f"Only the cells in {place} are read.")
    for found in searched:
        _report(found, list(chosen.values()), len(searched) > 1, notes)
    return chosen


def _holds(block: Block, name: str) -> bool:
    return headings.speak_of(block.captions, name) if block.ages else block.has_heading(name)


def _plainest(blocks: Sequence[Block], notes: Notes) -> Block:
    """Return the first of the tables that are most like a triangle, if all are on one sheet."""
    best = max(block.likeness for block in blocks)
    first, *rivals = (block for block in blocks if block.likeness == best)
    sheets = list(dict.fromkeys(block.sheet.name for block in (first, *rivals)))
    if len(sheets) > 1:
        raise settled_by(
            f"The sheets {listed(map(repr, sheets), 20)} each hold a table. Choose one, as in",
            sheet=sheets[0],
        )
    others = rivals or [own for own in blocks if own is not first and own.sheet is first.sheet]
    if others:
        notes.warn(
            f"Of several tables {first} is read, and not {listed(others)}. Choose one with, for "
            f"example, range={others[0].place!r}."
        )
    return first


def _too_few_tables(blocks: Sequence[Block], names: Sequence[str]) -> DataError:
    problem = f"A wide table has one value column, not {listed(map(repr, names))}"
    if len(blocks) < len(names):
        return DataError(f"{problem}.")
    return settled_by(
        f"{problem}, and the titles do not tell which is which among {listed(blocks)}. Give "
        "each its place, as in",
        range={name: block.place for name, block in zip(names, blocks)},
    )


def _report(found: Findings, chosen: Sequence[Block], several: bool, notes: Notes) -> None:
    """Say which sheet is read, and what else it holds."""
    read = [block for block in found.blocks if block in chosen]
    unread = [block for block in found.blocks if block not in chosen]
    if read and several:
        notes.add(f"Sheet {found.sheet.name!r} is read.")
    if read:
        report_remains(found, read, notes)
    if unread:
        where = f" in sheet {found.sheet.name!r}" if several else ""
        notes.add(f"Tables that are not read{where}: {listed(unread)}.")
