"""Matching the periods of segments that may each have their own grid and labels."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.triangle import Triangle
from glmreserve.errors import Notes, listed


class Axis(NamedTuple):
    """The periods of all segments in order of time, and where each segment's own stand in it."""

    labels: pd.Index
    places: list[Array]


def joined(name: str, segments: Sequence[tuple[Iterable[Hashable], Sequence[Any]]]) -> Axis:
    """Join pairs of labels and times. A period keeps the label of the first segment that has it."""
    label_at: dict[Any, Hashable] = {}
    for labels, times in segments:
        label_at = dict(zip(times, labels)) | label_at
    distinct = dict.fromkeys(label_at[time] for time in sorted(label_at))
    place = {label: k for k, label in enumerate(distinct)}
    places = [np.array([place[label_at[time]] for time in times], int) for _, times in segments]
    return Axis(pd.Index(list(distinct), name=name), places)


def valuations(triangles: Iterable[Triangle]) -> list[Hashable]:
    """Return the distinct valuation dates."""
    by_end = {own.end: own for own in triangles}
    return [own.valuation for own in by_end.values()]


def warn_of_dates(triangles: Iterable[Triangle], notes: Notes) -> None:
    if len(dates := valuations(triangles)) > 1:
        notes.warn(f"The segments are valued at different dates: {listed(dates)}.")
