"""From a table's origin and development keys to a grid. Values play no part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.advice import UnsettledError
from glmreserve.data.grid import Grid
from glmreserve.data.layouts.ages import ages_in_months, spacing
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing import periods
from glmreserve.data.parsing.columns import distinct
from glmreserve.data.parsing.labels import Keys, label_numbers, plain_label, unlike_the_rest
from glmreserve.data.parsing.parts import YearParts
from glmreserve.data.parsing.periods import Period
from glmreserve.errors import DataError, Notes, listed


class RowsToAddError(DataError):
    """Keys that make no triangle, though they would do for a listing with these `grains`."""

    def __init__(self, message: str, grains: tuple[int, int] = (12, 12)) -> None:
        super().__init__(message)
        self.grains = grains


@dataclass(frozen=True)
class TimeOptions:
    """What the user said about time, where the keys alone cannot."""

    grain: str | None = None
    dev_grain: str | None = None
    year_end: int | str | None = None
    dayfirst: bool | None = None
    from_zero: bool = False

    def __post_init__(self) -> None:
        for grain in (self.grain, self.dev_grain):
            if grain is not None:
                periods.grain_months(grain)
        if self.year_end is not None:
            periods.month_number(self.year_end)
        if not isinstance(self.dayfirst, bool | np.bool_ | None):
            raise DataError(f"dayfirst is True or False, not {self.dayfirst!r}.")


def settled_by_all(time: TimeOptions, labels: Sequence[pd.Index], column: str) -> TimeOptions:
    """Settle for every segment what one of them alone might not show."""
    origins, devs = labels
    if time.dayfirst is None:
        time = replace(time, dayfirst=periods.day_order([*origins, *devs], column))
    number = label_numbers(devs)
    return replace(time, from_zero=number is not None and bool((number == 0).any()))


def build_grid(
    origin: pd.Series, dev: pd.Series, valuation: bool, time: TimeOptions, notes: Notes
) -> tuple[Grid, Array, Array]:
    """Return the grid and each row's place in it. A row left out has dev position -1."""
    origins, devs = _few_keys(origin), _few_keys(dev)
    origin_code, origin_labels = origins.code, origins.labels
    dev_code, dev_labels = devs.code, devs.labels
    if time.dayfirst is None:
        both = [*origin_labels, *dev_labels]
        time = replace(time, dayfirst=periods.day_order(both, str(origin.name)))
    stated = periods.grain_months(time.grain) if time.grain else None
    _refuse_unclear_parts(origins, stated)
    dated = _read_periods(origins, time.dayfirst, stated)
    if time.dev_grain:
        stated = periods.grain_months(time.dev_grain)
    elif dated and dated[0].months > 1:
        stated = dated[0].months
    valued = _read_periods(devs, time.dayfirst, stated)
    if dated:
        time = _with_fiscal_year(time, dated, valued)
        starts, origin_months = _origin_starts(dated, time, notes)
        style = "split" if dated[0].kind == "split year" else "dated"
    else:
        counts = _origin_counts(origins, notes)
        origin_months = periods.grain_months(time.grain or "Y")
        starts, style = counts * origin_months, "counted"
    _check_axis(starts, origin_months, origin_labels, "origin")

    if valued or valuation:
        if bool(valued) != bool(dated):
            raise DataError(
                f"Origins ({origin_labels[0]}) and valuations ({dev_labels[0]}) must both be "
                "dates or periods, or both be plain counts."
            )
        if valued:
            ends = _valuation_ends(valued, starts[origin_code], dev_code, time)
        else:
            ends = (_dev_numbers(devs).astype(int) + 1) * origin_months
        age = ends[dev_code] - starts[origin_code]
        if (age <= 0).any():
            row = int(np.argmax(age <= 0))
            raise DataError(
                f"Origin {origin.iloc[row]} has a value at {dev.iloc[row]}, before it begins "
                f"(row {origin.index[row]}). For fiscal years, give year_end=."
            )
        whole = ~_partial_last(ends, dev_labels, notes)[dev_code]
        ages = np.unique(age[whole])
        dev_code = np.where(whole, np.searchsorted(ages, age), -1)
        dev_labels, dev_months = pd.Index(ages), _grain_of(ages, origin_months)
    else:
        number = _dev_numbers(devs)
        reach = pd.Series(number[dev_code]).groupby(starts[origin_code] // origin_months).max()
        may_shorten = style == "counted" and time.grain is None
        ages, dev_months, months = ages_in_months(
            number, reach, origin_months, time.dev_grain, time.from_zero, may_shorten, notes
        )
        starts, origin_months = starts // origin_months * months + starts % origin_months, months
    _check_axis(ages, dev_months, dev_labels, "dev")

    by_start, by_age = np.argsort(starts), np.argsort(ages)
    grid = Grid(
        origin_labels.rename("origin"),
        dev_labels.rename("dev"),
        starts,
        ages,
        origin_months,
        dev_months,
        style,
        _year_end(time, origin_labels[0]),
    ).select(by_start, by_age)
    column = np.where(dev_code < 0, -1, np.argsort(by_age)[dev_code])
    return grid, np.argsort(by_start)[origin_code], column


def _few_keys(column: pd.Series) -> Keys:
    if (count := len(distinct(column)[1])) > 2 * MAX_PERIODS:
        raise RowsToAddError(
            f"Column {column.name!r} has {count:,} different values; the limit is "
            f"{MAX_PERIODS} periods."
        )
    return Keys(column)


def _refuse_unclear_parts(origins: Keys, stated: int | None) -> None:
    parts = YearParts.of(origins.labels)
    if parts and stated is None and not parts.length(None, origins.name) and parts.likely_grain:
        counted = {"H": "half-years", "Q": "quarters"}[parts.likely_grain]
        raise UnsettledError(
            f"The origins {listed(origins.labels, 3)} may count {counted} or months. Pass "
            f"grain={parts.likely_grain!r} or grain='M'.",
            {"grain": parts.likely_grain},
        )


def _year_end(time: TimeOptions, origin: object) -> int | None:
    """Return the last month of the year, if an option or a pandas quarter states it."""
    if time.year_end is not None:
        return periods.month_number(time.year_end)
    if isinstance(origin, pd.Period) and origin.freqstr.startswith("Q-"):
        return periods.month_number(origin.freqstr.removeprefix("Q-"))
    return None


def _read_periods(keys: Keys, dayfirst: bool | None, months: int | None) -> list[Period]:
    """Read a whole column as periods of one kind. Empty if its labels are not periods."""
    read = keys.periods(bool(dayfirst), months)
    if dayfirst is None and read and read[0].kind == "date":
        other = keys.periods(True, months)
        if unsure := [label for label, a, b in zip(keys.labels, read, other) if a != b]:
            # Keys of a triangle start their month, which only one of the readings can satisfy.
            fits = [way for way in (read, other) if all(period.day == 1 for period in way)]
            if not fits:
                raise periods.ambiguous_date(unsure[0], keys.name)
            return fits[0]
    return read


def _with_fiscal_year(
    time: TimeOptions, origins: list[Period], valued: list[Period]
) -> TimeOptions:
    """Give split years an end: the month of their annual valuations, or else June."""
    if time.year_end is not None or origins[0].kind != "split year":
        return time
    months = {(p.month - (p.day == 1)) % 12 + 1 for p in valued if p.months == 1}
    return replace(time, year_end=months.pop() if len(months) == 1 else 6)


def _first_months(read: list[Period], time: TimeOptions) -> Array:
    """Return each period's first month. A fiscal year is named for the year in which it ends."""
    month = np.array([period.month for period in read])
    if read[0].kind == "split year":
        return month + periods.month_number(time.year_end or 6)
    if time.year_end is not None and read[0].kind == "year":
        return month - month % 12 + periods.month_number(time.year_end) - 12
    return month


def _grain_of(months: Array, alone: int) -> int:
    """Return the longest grain on which all the months lie; `alone` if there is only one."""
    apart = spacing(months) or alone
    return max(grain for grain in periods.GRAINS.values() if apart % grain == 0)


def _origin_starts(read: list[Period], time: TimeOptions, notes: Notes) -> tuple[Array, int]:
    month = _first_months(read, time)
    length = read[0].months
    if length == 1:
        length = _grain_of(month, 12)
        if len(read) == 1 and time.grain is None:
            notes.add("The only origin is taken to last a year; grain overrides this.")
    if time.grain is not None:
        length = periods.grain_months(time.grain)
        if read[0].months not in (1, length) or spacing(month) % length:
            raise DataError(
                f"The origins are not {length} months apart, as grain={time.grain!r} says. "
                "Leave grain= out, and call regrain for longer periods."
            )
    if read[0].kind == "date":
        closing = all(period.ends_month for period in read)
    else:
        closing = read[0].kind == "month" and ((month + 1) % length == 0).all()
    return (month + 1 - length if closing else month), length


def _origin_counts(keys: Keys, notes: Notes) -> Array:
    """Number origins that are not dates: by their own numbers, their order or their length."""
    labels, rows = keys.labels, np.bincount(keys.code)
    number = label_numbers(labels)
    if number is not None:
        return _counted_by_number(keys, number, notes)
    odd = unlike_the_rest(labels)
    if 2 * sum(odd) < len(odd):
        raise keys.refuse(
            odd, f"among labels such as {labels[odd.index(False)]}. Correct or remove it."
        )
    if isinstance(keys.column.dtype, pd.CategoricalDtype) and keys.column.cat.ordered:
        order = [plain_label(label) for label in keys.column.cat.categories]
        return np.array([order.index(label) for label in labels]) + 1
    if len(set(rows)) < len(rows):
        raise DataError(
            f"The origins {listed(labels)} are not periods or numbers, so their order is "
            "unknown. Use labels such as 2022 or 2022Q3, or an ordered pandas Categorical."
        )
    notes.warn("The origins are not periods or numbers; the longest is taken as the oldest.")
    return np.argsort(np.argsort(-rows)) + 1


def _counted_by_number(keys: Keys, number: Array, notes: Notes) -> Array:
    steps = np.diff(np.unique(number))
    whole = (number % 1 == 0).all()
    if whole and (not len(steps) or steps.min() == 1):
        return number.astype(int)
    if not whole and all(periods.is_period(int(year)) for year in number) and number.max() < 1e4:
        raise DataError(
            f"The origins {listed(keys.labels, 3)} are years with fractions, which do not say "
            "what periods they are. Write them like 2022Q3 or 2022-07."
        )
    place = (number - number.min()) / (steps.min() if len(steps) else 1)
    if np.allclose(place, np.rint(place)):
        return np.rint(place).astype(int) + 1
    notes.warn(
        f"The origins {listed(keys.labels, 3)} are not periods or evenly spaced numbers; they are "
        "taken as consecutive periods, the smallest first. Are they the origins?"
    )
    return np.unique(number, return_inverse=True)[1] + 1


def _dev_numbers(keys: Keys) -> Array:
    number = label_numbers(keys.labels)
    if number is None or (number < 0).any():
        raise keys.refuse(
            unlike_the_rest(keys.labels) if number is None else number < 0,
            "where development needs lags from 0 or 1, ages in months or valuation dates.",
        )
    return number


def _valuation_ends(read: list[Period], start: Array, code: Array, time: TimeOptions) -> Array:
    month = _first_months(read, time)
    if read[0].months > 1:
        return month + read[0].months
    opens = all(period.day <= 1 for period in read)
    if opens and (month[code] == start).any():
        # As with origins, 2003-07 may name the half-year that begins in July.
        return month + (spacing(month) or 1)
    return month if opens and read[0].kind == "date" else month + 1


def _partial_last(ends: Array, labels: pd.Index, notes: Notes) -> Array:
    """Mark a last valuation that falls short of the rhythm of the earlier ones."""
    steps = np.diff(np.unique(ends))
    if len(steps) < 2 or len(set(steps[:-1])) > 1 or steps[-1] >= steps[0]:
        return np.zeros(len(ends), dtype=bool)
    notes.warn(
        f"The last diagonal, {labels[np.argmax(ends)]}, covers {steps[-1]} months where the "
        f"others cover {steps[0]}, so it is left out. To use it, value every diagonal in that "
        "month."
    )
    return ends == ends.max()


def _check_axis(months: Array, grain: int, labels: pd.Index, axis: str) -> None:
    order = np.argsort(months, kind="stable")
    steps = np.diff(months[order]) // grain
    if (steps == 0).any():
        at = int(np.argmax(steps == 0))
        raise RowsToAddError(
            f"The {axis} labels {labels[order[at]]} and {labels[order[at + 1]]} are the same "
            "period."
        )
    if len(steps) and steps.max() > max(24, len(months)):
        at = int(np.argmax(steps))
        raise DataError(
            f"The {axis} labels jump from {labels[order[at]]} to {labels[order[at + 1]]}. Is one "
            "mistyped? Years need four digits."
        )
    if steps.sum() >= MAX_PERIODS:
        raise DataError(
            f"The {axis} labels span {steps.sum() + 1:,} periods; the limit is {MAX_PERIODS}. "
            "Give the data in longer periods."
        )
