"""Key cells of a file, tidied into the labels that a table in memory would have."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.data.files.sheet import Cell, trimmed
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing.columns import distinct
from glmreserve.data.parsing.labels import plain_label, without_clock
from glmreserve.data.parsing.parts import numbered_quarters
from glmreserve.data.parsing.periods import are_regular, is_period, parse_period

_GROUPED_YEAR = re.compile(r"(1[,.'\u2019\s]9\d\d|2[,.'\u2019\s][01]\d\d)(?:[.,]0+)?")
_WHOLE = re.compile(r"(\d{1,8})[.,]0+|\d[.,]?\d*[eE]\+?0?\d")
_DAYS_FROM_1900_TO_1904 = 1462


def is_key(label: object) -> bool:
    """Say whether a label is a period or a number, and so not a word."""
    if isinstance(label, str):
        return bool(re.fullmatch(r"-?\d[\d.,]*", label)) or is_period(label)
    return isinstance(label, int | float | dt.date | pd.Period) and label == label


def tidy_labels(cells: Sequence[Cell], from_1904: bool = False) -> list[Cell]:
    """Undo what number and date formats do to keys: 12.0, "2,020", a time of 00:00.

    Date serials of a workbook that counts `from_1904` are written out as dates.
    """
    labels = [_tidy(trimmed(cell)) for cell in cells]
    if from_1904 and not numbered_quarters(filter(is_key, labels)):
        labels = [_from_1904(label) for label in labels]
    years = [_GROUPED_YEAR.fullmatch(x) if isinstance(x, str) else None for x in cells]
    # Among ages such as 0.250 and 1.000, 2.000 is not a year.
    if any(years) and 2 * sum(map(bool, years)) > sum(map(is_key, labels)):
        return [int(re.sub(r"\D", "", year[1])) if year else x for year, x in zip(years, labels)]
    return labels


def _from_1904(label: Cell) -> Cell:
    if isinstance(label, int | float) and 10_000 <= label < 80_000:
        period = parse_period(label + _DAYS_FROM_1900_TO_1904)
        return period.date.isoformat() if period else label
    return label


def _tidy(cell: Cell) -> Cell:
    if isinstance(cell, dt.date):
        return f"{cell.year:04d}-{cell.month:02d}-{cell.day:02d}"
    if isinstance(cell, str):
        cell = unicodedata.normalize("NFKC", cell)
        if found := _WHOLE.fullmatch(cell):
            return plain_label(float(found[1] or cell.replace(",", ".")))
    return plain_label(cell)


def tidy_keys(column: pd.Series, from_1904: bool) -> pd.Series:
    code, cells = distinct(without_clock(column))
    return _relabelled(column, code, tidy_labels(cells.tolist(), from_1904))


def tidy_segments(column: pd.Series) -> pd.Series:
    """Return segment keys trimmed, and as integers if that changes the spelling of none."""
    code, cells = distinct(column)
    labels = [trimmed(cell) for cell in cells.tolist()]
    plain = [plain_label(label) for label in labels]
    if all(isinstance(label, int | None) for label in plain):
        return _relabelled(column, code, plain)
    texts = [None if x is None else unicodedata.normalize("NFC", str(x)) for x in plain]
    return _relabelled(column, code, texts)


def _relabelled(column: pd.Series, code: Array, labels: Sequence[Cell]) -> pd.Series:
    merged, unique = pd.factorize(np.array([*labels, None], dtype=object))
    if len(unique) < len(labels):
        code = merged[code]
    keys = pd.Categorical.from_codes(code, pd.Index(unique, dtype=object))
    return pd.Series(keys, column.index, name=column.name)


def used_labels(keys: pd.Series) -> list[Cell]:
    return list(distinct(keys)[1])


def are_event_dates(labels: Sequence[Cell]) -> bool:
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
    return not any(
        are_regular([date.month for date in dates], [date.day for date in dates])
        for dates in readings
        if len(dates) == most
    )
