"""From a listing of dated transactions to increments on a full grid."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.exposure import exposure_by_origin, exposure_of_rows
from glmreserve.data.layouts.long import Contents
from glmreserve.data.operations.regrain import grains, regular_grid
from glmreserve.data.parsing import periods
from glmreserve.data.parsing.columns import RowError, amounts, as_list, find_columns, value_names
from glmreserve.data.parsing.labels import Keys
from glmreserve.errors import DataError, Notes, listed

_MONTH_OF_1970 = 1970 * 12
_FEWEST_DATES_TO_JUDGE = 30


def _month(days: Any) -> Array:
    return np.asarray(days).astype("M8[D]").astype("M8[M]").astype(int) + _MONTH_OF_1970


def _first_day(month: Any) -> Any:
    return (np.asarray(month) - _MONTH_OF_1970).astype("M8[M]").astype("M8[D]").astype(int)


def _text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def without_clock(column: pd.Series) -> pd.Series:
    """Drop the times of day, so that a column has few distinct values to read."""
    if column.dtype.kind == "M":
        days = column if column.dt.tz is None else column.dt.tz_localize(None)
        return days.dt.normalize()
    first = column.iloc[:1000].dropna()
    if all(isinstance(x, str) for x in first) and any(":" in x for x in first):
        days = column.astype("string").str.replace(r"[ T]+\d{1,2}:\d\d.*$", "", regex=True)
        return days.astype("category")
    return column


def _read_dates(dates: Keys, dayfirst: bool) -> list[periods.Period]:
    read = dates.periods(dayfirst)
    if not read:
        raise dates.refuse(np.ones(len(dates.labels), dtype=bool), "where a date should be.")
    return read


class Listing:
    """Transactions placed on a grid, from which all or some rows can be added up."""

    def __init__(
        self,
        frame: pd.DataFrame,
        origin: Hashable,
        valuation: Hashable,
        values: Any,
        time: TimeOptions,
        as_of: Any,
        exposure: Any,
        notes: Notes,
    ) -> None:
        origin, valuation, *names = find_columns(
            frame, [origin, valuation, *([] if values is None else as_list(values))]
        )
        self._notes = notes
        self._amounts = {
            name: self._filled(frame[column])
            for name, column in zip(value_names(names, with_exposure=exposure is not None), names)
        } or {"count": np.ones(len(frame))}
        self._exposure = exposure
        if isinstance(exposure, str):
            self._row_exposure = amounts(frame[find_columns(frame, [exposure])[0]])
        self._anchor = periods.month_number(time.year_end or 12) % 12
        self._origin_months, self._dev_months = grains(time)
        loss, paid = (Keys(without_clock(frame[key]), limited=False) for key in (origin, valuation))
        end = None if as_of is None else self._stated_end(as_of, time.dayfirst)
        loss_days, _, loss_exact = self._days(loss, paid, time.dayfirst, end, self._origin_months)
        _, paid_days, paid_exact = self._days(paid, loss, time.dayfirst, end, self._dev_months)

        early = paid_days.take(paid.code) < loss_days.take(loss.code)
        if early.any():
            row = int(np.argmax(early))
            raise RowError(
                f"Row {listed(frame.index[early])} is dated before its loss: {valuation!r} is "
                f"{frame[valuation].iloc[row]} and {origin!r} is {frame[origin].iloc[row]}.",
                early,
            )
        if end is None:
            self._doubt_stray(paid, paid_days, -1)
            end = self._inferred_end(paid_days, paid_exact)
        self._doubt_stray(loss, loss_days, 0)
        loss_month, paid_month = _month(loss_days), _month(paid_days)
        self._known = (paid_month < end).take(paid.code)
        if not self._known.any():
            raise DataError(f"No row is dated as early as {as_of}.")
        if not self._known.all():
            name, amount = next(iter(self._amounts.items()))
            notes.add(
                f"{(~self._known).sum():,} rows after {periods.month_text(end - 1)} are left out; "
                f"their {name!r} adds up to {amount[~self._known].sum():,.2f}."
            )
        known_losses = loss_month if self._known.all() else loss_month[loss.code[self._known]]
        # Origins fill the year of the last loss, so that every grain covers the same time.
        year_over = loss_month.max() + 12 - (loss_month.max() - self._anchor) % 12
        first, last = known_losses.min(), min(year_over, end) - 1
        self._grid = grid = regular_grid(first, last, end, self._anchor, time, notes)
        self._end = end
        if loss_exact and _silent(loss_days, loss_days.min() - _first_day(grid.starts[0])):
            notes.warn(
                f"Origin {grid.origins[0]} is partial: its first loss is dated "
                f"{_text(loss_days.min())}, so it develops unlike the others. Consider "
                "excluding it."
            )
        # A row's cell is a term for its loss date plus one for its own, each found once a date.
        origins = (loss_month - grid.starts[0]) // self._origin_months
        diagonals = (paid_month - grid.ends[0, 0]) // self._dev_months + 1
        stride = grid.shape[1] - self._origin_months // self._dev_months
        self._cell = (origins * stride).take(loss.code)
        self._cell += diagonals.take(paid.code)

    def contents(self, notes: Notes, rows: Any = slice(None)) -> Contents:
        grid = self._grid
        known = slice(None) if self._known.all() else self._known[rows]
        cell = self._cell[rows][known]
        values = {}
        for name, amount in self._amounts.items():
            sums = np.bincount(cell, amount[rows][known], grid.ends.size).reshape(grid.shape)
            values[name] = np.where(grid.ends <= self._end, sums, np.nan)
        exposure = self._exposure
        if isinstance(exposure, str):
            amount = self._row_exposure[rows][known]
            exposure = exposure_of_rows(exposure, amount, cell // grid.shape[1], grid)
        elif exposure is not None:
            exposure = exposure_by_origin(exposure, grid)
        return Contents(grid, values, dict.fromkeys(values, False), exposure, tuple(notes))

    def _doubt_stray(self, dates: Keys, days: Array, side: int) -> None:
        """Warn of a first or last date that lies years from every other, and sets the grid."""
        order = np.argsort(days)
        apart = np.diff(days[order])
        if len(days) >= _FEWEST_DATES_TO_JUDGE and apart[side] > max(730, 20 * np.median(apart)):
            stray = np.arange(len(days)) == order[side]
            self._notes.warn(str(dates.refuse(stray, "years from any other date. Is it mistyped?")))

    def _filled(self, column: pd.Series) -> Array:
        amount = amounts(column)
        if (blank := np.isnan(amount)).any():
            self._notes.warn(
                f"{column.name!r} is blank in row {listed(column.index[blank])}; taken as zero."
            )
            return np.where(blank, 0.0, amount)
        return amount

    def _days(
        self, dates: Keys, other: Keys, dayfirst: bool | None, end: int | None, grain: int
    ) -> tuple[Array, Array, bool]:
        """Return the first and last day that each label may mean, and whether they are the same."""
        if dayfirst is None:
            dayfirst = periods.day_order(dates.labels, dates.name)
        if dayfirst is None:
            dayfirst = periods.day_order(other.labels, other.name)
        read = _read_dates(dates, bool(dayfirst))
        if dayfirst is None and (swapped := _read_dates(dates, True)) != read:
            aligned = grain == 12 and self._anchor == 0 and (end or 0) % 12 == 0
            unsure = [label for label, a, b in zip(dates.labels, read, swapped) if a != b]
            if not aligned:
                raise periods.ambiguous_date(unsure[0], dates.name)
            read = [periods.Period("year", period.month - period.month % 12) for period in read]
        elif read[0].kind in ("year", "split year"):
            read = [period._replace(month=self._year_start(period)) for period in read]
        for label, period in zip(dates.labels, read if read[0].months > 1 else ()):
            if (period.month - self._anchor) % grain + period.months > grain:
                raise DataError(
                    f"{label!r} in column {dates.name!r} spans more than one period of this "
                    "grain and year end. Give dates, or another grain or year_end."
                )
        month, day = np.array([(period.month, period.day) for period in read]).T
        first = _first_day(month) + np.maximum(day - 1, 0)
        last = np.where(day > 0, first, _first_day(month + read[0].months) - 1)
        return first.astype(np.int32), last.astype(np.int32), read[0].months == 1

    def _year_start(self, year: periods.Period) -> int:
        """Return the first month of a year, which if fiscal is named for the year it ends in."""
        if year.kind == "split year":
            return year.month + (self._anchor or 6)
        return year.month if year.month % 12 or not self._anchor else year.month + self._anchor - 12

    def _stated_end(self, as_of: Any, dayfirst: bool | None) -> int:
        order = periods.day_order([as_of], "as_of") if dayfirst is None else dayfirst
        period = periods.parse_period(as_of, bool(order))
        if period is None:
            raise DataError(f"as_of={as_of!r} is not a date or a period.")
        if order is None and period != periods.parse_period(as_of, True):
            raise periods.ambiguous_date(as_of, "as_of")
        if period.kind in ("year", "split year"):
            return self._year_start(period) + 12
        if period.kind != "date" or period.ends_month:
            return period.month + period.months
        self._notes.warn(
            f"The valuation {period.date} falls inside a month; that partial month is left out."
        )
        return period.month

    def _inferred_end(self, days: Array, exact: bool) -> int:
        """Return the end of the last period, unless the listing plainly stops before it."""
        last = int(days.max())
        month_end = int(_month(last)) + 1
        period_end = month_end + (self._anchor - month_end) % self._dev_months
        if exact and _silent(days, _first_day(month_end) - 1 - last):
            self._notes.warn(
                f"The listing stops on {_text(last)}, inside a month; that partial month is left "
                "out. If the month is complete, say so with as_of."
            )
            return month_end - 1
        if exact and _silent(days, _first_day(period_end) - 1 - last):
            return month_end
        if period_end > month_end:
            self._notes.warn(
                f"The last row is dated {_text(last)}, so the last diagonal may be partial. It is "
                f"taken to run through {periods.month_text(period_end - 1)}; as_of sets the "
                "true date."
            )
        return period_end


def _silent(days: Array, stretch: int) -> bool:
    """Say whether a stretch of days without a row is far longer than the listing's own pauses."""
    distinct = np.unique(days)
    if len(distinct) < _FEWEST_DATES_TO_JUDGE:
        return False
    return bool(stretch > max(10, 3 * np.quantile(np.diff(distinct), 0.9)))
