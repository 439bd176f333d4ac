"""Delimited text that is too large to read row by row."""

from __future__ import annotations

import collections
import functools
import io
import os
import re
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from glmreserve.data.files.formats.quotes import records
from glmreserve.errors import DataError, quietly

_PIECE_BYTES = 2**25
_MOST_THREADS = 4
_STAND_IN = "\x01"


def load(
    data: bytes, separator: str, width: int, skipped: int, text: Collection[int], mark: str | None
) -> pd.DataFrame:
    """Load the rows below those skipped, with the `text` columns as categories."""
    parse = functools.partial(_parse, data, separator, width, skipped, text, mark)
    threads = min(_MOST_THREADS, os.cpu_count() or 1)
    try:
        with ThreadPoolExecutor(threads) as pool:
            pieces = list(pool.map(parse, _cuts(data)))
    except DataError:
        # A cut may have fallen inside quotation marks; and only the whole has true row numbers.
        _check_quotes(data, separator)
        pieces = [parse(slice(0, None))]
    else:
        if b'"' in data and skipped + sum(map(len, pieces)) < _count_lines(data):
            _check_quotes(data, separator)
    with ThreadPoolExecutor(threads) as pool:
        columns = dict(enumerate(pool.map(functools.partial(_joined, pieces, text), range(width))))
    frame = pd.DataFrame(columns, copy=False)
    frame.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(frame))
    return frame


def _count_lines(data: bytes) -> int:
    return data.count(b"\n") + (not data.endswith(b"\n"))


def _check_quotes(data: bytes, separator: str) -> None:
    """Go through the file row by row, which is slow, to see that no cell has swallowed any."""
    if b'"' in data:
        collections.deque(records(data, separator), maxlen=0)


def _cuts(data: bytes) -> Iterator[slice]:
    start = 0
    while start < len(data):
        stop = data.find(b"\n", start + _PIECE_BYTES) + 1 or len(data)
        yield slice(start, stop)
        start = stop


def _parse(
    data: bytes,
    separator: str,
    width: int,
    skipped: int,
    text: Collection[int],
    mark: str | None,
    cut: slice,
) -> pd.DataFrame:
    """Parse one piece, leaving to pandas the numbers that can be read only one way."""
    # A stand-in row goes first, since pandas does not check that row's length. Its text keeps
    # keys such as 007 from being read as numbers.
    first = separator.join(_STAND_IN if k in text else "" for k in range(width))
    piece = b"".join([first.encode(), b"\n", memoryview(data)[cut]])

    @quietly()
    def read(**options: object) -> pd.DataFrame:
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=separator,
            names=range(width),
            skiprows=range(1, 1 + skipped) if cut.start == 0 else None,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            **options,
        )
        return frame.iloc[1:]

    try:
        frame = read(dtype=dict.fromkeys(text, "category"), decimal=mark or ".")
    except ValueError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise DataError(
                f"Row {int(found[1]) - 1} has more cells than there are columns. A cell that holds "
                f"{separator!r} needs quotation marks."
            ) from None
        raise DataError("The file's last rows have a quotation mark that is not closed.") from None
    # Where the first rows did not show the mark, a later 1.234 must be judged as text.
    unsure = [k for k in range(width) if mark is None and _has_fractions(frame[k])]
    if unsure:
        frame[unsure] = read(dtype=object, usecols=unsure)
    return frame


def _has_fractions(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool((np.abs(np.modf(column.to_numpy())[0]) > 0).any())


@quietly()
def _joined(
    pieces: list[pd.DataFrame], text: Collection[int], column: int
) -> pd.Series | pd.Categorical:
    parts = [piece[column] for piece in pieces]
    if column not in text:
        return pd.concat(parts, ignore_index=True)
    places: dict[str, int] = {}
    codes = []
    for part in parts:
        labels = part.cat.categories.tolist()
        place = [-1 if x == _STAND_IN else places.setdefault(x, len(places)) for x in labels]
        codes.append(np.array([*place, -1], dtype=np.int32).take(part.cat.codes.to_numpy()))
    return pd.Categorical.from_codes(np.concatenate(codes), pd.Index(list(places), dtype=object))
