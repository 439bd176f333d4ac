"""Building a triangle for each segment of a table, where one may fail and the rest go on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.layouts.claims import Listing
from glmreserve.data.layouts.doubts import HeldNotes, UnstatedError
from glmreserve.data.layouts.long import Contents
from glmreserve.data.parsing.columns import RowError, as_list, find_columns
from glmreserve.errors import DataError, Notes, listed


@dataclass(frozen=True)
class Segments:
    """Everything a portfolio holds."""

    by: tuple[str, ...]
    built: Mapping[Any, Contents]
    failed: Mapping[Any, str]
    notes: Sequence[str] = ()


def key_columns(frame: pd.DataFrame, by: Any) -> list[Any]:
    names = find_columns(frame, [] if by is None else as_list(by))
    if not names or len(set(names)) < len(names):
        raise DataError("by names the columns that tell the segments apart, each once.")
    return names


def split(frame: pd.DataFrame, by: Sequence[Any]) -> dict[Any, Array]:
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
    by: Sequence[Any],
    parts: Mapping[Any, Any],
    build: Callable[[Notes, Any], Contents],
    notes: Notes,
    failed: Mapping[Any, str] | None = None,
) -> Segments:
    """Build every part, with one warning for all that fail and one for all that are doubtful."""
    built, reasons, doubts, common = {}, dict(failed or {}), {}, tuple(notes)
    for key, part in parts.items():
        held = HeldNotes(common)
        try:
            built[key] = build(held, part)
        except UnstatedError as error:
            raise DataError(str(error)) from None
        except DataError as error:
            reasons[key] = str(error)
        else:
            if held.doubts:
                doubts[key] = held.doubts[0]
    if not built:
        key, reason = next(iter(reasons.items()))
        raise DataError(f"No segment makes a triangle. {key!r}: {reason}")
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


def gather_claims(
    frame: pd.DataFrame,
    by: Sequence[Any],
    place: Callable[[pd.DataFrame, Notes], Listing],
    notes: Notes,
) -> Segments:
    """Add up each segment on one grid, which the rows of failed segments do not shape."""
    failed = {}
    while True:
        parts, held = split(frame, by), HeldNotes()
        try:
            listing = place(frame, held)
        except RowError as error:
            spoilt = {key: rows for key, rows in parts.items() if error.rows[rows].any()}
            if len(spoilt) == len(parts):
                raise
            sound = np.ones(len(frame), dtype=bool)
            for key, rows in spoilt.items():
                sound[rows] = False
                failed[key] = _own_reason(frame.iloc[rows], place) or str(error)
            frame = frame[sound]
        else:
            held.pass_to(notes)
            return gather(by, parts, listing.contents, notes, failed)


def _own_reason(rows: pd.DataFrame, place: Callable[[pd.DataFrame, Notes], Listing]) -> str | None:
    try:
        place(rows, HeldNotes())
    except DataError as error:
        return str(error) if isinstance(error, RowError) else None
    return None
