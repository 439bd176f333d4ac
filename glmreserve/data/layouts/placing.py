"""Which cell each row of a listing belongs to, by its dates or by its numbered periods."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.data.grid import Grid, period_label
from glmreserve.data.layouts.axes import TimeOptions, build_grid
from glmreserve.data.layouts.regular import grains, regular_grid
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing import periods
from glmreserve.data.parsing.columns import RowError
from glmreserve.data.parsing.labels import Keys, label_numbers, without_clock
from glmreserve.errors import DataError, Notes, listed

_MONTH_OF_1970 = 1970 * 12
_FEWEST_DATES_TO_JUDGE = 30


@dataclass(frozen=True)
class Placed:
    """The rows of a listing on a grid whose last diagonal closes at month `end`.

    `cell` is each row's place in the flattened grid, if it is `known` by then. `moment` puts the
    rows in order of time. `closings` are the months that the valuations close, if there is just
    one valuation to a period; it is None where rows are dated by the day.
    """

    grid: Grid
    end: int
    cell: Array
    known: Array
    moment: Array
    closings: Array | None

    @property
    def valuation(self) -> Hashable:
        return self.month_name(self.end)

    def month_name(self, end: int) -> Hashable:
        counted = self.grid.style == "counted"
        return self.grid.calendar_label(end) if counted else periods.month_text(end - 1)


def place_rows(
    origin: pd.Series,
    later: pd.Series,
    time: TimeOptions,
    as_of: Hashable,
    notes: Notes,
    *,
    valuation: bool,
    snapshots: bool,
) -> Placed:
    """Place rows by their origin and by a `later` key: a valuation, or else a lag or an age."""
    loss, paid = Keys(without_clock(origin)), Keys(without_clock(later))
    if _are_counts(paid) and (_are_counts(loss) or not valuation):
        return _by_numbers(origin, later, valuation, time, as_of, notes)
    return _Dates(time, notes).place(loss, paid, as_of, snapshots)


def _are_counts(keys: Keys) -> bool:
    dated = any(periods.is_period(label) for label in keys.labels[:50])
    return not dated and label_numbers(keys.labels) is not None


def _by_numbers(
    origin: pd.Series,
    later: pd.Series,
    valuation: bool,
    time: TimeOptions,
    as_of: Hashable,
    notes: Notes,
) -> Placed:
    """Place rows as the cells of a long table are placed, and then fill the gaps in the grid."""
    sparse, i, j = build_grid(origin, later, valuation, time, notes)
    moment = np.where(j < 0, sparse.ends.max() + 1, sparse.starts[i] + sparse.ages[j])
    end = int(moment[j >= 0].max())
    if as_of is not None:
        end = min(end, sparse.end_of(as_of))
    known = moment <= end
    if not known.any():
        raise DataError(f"No row is dated as early as {as_of}.")
    months, step = sparse.origin_months, sparse.dev_months
    starts = np.arange(sparse.starts[0], sparse.starts[i[known]].max() + 1, months)
    ages = np.arange((sparse.ages[0] - 1) % step + 1, end - starts[0] + 1, step)
    if len(ages) > MAX_PERIODS:
        raise DataError(f"The rows span {len(ages):,} periods; the limit is {MAX_PERIODS}.")
    given = dict(zip(sparse.starts, sparse.origins))
    labels = [given.get(start, _origin_label(sparse, int(start))) for start in starts]
    origins, devs = pd.Index(labels, name="origin"), pd.Index(ages, name="dev")
    grid = replace(sparse, origins=origins, devs=devs, starts=starts, ages=ages)
    row = (sparse.starts[i] - starts[0]) // months
    column = (sparse.ages[j] - ages[0]) // step
    return Placed(grid, end, row * len(ages) + column, known, moment, np.unique(moment[known]))


def _origin_label(grid: Grid, start: int) -> Hashable:
    months = grid.origin_months
    if grid.style == "counted":
        return start // months
    return period_label(start + months, months, split=grid.style == "split")


def _month(days: ArrayLike) -> Array:
    return np.asarray(days).astype("M8[D]").astype("M8[M]").astype(int) + _MONTH_OF_1970


def _first_day(month: ArrayLike) -> Array:
    return (np.asarray(month) - _MONTH_OF_1970).astype("M8[M]").astype("M8[D]").astype(int)


def _text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _silent(days: Array, stretch: int) -> bool:
    """Say whether a stretch of days without a row is far longer than the listing's own pauses."""
    distinct = np.unique(days)
    if len(distinct) < _FEWEST_DATES_TO_JUDGE:
        return False
    return bool(stretch > max(10, 3 * np.quantile(np.diff(distinct), 0.9)))


def _closings(days: Array) -> Array | None:
    """Return the months that dates close, if they are the regular dates of valuations."""
    days = np.unique(days)
    months = _month(days)
    regular = periods.are_regular(months.tolist(), (days - _first_day(months) + 1).tolist())
    return months + 1 if regular else None


class _Dates:
    """Reads the two date columns of a listing, and lays out the grid that they span."""

    def __init__(self, time: TimeOptions, notes: Notes) -> None:
        self._time, self._notes = time, notes
        self._anchor = periods.month_number(time.year_end or 12) % 12
        self._origin_months, self._dev_months = grains(time)

    def place(self, loss: Keys, paid: Keys, as_of: Hashable, snapshots: bool) -> Placed:
        end = None if as_of is None else self._stated_end(as_of)
        loss_days, _, loss_exact = self._days(loss, paid, end, self._origin_months)
        _, paid_days, paid_exact = self._days(paid, loss, end, self._dev_months)
        if snapshots and (paid_days == _first_day(_month(paid_days))).all():
            paid_days = paid_days - 1  # A snapshot at the start of a month closes the one before.
        moment = paid_days.take(paid.code)
        _refuse_early(moment < loss_days.take(loss.code), loss.column, paid.column)
        closings = _closings(paid_days)
        if end is None and snapshots and closings is not None:
            end = int(closings[-1])
        elif end is None:
            self._doubt_stray(paid, paid_days, -1)
            end = self._inferred_end(paid_days, paid_exact)
        self._doubt_stray(loss, loss_days, 0)
        loss_month, paid_month = _month(loss_days), _month(paid_days)
        known = (paid_month < end).take(paid.code)
        if not known.any():
            raise DataError(f"No row is dated as early as {as_of}.")
        known_losses = loss_month if known.all() else loss_month[loss.code[known]]
        # Origins fill the year of the last loss, so that every grain covers the same time.
        year_over = loss_month.max() + 12 - (loss_month.max() - self._anchor) % 12
        first, last = known_losses.min(), min(year_over, end) - 1
        grid = regular_grid(first, last, end, self._anchor, self._time, self._notes)
        if loss_exact and _silent(loss_days, loss_days.min() - _first_day(grid.starts[0])):
            self._notes.warn(
                f"Origin {grid.origins[0]} is partial: its first loss is dated "
                f"{_text(loss_days.min())}, so it develops unlike the others. Consider "
                "excluding it."
            )
        # A row's cell is a term for its loss date plus one for its own, each found once a date.
        origins = (loss_month - grid.starts[0]) // self._origin_months
        diagonals = (paid_month - grid.ends[0, 0]) // self._dev_months + 1
        stride = grid.shape[1] - self._origin_months // self._dev_months
        cell = (origins * stride).take(loss.code)
        cell += diagonals.take(paid.code)
        return Placed(grid, end, cell, known, moment, closings)

    def _doubt_stray(self, dates: Keys, days: Array, side: int) -> None:
        """Warn of a first or last date that lies years from every other, and sets the grid."""
        order = np.argsort(days)
        apart = np.diff(days[order])
        if len(days) >= _FEWEST_DATES_TO_JUDGE and apart[side] > max(730, 20 * np.median(apart)):
            stray = np.arange(len(days)) == order[side]
            self._notes.warn(str(dates.refuse(stray, "years from any other date. Is it mistyped?")))

    def _days(
        self, dates: Keys, other: Keys, end: int | None, grain: int
    ) -> tuple[Array, Array, bool]:
        """Return the first and last day that each label may mean, and whether they are the same."""
        dayfirst = self._time.dayfirst
        if dayfirst is None:
            dayfirst = periods.day_order(dates.labels, dates.name)
        if dayfirst is None:
            dayfirst = periods.day_order(other.labels, other.name)
        read = _read_dates(dates, bool(dayfirst), grain)
        if dayfirst is None and (swapped := _read_dates(dates, True, grain)) != read:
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
                    "grain and year end. Give dates, or change grain= or year_end=."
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

    def _stated_end(self, as_of: Hashable) -> int:
        dayfirst = self._time.dayfirst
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
                f"out. If the month is complete, pass as_of={periods.month_text(month_end - 1)!r}."
            )
            return month_end - 1
        if exact and _silent(days, _first_day(period_end) - 1 - last):
            return month_end
        if period_end > month_end:
            self._notes.warn(
                f"The last row is dated {_text(last)}, so the last diagonal may be partial. It is "
                f"taken to run through {periods.month_text(period_end - 1)}; as_of= sets the "
                "true date."
            )
        return period_end


def _read_dates(dates: Keys, dayfirst: bool, grain: int) -> list[periods.Period]:
    read = dates.periods(dayfirst, grain)
    if not read:
        raise dates.refuse(np.ones(len(dates.labels), dtype=bool), "where a date should be.")
    return read


def _refuse_early(early: Array, loss: pd.Series, paid: pd.Series) -> None:
    if early.any():
        row = int(np.argmax(early))
        raise RowError(
            f"Row {listed(loss.index[early])} is dated before its loss: {paid.name!r} is "
            f"{paid.iloc[row]} and {loss.name!r} is {loss.iloc[row]}.",
            early,
        )
