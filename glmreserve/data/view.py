"""What a triangle shows of its contents: labels, arrays, tables and print."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, frozen, last_observed
from glmreserve.data import display
from glmreserve.data.columns import match_name
from glmreserve.data.grid import Cells, Grid
from glmreserve.data.long import Contents, known_cells
from glmreserve.errors import DataError, listed


class TriangleView:
    """The members of `Triangle` that read it and make no new one."""

    _contents: Contents

    @property
    def _grid(self) -> Grid:
        return self._contents.grid

    @property
    def origins(self) -> pd.Index:
        """The origin labels, oldest first.

        Examples
        --------
        >>> gr.datasets.load("raa").origins[:3].tolist()
        [1981, 1982, 1983]
        """
        return self._grid.origins.copy()

    @property
    def devs(self) -> pd.Index:
        """The development labels, in order.

        Examples
        --------
        >>> gr.datasets.load("raa").devs[:3].tolist()
        [1, 2, 3]
        """
        return self._grid.devs.copy()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of origins and of development ages.

        Examples
        --------
        >>> gr.datasets.load("raa").shape
        (10, 10)
        """
        return self._grid.shape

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
        return self._grid.calendar_label(self._end)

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
    def _end(self) -> int:
        return int(self._grid.ends[self._seen].max())

    def _column(self, value: str | None) -> str:
        if value is None and len(self.columns) == 1:
            return self.columns[0]
        name = match_name(value, self.columns) if isinstance(value, str) else None
        if name is None:
            asked = "Name a value column" if value is None else f"There is no column {value!r}"
            raise DataError(f"{asked}; the triangle has {listed(map(repr, self.columns), 20)}.")
        return str(name)

    def to_array(self, value: str | None = None, *, cumulative: bool = True) -> Array:
        """Return one column as a read-only origin-by-dev array, NaN where it is unknown.

        Examples
        --------
        >>> tri = gr.Triangle.from_wide([[100, 150], [110]], cumulative=True, name="paid")
        >>> tri.to_array(cumulative=False).tolist()
        [[100.0, 50.0], [110.0, nan]]
        """
        name = self._column(value)
        stated = self._contents.values[name]
        if self._contents.cumulative[name] == cumulative:
            return frozen(stated)
        return frozen(stated.cumsum(axis=1) if cumulative else np.diff(stated, prepend=0.0))

    def to_wide(self, value: str | None = None, *, cumulative: bool = True) -> pd.DataFrame:
        """Return one column with a row for each origin and a column for each age.

        Examples
        --------
        >>> float(gr.datasets.load("raa").to_wide().loc[1981, 2])
        8269.0
        """
        values = self.to_array(value, cumulative=cumulative).copy()
        return pd.DataFrame(values, self.origins, self.devs)

    def to_frame(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return the long table: origin, dev, the value columns and any exposure.

        Examples
        --------
        >>> gr.datasets.load("raa").to_frame(cumulative=False).head(2)
           origin  dev  incurred
        0    1981    1    5012.0
        1    1981    2    3257.0
        """
        cells = Cells(self._grid, *np.nonzero(self._seen))
        frame = cells.index().to_frame(index=False)
        for name in self.columns:
            frame[name] = cells.of(self.to_array(name, cumulative=cumulative))
        if self._contents.exposure is not None:
            frame["exposure"] = self._contents.exposure[cells.origin]
        return frame

    def cells(self, mask: Array) -> Cells:
        """Return the cells where an origin-by-dev mask is true, column by column.

        Examples
        --------
        >>> tri = gr.datasets.load("raa")
        >>> print(tri.cells(tri.to_array(cumulative=False) < 0))
        (origin 1982, dev 7)
        """
        return self._grid.cells(np.asarray(mask, dtype=bool))

    def _last(self, value: str | None) -> Array:
        return last_observed(self._contents.values[self._column(value)])

    def latest(self, value: str | None = None) -> pd.Series:
        """Return each origin's latest cumulative value.

        Examples
        --------
        >>> float(gr.datasets.load("raa").latest().sum())
        160987.0
        """
        amounts = self.to_array(value)[np.arange(self.shape[0]), self._last(value)]
        return pd.Series(amounts, self.origins, name=self._column(value))

    def link_ratios(self, value: str | None = None) -> pd.DataFrame:
        """Return each cumulative value over the one before it, NaN where that is zero.

        Examples
        --------
        >>> tri = gr.Triangle.from_wide([[100, 150], [110]], cumulative=True, name="paid")
        >>> float(tri.link_ratios().loc[1, "1-2"])
        1.5
        """
        values = self.to_array(value)
        steps = pd.Index([self._grid.step_label(j) for j in range(self.shape[1] - 1)], name="step")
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
