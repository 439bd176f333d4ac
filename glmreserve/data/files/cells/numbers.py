"""Amounts as people write them: decimal commas, thousands, currency signs and brackets."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple, SupportsFloat

import numpy as np
import pandas as pd

from glmreserve.data.advice import UnsettledError
from glmreserve.data.files.sheet import Cell, Unreadable, trimmed
from glmreserve.errors import DataError, Notes, listed

_CURRENCY = re.compile(
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥₹₩₪₺₽]|\b(?:kr|Fr|Rs)\b\.?|zł|Kč|(?<![A-Za-z])"
    r"(?:USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|ZAR|INR|BRL|MXN|SGD|HKD)"
)
_PUNCTUATION = str.maketrans("\u2212\u2013\u2014\u2019", "---'")
_SIGNED = re.compile(r"(\( ?|[-+] ?)?([\d.,][\d.,' ]*?)([eE][-+]?\d+)? ?(\)|-)?")
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])(?:\d\d\1)*\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_UNKNOWN = {"na", "n/a", "n.a.", "nan", "null", "none", "<na>", "."}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?|#+|[-+]?inf(inity)?", re.IGNORECASE)
_POINT_CURRENCIES = re.compile(r"[£$¥₹]|GBP|USD")
_SAMPLE = 1000


class _Written(NamedTuple):
    """A number's digits and marks, apart from all that surrounds them."""

    digits: str
    sign: int = 1
    exponent: str = ""
    currency: str = ""

    def value(self, mark: str) -> float | None:
        if not _DIGITS[mark].fullmatch(self.digits):
            return None
        whole, _, fraction = self.digits.partition(mark)
        whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
        return self.sign * float(f"{whole or 0}.{fraction}{self.exponent}") + 0.0


_DASH = _Written("0", 0)


def _written(text: str) -> _Written | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PUNCTUATION)
    currency = ""
    found = _SIGNED.fullmatch(text)
    if not found:
        currency = sign[0] if (sign := _CURRENCY.search(text)) else ""
        text = " ".join(text.replace(currency, "", 1).split())
        if text in ("-", "--"):
            return _DASH
        found = _SIGNED.fullmatch(text)
    if not found or not found[2].strip(".,' "):
        return None
    around = (found[1] or "").strip() + (found[4] or "")
    if around not in ("", "+", "-", "()"):
        return None
    return _Written(found[2], 1 if around in ("", "+") else -1, found[3] or "", currency)


def is_amount(cell: Cell) -> bool:
    """Say whether a cell holds a number, or a failed attempt at one."""
    if not isinstance(cell, str):
        number = isinstance(cell, int | float | Decimal | np.number) and not isinstance(cell, bool)
        return isinstance(cell, Unreadable) or (number and cell == cell)
    if written := _written(cell.strip()):
        return any(written.value(mark) is not None for mark in ".,")
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_nonzero(cell: Cell) -> bool:
    """Say whether a cell holds a number other than zero."""
    if isinstance(cell, str):
        written = _written(cell.strip())
        return written is not None and bool(written.digits.strip("0.,' "))
    return is_amount(cell) and not isinstance(cell, Unreadable) and cell != 0


def first_entries(column: pd.Series) -> list[Cell]:
    """Return enough of a column's filled cells to judge it by, without a pass over a long one."""
    start = column.iloc[:_SAMPLE]
    return list((column.dropna().iloc[:_SAMPLE] if start.hasnans else start).tolist())


def holds_amounts(column: pd.Series) -> bool:
    """Say whether at least half of a column's first entries are amounts."""
    first = map(trimmed, first_entries(column))
    cells = [cell for cell in first if cell is not None and str(cell).lower() not in _UNKNOWN]
    return bool(cells) and 2 * sum(map(is_amount, cells)) >= len(cells)


def _texts(column: pd.Series) -> list[str]:
    if pd.api.types.is_numeric_dtype(column):
        return []
    return [cell for cell in column.dropna().unique().tolist() if isinstance(cell, str)]


def _place(text: str, columns: Iterable[pd.Series]) -> str:
    column = next(column for column in columns if (column == text).any())
    return f"{text!r} in row {column.index[column == text][0]}, column {column.name!r}"


def shown_mark(columns: Sequence[pd.Series]) -> str | None:
    """Return the decimal mark that some number can only be read with, if any does."""
    examples: dict[str, str] = {}
    for column in columns:
        for text in _texts(column):
            if ("." in text or "," in text) and (written := _written(text.strip())):
                marks = [mark for mark in ".," if _DIGITS[mark].fullmatch(written.digits)]
                if written.exponent:
                    marks = [mark for mark in marks if mark in written.digits]
                if len(marks) == 1:
                    examples.setdefault(marks[0], text)
    if len(examples) == 2:
        raise DataError(
            f"The file has a decimal point ({_place(examples['.'], columns)}) and a decimal "
            f"comma ({_place(examples[','], columns)}). Write all numbers one way."
        )
    return next(iter(examples), None)


def decimal_mark(
    columns: Sequence[pd.Series],
    others: Sequence[pd.Series],
    separator: str | None,
    notes: Notes,
    *,
    alike: bool,
) -> str:
    """Settle the mark from the amounts, else from other numbers, else from the file's habits.

    The columns are `alike` if they all hold the same quantity, as in a wide table.
    """
    if mark := shown_mark(columns) or shown_mark(others):
        return mark
    groups = [[*_texts(column), *_largest_number(column)] for column in columns]
    groups = [[text for group in groups for text in group]] if alike else groups
    numbers = [
        {text: written.digits for text in group if (written := _written(text.strip()))}
        for group in groups
    ]
    unsure = {
        text: found[1]
        for group in numbers
        for text, digits in group.items()
        if (found := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", digits))
    }
    if not unsure:
        return "."
    example, used = next(iter(unsure.items()))
    hints = {}
    if any(_marks_thousands(group, unsure) for group in numbers):
        hints["," if used == "." else "."] = "smaller amounts are whole numbers"
    if used == "," and (sign := _POINT_CURRENCIES.search(example)):
        hints["."] = f"amounts in {sign[0]} are written with a decimal point"
    if separator == ",":
        hints["."] = "commas separate the cells"
    if len(hints) != 1 or len(set(unsure.values())) > 1:
        raise UnsettledError(
            f"{_place(example, columns)} may have a decimal mark or a thousands separator, and "
            "nothing in the file settles it. Pass decimal='.' or decimal=','.",
            {"decimal": "."},
        )
    [(mark, why)] = hints.items()
    notes.add(
        f"{example!r} is read with a {'decimal point' if used == mark else 'thousands separator'}, "
        f"since {why}; decimal overrides this."
    )
    return mark


def _largest_number(column: pd.Series) -> list[str]:
    """Return as text the largest cell that is stored as a number, if any is."""
    cells = first_entries(column)
    sizes = [abs(cell) for cell in cells if isinstance(cell, int | float)]
    return [f"{max(sizes):.15g}"] if sizes and all(size % 1 == 0 for size in sizes) else []


def _marks_thousands(numbers: dict[str, str], unsure: dict[str, str]) -> bool:
    """Say whether amounts go from 987 to 1.234, as they do when the mark sets off thousands."""
    lengths = [len(digits) for digits in numbers.values() if digits.isdigit()]
    return max(lengths, default=0) == 3 and len(numbers.keys() & unsure.keys()) >= 3


def read_amounts(
    columns: Sequence[pd.Series], mark: str, notes: Notes, *, alike: bool
) -> list[pd.Series]:
    """Return the columns as numbers. A cell that is none stays, to be refused with its row."""
    read = []
    currencies: dict[str, str] = {}
    counts = {"dash": 0, "unknown": 0}
    for column in columns:
        if pd.api.types.is_numeric_dtype(column) or column.dtype.kind in "mM":
            read.append(column)
            continue
        currencies = currencies if alike else {}
        code, cells = pd.factorize(column)
        times = np.bincount(code[code >= 0], minlength=len(cells))
        values = []
        for cell, count in zip(cells.tolist(), times.tolist()):
            value, written = _amount(trimmed(cell), mark)
            values.append(value)
            if written and written.currency:
                currencies.setdefault(written.currency, cell)
            counts["dash"] += count * (written is _DASH)
            counts["unknown"] += count * (value != value and trimmed(cell) is not None)
        if len(currencies) > 1:
            places = "; ".join(_place(text, columns) for text in currencies.values())
            raise DataError(
                f"The amounts are in {listed(currencies)} ({places}). Use one currency."
            )
        clean = all(isinstance(value, float) for value in values)
        array = np.array([*values, np.nan], dtype=float if clean else object)
        read.append(pd.Series(array[code], column.index, name=column.name))
    if counts["dash"]:
        notes.add(f"A dash is read as zero, in {counts['dash']:,} cells.")
    if counts["unknown"]:
        notes.add(
            f"A word such as NA is read as an unknown amount, in {counts['unknown']:,} cells."
        )
    return read


def _amount(cell: Cell, mark: str) -> tuple[float | Unreadable, _Written | None]:
    if cell is None or isinstance(cell, Unreadable):
        return cell or np.nan, None
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, SupportsFloat) and is_amount(cell) else Unreadable(
            str(cell)
        ), None
    if not (written := _written(cell)):
        return np.nan if cell.lower() in _UNKNOWN else Unreadable(repr(cell)), None
    value = written.value(mark)
    return Unreadable(f"{cell!r} (with decimal={mark!r})") if value is None else value, written
