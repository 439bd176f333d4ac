"""From a table with a row for each cell, transaction or snapshot to a triangle or a portfolio."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.data.advice import UnsettledError, settled_by
from glmreserve.data.contents import Contents
from glmreserve.data.files.cells.keys import are_event_dates, used_labels
from glmreserve.data.files.finding.blocks import Block
from glmreserve.data.files.finding.long import KeyHeadings
from glmreserve.data.files.reading import roles
from glmreserve.data.files.reading.table import Table, frame_of
from glmreserve.data.files.request import Request
from glmreserve.data.files.sheet import Cell
from glmreserve.data.layouts.claims import Listing, ListingOptions
from glmreserve.data.layouts.doubts import HeldNotes
from glmreserve.data.layouts.exposure import SegmentExposures
from glmreserve.data.layouts.long import LongTable
from glmreserve.data.layouts.repeats import are_segments, telling_apart
from glmreserve.data.layouts.segments import Segments, gather, gather_claims, split
from glmreserve.data.parsing.columns import as_list
from glmreserve.data.parsing.periods import grain_months, is_period, parse_period
from glmreserve.errors import DataError, Notes, listed

_GRAIN_OF_KIND = {"half-year": "H", "quarter": "Q", "month": "M"}


class Rows:
    """A table's rows with their keys, and the `layout` that the keys and the options show."""

    def __init__(self, block: Block, request: Request, notes: Notes) -> None:
        if request.transpose:
            raise DataError(f"transpose= is for a wide table, and {block.area} is a long one.")
        self._request, self._notes = request, notes
        origins, devs, valuations = KeyHeadings.of(block.header, request)
        if len(set(origins)) > 1:
            problem = f"The origins may be {listed(map(repr, origins))}. Choose with"
            raise settled_by(problem, origin=origins[0])
        self._origin = _position(block, origins[0])
        for later in [*valuations[:1], *devs[:1]]:
            held = HeldNotes()
            self._later, self._by_valuation = _position(block, later), later in valuations
            self._table = Table(block, [self._origin, self._later], request, held)
            self._labels = {
                k: used_labels(self._table.column(k)) for k in (self._origin, self._later)
            }
            self.layout = self._layout()
            # Beside ages, a date serves only a listing, and not if it is that of the extract.
            if self.layout != "long" and len(self._labels[self._later]) > 1:
                break
        held.pass_to(notes)
        rivals = valuations if self._by_valuation else devs
        if self.layout != "long" and len(rivals) > 1:
            problem = f"The rows may be dated by {listed(map(repr, rivals))}. Choose with"
            raise settled_by(problem, **{"valuation" if self._by_valuation else "dev": rivals[0]})

    def read(self) -> Contents | Segments:
        table, request, notes = self._table, self._request, self._notes
        listing = self.layout != "long"
        values = [table.position(name) for name in request.value_names]
        claim = [] if request.claim is None else list(map(table.position, as_list(request.claim)))
        free = [k for k in table.others if k not in (*values, *claim)]
        exposure = None
        if isinstance(request.exposure, str) or not listing:
            exposure = roles.exposure_position(table, free, self._origin, request, notes)
        free = [k for k in free if k != exposure]
        if request.values is None:
            values = roles.default_values(table, free, self._origin, listing, notes)
        keys = [table.column(k) for k in (self._origin, self._later, *table.by)]
        amounts = table.amounts([*values, *([] if exposure is None else [exposure])], notes)
        names = [table.name(k) for k in values]
        if request.name is not None:
            if len(names) != 1:
                raise DataError(f"name needs one value column, not {len(names)}. Pass values=.")
            amounts[0], names = amounts[0].rename(request.name), [request.name]
        if exposure is not None:
            request = replace(request, exposure=table.name(exposure))
        frame = frame_of([*keys, *amounts])
        unread = {table.name(k): k for k in (*claim, *free) if k not in values}
        unread = {name: k for name, k in unread.items() if name not in frame}
        frame = frame_of([*keys, *amounts, *map(table.column, unread.values())])
        if listing:
            return self._add_up(frame, names, list(unread), request)
        return self._cells(frame, names, request)

    @property
    def _keys(self) -> tuple[str, str]:
        return self._table.name(self._origin), self._table.name(self._later)

    @property
    def _by(self) -> list[str]:
        return [self._table.name(k) for k in self._table.by]

    def _layout(self) -> str:
        request = self._request
        if request.layout in ("long", "snapshots"):
            return request.layout
        if request.layout is None and request.claim is None and not self._is_listing():
            return "long"
        return "snapshots" if request.to_date else "claims"

    def _is_listing(self) -> bool:
        """Say whether the rows are of single claims, and not the cells of a triangle."""
        request = self._request
        origins, dates = self._labels[self._origin], self._labels[self._later]
        dated = _are_periods(origins) and _are_periods(dates)
        if dated and (are_event_dates(origins) or are_event_dates(dates)):
            return True
        if self._claim_heading() and (_within_months(origins) or self._repeats_by_claim()):
            return True
        if not dated or request.grain is None or request.to_date:
            return False
        months = sorted({period.month for label in origins if (period := parse_period(label))})
        finer = len(months) > 1 and np.diff(months).min() < grain_months(request.grain)
        return bool(finer) or self._has_repeats()

    def _repeats_by_claim(self) -> bool:
        """Say whether rows share their keys, and no column of segments accounts for that."""
        table = self._table
        if not self._has_repeats():
            return False
        others = {table.name(k): k for k in table.others if not roles.is_claim(table, k)}
        frame = frame_of([table.column(k) for k in (self._origin, self._later, *table.by)])
        keys = list(frame)
        frame = frame.assign(**{name: table.column(k) for name, k in others.items()})
        segments = [name for name in others if are_segments(frame, [name])]
        apart = telling_apart(frame, keys, segments)
        return not (apart and are_segments(frame, apart))

    def _has_repeats(self) -> bool:
        keys = (self._origin, self._later, *self._table.by)
        return bool(frame_of([self._table.column(k) for k in keys]).duplicated().any())

    def _claim_heading(self) -> list[str]:
        others = [k for k in self._table.others if roles.is_claim(self._table, k)]
        return [self._table.name(k) for k in others[:1]]

    def _cells(
        self, frame: pd.DataFrame, names: Sequence[str], request: Request
    ) -> Contents | Segments:
        shared, exposures = SegmentExposures.apart(request.exposure, self._by)
        cells = LongTable(
            frame,
            *self._keys,
            valuation=self._by_valuation,
            values=names,
            cumulative=request.cumulative,
            exposure=shared,
            time=request.time,
            notes=self._notes,
            by=self._by,
            medium="file",
        )
        if not self._by:
            return cells.contents(self._notes)
        parts = split(frame, self._by)
        build = cells.builder(parts.values())
        return gather(self._by, parts, build, self._notes, exposures=exposures)

    def _add_up(
        self, frame: pd.DataFrame, names: Sequence[str], unread: Sequence[str], request: Request
    ) -> Contents | Segments:
        snapshots = self.layout == "snapshots"
        self._refuse_unclear_form(bool(names))
        origin, later = self._keys
        options = ListingOptions(
            origin=origin,
            valuation=later if self._by_valuation else None,
            dev=None if self._by_valuation else later,
            values=names,
            claim=self._claim(frame, unread) if snapshots else None,
            cumulative=snapshots if request.cumulative is None else request.cumulative,
            exposure=request.exposure,
            time=replace(request.time, grain=request.grain or self._own_grain()),
            as_of=request.as_of,
        )
        how = "added up" if names else "counted"
        what = f"a listing of claims: rows are {how}"
        if options.claim:
            what = f"snapshots of the claims in {listed(map(repr, options.claim))}: they are {how}"
        self._notes.add(f"The file is read as {what}, with grain={options.time.grain or 'Y'!r}.")
        if self._by:
            return gather_claims(frame, self._by, options, self._notes)
        return Listing(frame, options, self._notes).contents(self._notes)

    def _own_grain(self) -> str | None:
        """Return the grain of origins that are periods, where nobody asked to add rows up."""
        origins = self._labels[self._origin]
        period = parse_period(origins[0]) if origins else None
        if period is None or (self._request.layout == self.layout == "claims"):
            return None
        return _GRAIN_OF_KIND.get(period.kind)

    def _refuse_unclear_form(self, has_amounts: bool) -> None:
        request = self._request
        by_day = are_event_dates(self._labels[self._later])
        if self.layout == "snapshots" and request.cumulative is not None and not request.to_date:
            raise DataError("Snapshots are totals to date. Pass cumulative=True, or no layout=.")
        if request.layout == "snapshots":
            return
        if request.to_date and by_day and request.claim is None:
            raise UnsettledError(
                "The file is a listing of claims whose rows are dated by the day, as transactions "
                "are. Pass cumulative=False, or layout='snapshots' if they are totals to date.",
                {"cumulative": False},
            )
        if request.cumulative is None and request.layout is None and has_amounts and not by_day:
            raise UnsettledError(
                "The file lists claims at the end of each period. Pass cumulative=True if its "
                "amounts are totals to date, or cumulative=False if they are increments.",
                {"cumulative": True},
            )

    def _claim(self, frame: pd.DataFrame, unread: Sequence[str]) -> list[str]:
        """Return the columns that tell one claim from another."""
        if self._request.claim is not None:
            return as_list(self._request.claim)
        if headed := self._claim_heading():
            return headed
        keys = [*self._keys, *self._by]
        apart = telling_apart(frame, keys, unread) if self._has_repeats() else []
        if not apart and self._has_repeats():
            raise DataError(
                "Totals to date can be added up only claim by claim, and no column tells the "
                "claims apart. Name it with claim=, or pass cumulative=False for transactions."
            )
        return [self._keys[0], *map(str, apart)]


def _position(block: Block, heading: Cell) -> int:
    """Return where a heading stands: its last place, since R heads row names like their column."""
    return max(place for place, cell in enumerate(block.header) if cell == heading)


def _within_months(labels: Sequence[Cell]) -> bool:
    """Say whether some label is a date that neither opens nor closes its month."""
    dates = [parse_period(label) or parse_period(label, True) for label in labels[:50]]
    return any(date and date.day > 1 and not date.ends_month for date in dates)


def _are_periods(labels: Sequence[Cell]) -> bool:
    return 2 * sum(map(is_period, labels[:50])) > len(labels[:50])
