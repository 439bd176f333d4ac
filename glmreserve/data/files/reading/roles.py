"""Which columns are values and which the exposure. A heading suggests, and the cells decide."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.advice import UnsettledError, settled_by
from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import tidy_labels
from glmreserve.data.files.cells.numbers import first_entries
from glmreserve.data.files.reading.table import Table
from glmreserve.data.files.request import Request
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing.periods import is_period
from glmreserve.errors import DataError, Notes, listed


def default_values(
    table: Table, free: Sequence[int], origin: int, listing: bool, notes: Notes
) -> list[int]:
    """Return the columns of numbers, less those whose cells bear out a heading of another kind."""
    numeric = [k for k in free if table.holds_amounts(k)]
    values = [k for k in numeric if not _is_other(table, k, origin, listing)]
    unused = [k for k in free if k not in values]
    if not values:
        _refuse_no_values(table, unused, listing)
    if unused:
        notes.add(f"Columns that hold no amounts of claims were not read: {table.names(unused)}.")
    return values


def _refuse_no_values(table: Table, unused: Sequence[int], listing: bool) -> None:
    """Let only a listing go without amounts, and only if no column might be them."""
    for k in unused:
        name = table.name(k)
        if headings.names("claim or amount", name) and table.holds_amounts(k):
            numbers = _whole_numbers(table, k)
            if not listing or numbers is None or not _are_dense(numbers):
                raise UnsettledError(
                    f"Column {name!r} may hold amounts or identifiers. Pass values={name!r} for "
                    f"amounts, or claim={name!r} to count the rows of a listing.",
                    {"values": name},
                )
    named = [k for k in unused if headings.names("amount", table.name(k))]
    if named or not listing:
        problem = f"The table has no column of amounts among {table.names(unused)}."
        if not unused:
            raise DataError("The table has no column of amounts.")
        hint = "To see what is wrong with one, name it, as in"
        raise settled_by(f"{problem} {hint}", values=table.name((named or unused)[-1]))


def _is_other(table: Table, position: int, origin: int, listing: bool) -> bool:
    name = table.name(position)
    if listing and headings.names("exposure", name):
        return is_steady(table, position, origin)
    keyed = headings.names_a_key(name) and not headings.names("amount", name)
    if keyed or headings.names("date", name):
        labels = tidy_labels(first_entries(table.column(position)))
        if 2 * sum(map(is_period, labels)) > len(labels):
            return True
    if not keyed and not headings.names("identifier", name):
        return False
    numbers = _whole_numbers(table, position)
    if numbers is None:
        return False
    if keyed:
        return listing or bool(numbers.max(initial=0) <= 2 * MAX_PERIODS)
    if listing:
        fixed_width = len({len(str(number)) for number in numbers}) == 1
        return not headings.names("claim or amount", name) or fixed_width or _are_dense(numbers)
    # In a triangle "Claim number" may be the number of claims.
    counter = len(set(numbers)) == len(numbers) and bool((np.diff(numbers) == 1).all())
    return counter or not headings.names("count", name) or is_steady(table, position, origin)


def is_claim(table: Table, position: int) -> bool:
    """Say whether a column identifies claims, and neither counts them nor holds their amounts."""
    name = table.name(position)
    if not headings.names("claim", name):
        return False
    if not table.holds_amounts(position):
        return True
    numbers = _whole_numbers(table, position)
    if numbers is None or not headings.names("claim or amount", name):
        return numbers is not None
    return _are_dense(numbers)


def _whole_numbers(table: Table, position: int) -> Array | None:
    """Return a column's first numbers, if all are whole and written in plain digits."""
    cells = tidy_labels(first_entries(table.column(position)))
    texts = [str(cell) for cell in cells if re.match(r"[-(]?\d", str(cell))]
    if not texts or not all(text.isdecimal() for text in texts):
        return None
    return np.array([int(text[-18:]) for text in texts])


def _are_dense(numbers: Array) -> bool:
    """Say whether numbers leave few gaps, as those given to claims in turn do."""
    return bool(np.ptp(numbers) < 2 * len(set(numbers)))


def exposure_position(
    table: Table, free: Sequence[int], origin: int | None, request: Request, notes: Notes
) -> int | None:
    """Return the column named as the exposure, or else the one that plainly is."""
    if request.exposure is not None:
        return table.position(request.exposure) if isinstance(request.exposure, str) else None
    steady = {
        table.name(k): k
        for k in free
        if headings.names("exposure", table.name(k))
        and table.holds_amounts(k)
        and (origin is None or is_steady(table, k, origin))
    }
    found = headings.best_for("exposure", steady)
    if len(found) > 1:
        notes.add(f"The exposure may be {listed(map(repr, found))}; choose with exposure=.")
    if len(found) != 1:
        return None
    if found[0] != "exposure":
        notes.add(f"Column {found[0]!r} is the same within each origin, and is the exposure.")
    return steady[found[0]]


def is_steady(table: Table, position: int, origin: int) -> bool:
    """Say whether a column is constant within most origins, so that an exception is a mistake."""
    keys = [table.column(k) for k in (origin, *table.by)]
    groups = table.column(position).groupby(keys, observed=True, sort=False)
    repeated = groups.nunique()[groups.count() > 1]
    return bool(2 * (repeated > 1).sum() < max(len(repeated), 1))
