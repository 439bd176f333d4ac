"""What a triangle shows of its contents: labels, arrays, tables and print."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, frozen, last_observed
from glmreserve.data import display
from glmreserve.data.contents import Contents, known_cells
from glmreserve.data.grid import AXES, Cells, Grid
from glmreserve.data.parsing.columns import match_name
from glmreserve.errors import DataError, listed


class TriangleView:
    """The members of `Triangle` that read it and make no new one."""

    _contents: Contents

    @property
    def grid(self) -> Grid:
        """The time axes, in months and as labelled. It is for those who write a model."""
        return self._contents.grid

    @property
    def origins(self) -> pd.Index:
        """The origin labels, oldest first.

        Examples
        --------
        >>> gr.datasets.load("raa").origins[:3].tolist()
        [1981, 1982, 1983]
        """
        return self.grid.origins.copy()

    @property
    def devs(self) -> pd.Index:
        """The development labels, in order.

        Examples
        --------
        >>> gr.datasets.load("raa").devs[:3].tolist()
        [1, 2, 3]
        """
        return self.grid.devs.copy()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of origins and of development ages.

        Examples
        --------
        >>> gr.datasets.load("raa").shape
        (10, 10)
        """
        return self.grid.shape

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the value columns.

        Examples
        --------
        >>> gr.datasets.load("raa").columns
        ('incurred',)
        """
        return tuple(self._contents.values)

    @property
    def exposure(self) -> pd.Series | None:
        """The exposure by origin, if there is one.

        Examples
        --------
        >>> float(gr.datasets.load("schnieper").exposure[1])
        10224.0
        """
        amounts = self._contents.exposure
        return None if amounts is None else pd.Series(amounts.copy(), self.origins, name="exposure")

    @property
    def valuation(self) -> Any:
        """The latest calendar period with a value.

        Examples
        --------
        >>> gr.datasets.load("raa").valuation
        1990
        """
        return self.grid.calendar_label(self.end)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out in reading the data.

        Examples
        --------
        >>> gr.Triangle.from_wide([[1, 2, 3], [1, 2, 0], [1, 0, 0]], cumulative=True).notes
        ('The 3 zeros that fill the lower triangle are read as padding.',)
        """
        return tuple(self._contents.notes)

    @property
    def _seen(self) -> Array:
        return known_cells(self._contents.values)

    @property
    def end(self) -> int:
        """The valuation as a number of months, to compare with the `end` of cells."""
        return self._contents.end

    def column(self, value: str | None = None) -> str:
        """Return the name of a value column as the triangle spells it, or that of the only one.

        Parameters
        ----------
        value : str, optional

        Returns
        -------
        str

        Examples
        --------
        >>> gr.datasets.load("lloyds").column("Paid")
        'paid'
        """
        if type(value) is str and value in self._contents.values:
            return value
        if value is None and len(self.columns) == 1:
            return self.columns[0]
        name = match_name(value, self.columns) if isinstance(value, str) else None
        if name is None:
            asked = "Name a value column" if value is None else f"There is no column {value!r}"
            raise DataError(f"{asked}; the triangle has {listed(map(repr, self.columns), 20)}.")
        return str(name)

    def to_array(self, value: str | None = None, *, cumulative: bool = True) -> Array:
        """Return one column as a read-only origin-by-dev array, NaN where it is unknown.

        Parameters
        ----------
        value : str, optional
            The column. It may be left out if there is only one.
        cumulative : bool
            Whether to give cumulative amounts or increments.

        Returns
        -------
        array

        Examples
        --------
        >>> tri = gr.Triangle.from_wide([[100, 150], [110]], cumulative=True, name="paid")
        >>> tri.to_array(cumulative=False).tolist()
        [[100.0, 50.0], [110.0, nan]]
        """
        return frozen(self._contents.amounts(self.column(value), cumulative=cumulative))

    def to_wide(self, value: str | None = None, *, cumulative: bool = True) -> pd.DataFrame:
        """Return one column with a row for each origin and a column for each age.

        Parameters
        ----------
        value : str, optional
            The column. It may be left out if there is only one.
        cumulative : bool
            Whether to give cumulative amounts or increments.

        Returns
        -------
        DataFrame
            NaN where a cell is unknown.

        Examples
        --------
        >>> float(gr.datasets.load("raa").to_wide().loc[1981, 2])
        8269.0
        """
        values = self.to_array(value, cumulative=cumulative).copy()
        return pd.DataFrame(values, self.origins, self.devs)

    def to_frame(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return the long table: origin, dev, the value columns and any exposure.

        Parameters
        ----------
        cumulative : bool
            Whether to give cumulative amounts or increments.

        Returns
        -------
        DataFrame
            A row for each known cell.

        Examples
        --------
        >>> gr.datasets.load("raa").to_frame(cumulative=False).head(2)
           origin  dev  incurred
        0    1981    1    5012.0
        1    1981    2    3257.0
        """
        cells = Cells(self.grid, *np.nonzero(self._seen))
        frame = cells.index().to_frame(index=False)
        for name in self.columns:
            frame[name] = cells.of(self.to_array(name, cumulative=cumulative))
        if self._contents.exposure is not None:
            frame["exposure"] = self._contents.exposure[cells.origin]
        return frame

    def table(self, *, future: bool = False) -> pd.DataFrame:
        """Return what a formula sees: a row for each cell whose increment is known.

        Parameters
        ----------
        future : bool
            Give the cells to forecast instead, without the value columns.

        Returns
        -------
        DataFrame
            `origin`, `dev` and `calendar` as positions counted from 1, the increment of each
            value column, and the `exposure` if there is one.

        Examples
        --------
        >>> gr.datasets.load("raa").table().head(2)
           origin  dev  calendar  incurred
        0       1    1         1    5012.0
        1       1    2         2    3257.0
        >>> gr.datasets.load("raa").table(future=True).iloc[0].to_dict()
        {'origin': 2, 'dev': 10, 'calendar': 11}
        """
        if "calendar" in self.columns:
            raise DataError("A value column is called 'calendar', as a key is; rename it.")
        if future:
            increments = {}
            last = np.min([self.last(name) for name in self.columns], axis=0)
            chosen = np.arange(self.shape[1]) > last[:, None]
        else:
            increments = {name: self.to_array(name, cumulative=False) for name in self.columns}
            chosen = known_cells(increments)
        cells = Cells(self.grid, *np.nonzero(chosen))
        table = {axis: cells.position(axis) for axis in AXES}
        table |= {name: cells.of(values) for name, values in increments.items()}
        if self._contents.exposure is not None:
            table["exposure"] = self._contents.exposure[cells.origin]
        return pd.DataFrame(table)

    def cells(self, mask: Array) -> Cells:
        """Return the cells where an origin-by-dev mask is true, column by column.

        Parameters
        ----------
        mask : array of bool

        Returns
        -------
        Cells
            With their `origin` and `dev` as positions counted from 0.

        Examples
        --------
        >>> tri = gr.datasets.load("raa")
        >>> print(tri.cells(tri.to_array(cumulative=False) < 0))
        (origin 1982, dev 7)
        """
        return self.grid.cells(np.asarray(mask, dtype=bool))

    def last(self, value: str | None = None) -> Array:
        """Return the age of each origin's latest value, as a position counted from 0.

        Parameters
        ----------
        value : str, optional
            The column. It may be left out if there is only one.

        Returns
        -------
        array of int
            By origin.

        Examples
        --------
        >>> gr.datasets.load("raa").last()[:3].tolist()
        [9, 8, 7]
        """
        return last_observed(self._contents.values[self.column(value)])

    def latest(self, value: str | None = None) -> pd.Series:
        """Return each origin's latest cumulative value.

        Parameters
        ----------
        value : str, optional
            The column. It may be left out if there is only one.

        Returns
        -------
        Series
            By origin.

        Examples
        --------
        >>> float(gr.datasets.load("raa").latest().sum())
        160987.0
        """
        return pd.Series(latest_values(self, value), self.origins, name=self.column(value))

    def link_ratios(self, value: str | None = None) -> pd.DataFrame:
        """Return each cumulative value over the one before it, NaN where that is zero.

        Parameters
        ----------
        value : str, optional
            The column. It may be left out if there is only one.

        Returns
        -------
        DataFrame
            Origin by step, labelled as in "1-2".

        Examples
        --------
        >>> tri = gr.Triangle.from_wide([[100, 150], [110]], cumulative=True, name="paid")
        >>> float(tri.link_ratios().loc[1, "1-2"])
        1.5
        """
        values = self.to_array(value)
        steps = pd.Index([self.grid.step_label(j) for j in range(self.shape[1] - 1)], name="step")
        return pd.DataFrame(divide(values[:, 1:], values[:, :-1], np.nan), self.origins, steps)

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


def latest_values(triangle: TriangleView, value: str | None) -> Array:
    """Return each origin's latest cumulative value, without labels."""
    return triangle.to_array(value)[np.arange(triangle.shape[0]), triangle.last(value)]
