"""From a table's origin and development keys to a grid. Values play no part."""

from __future__ import annotations

import numbers
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data import periods
from glmreserve.data.grid import Grid
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.periods import Period
from glmreserve.errors import DataError, Notes, listed

_NUMBERED = re.compile(r"([^\d]*?)(\d+(?:[.,]\d+)?)([^\d]*)")


@dataclass(frozen=True)
class TimeOptions:
    """What the user said about time, where the keys alone cannot."""

    grain: str | None = None
    dev_grain: str | None = None
    year_end: int | str | None = None
    dayfirst: bool | None = None


def build_grid(
    origin: pd.Series, dev: pd.Series, valuation: bool, time: TimeOptions, notes: Notes
) -> tuple[Grid, Array, Array]:
    """Return the grid and each row's place in it. A row left out has dev position -1."""
    origin_code, origin_labels = _distinct(origin)
    dev_code, dev_labels = _distinct(dev)
    if time.dayfirst is None:
        both = [*origin_labels, *dev_labels]
        time = replace(time, dayfirst=periods.day_order(both, str(origin.name)))
    dated = _read_periods(origin_labels, str(origin.name), time.dayfirst)
    valued = _read_periods(dev_labels, str(dev.name), time.dayfirst)
    if dated:
        time = _with_fiscal_year(time, dated, valued)
        starts, origin_months = _origin_starts(dated, time)
        style = "split" if dated[0].kind == "split year" else "dated"
    else:
        counts = _origin_counts(origin, origin_labels, np.bincount(origin_code), notes)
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
            ends = (_dev_numbers(dev_labels).astype(int) + 1) * origin_months
        age = ends[dev_code] - starts[origin_code]
        if (age <= 0).any():
            row = int(np.argmax(age <= 0))
            raise DataError(
                f"Origin {origin.iloc[row]} has a value at {dev.iloc[row]}, before it begins."
            )
        whole = ~_partial_last(ends, dev_labels, notes)[dev_code]
        ages = np.unique(age[whole])
        dev_code = np.where(whole, np.searchsorted(ages, age), -1)
        dev_labels, dev_months = pd.Index(ages), _spacing(ages) or origin_months
    else:
        number = _dev_numbers(dev_labels)
        reach = pd.Series(number[dev_code]).groupby(starts[origin_code] // origin_months).max()
        ages, dev_months, months = _ages(number, reach, origin_months, style, time, notes)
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
    ).select(by_start, by_age)
    column = np.where(dev_code < 0, -1, np.argsort(by_age)[dev_code])
    return grid, np.argsort(by_start)[origin_code], column


def _distinct(keys: pd.Series) -> tuple[Array, pd.Index]:
    codes, labels = pd.factorize(keys)
    if (codes < 0).any():
        raise DataError(f"Column {keys.name!r} is empty in row {listed(keys.index[codes < 0])}.")
    if len(labels) > 2 * MAX_PERIODS:
        raise DataError(
            f"Column {keys.name!r} has {len(labels):,} different values; the limit is "
            f"{MAX_PERIODS} periods. For a listing of claims, give a grain to Triangle.from_claims."
        )
    plain = [_plain(label) for label in labels]
    merged, unique = pd.factorize(pd.Index(plain, tupleize_cols=False))
    return merged[codes], unique


def _plain(label: Any) -> Any:
    if isinstance(label, str):
        label = label.strip()
        return int(label) if re.fullmatch(r"0|[1-9]\d{0,8}", label) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _read_periods(labels: pd.Index, column: str, dayfirst: bool | None) -> list[Period]:
    """Read a whole column as periods of one kind. Empty if its labels are not periods."""
    read = [periods.parse_period(label, bool(dayfirst)) for label in labels]
    if not any(read):
        return []
    for whole_column in ([periods.split_year(label) for label in labels], _year_quarters(labels)):
        if len(labels) > 1 and all(whole_column):
            read = whole_column
    if dayfirst is None:
        other = [periods.parse_period(label, True) for label in labels]
        unsure = [a for a, b, c in zip(labels, read, other) if b and b.kind == "date" and b != c]
        if unsure:
            # Keys of a triangle start their month, which only one of the readings can satisfy.
            fits = [way for way in (read, other) if all(p and p.day == 1 for p in way)]
            if not fits:
                raise periods.ambiguous_date(unsure[0], column)
            read = fits[0]
    kinds = [period.kind if period else None for period in read]
    usual = Counter(kinds).most_common(1)[0][0]
    odd = [label for label, kind in zip(labels, kinds) if kind != usual]
    if odd:
        raise DataError(
            f"Column {column!r} has {listed(map(repr, odd))} among labels such as "
            f"{labels[kinds.index(usual)]}. Correct it or remove its rows."
        )
    return [period for period in read if period]


def _year_quarters(labels: pd.Index) -> list[Period | None]:
    """Read 20223, or 202203 where several years have no month past 04, as a quarter."""
    found = [re.fullmatch(r"((?:19|20)\d\d)0?([1-4])", str(label)) for label in labels]
    if len({match[1] for match in found if match}) < 2:
        return [None]
    if len({match[2] for match in found if match}) < 4:
        return [None]
    return [match and periods.parse_period(f"{match[1]}Q{match[2]}") for match in found]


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


def _spacing(months: Array) -> int:
    return int(np.gcd.reduce(np.diff(np.unique(months)))) if len(set(months)) > 1 else 0


def _origin_starts(read: list[Period], time: TimeOptions) -> tuple[Array, int]:
    month = _first_months(read, time)
    length = read[0].months
    if length == 1:
        length = int(np.gcd(_spacing(month), 12))
    if time.grain is not None:
        length = periods.grain_months(time.grain)
        if read[0].months not in (1, length) or _spacing(month) % length:
            raise DataError(
                f"The origins are not {length} months apart, as grain={time.grain!r} says. "
                "To change the grain, read the triangle as it is and call regrain."
            )
    if read[0].kind == "date":
        closing = all(period.ends_month for period in read)
    else:
        closing = read[0].kind == "month" and ((month + 1) % length == 0).all()
    return (month + 1 - length if closing else month), length


def _origin_counts(keys: pd.Series, labels: pd.Index, rows: Array, notes: Notes) -> Array:
    """Number origins that are not dates: by their own numbers, their order or their length."""
    number = _numbers(labels)
    if number is not None:
        steps = np.diff(np.unique(number))
        if (number % 1 == 0).all() and (not len(steps) or steps.min() == 1):
            return number.astype(int)
        place = (number - number.min()) / (steps.min() if len(steps) else 1)
        even = np.allclose(place, np.rint(place))
        return (np.rint(place) if even else np.argsort(np.argsort(number))).astype(int) + 1
    if isinstance(keys.dtype, pd.CategoricalDtype) and keys.cat.ordered:
        order = [_plain(label) for label in keys.cat.categories]
        return np.array([order.index(label) for label in labels]) + 1
    if len(set(rows)) < len(rows):
        raise DataError(
            f"The origins {listed(labels)} are not periods or numbers, so their order is "
            "unknown. Use labels such as 2022 or 2022Q3, or an ordered pandas Categorical."
        )
    notes.add("The origins are not periods or numbers; the longest is taken as the oldest.")
    return np.argsort(np.argsort(-rows)) + 1


def _numbers(labels: pd.Index) -> Array | None:
    """Return the number in each label, if the text around it is the same in all."""
    if all(isinstance(label, numbers.Real) for label in labels):
        number = np.asarray(labels, dtype=float)
        return number if np.isfinite(number).all() else None
    found = [_NUMBERED.fullmatch(str(label).lower()) for label in labels]
    around = {match and (match[1].strip(), match[3].strip().rstrip("s")) for match in found}
    if len(around) > 1 or None in around:
        return None
    return np.array([float(match[2].replace(",", ".")) for match in found if match])


def _dev_numbers(labels: pd.Index) -> Array:
    number = _numbers(labels)
    if number is None or (number < 0).any():
        odd = [label for label in labels if not re.fullmatch(r"\D*\d+\D*", str(label))]
        raise DataError(
            f"The development labels {listed(map(repr, odd or labels))} are not lags from 0 or "
            "1, ages in months or valuation dates. Correct or remove them."
        )
    return number


def _valuation_ends(read: list[Period], start: Array, code: Array, time: TimeOptions) -> Array:
    month = _first_months(read, time)
    if read[0].months > 1:
        return month + read[0].months
    opens = all(period.day <= 1 for period in read)
    if opens and (month[code] == start).any():
        # As with origins, 2003-07 may name the half-year that begins in July.
        return month + (_spacing(month) or 1)
    return month if opens and read[0].kind == "date" else month + 1


def _partial_last(ends: Array, labels: pd.Index, notes: Notes) -> Array:
    """Mark a last valuation that falls short of the rhythm of the earlier ones."""
    steps = np.diff(np.unique(ends))
    if len(steps) < 2 or len(set(steps[:-1])) > 1 or steps[-1] >= steps[0]:
        return np.zeros(len(ends), dtype=bool)
    notes.warn(
        f"The last diagonal, {labels[np.argmax(ends)]}, covers {steps[-1]} months where the "
        f"others cover {steps[0]}, so it is left out. To use it, value every diagonal in that "
        "month, or build the triangle with Triangle.from_claims."
    )
    return ends == ends.max()


def _slope(reach: pd.Series, step: float) -> float | None:
    """Return how many columns the latest diagonal falls back from one origin to the next."""
    open_rows = reach[reach.shift(-1, fill_value=-np.inf) < reach.max()]
    falls = -np.diff(open_rows.to_numpy()) / np.diff(open_rows.index) / step
    if len(falls) > 1 and falls[0] < np.median(falls):
        falls = falls[1:]  # The last column may cut the oldest open origin short.
    if not len(falls):
        return None
    usual, count = Counter(np.round(falls, 6)).most_common(1)[0]
    if usual == 0:
        runs = open_rows.value_counts()
        regular = len(runs) > 2 and (runs == runs.max()).sum() >= len(runs) - 2
        return 1 / runs.max() if regular else None
    return float(usual) if count > len(falls) / 2 and (count > 1 or usual == 1) else None


def _ages(
    number: Array, reach: pd.Series, origin_months: int, style: str, time: TimeOptions, notes: Notes
) -> tuple[Array, int, int]:
    """Return the ages in months, the development grain and the origin grain."""
    scale = 1 if (number % 1 == 0).all() else 12
    if not np.allclose(number * scale, np.rint(number * scale), atol=0.05):
        raise DataError(f"Development ages {listed(number)} are not whole months or lags.")
    whole = np.rint(number * scale).astype(int)
    step = _spacing(whole) or (int(whole[0]) if whole[0] in (3, 6, 12) else 1)
    slope = _slope(reach, step / scale)
    in_months = scale == 12 or step > 1
    if in_months and step not in periods.GRAINS.values():
        if scale == 1 and not (whole % step).any():
            whole, step, in_months = whole // step, 1, False
        else:
            raise DataError(
                f"Development labels {listed(np.sort(number))} are {step} apart; use lags, or "
                "ages 1, 3, 6 or 12 months apart."
            )
    if in_months:
        if time.dev_grain is not None and periods.grain_months(time.dev_grain) != step:
            raise DataError(
                f"The ages are {step} months apart, against dev_grain={time.dev_grain!r}."
            )
        if style == "counted" and time.grain is None and slope and slope * step in (1, 3, 6):
            origin_months = int(slope * step)
        return whole + step * (whole.min() == 0), step, origin_months
    months = origin_months
    if time.dev_grain is not None:
        months = periods.grain_months(time.dev_grain)
    elif slope not in (None, 1) and slope and origin_months / slope in periods.GRAINS.values():
        months = int(origin_months / slope)
        notes.add(
            f"From the slope of the latest diagonal, development steps are taken as {months} "
            f"months and origins as {origin_months}; dev_grain overrides this."
        )
    return (whole + (whole.min() == 0)) * months, months, origin_months


def _check_axis(months: Array, grain: int, labels: pd.Index, axis: str) -> None:
    order = np.argsort(months, kind="stable")
    steps = np.diff(months[order]) // grain
    if (steps == 0).any():
        at = int(np.argmax(steps == 0))
        raise DataError(
            f"The {axis} labels {labels[order[at]]} and {labels[order[at + 1]]} are the same "
            "period. For a listing of claims, give a grain to Triangle.from_claims."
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
            "Use a coarser grain."
        )
