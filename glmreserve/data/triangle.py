"""The triangle: value columns on one grid of origins and development ages."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, frozen, last_observed
from glmreserve.data import claims, display, interop, regrain, wide
from glmreserve.data.axes import TimeOptions
from glmreserve.data.grid import Cells, Grid
from glmreserve.data.long import Contents, read_long
from glmreserve.errors import DataError, Notes, listed


class Triangle:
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
        exposure: Any = None,
        grain: str | None = None,
        dev_grain: str | None = None,
        year_end: int | str | None = None,
        dayfirst: bool | None = None,
    ) -> None:
        self._contents = read_long(
            frame,
            origin,
            dev if valuation is None else valuation,
            valuation=valuation is not None,
            values=values,
            cumulative=cumulative,
            exposure=exposure,
            time=TimeOptions(grain, dev_grain, year_end, dayfirst),
            notes=Notes(),
        )

    @classmethod
    def _of(cls, contents: Contents) -> Triangle:
        triangle = cls.__new__(cls)
        triangle._contents = contents
        return triangle

    @classmethod
    def from_wide(
        cls,
        table: Any,
        *,
        cumulative: bool | None = None,
        name: str = "value",
        exposure: Any = None,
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
        name : str
            The name of the value column. The other options are those of `Triangle`.

        Examples
        --------
        >>> gr.Triangle.from_wide([[100, 150], [110]], cumulative=True, name="paid").shape
        (2, 2)
        """
        notes = Notes()
        table = wide.as_table(table)
        if isinstance(exposure, str) and exposure in table.columns:
            table, exposure = table.drop(columns=exposure), table[exposure]
        elif np.shape(exposure) == (len(table),) and not isinstance(exposure, pd.Series):
            exposure = pd.Series(exposure, index=table.index)
        contents = read_long(
            wide.melt(table, name, notes),
            "origin",
            "dev",
            valuation=False,
            values=name,
            cumulative=cumulative,
            exposure=exposure,
            time=TimeOptions(grain, dev_grain, year_end, dayfirst),
            notes=notes,
        )
        return cls._of(contents)

    @classmethod
    def from_claims(
        cls,
        frame: pd.DataFrame,
        *,
        origin: Hashable,
        valuation: Hashable,
        values: str | Sequence[str] | None = None,
        exposure: Any = None,
        grain: str = "Y",
        dev_grain: str | None = None,
        year_end: int | str | None = None,
        dayfirst: bool | None = None,
        as_of: Any = None,
    ) -> Triangle:
        """Add up a listing of transactions. A period with no rows is zero.

        Parameters
        ----------
        origin, valuation : str
            The columns with the date of the loss and of the transaction.
        values : str or list of str, optional
            The amounts to add up. Without any, rows are counted into a column "count".
        exposure : mapping or array, optional
            One amount for each origin.
        grain, dev_grain : {"Y", "H", "Q", "M"}
            The length of an origin, and of a development step if that is shorter.
        as_of : date or period, optional
            The valuation; later rows are left out, with a note. Within a development step,
            all diagonals are aligned on it, as in ages 9, 21 and 33.

        Examples
        --------
        >>> listing = pd.DataFrame({
        ...     "loss": ["2022-03-01", "2022-08-15", "2023-02-02"],
        ...     "paid on": ["2022-05-01", "2023-01-20", "2023-12-30"],
        ...     "amount": [100, 50, 70],
        ... })
        >>> tri = gr.Triangle.from_claims(listing, origin="loss", valuation="paid on", values="amount")
        >>> tri.latest().tolist()
        [150.0, 70.0]
        """
        time = TimeOptions(grain, dev_grain, year_end, dayfirst)
        listing = claims.Listing(frame, origin, valuation, values, time, as_of)
        return cls._of(listing.contents(exposure=exposure))

    @classmethod
    def from_chainladder(cls, triangle: Any, *, exposure: str | None = None) -> Triangle:
        """Convert a chainladder-python Triangle of one segment; `exposure` names a column."""
        frame, options = interop.from_chainladder(triangle)
        return cls(frame.drop(columns=triangle.key_labels), exposure=exposure, **options)

    def to_chainladder(self) -> Any:
        """Convert to a cumulative chainladder-python Triangle, with the exposure as a column."""
        return interop.to_chainladder(self._grid, self.to_frame())

    @property
    def _grid(self) -> Grid:
        return self._contents.grid

    @property
    def origins(self) -> pd.Index:
        """The origin labels, oldest first."""
        return self._grid.origins.copy()

    @property
    def devs(self) -> pd.Index:
        """The development labels, in order."""
        return self._grid.devs.copy()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of origins and of development ages."""
        return self._grid.shape

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the value columns."""
        return tuple(self._contents.values)

    @property
    def exposure(self) -> pd.Series | None:
        """The exposure by origin, if there is one."""
        amounts = self._contents.exposure
        return None if amounts is None else pd.Series(amounts.copy(), self.origins, name="exposure")

    @property
    def valuation(self) -> Any:
        """The latest calendar period with a value."""
        return self._grid.calendar_label(self._end)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out in reading the data."""
        return tuple(self._contents.notes)

    @property
    def _seen(self) -> Array:
        return ~np.isnan(list(self._contents.values.values())).all(axis=0)

    @property
    def _end(self) -> int:
        return int(self._grid.ends[self._seen].max())

    def _column(self, value: str | None) -> str:
        if value is None and len(self.columns) == 1:
            return self.columns[0]
        if not isinstance(value, str) or value not in self.columns:
            asked = "Name a value column" if value is None else f"There is no column {value!r}"
            raise DataError(f"{asked}; the triangle has {listed(map(repr, self.columns), 20)}.")
        return value

    def to_array(self, value: str | None = None, *, cumulative: bool = True) -> Array:
        """Return one column as a read-only origin-by-dev array, NaN where it is unknown."""
        name = self._column(value)
        stated = self._contents.values[name]
        if self._contents.cumulative[name] == cumulative:
            return frozen(stated)
        return frozen(stated.cumsum(axis=1) if cumulative else np.diff(stated, prepend=0.0))

    def to_wide(self, value: str | None = None, *, cumulative: bool = True) -> pd.DataFrame:
        """Return one column with a row for each origin and a column for each age."""
        values = self.to_array(value, cumulative=cumulative).copy()
        return pd.DataFrame(values, self.origins, self.devs)

    def to_frame(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return the long table: origin, dev, the value columns and any exposure."""
        cells = Cells(self._grid, *np.nonzero(self._seen))
        frame = cells.index().to_frame(index=False)
        for name in self.columns:
            frame[name] = cells.of(self.to_array(name, cumulative=cumulative))
        if self._contents.exposure is not None:
            frame["exposure"] = self._contents.exposure[cells.origin]
        return frame

    def cells(self, mask: Array) -> Cells:
        """Return the cells where an origin-by-dev mask is true, column by column."""
        return self._grid.cells(np.asarray(mask, dtype=bool))

    def _last(self, value: str | None) -> Array:
        return last_observed(self._contents.values[self._column(value)])

    def latest(self, value: str | None = None) -> pd.Series:
        """Return each origin's latest cumulative value."""
        amounts = self.to_array(value)[np.arange(self.shape[0]), self._last(value)]
        return pd.Series(amounts, self.origins, name=self._column(value))

    def link_ratios(self, value: str | None = None) -> pd.DataFrame:
        """Return each cumulative value over the one before it, NaN where that is zero."""
        values = self.to_array(value)
        steps = pd.Index([self._grid.step_label(j) for j in range(self.shape[1] - 1)], name="step")
        return pd.DataFrame(divide(values[:, 1:], values[:, :-1], np.nan), self.origins, steps)

    def as_of(self, period: Any) -> Triangle:
        """Return the triangle as it was known at the end of a calendar period, or on a date.

        Examples
        --------
        >>> gr.datasets.load("raa").as_of(1985).shape
        (5, 5)
        """
        return self._until(self._grid.end_of(period), period)

    def _until(self, end: int, label: Any = None) -> Triangle:
        known = (self._grid.ends <= end) & self._seen
        if not known.any():
            raise DataError(f"The triangle has no values as early as {label}.")
        rows, columns = known.any(axis=1), slice(0, np.flatnonzero(known.any(axis=0))[-1] + 1)
        old = self._contents
        values = {
            name: np.where(known, stated, np.nan)[rows, columns]
            for name, stated in old.values.items()
        }
        exposure = None if old.exposure is None else old.exposure[rows]
        grid = old.grid.select(rows, columns)
        return self._of(replace(old, grid=grid, values=values, exposure=exposure))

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

        Examples
        --------
        >>> table = pd.DataFrame([[1, 3], [2, None]], index=["2022H1", "2022H2"], columns=[6, 12])
        >>> gr.Triangle.from_wide(table, cumulative=True).regrain("Y").latest().to_dict()
        {2022: 5.0}
        """
        cumulative = {name: self.to_array(name) for name in self.columns}
        time = TimeOptions(grain, dev_grain, year_end)
        return self._of(regrain.coarsen(self._contents, cumulative, self._end, time))

    def _with(self, values: Mapping[str, Array], *, cumulative: bool) -> Triangle:
        """Return a triangle of other values on the same grid."""
        stated = dict.fromkeys(values, cumulative)
        return self._of(replace(self._contents, values=values, cumulative=stated, notes=()))

    def _tables(self) -> dict[str, pd.DataFrame]:
        origins, ages = self.shape
        return {
            f"{name} ({'cumulative' if stated else 'incremental'}), {origins} origins by {ages} "
            f"ages, valued at {self.valuation}": self.to_wide(name, cumulative=stated)
            for name, stated in self._contents.cumulative.items()
        }

    def __repr__(self) -> str:
        return "\n\n".join(display.as_text(*titled) for titled in self._tables().items())

    def _repr_html_(self) -> str:
        tables = self._tables()
        ratios = {f"{name}: link ratios": self.link_ratios(name) for name in self.columns}
        return "".join(display.as_html(*titled) for titled in (tables | ratios).items())
