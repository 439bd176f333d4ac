"""Text with commas, semicolons, tabs or bars between its cells."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.data.files.sheet import Sheet, trimmed_row
from glmreserve.errors import DataError, quietly

_SEPARATORS = "\t;|,"
_FIRST_ROWS = 2000
_LARGE_BYTES = 2**20


def sheets(data: bytes) -> list[Sheet]:
    """Return the file as each separator that it may use would split it, the likeliest first."""
    if not data or data.isspace():
        raise DataError("The file is empty.")
    lines = data[: 2**16].decode(errors="ignore").splitlines()
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    # Commas come last, since they also stand inside the numbers and text of the other kinds.
    likely = [mark for mark in _SEPARATORS if 2 * counts[mark] >= max(counts.values())]
    if stated := re.fullmatch(r'"?sep=(.)"?\1*', lines[0], re.IGNORECASE):
        likely = [stated[1]]
    found, errors = [], []
    for separator in likely:
        try:
            found.append(_sheet(data, separator))
        except DataError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _sheet(data: bytes, separator: str) -> Sheet:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    records = csv.reader(text, delimiter=separator, skipinitialspace=separator != " ")
    rows: list[list[Any]] = []
    width = 0
    try:
        for cells in itertools.islice(records, _FIRST_ROWS if len(data) > _LARGE_BYTES else None):
            if any(cell.count(separator) > 1 and _holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            rows.append(trimmed_row(cells))
            width = max(width, len(cells))
    except csv.Error:
        raise DataError(
            f"Row {len(rows) + 1} has a quotation mark that is not closed, or a cell too long to "
            "be data."
        ) from None
    whole = functools.partial(_whole, data, separator, width) if text.read(1) else None
    return Sheet(rows, separator=separator, whole=whole)


def _holds_rows(cell: str, separator: str) -> bool:
    """Say whether a cell has swallowed later rows, as one does after a stray quotation mark."""
    between = re.escape(separator)
    return bool(re.search(rf"\n.*\d{between}.*{between} ?-?\d", cell))


def _whole(
    data: bytes, separator: str, width: int, skipped: int, text: Collection[int], mark: str | None
) -> pd.DataFrame:
    """Load a large table, leaving to pandas the numbers that can be read only one way."""

    def load(**options: Any) -> pd.DataFrame:
        try:
            with quietly():
                return pd.read_csv(
                    io.BytesIO(data),
                    sep=separator,
                    names=range(width),
                    skiprows=skipped,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=[""],
                    low_memory=False,
                    **options,
                )
        except ValueError as error:
            if found := re.search(r"fields in line (\d+)", str(error)):
                raise DataError(
                    f"Row {found[1]} has more cells than there are columns. A cell that holds "
                    f"{separator!r} needs quotation marks."
                ) from None
            raise DataError("The file has a quotation mark that is not closed.") from None

    frame = load(dtype=dict.fromkeys(text, "category"), decimal=mark or ".")
    if mark is None:
        # The first rows did not show the mark, so a later 1.234 must be judged as text.
        unsure = [k for k, column in frame.items() if k not in text and _has_fractions(column)]
        if unsure:
            frame[unsure] = load(dtype=object, usecols=unsure)
    frame.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(frame))
    return frame


def _has_fractions(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool((np.abs(np.modf(column.to_numpy())[0]) > 0).any())
