"""A Parquet file, whose column names count as its first row."""

from __future__ import annotations

import functools

import pandas as pd

from glmreserve.data import limits
from glmreserve.data.files.sheet import Rest, Sheet, check_span, trimmed_row
from glmreserve.errors import DataError, quietly

_FIRST_ROWS = 2000
_BYTES_PER_CELL = 8


def sheet(data: bytes) -> Sheet:
    frame = _frame(data)
    # A wide table's origins may be an index without a name.
    wide = all(str(name)[:1].isdigit() for name in frame.columns)
    if wide or any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    first = _first_rows(frame, _FIRST_ROWS)
    body = frame.set_axis(pd.RangeIndex(frame.shape[1]), axis=1)
    body.index = pd.RangeIndex(2, len(frame) + 2)
    rest = Rest(
        lambda skipped, *_: body.iloc[skipped - 1 :].copy(),
        functools.partial(_first_rows, frame, len(frame)),
    )
    return Sheet(first.rows, rest=rest)


def _first_rows(frame: pd.DataFrame, count: int) -> Sheet:
    check_span(min(count, len(frame)), frame.shape[1])
    first = frame.iloc[:count].astype(object)
    cells = first.where(first.notna(), None).to_numpy().tolist()
    return Sheet([trimmed_row(row) for row in [list(frame.columns), *cells]])


def _frame(data: bytes) -> pd.DataFrame:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise DataError("Parquet needs an extra: pip install 'glmreserve[parquet]'") from None
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        size = max(stored, about.num_rows * about.num_columns * _BYTES_PER_CELL)
        if size <= limits.MAX_FILE_BYTES:
            with quietly():
                return file.read().to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError, ValueError, TypeError) as error:
        raise DataError("The Parquet file is damaged or cut short.") from error
    raise DataError(
        f"The Parquet file unpacks to {size / 2**20:,.0f} MiB; the limit is "
        f"{limits.MAX_FILE_BYTES / 2**20:,.0f}. Keep only the columns needed."
    )
