"""From a listing of dated transactions to increments on a full grid."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data import periods
from glmreserve.data.axes import TimeOptions
from glmreserve.data.long import Contents, amounts, as_list, exposure_by_origin, require_columns
from glmreserve.data.regrain import grains, regular_grid
from glmreserve.errors import DataError, Notes, listed

_MONTH_OF_1970 = 1970 * 12
_FEWEST_DATES_TO_JUDGE = 30


def _month(days: Any) -> Array:
    return np.asarray(days).astype("M8[D]").astype("M8[M]").astype(int) + _MONTH_OF_1970


def _first_day(month: int) -> int:
    return int(np.datetime64(int(month) - _MONTH_OF_1970, "M").astype("M8[D]").astype(int))


def _text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


class _Dates:
    """A column of dates, each distinct one read once."""

    def __init__(self, column: pd.Series) -> None:
        self.column, self.name = column, str(column.name)
        if column.dtype.kind == "M":
            column = pd.Series(column.dt.tz_localize(None).to_numpy().astype("M8[D]"))
        elif pd.api.types.is_string_dtype(column) and column.iloc[:1000].str.contains(":").any():
            column = column.str.replace(r"[ T]+\d{1,2}:.*$", "", regex=True)
        self.code, self.labels = pd.factorize(column)
        if (self.code < 0).any():
            raise DataError(
                f"Column {self.name!r} has no date in row {listed(self.column.index[self.code < 0])}."
            )

    def read(self, dayfirst: bool) -> list[periods.Period]:
        read = [periods.parse_period(label, dayfirst) for label in self.labels]
        if None in read:
            row = int(np.argmax(self.code == read.index(None)))
            raise DataError(
                f"Column {self.name!r} has {self.column.iloc[row]!r} in row "
                f"{self.column.index[row]}, which is not a date."
            )
        return [period for period in read if period]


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
    ) -> None:
        names = [] if values is None else as_list(values)
        require_columns(frame, [origin, valuation, *names])
        self._notes = notes = Notes()
        self._amounts = {str(name): self._filled(frame[name]) for name in names}
        self._amounts = self._amounts or {"count": np.ones(len(frame))}
        self._anchor = periods.month_number(time.year_end or 12) % 12
        self._origin_months, self._dev_months = grains(time)
        loss, paid = _Dates(frame[origin]), _Dates(frame[valuation])
        end = None if as_of is None else self._stated_end(as_of, time.dayfirst)
        loss_days, _, loss_exact = self._days(loss, paid, time.dayfirst, end, self._origin_months)
        _, paid_days, paid_exact = self._days(paid, loss, time.dayfirst, end, self._dev_months)

        early = paid_days[paid.code] < loss_days[loss.code]
        if early.any():
            row = int(np.argmax(early))
            raise DataError(
                f"Row {listed(frame.index[early])} is dated before its loss: {valuation!r} is "
                f"{paid.column.iloc[row]} and {origin!r} is {loss.column.iloc[row]}."
            )
        if end is None:
            end = self._inferred_end(paid_days, paid_exact)
        loss_month, paid_month = _month(loss_days)[loss.code], _month(paid_days)[paid.code]
        self._known = paid_month < end
        if not self._known.any():
            raise DataError(f"No row is dated as early as {as_of}.")
        if not self._known.all():
            name, amount = next(iter(self._amounts.items()))
            notes.add(
                f"{(~self._known).sum():,} rows after {periods.month_text(end - 1)} are left out; "
                f"their {name!r} adds up to {amount[~self._known].sum():,.2f}."
            )
        first, last = loss_month[self._known].min(), min(loss_month.max(), end - 1)
        self._grid = grid = regular_grid(first, last, end, self._anchor, time, notes)
        self._end = end
        if loss_exact and _silent(loss_days, loss_days.min() - _first_day(grid.starts[0])):
            notes.warn(
                f"Origin {grid.origins[0]} is partial: its first loss is dated "
                f"{_text(loss_days.min())}, so it develops unlike the others. Consider excluding it."
            )
        row_origin = (loss_month - grid.starts[0]) // self._origin_months
        since = paid_month - grid.starts[0] - row_origin * self._origin_months
        row_dev = (since + self._dev_months - grid.ages[0]) // self._dev_months
        self._cell = row_origin * grid.shape[1] + row_dev

    def contents(self, rows: Any = slice(None), *, exposure: Any = None) -> Contents:
        grid, known = self._grid, self._known[rows]
        cell = self._cell[rows][known]
        values = {}
        for name, amount in self._amounts.items():
            sums = np.bincount(cell, amount[rows][known], grid.ends.size).reshape(grid.shape)
            values[name] = np.where(grid.ends <= self._end, sums, np.nan)
        exposure = None if exposure is None else exposure_by_origin(exposure, grid)
        return Contents(grid, values, dict.fromkeys(values, False), exposure, tuple(self._notes))

    def _filled(self, column: pd.Series) -> Array:
        amount = amounts(column)
        if (blank := np.isnan(amount)).any():
            self._notes.warn(
                f"{column.name!r} is blank in row {listed(column.index[blank])}; taken as zero."
            )
            return np.where(blank, 0.0, amount)
        return amount

    def _days(
        self, dates: _Dates, other: _Dates, dayfirst: bool | None, end: int | None, grain: int
    ) -> tuple[Array, Array, bool]:
        """Return the first and last day that each label may mean, and whether they are the same."""
        if dayfirst is None:
            dayfirst = periods.day_order(dates.labels, dates.name)
        if dayfirst is None:
            dayfirst = periods.day_order(other.labels, other.name)
        read = dates.read(bool(dayfirst))
        if dayfirst is None and (swapped := dates.read(True)) != read:
            aligned = grain == 12 and self._anchor == 0 and (end or 0) % 12 == 0
            unsure = [label for label, a, b in zip(dates.labels, read, swapped) if a != b]
            if not aligned:
                raise periods.ambiguous_date(unsure[0], dates.name)
            read = [periods.Period("year", period.month - period.month % 12) for period in read]
        for label, period in zip(dates.labels, read):
            if (period.month - self._anchor) % grain + period.months > grain:
                raise DataError(
                    f"{label!r} in column {dates.name!r} spans more than one period of this "
                    "grain and year end. Give dates, or use a coarser grain."
                )
        first = np.array([_first_day(p.month) + max(p.day - 1, 0) for p in read])
        last = np.array([_first_day(p.month + p.months) - 1 for p in read])
        is_date = np.array([period.day > 0 for period in read])
        return first, np.where(is_date, first, last), all(p.months == 1 for p in read)

    def _stated_end(self, as_of: Any, dayfirst: bool | None) -> int:
        order = periods.day_order([as_of], "as_of") if dayfirst is None else dayfirst
        period = periods.parse_period(as_of, bool(order))
        if period is None:
            raise DataError(f"as_of={as_of!r} is not a date or a period.")
        if order is None and period != periods.parse_period(as_of, True):
            raise periods.ambiguous_date(as_of, "as_of")
        if period.kind == "year" and self._anchor:
            return period.month + self._anchor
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
                f"taken to run through {periods.month_text(period_end - 1)}; as_of sets the true date."
            )
        return period_end


def _silent(days: Array, stretch: int) -> bool:
    """Say whether a stretch of days without a row is far longer than the listing's own pauses."""
    distinct = np.unique(days)
    if len(distinct) < _FEWEST_DATES_TO_JUDGE:
        return False
    return bool(stretch > max(10, 3 * np.quantile(np.diff(distinct), 0.9)))
