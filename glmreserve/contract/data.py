"""One data set to estimate from: the observed one, or one replicate's pseudo data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from glmreserve.arrays import Array
from glmreserve.data.exclusions import Exclude, included
from glmreserve.data.grid import Cells
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, Notes, check_choice
from glmreserve.regression.params import Params


@dataclass(frozen=True)
class Rows:
    """The responses, case weights and regressors of one regression, with an entry for each cell."""

    column: str
    cells: Cells
    response: Array
    weights: Array
    """How often each row counts. All are 1 outside the pairs scheme."""
    previous: Array
    """The column's cumulative value one age earlier; 0 at the first age."""
    cumulative: bool
    transform: str | None
    recursive: bool
    by_age: bool


@dataclass(frozen=True)
class Data:
    """What `Model.estimate` is handed. Read every number through `rows` and `cumulative`.

    `triangle` stays the observed one, and so gives the shape, the labels and the exposure. The
    mappings hold origin-by-dev arrays: by sample, the resampled amounts (NaN elsewhere) and the
    case weights; by column, cumulative values that were drawn afresh.
    """

    triangle: Triangle
    value: str
    exclude: Exclude
    resampled: Mapping[str, Array] = field(default_factory=dict)
    case_weights: Mapping[str, Array] = field(default_factory=dict)
    regenerated: Mapping[str, Array] = field(default_factory=dict)
    fitted: Params | None = None
    """In a bootstrap, the first fit's parameters, for what a refit holds or falls back on."""
    notes: Notes = field(default_factory=Notes)
    """Takes what the user should know: ``notes.add(text)``, or ``notes.warn(text)``."""

    @property
    def conditional(self) -> bool:
        """Whether every response was drawn around its fitted mean, on the observed regressors."""
        return bool(self.resampled) and not self.case_weights

    @property
    def around_fit(self) -> bool:
        """Whether the responses were drawn around the first fit, so that priors must follow it."""
        return bool(self.resampled or self.regenerated) and not self.case_weights

    def included(
        self, usable: Array, column: str | None = None, *, every_age: bool = True
    ) -> Cells:
        """Return the cells of an origin-by-dev mask, less the exclusions, and note those."""
        mask = included(
            self.exclude, self.triangle, column or self.value, usable, self.notes, every_age
        )
        if self.exclude.highest or self.exclude.lowest:
            self.notes.warn(
                "Leaving out the highest and lowest ratios makes the data look calmer than they "
                "are, so this model's errors are too small. gr.Mack allows for that."
            )
        return self.triangle.cells(mask)

    def cumulative(self, column: str, cells: Cells) -> Array:
        """Return cumulative values to use as regressors."""
        return cells.of(self._amounts(column, cumulative=True))

    def table(self, column: str) -> Array:
        """Return all of a column's cumulative values, origin by dev, to use as regressors."""
        return self._amounts(column, cumulative=True)

    def rows(
        self,
        column: str | None = None,
        cells: Cells | None = None,
        *,
        name: str | None = None,
        cumulative: bool = False,
        transform: str | None = None,
        recursive: bool = False,
        by_age: bool = False,
        every_age: bool = True,
    ) -> Rows:
        """Return the rows of one regression.

        Parameters
        ----------
        column : str, optional
            By default the one to reserve.
        cells : Cells, optional
            By default all that are usable and not excluded.
        name : str, optional
            The sample's name, if it is not the column's.
        cumulative : bool
            Whether the response is the cumulative value and not the increment.
        transform : {None, "log"}
            What is done to the amount to make the response.
        recursive : bool
            Whether the regressors are earlier responses. The rows then start at the second age.
        by_age : bool
            Whether each age is a regression of its own.
        every_age : bool
            Whether to refuse exclusions that leave nothing at some age.

        Returns
        -------
        Rows
        """
        check_choice("transform", transform, (None, "log"))
        column = self.triangle.column(column or self.value)
        name = name or column
        if cells is None:
            usable = self._usable(column, cumulative, recursive)
            cells = self.included(usable, column, every_age=every_age)
        response = cells.of(self._amounts(column, cumulative=cumulative))
        if name in self.resampled:
            drawn = cells.of(self.resampled[name])
            response = np.where(np.isnan(drawn), response, drawn)
        if transform == "log":
            response = _logarithms(response, column, cells)
        weights = np.ones(len(cells))
        if name in self.case_weights:
            weights = cells.of(self.case_weights[name])
        previous = np.where(cells.dev > 0, self.cumulative(column, cells.before), 0.0)
        return Rows(
            column, cells, response, weights, previous, cumulative, transform, recursive, by_age
        )

    def _amounts(self, column: str, *, cumulative: bool) -> Array:
        if column not in self.regenerated:
            return self.triangle.to_array(column, cumulative=cumulative)
        values = self.regenerated[column]
        return values if cumulative else np.diff(values, prepend=0.0)

    def _usable(self, column: str, cumulative: bool, recursive: bool) -> Array:
        usable = ~np.isnan(self.triangle.to_array(column, cumulative=cumulative))
        if recursive:
            usable[:, 0] = False
            usable[:, 1:] &= ~np.isnan(self.triangle.to_array(column)[:, :-1])
        return usable


def _logarithms(amounts: Array, column: str, cells: Cells) -> Array:
    if (bad := amounts <= 0).any():
        raise DataError(
            f"{column!r} is not positive at {cells[bad]}, so it has no logarithm. Leave those "
            "cells out with exclude=, or model the amounts themselves."
        )
    return np.log(amounts)
