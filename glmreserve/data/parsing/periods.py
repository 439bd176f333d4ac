"""Period labels and dates, as people write them, read into months."""

from __future__ import annotations

import calendar
import datetime as dt
import functools
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmreserve.data.advice import UnsettledError
from glmreserve.errors import DataError

GRAINS = {"Y": 12, "H": 6, "Q": 3, "M": 1}
_GRAIN_WORDS = {"year": 12, "annual": 12, "a": 12, "half": 6, "s": 6, "quarter": 3, "month": 1}
_YEARS = range(1800, 2201)
_KIND_MONTHS = {"year": 12, "split year": 12, "half-year": 6, "quarter": 3}
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_PREFIX = re.compile(r"^(?:[auropcfd]y|uwy?|yoa|(?:accident|origin|underwriting)? ?year)[ _-]*")
_CLOCK = re.compile(r"[ t]+\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)? ?(?:[ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/. ] ?(\d{1,2})[-/. ] ?(\d{4}|\d{2})")
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_LAST_WORKING_DAY = 26
# T is for trimestre, K for kwartaal and S for semester.
_LETTERS = dict.fromkeys("qtk", "quarter") | dict.fromkeys("hs", "half-year") | {"m": "month"}
_EXCEL_EPOCH = dt.date(1899, 12, 30)


class Period(NamedTuple):
    """A label's kind, its first month counted from year 0, and its day if it is a date."""

    kind: str
    month: int
    day: int = 0

    @property
    def months(self) -> int:
        return _KIND_MONTHS.get(self.kind, 1)

    @property
    def date(self) -> dt.date:
        return dt.date(self.month // 12, self.month % 12 + 1, self.day or 1)

    @property
    def ends_month(self) -> bool:
        return self.day == calendar.monthrange(self.date.year, self.date.month)[1]


def grain_months(grain: str) -> int:
    """Return the number of months in a grain such as "Y" or "quarterly"."""
    text = str(grain).strip().lower()
    word = re.sub(r"[-_ ]year|ly$|s$", "", text) if len(text) > 1 else text
    months = GRAINS.get(text.upper()) or _GRAIN_WORDS.get(word)
    if months is None:
        raise DataError(f"A grain is 'Y', 'H', 'Q' or 'M', not {grain!r}.")
    return months


def month_number(month: int | str) -> int:
    """Return 1 to 12 for a month's number or English name."""
    text = str(month).strip().lower()
    number = int(text) if text.isdecimal() else _named_month(text)
    if number is None or not 1 <= number <= 12:
        raise DataError(f"year_end is a month, 1 to 12 or its name, not {month!r}.")
    return number


def month_text(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02d}"


def parse_period(label: object, dayfirst: bool = False) -> Period | None:
    """Read one label, or return None if it names no date or period."""
    if isinstance(label, str):
        return _from_label(label, dayfirst)
    if isinstance(label, pd.Period) and label.freqstr == "D":
        return _date(label.year, label.month, label.day)
    if isinstance(label, pd.Period):
        months = (label.end_time.to_period("M") - label.start_time.to_period("M")).n + 1
        start = label.start_time
        kind = {12: "year", 6: "half-year", 3: "quarter"}.get(months, "month")
        return Period(kind, start.year * 12 + start.month - 1)
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    if not pd.api.types.is_scalar(label) or pd.isna(label):
        return None
    if isinstance(label, dt.date):
        return _date(label.year, label.month, label.day)
    if isinstance(label, numbers.Real):
        return _from_number(float(label))
    return _from_label(str(label), dayfirst)


def is_period(label: object) -> bool:
    return bool(parse_period(label) or parse_period(label, True))


def are_regular(months: Sequence[int], days: Sequence[int]) -> bool:
    """Say whether distinct dates stand for periods: one to a month, on one day or at its end."""
    alike = len(set(days)) == 1 or min(days) >= _LAST_WORKING_DAY
    return alike and len(set(months)) == len(months)


@functools.lru_cache(maxsize=2**16)
def _from_label(label: str, dayfirst: bool) -> Period | None:
    if found := _ISO_DATE.fullmatch(label):
        return _date(int(found[1]), int(found[2]), int(found[3]))
    return _from_text(_tidy(label), dayfirst)


def day_order(labels: Iterable[object], column: str) -> bool | None:
    """Say whether numeric dates put the day first, or None if no label shows it."""
    evidence: dict[bool, str] = {}
    for label in labels:
        if not isinstance(label, str) or _ISO_DATE.fullmatch(label):
            continue
        if found := _DAY_AND_MONTH.fullmatch(_tidy(label)):
            first, second = int(found[1]), int(found[2])
            if (first > 12) != (second > 12):
                evidence.setdefault(first > 12, label)
    if len(evidence) == 2:
        raise DataError(
            f"Column {column!r} has dates with the day first ({evidence[True]!r}) and with the "
            f"month first ({evidence[False]!r}). Write them all one way."
        )
    return next(iter(evidence), None)


def ambiguous_date(label: object, column: str) -> DataError:
    return UnsettledError(
        f"{label!r} in column {column!r} could have its day or its month first, and no other "
        "date settles it. Pass dayfirst=True or dayfirst=False.",
        {"dayfirst": True},
    )


def _tidy(label: object) -> str:
    return _CLOCK.sub("", _PREFIX.sub("", " ".join(str(label).lower().split())))


def _named_month(text: str) -> int | None:
    names = enumerate(_MONTH_NAMES.split(), 1)
    return next((k for k, name in names if len(text) >= 3 and name.startswith(text)), None)


def _year(text: str) -> int:
    year = int(text)
    return year if len(text) > 2 else year + (2000 if year < 60 else 1900)


def _part(kind: str, year: int, number: int | None) -> Period | None:
    months = Period(kind, 0).months
    if number is None or year not in _YEARS or not 1 <= number <= 12 // months:
        return None
    return Period(kind, year * 12 + (number - 1) * months)


def _date(year: int, month: int | None, day: int) -> Period | None:
    try:
        date = dt.date(year, month or 0, day)
    except (ValueError, OverflowError):
        return None
    return Period("date", year * 12 + date.month - 1, day) if year in _YEARS else None


def _from_number(number: float) -> Period | None:
    if 10_000 <= number < 80_000:
        date = _EXCEL_EPOCH + dt.timedelta(days=int(number))
        return _date(date.year, date.month, date.day)
    if not number.is_integer():
        return None
    whole = int(number)
    return (
        _part("year", whole, 1)
        or _part("month", whole // 100, whole % 100)
        or _date(whole // 10_000, whole // 100 % 100, whole % 100)
    )


def _from_text(text: str, dayfirst: bool) -> Period | None:
    def match(pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern.replace("_", r"[-/.,_' ]*"), text)

    if match(r"\d+(\.0+)?"):
        return _from_number(float(text))
    if found := match(r"(\d{4})[-/. ](\d{1,2})[-/. ](\d{1,2})"):
        return _date(int(found[1]), int(found[2]), int(found[3]))
    if found := _DAY_AND_MONTH.fullmatch(text):
        day, month = (found[1], found[2]) if dayfirst else (found[2], found[1])
        return _date(_year(found[3]), int(month), int(day))
    if found := match(r"(\d{4})_([qtkhsm])(\d{1,2})") or match(r"(\d{2})_([qh])(\d)"):
        return _part(_LETTERS[found[2]], _year(found[1]), int(found[3]))
    if found := match(r"([qtkhs])(\d)_(\d{4}|\d{2})"):
        return _part(_LETTERS[found[1]], _year(found[3]), int(found[2]))
    if found := match(r"(\d)([qtkhs])_(\d{4}|\d{2})"):
        return _part(_LETTERS[found[2]], _year(found[3]), int(found[1]))
    if found := match(r"(\d{4})[-/.](\d{1,2})"):
        return _part("month", int(found[1]), int(found[2])) or split_year(text)
    if found := match(r"(\d{1,2})[-/.](\d{4})"):
        return _part("month", int(found[2]), int(found[1]))
    if found := match(r"([a-z]+)_(\d{4}|\d{2})"):
        return _part("month", _year(found[2]), _named_month(found[1]))
    if found := match(r"(\d{4})_([a-z]+)"):
        return _part("month", int(found[1]), _named_month(found[2]))
    if found := match(r"(\d{1,2})(?:st|nd|rd|th)?_([a-z]+)_(\d{4}|\d{2})"):
        return _date(_year(found[3]), _named_month(found[2]), int(found[1]))
    if found := match(r"([a-z]+)_(\d{1,2})(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d{2})"):
        return _date(_year(found[3]), _named_month(found[1]), int(found[2]))
    return split_year(text)


def split_year(label: object) -> Period | None:
    """Read a year that spans two calendar years, such as 2021/22."""
    found = re.fullmatch(r"(\d{4}) ?[-/] ?(\d{4}|\d{2})", _tidy(label))
    if found and (int(found[1]) + 1) % 100 == int(found[2]) % 100:
        return _part("split year", int(found[1]), 1)
    return None
