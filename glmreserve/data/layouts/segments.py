"""Building a triangle for each segment of a table, where one may fail and the rest go on."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.advice import UnsettledError
from glmreserve.data.contents import Contents
from glmreserve.data.layouts.claims import Listing, ListingOptions
from glmreserve.data.layouts.doubts import HeldNotes, UnstatedError
from glmreserve.data.layouts.exposure import SegmentExposures
from glmreserve.data.limits import check_book_size
from glmreserve.data.parsing.columns import RowError, as_list, find_columns
from glmreserve.errors import DataError, Notes, listed

Part = TypeVar("Part")


@dataclass(frozen=True)
class Segments:
    """Everything a portfolio holds."""

    by: tuple[str, ...]
    built: Mapping[Hashable, Contents]
    failed: Mapping[Hashable, str]
    notes: Sequence[str] = ()


def key_columns(frame: pd.DataFrame, by: str | Sequence[str] | None) -> list[Hashable]:
    names = find_columns(frame, [] if by is None else as_list(by))
    if not names or len(set(names)) < len(names):
        raise DataError("by names the columns that tell the segments apart, each once.")
    return names


def split(frame: pd.DataFrame, by: Sequence[Hashable]) -> dict[Hashable, Array]:
    """Return the positions of each segment's rows, in the order of the keys."""
    group, levels = np.zeros(len(frame), dtype=np.int64), []
    for name in by:
        code, labels = pd.factorize(frame[name])
        trimmed = [(x.strip() or None) if isinstance(x, str) else x for x in labels.tolist()]
        keys = sorted(set(trimmed) - {None}, key=lambda key: (isinstance(key, str), key))
        place = {key: k for k, key in enumerate(keys)}
        code = np.array([*(place.get(key, -1) for key in trimmed), -1])[code]
        if (code < 0).any():
            raise DataError(f"Column {name!r} is empty in row {listed(frame.index[code < 0])}.")
        group = pd.factorize(group * len(keys) + code, sort=True)[0]
        levels.append((keys, code))
    order = np.argsort(group, kind="stable")
    found = {}
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        key = tuple(keys[code[rows[0]]] for keys, code in levels)
        found[key if len(by) > 1 else key[0]] = rows
    return found


def gather(
    by: Sequence[Hashable],
    parts: Mapping[Hashable, Part],
    build: Callable[[Notes, Part], Contents],
    notes: Notes,
    failed: Mapping[Hashable, str] | None = None,
    exposures: SegmentExposures | None = None,
) -> Segments:
    """Build every part, with one warning for all that fail and one for all that are doubtful."""
    built, reasons, doubts, common = {}, dict(failed or {}), {}, tuple(notes)
    advice: Mapping[str, object] = {}
    for key, part in parts.items():
        held = HeldNotes(common)
        try:
            contents = build(held, part)
            built[key] = contents if exposures is None else _exposed(contents, exposures, key)
        except UnstatedError:
            raise
        except DataError as error:
            if not reasons and isinstance(error, UnsettledError):
                advice = error.options
            reasons[key] = str(error)
        else:
            if held.doubts:
                doubts[key] = held.doubts[0]
    if not built:
        key, reason = next(iter(reasons.items()))
        raise UnsettledError(f"No segment makes a triangle. {key!r}: {reason}", advice)
    total = len(built) + len(reasons)
    for found, what in (
        (reasons, "left out; `failed` has every reason"),
        (doubts, "doubtful; each triangle's `notes` say why"),
    ):
        if found:
            key, reason = next(iter(found.items()))
            verb = "is" if len(found) == 1 else "are"
            notes.warn(f"{len(found):,} of {total:,} segments {verb} {what}. {key!r}: {reason}")
    return Segments(tuple(str(name).strip() for name in by), built, reasons, tuple(notes))


def _exposed(contents: Contents, exposures: SegmentExposures, key: Hashable) -> Contents:
    exposure, notes = exposures.of(key, contents.grid), Notes(contents.notes)
    if np.isnan(exposure).any():
        notes.add(f"Origin {listed(contents.grid.origins[np.isnan(exposure)])} has no exposure.")
    return replace(contents, exposure=exposure, notes=tuple(notes))


def gather_claims(
    frame: pd.DataFrame, by: Sequence[Hashable], options: ListingOptions, notes: Notes
) -> Segments:
    """Add up each segment on one grid, which the rows of failed segments do not shape."""
    shared, exposures = SegmentExposures.apart(options.exposure, by)
    options = replace(options, exposure=shared)
    failed = {}
    while True:
        parts, held = split(frame, by), HeldNotes()
        try:
            listing = Listing(frame, options, held, by)
        except RowError as error:
            spoilt = {key: rows for key, rows in parts.items() if error.rows[rows].any()}
            if len(spoilt) == len(parts):
                raise
            sound = np.ones(len(frame), dtype=bool)
            for key, rows in spoilt.items():
                sound[rows] = False
                failed[key] = _own_reason(frame.iloc[rows], options) or str(error)
            frame = frame[sound]
        else:
            check_book_size(len(parts), len(parts) * listing.triangle_size)
            held.pass_to(notes)
            segments = gather(by, parts, listing.contents, notes, failed, exposures)
            listing.note_later_rows(notes)
            return replace(segments, notes=tuple(notes))


def _own_reason(rows: pd.DataFrame, options: ListingOptions) -> str | None:
    try:
        Listing(rows, options, HeldNotes())
    except DataError as error:
        return str(error) if isinstance(error, RowError) else None
    return None
