"""One amount of exposure for each origin, from a column, a mapping or an array."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid
from glmreserve.data.parsing.columns import amounts, match_name
from glmreserve.data.parsing.labels import plain_label
from glmreserve.data.parsing.periods import day_order, parse_period
from glmreserve.errors import DataError, listed

Exposure: TypeAlias = "str | Mapping[Hashable, float] | pd.Series | ArrayLike"


def exposure_of_rows(name: str, amount: Array, origin: Array, grid: Grid) -> Array:
    """Return the amount that each origin's rows share. Rows at position -1 are passed over."""
    low, high = np.full((2, grid.shape[0]), np.nan)
    placed = origin >= 0
    np.fmin.at(low, origin[placed], amount[placed])
    np.fmax.at(high, origin[placed], amount[placed])
    if (varies := high > low).any():
        raise DataError(
            f"The exposure {name!r} varies within origin {listed(grid.origins[varies])}; "
            "give one amount for each origin."
        )
    return high


def exposure_by_origin(exposure: Exposure, grid: Grid) -> Array:
    if isinstance(exposure, Mapping | pd.Series):
        exposure = _aligned(list(exposure.items()), grid)
    if np.shape(exposure) != (grid.shape[0],):
        raise DataError(f"The exposure needs one amount for each of the {grid.shape[0]} origins.")
    return amounts(pd.Series(exposure, index=grid.origins, name="exposure")).copy()


def _aligned(given: Sequence[tuple[Hashable, float]], grid: Grid) -> list[float]:
    """Match labels to origins by their spelling, or else by the period that they name."""
    spellings = {str(label): place for place, label in enumerate(grid.origins)}
    dayfirst = day_order([label for label, _ in given], "exposure")
    found: dict[int, float] = {}
    for label, amount in given:
        place = spellings.get(str(plain_label(label)))
        if place is None:
            place = _origin_named(label, grid, dayfirst)
        if place in found:
            raise DataError(
                f"The exposure gives more than one amount for the same origin, "
                f"{grid.origins[place]}."
            )
        if place is not None:
            found[place] = amount
    if not found:
        raise DataError(f"The exposure is not labelled by the origins {listed(grid.origins)}.")
    return [found.get(place, np.nan) for place in range(grid.shape[0])]


def _origin_named(label: Hashable, grid: Grid, dayfirst: bool | None) -> int | None:
    """Return the position of the origin that a period is, or in which a date or month falls."""
    places = set()
    for order in (False, True) if dayfirst is None else (dayfirst,):
        period = None if grid.style == "counted" else parse_period(label, order)
        if period is None or period.months not in (1, grid.origin_months):
            return None
        into = period.month - grid.starts
        inside = np.flatnonzero((into >= 0) & (into + period.months <= grid.origin_months))
        places.add(int(inside[0]) if len(inside) else None)
    if len(places) > 1:
        raise DataError(
            f"The exposure's label {label!r} could have its day or its month first. Write it "
            "as year-month-day."
        )
    return places.pop()


class SegmentExposures:
    """Exposure that is labelled by the keys of a segment and then by origin."""

    def __init__(
        self, exposure: Mapping[Hashable, float] | pd.Series, by: Sequence[Hashable]
    ) -> None:
        if isinstance(exposure, pd.Series):
            levels = [match_name(name, exposure.index.names) for name in by]
            rest = [name for name in exposure.index.names if name not in levels]
            if None not in levels:
                exposure = exposure.reorder_levels([*levels, *rest])
        self._amounts: dict[tuple[str, ...], dict[Hashable, float]] = {}
        for label, amount in exposure.items():
            if not isinstance(label, tuple) or len(label) != len(by) + 1:
                raise DataError(f"The exposure's label {label!r} is not ({listed(by)}, origin).")
            own = self._amounts.setdefault(self._spelt(label[:-1]), {})
            if label[-1] in own:
                raise DataError(f"The exposure gives more than one amount for {label!r}.")
            own[label[-1]] = amount

    @classmethod
    def apart(
        cls, exposure: Exposure | None, by: Sequence[Hashable]
    ) -> tuple[Exposure | None, SegmentExposures | None]:
        """Return the exposure as one that all segments share, or else as each one's own."""
        if not by or not isinstance(exposure, Mapping | pd.Series):
            return exposure, None
        if any(isinstance(label, tuple) for label, _ in exposure.items()):
            return None, cls(exposure, by)
        return exposure, None

    def of(self, key: Hashable, grid: Grid) -> Array:
        own = self._amounts.get(self._spelt(key if isinstance(key, tuple) else (key,)))
        if own is None:
            raise DataError(f"The exposure has no label for {key!r}.")
        return exposure_by_origin(own, grid)

    @staticmethod
    def _spelt(parts: Sequence[Hashable]) -> tuple[str, ...]:
        return tuple(str(plain_label(part)) for part in parts)
