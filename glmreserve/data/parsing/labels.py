"""A whole column of keys, read as periods of one kind or as numbers."""

from __future__ import annotations

import numbers
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.arrays import Array
from glmreserve.data.parsing import periods
from glmreserve.data.parsing.columns import RowError, distinct
from glmreserve.data.parsing.parts import YearParts
from glmreserve.data.parsing.periods import Period
from glmreserve.errors import listed

_LARGEST_LABEL = 1e12
_NUMBERED = re.compile(r"(\D*?)(\d+(?:[.,]\d+)?)(\D*)")
_RELATIVE = re.compile(r"[NnTt](?: ?[-\u2212\u2013] ?(\d{1,3}))?")


class Keys:
    """The distinct labels of a key column, and the code of each row's label."""

    def __init__(self, column: pd.Series) -> None:
        self.column, self.name = column, str(column.name)
        code, labels = distinct(column)
        plain = pd.Index([plain_label(label) for label in labels], tupleize_cols=False)
        merged, self.labels = pd.factorize(plain)
        self.code: Array = np.r_[merged, -1][code] if len(self.labels) < len(plain) else code
        if (empty := self.code < 0).any():
            rows = listed(column.index[empty])
            raise RowError(f"Column {self.name!r} is empty in row {rows}.", empty)

    def refuse(self, odd: ArrayLike, reason: str) -> RowError:
        """Return the error for the labels that a mask marks, with the first row of each."""
        places = np.flatnonzero(odd)
        shown = ", ".join(
            f"{label!r} in row {self.column.index[np.argmax(self.code == k)]}"
            for k, label in zip(places[:4], self.labels[places[:4]].tolist())
        )
        more = f" and {len(places) - 4:,} more" if len(places) > 4 else ""
        message = f"Column {self.name!r} has {shown}{more}, {reason}"
        return RowError(message, np.asarray(odd)[self.code])

    def periods(self, dayfirst: bool, months: int | None = None) -> list[Period]:
        """Read the labels as periods of one kind. Empty if none is a period.

        `months` is the length that periods are said to have, which settles labels like 2022-02.
        """
        parts = YearParts.of(self.labels)
        if parts and (length := parts.length(months, self.name)):
            return parts.periods(length)
        labels = map(str, self.labels) if parts and months == 1 else self.labels
        read = [periods.parse_period(label, dayfirst) for label in labels]
        if len(read) > 1:
            read = _split_years(self.labels) or read
        kinds = [period.kind if period else None for period in read]
        usual = Counter(kinds).most_common(1)[0][0]
        if any(odd := [kind != usual for kind in kinds]):
            example = self.labels[kinds.index(usual)]
            raise self.refuse(odd, f"among labels such as {example}. Correct or remove it.")
        return [period for period in read if period]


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


def plain_label(label: Hashable) -> Hashable:
    """Return a label trimmed, as an integer if it is one, and None if it is blank."""
    if isinstance(label, str):
        label = label.strip()
        return int(label) if re.fullmatch(r"0|[1-9]\d{0,8}", label) else label or None
    return int(label) if isinstance(label, float | np.floating) and label.is_integer() else label


def _split_years(labels: pd.Index) -> list[Period | None]:
    """Read 2010-11 as a year where every label is like it, and not as a month."""
    every = all(periods.split_year(label) for label in labels)
    return [periods.split_year(label) for label in labels] if every else []


def numbered(label: object) -> tuple[tuple[str, str], float] | None:
    """Split a label such as "12 months" into the text around its number, and the number."""
    if isinstance(label, numbers.Real):
        return (("", ""), float(label)) if abs(float(label)) < _LARGEST_LABEL else None
    found = _NUMBERED.fullmatch(str(label).lower())
    if not found or (number := float(found[2].replace(",", "."))) >= _LARGEST_LABEL:
        return None
    if found[1].strip() == "-":
        return ("", found[3].strip().rstrip("s")), -number
    return (found[1].strip(), found[3].strip().rstrip("s")), number


def periods_back(label: object) -> int | None:
    """Return 3 for a label such as "N-3", which counts back from the latest period, "N"."""
    found = _RELATIVE.fullmatch(label) if isinstance(label, str) else None
    return int(found[1] or 0) if found else None


def label_numbers(labels: Collection[object]) -> Array | None:
    """Return the number in each label, if the text around it is the same in all."""
    back = [count for label in labels if (count := periods_back(label)) is not None]
    if back and len(back) == len(labels):
        return max(back) + 1.0 - np.array(back)
    parts = [part for label in labels if (part := numbered(label))]
    if len(parts) < len(labels) or len({around for around, _ in parts}) > 1:
        return None
    return np.array([number for _, number in parts])


def unlike_the_rest(labels: Iterable[object]) -> list[bool]:
    """Mark the labels that are not a number with the usual text around it."""
    around = [part and part[0] for part in map(numbered, labels)]
    usual = Counter(filter(None, around)).most_common(1)
    return [not usual or text != usual[0][0] for text in around]
