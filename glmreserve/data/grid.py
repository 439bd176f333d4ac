"""The time axes of a triangle: where each cell lies, and what the user calls it."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, frozen, summing, with_total
from glmreserve.data.parsing.periods import month_text, parse_period
from glmreserve.data.segmentation import Segmentation
from glmreserve.errors import DataError, listed

AXES = ("origin", "dev", "calendar")


@dataclass(frozen=True, eq=False)
class Grid:
    """Origins and development ages, as the user's labels and in months.

    A cell is valued at the end of month ``start + age``, which gives the calendar period for
    any mix of grains. `style` is "dated", "split" (2021/22) or "counted" (no real dates).
    `year_end` is the last month of the year, from 1, where that was stated. With `segments`, the
    rows are those of several triangles, one below another.
    """

    origins: pd.Index
    devs: pd.Index
    starts: Array
    ages: Array
    origin_months: int
    dev_months: int
    style: str
    year_end: int | None = None
    segments: Segmentation | None = None

    def __post_init__(self) -> None:
        for name in ("starts", "ages"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.origins), len(self.devs)

    @property
    def ends(self) -> Array:
        return self.starts[:, None] + self.ages

    @property
    def calendar_months(self) -> int:
        return math.gcd(self.origin_months, self.dev_months)

    def select(self, origins: Any, devs: Any) -> Grid:
        return replace(
            self,
            origins=self.origins[origins],
            starts=self.starts[origins],
            devs=self.devs[devs],
            ages=self.ages[devs],
            segments=self.segments and self.segments.select(origins),
        )

    def with_sums(self, values: Array) -> Array:
        """Return values by origin, followed by every sum that a result shows. The total is last."""
        if self.segments is None:
            return with_total(values)
        return np.concatenate([self.segments.with_sums(values), values.sum(axis=0, keepdims=True)])

    def age(self, dev: Array) -> Array:
        """Return ages in months, continuing evenly past the last column."""
        inside = np.minimum(dev, len(self.ages) - 1)
        return self.ages[inside] + (dev - inside) * self.dev_months

    @cached_property
    def _dev_labels(self) -> list[Any]:
        return [self.devs[dev] for dev in range(len(self.devs))]

    def dev_label(self, dev: int) -> Any:
        beyond = dev - len(self._dev_labels) + 1
        if beyond <= 0:
            return self._dev_labels[dev]
        if len(self.devs) > 1 and isinstance(self.devs[-1], numbers.Real):
            return self.devs[-1] + beyond * np.diff(self.devs).min()
        return f"{self.devs[-1]}+{beyond}"

    def step_label(self, dev: int) -> str:
        """Name the development step that starts in column `dev`."""
        return f"{self.dev_label(dev)}-{self.dev_label(dev + 1)}"

    def calendar_label(self, end: int) -> Any:
        """Name the calendar period that closes `end` months after the start of year 0."""
        if self.style == "counted" and self.calendar_months == self.origin_months:
            return int(end - 1) // self.origin_months
        if self.style == "counted" and self.origin_months != 12:
            whole, rest = divmod(int(end - 1), self.origin_months)
            return f"{whole}.{rest // self.calendar_months + 1}"
        return period_label(int(end), self.calendar_months, split=self.style == "split")

    def find(self, axis: str, label: Any) -> int:
        """Return the position of an origin or dev label."""
        labels = self.origins if axis == "origin" else self.devs
        for position, known in enumerate(labels):
            if str(known) == str(label) or (np.ndim(label) == 0 and known == label):
                return position
        raise DataError(f"There is no {axis} {label!r}; they run from {labels[0]} to {labels[-1]}.")

    def rows_of(self, origin: Any) -> Array | int:
        """Return an origin's row. Named without a segment's key, it is that origin in them all."""
        if self.segments is None or isinstance(origin, tuple):
            return self.find("origin", origin)
        return self.segments.origins.map(str).to_numpy()[self.segments.origin] == str(origin)

    def end_of(self, label: Any) -> int:
        """Return the month in which a calendar period or date closes."""
        for end in np.unique(self.ends):
            if str(self.calendar_label(end)) == str(label):
                return int(end)
        if self.style == "counted" and isinstance(label, numbers.Integral):
            return (int(label) + 1) * self.origin_months
        period = None if self.style == "counted" else parse_period(label)
        if period is None or period != parse_period(label, dayfirst=True):
            raise DataError(
                f"{label!r} is not clearly a calendar period of this triangle; write it like "
                f"{self.calendar_label(self.ends[-1, 0])!r}."
            )
        if period.kind == "date":
            return period.month + period.ends_month
        return period.month + period.months

    def cells(self, mask: Array) -> Cells:
        """Return the cells of a mask, column by column. It may be wider than the grid."""
        dev, origin = np.nonzero(mask.T)
        return Cells(self, origin, dev)


def period_label(end: int, months: int, *, split: bool = False) -> Any:
    """Name the period of the given length that closes at month `end`."""
    year, month = divmod(end - 1, 12)
    if months == 12:
        return f"{year - 1}/{year % 100:02d}" if split else year
    if months in (3, 6) and end % months == 0:
        return f"{year}{'Q' if months == 3 else 'H'}{month // months + 1}"
    return month_text(end - 1)


@dataclass(frozen=True, eq=False)
class Cells:
    """Some cells of a triangle, as two arrays of positions counted from 0."""

    grid: Grid
    origin: Array
    dev: Array

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, rows: Any) -> Cells:
        return Cells(self.grid, self.origin[rows], self.dev[rows])

    def __add__(self, other: Cells) -> Cells:
        origin = np.concatenate([self.origin, other.origin])
        return Cells(self.grid, origin, np.concatenate([self.dev, other.dev]))

    def __str__(self) -> str:
        origins, dev = self.grid.origins, self.grid.dev_label
        return listed(f"(origin {origins[i]}, dev {dev(j)})" for i, j in zip(self.origin, self.dev))

    def of(self, values: Array) -> Array:
        """Pick these cells out of an origin-by-dev array."""
        return values[self.origin, self.dev]

    @cached_property
    def end(self) -> Array:
        return self.grid.starts[self.origin] + self.grid.age(self.dev)

    @cached_property
    def by_origin(self) -> Any:
        """The matrix that adds these cells up by origin."""
        return summing(self.origin, len(self.grid.origins))

    @cached_property
    def by_age(self) -> list[tuple[int, Array | slice, slice]]:
        """For each age of cells in column order: its position, its origins and its rows."""
        devs, first, count = np.unique(self.dev, return_index=True, return_counts=True)
        runs: list[tuple[int, Array | slice, slice]] = []
        for dev, start, size in zip(devs, first, count):
            rows = slice(start, start + size)
            origins = self.origin[rows]
            adjacent = origins[-1] - origins[0] == size - 1
            runs.append(
                (int(dev), slice(origins[0], origins[-1] + 1) if adjacent else origins, rows)
            )
        return runs

    @property
    def before(self) -> Cells:
        """The same origins, one age earlier."""
        return Cells(self.grid, self.origin, self.dev - 1)

    @property
    def mask(self) -> Array:
        """Marks these cells in an origin-by-dev array."""
        mask = np.zeros(self.grid.shape, dtype=bool)
        mask[self.origin, self.dev] = True
        return mask

    def among(self, others: Cells) -> Array:
        """Return where each of these cells stands among the others, or -1 if it is not there."""
        ages = max(self.dev.max(initial=0), others.dev.max(initial=0)) + 1
        place = np.full((self.grid.shape[0], ages), -1)
        place[others.origin, others.dev] = np.arange(len(others))
        return self.of(place)

    def position(self, axis: str) -> Array:
        """Return places in time along "origin", "dev" or "calendar", counted from 1."""
        grid = self.grid
        if axis == "origin":
            return (grid.starts[self.origin] - grid.starts[0]) // grid.origin_months + 1
        if axis == "dev":
            return (grid.age(self.dev) - grid.ages[0]) // grid.dev_months + 1
        return (self.end - grid.starts[0] - grid.ages[0]) // grid.calendar_months + 1

    def group(self, axis: str) -> Array:
        """Number the cells that belong together. Segments share a period, but not an origin.

        By "cell", those at one origin and age in different segments do.
        """
        if axis == "cell":
            return self.dev * self.grid.shape[0] + self.position("origin")
        return self.origin if axis == "origin" and self.grid.segments else self.position(axis)

    def labels(self, axis: str) -> pd.Index:
        """Return the user's labels along "origin", "dev" or "calendar"."""
        if axis == "origin" and (segments := self.grid.segments):
            return segments.origins[segments.origin[self.origin]]
        if axis == "origin":
            return self.grid.origins[self.origin]
        keys, inverse = np.unique(self.dev if axis == "dev" else self.end, return_inverse=True)
        name = self.grid.dev_label if axis == "dev" else self.grid.calendar_label
        return pd.Index([name(key) for key in keys], name=axis)[inverse]

    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([self.grid.origins[self.origin], self.labels("dev")])
