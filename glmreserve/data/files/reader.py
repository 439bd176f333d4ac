"""From a file, as people save it, to a triangle or a portfolio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import IO, Any

from glmreserve.data.files.finding.layout import find_table
from glmreserve.data.files.formats.source import open_sheets
from glmreserve.data.files.reading import shapes
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.long import Contents
from glmreserve.data.parsing.columns import as_list
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import triangle_of
from glmreserve.errors import DataError, Notes, check_choice


def read(
    source: str | PathLike[str] | IO[Any],
    *,
    cumulative: bool | Mapping[str, bool] | None = None,
    origin: str | None = None,
    dev: str | None = None,
    valuation: str | None = None,
    values: str | Sequence[str] | None = None,
    exposure: Any = None,
    by: str | Sequence[str] | None = None,
    name: str | None = None,
    layout: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    grain: str | None = None,
    dev_grain: str | None = None,
    year_end: int | str | None = None,
    as_of: Any = None,
) -> Any:
    """Read a long table, a wide table or a listing of claims from CSV, TSV, xlsx or Parquet.

    What was skipped or assumed is in the result's `notes`. Where the file can be read in more
    than one way, the error names the option that settles it.

    Parameters
    ----------
    source : path or open file
        The format is told from the contents.
    cumulative : bool or mapping of column to bool
        Required, except for a listing of dated transactions, which are increments.
    origin, dev, valuation : str, optional
        The key columns, where their headings are not the usual ones. Letter case is ignored.
    values : str or list of str, optional
        The value columns. By default, every other column of amounts.
    exposure : str, mapping or array, optional
        A column, or one amount for each origin. By default, a column with a heading such as
        "earned premium" that is constant within each origin.
    by : str or list of str, optional
        The columns that tell segments apart.
    name : str, optional
        The name of the only value column. For a wide table the default is "paid" or "incurred"
        if its title says so, and else "value".
    layout : {"long", "wide", "claims"}, optional
        By default it is told from the header and the keys.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold a table.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        By default UTF-8, UTF-16 or Windows-1252.
    dayfirst, grain, dev_grain, year_end
        As for `Triangle`. A listing is added up to `grain`, by default years.
    as_of : period or date, optional
        Leave out what came later.

    Returns
    -------
    Triangle, or Portfolio if `by` is given

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Paid claims\\nAY;12;24\\n2022;1.000,50;1.500,00\\n2023;1.100,00")
    >>> gr.read(file, cumulative=True).latest("paid").tolist()
    [1500.0, 1100.0]
    """
    check_choice("layout", layout, (None, "long", "wide", "claims"), DataError)
    check_choice("decimal", decimal, (None, ".", ","), DataError)
    if dev is not None and valuation is not None:
        raise DataError("Give dev or valuation, not both.")
    if layout == "wide" and (dev is not None or valuation is not None):
        raise DataError(
            "A wide table has its ages in the header, so dev and valuation name nothing."
        )
    request = shapes.Request(
        layout=layout,
        origin=origin,
        dev=dev,
        valuation=valuation,
        by=[] if by is None else as_list(by),
        values=values,
        exposure=exposure,
        name=name,
        cumulative=cumulative,
        decimal=decimal,
        time=TimeOptions(grain, dev_grain, year_end, dayfirst),
        as_of=as_of,
    )
    notes = Notes()
    header = find_table(open_sheets(source, sheet, encoding, notes), request, notes)
    if header.ages:
        made, already_cut = shapes.from_wide(header, request, notes), False
    else:
        made, already_cut = shapes.from_long(header, request, notes)
    result = triangle_of(made) if isinstance(made, Contents) else Portfolio._of(made)
    return result if as_of is None or already_cut else result.as_of(as_of)
