"""From a file, as people save it, to a triangle or a portfolio."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from glmreserve.data.files.formats.source import File, Source
from glmreserve.data.files.loading import load
from glmreserve.data.files.request import Request
from glmreserve.data.layouts.exposure import Exposure


def read(
    source: File,
    *,
    cumulative: bool | Mapping[str, bool] | None = None,
    origin: str | None = None,
    dev: str | None = None,
    valuation: str | None = None,
    values: str | Sequence[str] | None = None,
    exposure: Exposure | None = None,
    by: str | Sequence[str] | None = None,
    claim: str | Sequence[str] | None = None,
    name: str | None = None,
    layout: str | None = None,
    sheet: str | int | None = None,
    range: str | Mapping[str, str] | None = None,
    transpose: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    grain: str | None = None,
    dev_grain: str | None = None,
    year_end: int | str | None = None,
    as_of: Hashable = None,
) -> Any:
    """Read a long table, a wide table or a listing of claims from text, a workbook or Parquet.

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
        The value columns. By default, every other column of amounts. Among several wide tables
        a name chooses the one whose title has it, so ["paid", "incurred"] joins two.
    exposure : str, mapping or array, optional
        A column, or one amount for each origin. By default, a column with a heading such as
        "earned premium" that is constant within each origin.
    by : str or list of str, optional
        The columns that tell segments apart.
    claim : str or list of str, optional
        The columns that tell claims apart in a loss run, where their heading is unusual.
    name : str, optional
        The name of the only value column. For a wide table the default is "paid" or "incurred"
        if its title says so, and else "value".
    layout : {"long", "wide", "claims", "snapshots"}, optional
        By default it is told from the header and the keys.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold a table.
    range : str or mapping of name to str, optional
        The cells to read, as in "B4:L14" or "Motor!B4:L14"; or the cells of each value column.
    transpose : bool, optional
        Whether a wide table has its origins across the top. By default its labels decide.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        By default UTF-8, UTF-16 or Windows-1252.
    dayfirst : bool, optional
        The order of dates such as 01/02/2024, where the file does not settle it.
    grain, dev_grain : {"Y", "H", "Q", "M"}, optional
        The length of an origin and of a development step, where the keys do not show it. A listing
        is added up to `grain`, by default years.
    year_end : int or str, optional
        The last month of a fiscal year.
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
    request = Request(
        cumulative=cumulative,
        origin=origin,
        dev=dev,
        valuation=valuation,
        values=values,
        exposure=exposure,
        by=by,
        claim=claim,
        name=name,
        layout=layout,
        sheet=sheet,
        range=range,
        transpose=transpose,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
        grain=grain,
        dev_grain=dev_grain,
        year_end=year_end,
        as_of=as_of,
    )
    return load(Source(source, encoding), request).data
