"""The triangle: value columns on one grid of origins and development ages."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.data.contents import Contents
from glmreserve.data.layouts import claims, wide
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.exposure import Exposure
from glmreserve.data.layouts.long import LongTable
from glmreserve.data.layouts.regular import unfinished_origin
from glmreserve.data.operations import interop, regrain
from glmreserve.data.view import TriangleView
from glmreserve.errors import DataError, Notes

if TYPE_CHECKING:
    import chainladder


class Triangle(TriangleView):
    """Claims by origin and development period, in one or more value columns. Immutable.

    Shape and dates come from the keys alone. A zero is a value; a missing cell is unknown.

    Parameters
    ----------
    frame : DataFrame
        One row for each cell.
    origin, dev : str
        The key columns. `dev` may hold lags from 0 or 1, ages in months or valuation dates.
    valuation : str, optional
        A column of calendar periods to use in place of `dev`.
    values : str or list of str, optional
        The value columns. By default, every other column of numbers.
    cumulative : bool or mapping of column to bool
        Required: whether the values are cumulative or incremental.
    exposure : str, mapping or array, optional
        A column, or one amount for each origin. By default a column called "exposure".
    grain, dev_grain : {"Y", "H", "Q", "M"}, optional
        The length of an origin and of a development step, where the keys do not show it.
    year_end : int or str, optional
        The last month of a fiscal year, which is named for the year in which it ends.
    dayfirst : bool, optional
        The order of dates such as 01/02/2024, where the column does not settle it.

    Examples
    --------
    >>> frame = pd.DataFrame(
    ...     {"origin": [2022, 2022, 2023], "dev": [12, 24, 12], "paid": [100, 150, 110]}
    ... )
    >>> gr.Triangle(frame, cumulative=True)
    paid (cumulative), 2 origins by 2 ages, valued at 2023
    dev      12   24
    origin
    2022    100  150
    2023    110
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        origin: Hashable = "origin",
        dev: Hashable = "dev",
        valuation: Hashable | None = None,
        values: str | Sequence[str] | None = None,
        cumulative: bool | Mapping[str, bool] | None = None,
        exposure: Exposure | None = None,
        grain: str | None = None,
        dev_grain: str | None = None,
        year_end: int | str | None = None,
        dayfirst: bool | None = None,
    ) -> None:
        notes = Notes()
        self._contents = LongTable(
            frame,
            origin,
            dev if valuation is None else valuation,
            valuation=valuation is not None,
            values=values,
            cumulative=cumulative,
            exposure=exposure,
            time=TimeOptions(grain, dev_grain, year_end, dayfirst),
            notes=notes,
        ).contents(notes)

    @classmethod
    def from_wide(
        cls,
        table: wide.WideTable,
        *,
        cumulative: bool | None = None,
        name: str = "value",
        exposure: Exposure | None = None,
        grain: str | None = None,
        dev_grain: str | None = None,
        year_end: int | str | None = None,
        dayfirst: bool | None = None,
    ) -> Triangle:
        """Build a triangle from one row for each origin and one column for each age.

        Parameters
        ----------
        table : DataFrame, 2-D array or list of rows
            A frame's index holds the origins; an array's are counted from 1. Zeros that fill
            exactly the lower triangle are read as padding.
        cumulative : bool
            Required: whether the values are cumulative or incremental.
        name : str
            The name of the value column.
        exposure : mapping or array, optional
            One amount for each origin.
        grain, dev_grain : {"Y", "H", "Q", "M"}, optional
            The length of an origin and of a development step, where the labels do not show it.
        year_end : int or str, optional
            The last month of a fiscal year.
        dayfirst : bool, optional
            The order of dates such as 01/02/2024, where the labels do not settle it.

        Returns
        -------
        Triangle

        Examples
        --------
        >>> gr.Triangle.from_wide([[100, 150], [110]], cumulative=True, name="paid").shape
        (2, 2)
        """
        time = TimeOptions(grain, dev_grain, year_end, dayfirst)
        return triangle_of(wide.read_wide(table, name, cumulative, exposure, time, Notes()))

    @classmethod
    def from_claims(
        cls,
        frame: pd.DataFrame,
        *,
        origin: Hashable,
        valuation: Hashable = None,
        dev: Hashable = None,
        values: str | Sequence[str] | None = None,
        cumulative: bool | Mapping[str, bool] = False,
        claim: str | Sequence[str] | None = None,
        exposure: Exposure | None = None,
        grain: str = "Y",
        dev_grain: str | None = None,
        year_end: int | str | None = None,
        dayfirst: bool | None = None,
        as_of: Hashable = None,
    ) -> Triangle:
        """Add up a listing of transactions, or the snapshots of a loss run.

        Parameters
        ----------
        frame : DataFrame
            One row for each transaction; a period with none is zero. Or else one row for each
            claim at each valuation; a claim that stops appearing keeps its last value.
        origin, valuation : str
            The columns with the date of the loss and of the row. Both may be period numbers.
        dev : str, optional
            A column of lags or ages, to use in place of `valuation`.
        values : str or list of str, optional
            The amounts to add up. Without any, rows are counted into a column "count".
        cumulative : bool or mapping of column to bool
            True for snapshots, whose amounts are totals to date.
        claim : str or list of str, optional
            For snapshots, the columns that tell one claim from another.
        exposure : str, mapping or array, optional
            A column that is constant within each origin, or one amount for each origin.
        grain, dev_grain : {"Y", "H", "Q", "M"}
            The length of an origin, and of a development step if that is shorter.
        year_end : int or str, optional
            The last month of a fiscal year.
        dayfirst : bool, optional
            The order of dates such as 01/02/2024, where the column does not settle it.
        as_of : date or period, optional
            The valuation; later rows are left out, with a note. Within a development step,
            all diagonals are aligned on it, as in ages 9, 21 and 33.

        Returns
        -------
        Triangle

        Examples
        --------
        >>> listing = pd.DataFrame({
        ...     "loss": ["2022-03-01", "2022-08-15", "2023-02-02"],
        ...     "paid": ["2022-05-01", "2023-01-20", "2023-12-30"],
        ...     "amount": [100, 50, 70],
        ... })
        >>> tri = gr.Triangle.from_claims(listing, origin="loss", valuation="paid", values="amount")
        >>> tri.latest().tolist()
        [150.0, 70.0]
        """
        options = claims.ListingOptions(
            origin=origin,
            valuation=valuation,
            dev=dev,
            values=values,
            claim=claim,
            cumulative=cumulative,
            exposure=exposure,
            time=TimeOptions(grain, dev_grain, year_end, dayfirst),
            as_of=as_of,
        )
        notes = Notes()
        return triangle_of(claims.Listing(frame, options, notes).contents(notes))

    @classmethod
    def from_chainladder(
        cls, triangle: chainladder.Triangle, *, exposure: str | None = None
    ) -> Triangle:
        """Convert a chainladder-python Triangle of one segment; `exposure` names a column.

        Parameters
        ----------
        triangle : chainladder.Triangle
        exposure : str, optional

        Returns
        -------
        Triangle

        Examples
        --------
        >>> import chainladder as cl  # doctest: +SKIP
        >>> gr.Triangle.from_chainladder(cl.load_sample("raa")).shape  # doctest: +SKIP
        (10, 10)
        """
        frame, options = interop.from_chainladder(triangle)
        if len(triangle.index) > 1:
            raise DataError(
                f"The chainladder Triangle has {len(triangle.index):,} segments. Select or sum "
                "them, or use Portfolio.from_chainladder."
            )
        return cls(frame.drop(columns=triangle.key_labels), exposure=exposure, **options)

    def to_chainladder(self) -> chainladder.Triangle:
        """Convert to a cumulative chainladder-python Triangle, with the exposure as a column.

        Returns
        -------
        chainladder.Triangle

        Examples
        --------
        >>> gr.datasets.load("raa").to_chainladder().shape  # doctest: +SKIP
        (1, 1, 10, 10)
        """
        return interop.to_chainladder(self.grid, self.to_frame())

    def as_of(self, period: Hashable) -> Triangle:
        """Return the triangle as it was known at the end of a calendar period, or on a date.

        Parameters
        ----------
        period : period or date
            The last calendar period to keep.

        Returns
        -------
        Triangle

        Examples
        --------
        >>> gr.datasets.load("raa").as_of(1985).shape
        (5, 5)
        """
        known = (self.grid.ends <= self.grid.end_of(period)) & self._seen
        if not known.any():
            raise DataError(f"The triangle has no values as early as {period}.")
        rows, columns = known.any(axis=1), slice(0, np.flatnonzero(known.any(axis=0))[-1] + 1)
        old = self._contents
        values = {
            name: np.where(known, stated, np.nan)[rows, columns]
            for name, stated in old.values.items()
        }
        exposure = None if old.exposure is None else old.exposure[rows]
        grid = old.grid.select(rows, columns)
        cut = replace(old, grid=grid, values=values, exposure=exposure)
        outdated = unfinished_origin(old.grid, old.end)
        notes = [note for note in old.notes if note not in outdated]
        return triangle_of(replace(cut, notes=(*notes, *unfinished_origin(grid, cut.end))))

    def regrain(
        self, grain: str, *, dev_grain: str | None = None, year_end: int | str | None = None
    ) -> Triangle:
        """Return the triangle on longer periods, with the same totals.

        Parameters
        ----------
        grain, dev_grain : {"Y", "H", "Q", "M"}
            The new length of an origin, and of a development step if that is shorter.
        year_end : int or str, optional
            The last month of the year. By default the triangle's own anchor is kept.

        Returns
        -------
        Triangle

        Examples
        --------
        >>> table = pd.DataFrame([[1, 3], [2, None]], index=["2022H1", "2022H2"], columns=[6, 12])
        >>> gr.Triangle.from_wide(table, cumulative=True).regrain("Y").latest().to_dict()
        {2022: 5.0}
        """
        return triangle_of(regrain.coarsen(self._contents, TimeOptions(grain, dev_grain, year_end)))


def triangle_of(contents: Contents) -> Triangle:
    """Return the triangle that holds contents which are already checked."""
    triangle = Triangle.__new__(Triangle)
    vars(triangle).update(_contents=contents)
    return triangle


def contents_of(triangle: Triangle) -> Contents:
    """Return a triangle's values as they were stated, for making other triangles."""
    return triangle._contents  # noqa: SLF001 - the class is this module's own
