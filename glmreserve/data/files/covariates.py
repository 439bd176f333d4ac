"""A file of covariates: a heading row, key columns, and a column for each covariate."""

from __future__ import annotations

import pandas as pd

from glmreserve.data.files.cells import numbers
from glmreserve.data.files.cells.keys import tidy_keys
from glmreserve.data.files.formats.source import Source
from glmreserve.data.files.sheet import Area, Sheet
from glmreserve.data.grid import AXES
from glmreserve.data.parsing.columns import amounts, refuse_repeats
from glmreserve.errors import DataError

_LAYOUT = (
    "A file of covariates starts with a row of headings: origin, dev or calendar, or origin and "
    "dev, and then the covariates' names."
)


def read_covariates(
    source: Source, decimal: str | None, layout: str = _LAYOUT
) -> dict[str, pd.Series]:
    """Return each column but the keys, indexed by those. `layout` says what was expected."""
    for sheet in source.sheets(None):
        table = _headed(sheet)
        keys = [name for name in table if name in AXES]
        if keys and len(keys) < table.shape[1]:
            break
    else:
        raise DataError(layout)
    columns = {name: table[name] for name in table if name not in keys}
    numeric = [own for own in columns.values() if numbers.holds_amounts(own)]
    mark = decimal or numbers.decimal_mark(numeric, [], sheet.separator, source.notes, alike=False)
    for own in numbers.read_amounts(numeric, mark, source.notes, alike=False):
        columns[own.name] = pd.Series(amounts(own))
    labels = pd.DataFrame({key: tidy_keys(table[key], sheet.from_1904) for key in keys})
    index = labels.set_index(keys).index
    return {name: own.set_axis(index) for name, own in columns.items()}


def _headed(sheet: Sheet) -> pd.DataFrame:
    if sheet.rest is not None:
        raise DataError("The file of covariates is too large; save it as a workbook.")
    width = max(map(len, sheet.rows), default=0)
    table = sheet.frame(Area(0, 0, len(sheet.rows), width))
    # Titles may stand above the headings, which are the first row to name a key.
    names_key = table.map(lambda cell: str(cell).strip().lower() in AXES).any(axis=1)
    table = table[names_key.cummax()].dropna(how="all").dropna(how="all", axis=1)
    if table.empty:
        return table
    headings = [str(cell).strip() for cell in table.iloc[0]]
    headings = [own.lower() if own.lower() in AXES else own for own in headings]
    refuse_repeats(headings)
    return table.iloc[1:].set_axis(headings, axis=1)
