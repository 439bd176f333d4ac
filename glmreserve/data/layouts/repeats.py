"""What to advise when a table has several rows for one cell, or none for some."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal

import pandas as pd

from glmreserve.data.advice import UnsettledError, spelled
from glmreserve.data.parsing.periods import GRAINS

Medium = Literal["frame", "file", "wide"]


def telling_apart(
    frame: pd.DataFrame, keys: Sequence[Hashable], candidates: Sequence[Hashable]
) -> list[Hashable]:
    """Return the fewest-valued of the candidates that, with the keys, leave no two rows alike."""
    rows = frame[[*keys, *candidates]].astype(str)
    ordered = sorted(candidates, key=lambda name: rows[name].nunique())
    for name in ordered:
        if not rows.duplicated([*keys, name]).any():
            return [name]
    chosen: list[Hashable] = []
    repeats = rows.duplicated(list(keys)).sum()
    for name in ordered:
        if (left := rows.duplicated([*keys, *chosen, name]).sum()) < repeats:
            chosen, repeats = [*chosen, name], left
    return [] if repeats else chosen


def are_segments(frame: pd.DataFrame, columns: Sequence[Hashable], fewest: int = 3) -> bool:
    """Say whether columns split the rows into groups of at least `fewest`, on average."""
    groups = len(frame[list(columns)].drop_duplicates()) if columns else len(frame)
    return len(frame) >= fewest * groups


def adding_up(
    medium: Medium, grains: tuple[int, int], claim: Sequence[Hashable] = ()
) -> tuple[str, dict[str, object]]:
    """Return how to read the rows as a listing, in words and as options."""
    letters = {months: letter for letter, months in GRAINS.items()}
    options: dict[str, object] = {"layout": "claims"} if medium == "file" else {}
    if grains[0] != 12:
        options["grain"] = letters[grains[0]]
    if grains[1] < grains[0]:
        options["dev_grain"] = letters[grains[1]]
    if medium == "file":
        return spelled(options), options
    if claim:
        options |= {"cumulative": True, "claim": list(claim)}
    return "Triangle.from_claims" + (f" with {spelled(options)}" if options else ""), options


def repeated_rows(
    problem: str,
    medium: Medium,
    by: Sequence[Hashable],
    adding: tuple[str, dict[str, object]] | None,
) -> UnsettledError:
    """Return the error that offers to split the rows `by` some columns, or to add them up."""
    ways, options = [], {}
    if adding:
        ways, options = [f"to add rows up use {adding[0]}"], adding[1]
    if by:
        options = {"by": list(by)}
        portfolio = "a Portfolio with " if medium == "frame" else ""
        ways.insert(0, f"for several triangles use {portfolio}{spelled(options)}")
    advice = "; ".join(ways)
    return UnsettledError(f"{problem} {advice[0].upper()}{advice[1:]}.", options)
