"""From a file's table to a triangle or a portfolio, for each of the three layouts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import are_event_dates, is_period, tidy_labels, used_labels
from glmreserve.data.files.finding.layout import (
    Asked,
    Header,
    key_headings,
    origin_column,
    refuse_odd_ages,
)
from glmreserve.data.files.reading.table import Table
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.claims import Listing
from glmreserve.data.layouts.doubts import HeldNotes
from glmreserve.data.layouts.long import Contents, LongTable
from glmreserve.data.layouts.segments import Segments, gather, gather_claims, split
from glmreserve.data.layouts.wide import read_wide
from glmreserve.data.parsing.columns import amounts, as_list, folded, refuse_repeats
from glmreserve.data.parsing.periods import grain_months, parse_period
from glmreserve.errors import DataError, Notes, listed


@dataclass(frozen=True)
class Request(Asked):
    """Everything else that the user said about the file."""

    values: Any
    exposure: Any
    name: str | None
    cumulative: Any
    decimal: str | None
    time: TimeOptions
    as_of: Any


def from_wide(header: Header, request: Request, notes: Notes) -> Contents | Segments:
    origin = origin_column(header, request)
    table = Table(header, [origin], request.by, request.decimal, notes)
    others = [k for k in table.others if k not in header.ages]
    exposure = _exposure_position(table, others, origin, request, notes)
    others = [k for k in others if k != exposure]
    plain = [k for k in others if not headings.mentions_total(header.cells[k])]
    refuse_odd_ages(header, [k for k in plain if table.holds_amounts(k)])
    if others:
        notes.add(f"Columns that are not ages were not read: {_named(table, others)}.")
    ages = tidy_labels([header.cells[k] for k in header.ages])
    refuse_repeats(ages)
    columns = table.amounts([*header.ages, *([] if exposure is None else [exposure])], notes)
    labels, name = table.column(origin).astype(object), _wide_name(header, request)
    if labels.isna().any():
        raise DataError(f"Row {listed(labels.index[labels.isna()])} has amounts but no origin.")
    sideways = all(map(is_period, ages)) and not any(map(is_period, labels.unique()))
    if sideways := sideways and headings.names("dev", table.name(origin)):
        if exposure is not None:
            raise DataError("With origins across the table, give exposure as a mapping by origin.")
        notes.add("The origins run across the table and the ages down it.")

    def build(notes: Notes, rows: Any) -> Contents:
        values = np.column_stack([amounts(column.iloc[rows]) for column in columns])
        frame = pd.DataFrame(values[:, : len(ages)], labels.iloc[rows].tolist(), ages)
        by_origin = request.exposure if exposure is None else values[:, -1]
        numbers = None if sideways else labels.index[rows]
        frame = frame.T if sideways else frame
        return read_wide(frame, name, request.cumulative, by_origin, request.time, notes, numbers)

    if not table.by:
        return build(notes, slice(None))
    keys = _frame([table.column(k) for k in table.by])
    return gather(list(keys), split(keys, list(keys)), build, notes)


def _wide_name(header: Header, request: Request) -> str:
    given = [request.name] if request.name else as_list(request.values or [])
    if len(given) > 1:
        raise DataError(f"A wide table has one value column, not {listed(map(repr, given))}.")
    rows = header.sheet.rows[header.row :: -1]
    titles = [" ".join(cell for cell in row if isinstance(cell, str)) for row in rows]
    corner = " ".join(str(cell) for cell in header.cells[: header.ages[0] + 1])
    said = headings.quantity([corner, *titles[1:], header.sheet.name])
    if given and not request.name and said and folded(given[0]) in {"paid", "incurred"} - {said}:
        raise DataError(f"There is no column {given[0]!r}; the table's title says it is {said}.")
    return given[0] if given else said or "value"


def from_long(header: Header, request: Request, notes: Notes) -> tuple[Contents | Segments, bool]:
    """Return a long table or a listing, and whether it is a listing."""
    origins, devs, valuations = key_headings(header.cells, request)
    if len(origins) > 1:
        raise DataError(f"The origins may be {listed(map(repr, origins))}. Choose with origin.")
    origin, *times = (header.cells.index(x) for x in [*origins, *valuations[:1], *devs[:1]])
    held = HeldNotes()
    table = Table(header, [origin, times[0]], request.by, request.decimal, held)
    listing = request.layout == "claims" or (
        request.layout is None and _is_listing(table, origin, times[0], request)
    )
    if not listing and len(times) > 1:
        # A date beside the ages may be that of the extract, the same in every row.
        held = HeldNotes()
        table = Table(header, [origin, times[1]], request.by, request.decimal, held)
    held.pass_to(notes)
    time = times[0] if listing else times[-1]
    rivals = [*devs[1:], *valuations[1:]] if len(times) == 1 else valuations[1:] * listing
    if listing and rivals:
        both = listed(map(repr, [header.cells[time], *rivals]))
        raise DataError(f"The rows may be dated by {both}. Choose with valuation.")

    named = request.values is not None
    values = [table.position(name) for name in as_list(request.values)] if named else []
    free = [k for k in table.others if k not in values]
    exposure = None
    if isinstance(request.exposure, str) or not listing:
        exposure = _exposure_position(table, free, origin, request, notes)
    if not named:
        values = _default_values(table, [k for k in free if k != exposure], listing, notes)
    read = [*values, *([] if exposure is None else [exposure])]
    keys = [table.column(k) for k in (origin, time, *table.by)]
    frame = _frame([*keys, *table.amounts(read, notes)])
    names = [table.name(k) for k in values]
    if request.name is not None:
        if len(names) != 1:
            raise DataError(f"name needs one value column, not {len(names)}. Choose with values.")
        frame, names = frame.rename(columns={names[0]: request.name}), [request.name]
    origin_name, time_name, *by = (key.name for key in keys)
    by_origin = request.exposure if exposure is None else table.name(exposure)
    if listing:
        _announce_listing(request, names, are_event_dates(used_labels(keys[1])), notes)

        def place(rows: pd.DataFrame, notes: Notes) -> Listing:
            return Listing(
                rows, origin_name, time_name, names, request.time, request.as_of, by_origin, notes
            )

        if by:
            return gather_claims(frame, by, place, notes), True
        return place(frame, notes).contents(notes), True
    unread = [table.column(k) for k in free if k not in read and table.name(k) not in frame]
    cells = LongTable(
        _frame([*(frame[name] for name in frame), *{c.name: c for c in unread}.values()]),
        origin_name,
        time_name,
        valuation=not devs,
        values=names,
        cumulative=request.cumulative,
        exposure=by_origin,
        time=request.time,
        notes=notes,
        by=by,
    )
    if by:
        return gather(by, split(frame, by), cells.contents, notes), False
    return cells.contents(notes), False


def _frame(columns: Sequence[pd.Series]) -> pd.DataFrame:
    refuse_repeats(column.name for column in columns)
    return pd.DataFrame({column.name: column for column in columns}, copy=False)


def _named(table: Table, positions: Sequence[int]) -> str:
    return listed(repr(table.name(k)) for k in positions)


def _is_listing(table: Table, origin: int, time: int, request: Request) -> bool:
    """Say whether the rows are transactions to add up, and not the cells of a triangle."""
    origins, dates = (used_labels(table.column(k)) for k in (origin, time))
    if not all(
        2 * sum(map(is_period, labels[:50])) > len(labels[:50]) for labels in (origins, dates)
    ):
        return False
    if are_event_dates(origins) or are_event_dates(dates):
        return True
    if request.time.grain is None or request.cumulative not in (None, False):
        return False
    months = sorted({period.month for label in origins if (period := parse_period(label))})
    if len(months) > 1 and np.diff(months).min() < grain_months(request.time.grain):
        return True
    return bool(_frame([table.column(k) for k in (origin, time, *table.by)]).duplicated().any())


def _announce_listing(request: Request, names: Sequence[str], by_day: bool, notes: Notes) -> None:
    stated = request.cumulative
    if any(stated.values()) if hasattr(stated, "values") else stated:
        raise DataError(
            "The file is a listing of claims, whose rows are added up, so its amounts cannot be "
            "cumulative. Pass cumulative=False, or layout='long' if each row is a cell."
        )
    if stated is None and request.layout is None and names and not by_day:
        raise DataError(
            "The file lists claims at the end of each period, so its amounts may be totals to "
            "date, which cannot be added up. If they are increments, pass cumulative=False."
        )
    if request.layout is None:
        how = "added up" if names else "counted"
        grain = request.time.grain or "Y"
        notes.add(f"The file is read as a listing of claims: rows are {how}, with grain={grain!r}.")


def _default_values(table: Table, free: Sequence[int], listing: bool, notes: Notes) -> list[int]:
    """Return the columns of numbers that are not other keys, identifiers or a listing's premium."""
    roles = ["origin", "dev", "valuation", "identifier", *["exposure"] * listing]

    def is_value(k: int) -> bool:
        name = table.name(k)
        key = folded(name) != "loss" and any(headings.names(role, name) for role in roles)
        return not key and not folded(name).endswith(" date") and table.holds_amounts(k)

    values = [k for k in free if is_value(k)]
    unused = [k for k in free if k not in values]
    if not values and (not listing or any(headings.names("amount", table.name(k)) for k in unused)):
        among = f" among {_named(table, unused)}" if unused else ""
        raise DataError(f"The table has no column of amounts{among}. Name one with values.")
    if unused:
        notes.add(f"Columns that hold no amounts were not read: {_named(table, unused)}.")
    return values


def _exposure_position(
    table: Table, free: Sequence[int], origin: int, request: Request, notes: Notes
) -> int | None:
    """Return the column named as the exposure, or else the one that plainly is."""
    if request.exposure is not None:
        return table.position(request.exposure) if isinstance(request.exposure, str) else None
    steady = {
        table.name(k): k
        for k in free
        if headings.names("exposure", table.name(k))
        and table.holds_amounts(k)
        and _steady(table, k, origin)
    }
    found = headings.best_for("exposure", steady)
    if len(found) > 1:
        notes.add(f"The exposure may be {listed(map(repr, found))}; choose with exposure.")
    if len(found) != 1:
        return None
    if found[0] != "exposure":
        notes.add(f"Column {found[0]!r} is the same within each origin, and is the exposure.")
    return steady[found[0]]


def _steady(table: Table, position: int, origin: int) -> bool:
    """Say whether a column is constant within most origins, so that an exception is a mistake."""
    keys = [table.column(k) for k in (origin, *table.by)]
    groups = table.column(position).groupby(keys, observed=True, sort=False)
    repeated = groups.nunique()[groups.count() > 1]
    return bool(2 * (repeated > 1).sum() < max(len(repeated), 1))
