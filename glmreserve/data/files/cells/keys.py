"""Key cells of a file, tidied into the labels that a table in memory would have."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.data.files.sheet import trimmed
from glmreserve.data.layouts.claims import without_clock
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing.columns import distinct
from glmreserve.data.parsing.labels import numbered_quarters, plain_label
from glmreserve.data.parsing.periods import parse_period

_GROUPED_YEAR = re.compile(r"(1[,.' ]9\d\d|2[,.' ][01]\d\d)(?:[.,]0+)?")
_WHOLE = re.compile(r"(\d{1,8})[.,]0+|\d[.,]?\d*[eE]\+?0?\d")
_LAST_WORKING_DAY = 26


def is_period(label: Any) -> bool:
    return bool(parse_period(label) or parse_period(label, True))


def is_key(label: Any) -> bool:
    """Say whether a label is a period or a number, and so not a word."""
    if isinstance(label, str):
        return bool(re.fullmatch(r"-?\d[\d.,]*", label)) or is_period(label)
    return isinstance(label, int | float | dt.date | pd.Period) and label == label


def tidy_labels(cells: Sequence[Any]) -> list[Any]:
    """Undo what number and date formats do to keys: 12.0, "2,020", a time of 00:00."""
    labels = [_tidy(trimmed(cell)) for cell in cells]
    years = [_GROUPED_YEAR.fullmatch(x) if isinstance(x, str) else None for x in cells]
    # Among ages such as 0.250 and 1.000, 2.000 is not a year.
    if any(years) and 2 * sum(map(bool, years)) > sum(map(is_key, labels)):
        return [int(re.sub(r"\D", "", year[1])) if year else x for year, x in zip(years, labels)]
    return labels


def _tidy(cell: Any) -> Any:
    if isinstance(cell, dt.date):
        return f"{cell.year:04d}-{cell.month:02d}-{cell.day:02d}"
    if isinstance(cell, str):
        cell = unicodedata.normalize("NFKC", cell)
        if found := _WHOLE.fullmatch(cell):
            return plain_label(float(found[1] or cell.replace(",", ".")))
    return plain_label(cell)


def tidy_keys(column: pd.Series) -> pd.Series:
    code, cells = distinct(without_clock(column))
    return _relabelled(column, code, tidy_labels(cells.tolist()))


def tidy_segments(column: pd.Series) -> pd.Series:
    """Return segment keys trimmed, and as integers if that changes the spelling of none."""
    code, cells = distinct(column)
    labels = [trimmed(cell) for cell in cells.tolist()]
    plain = [plain_label(label) for label in labels]
    if all(isinstance(label, int | None) for label in plain):
        return _relabelled(column, code, plain)
    texts = [
        x and unicodedata.normalize("NFC", x) for x in (y if y is None else str(y) for y in plain)
    ]
    return _relabelled(column, code, texts)


def _relabelled(column: pd.Series, code: Any, labels: list[Any]) -> pd.Series:
    merged, unique = pd.factorize(np.array([*labels, None], dtype=object))
    if len(unique) < len(labels):
        code = merged[code]
    keys = pd.Categorical.from_codes(code, pd.Index(unique, dtype=object))
    return pd.Series(keys, column.index, name=column.name)


def used_labels(keys: pd.Series) -> list[Any]:
    return list(distinct(keys)[1])


def are_event_dates(labels: Sequence[Any]) -> bool:
    """Say whether labels are the days on which things happened, and not names for periods."""
    labels = labels[: 2 * MAX_PERIODS]
    if not labels or numbered_quarters(labels):
        return False
    readings = []
    for dayfirst in (False, True):
        read = [parse_period(label, dayfirst) for label in labels]
        readings.append({period for period in read if period and period.day})
    most = max(map(len, readings))
    if 2 * most <= len(labels):
        return False
    for dates in (dates for dates in readings if len(dates) == most):
        days = {date.day for date in dates}
        regular = len(days) == 1 or min(days) >= _LAST_WORKING_DAY
        if regular and len({date.month for date in dates}) == len(dates):
            return False
    return True
