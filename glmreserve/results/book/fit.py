"""The fit of a whole portfolio. A segment's own fit is made when it is asked for."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from operator import methodcaller
from typing import Generic, NoReturn, Self, TypeVar

import numpy as np
import pandas as pd

from glmreserve.arrays import Array, divide, with_total
from glmreserve.contract.method import Estimator
from glmreserve.data.grid import Grid
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import Doubt, ModelError, Notes, check_choice, collected, listed
from glmreserve.results.attempts import attempt
from glmreserve.results.book.figures import Figures, Fitter, figures_in
from glmreserve.results.book.periods import Axis, joined, valuations, warn_of_dates
from glmreserve.results.discounting import Rates, described
from glmreserve.results.fit import Fit
from glmreserve.results.meaning import meaning_of, mixed_meanings
from glmreserve.results.reserves import FIGURES, Moments, origins_and_total, standpoint_of
from glmreserve.results.standpoint import settings_of

T = TypeVar("T")


class OnDemand(Mapping[Hashable, T], Generic[T]):
    """A mapping whose values are worked out when they are first read."""

    def __init__(self, keys: Iterable[Hashable], value: Callable[[Hashable], T]) -> None:
        self._keys = dict.fromkeys(keys)
        self._value = value
        self._known: dict[Hashable, T] = {}

    def __getitem__(self, key: Hashable) -> T:
        if key not in self._keys:
            raise KeyError(key)
        if key not in self._known:
            self._known[key] = self._value(key)
        return self._known[key]

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return f"{len(self):,} segments: {listed(map(repr, self))}"


class BookFit(Fit):
    """The results of a model on a portfolio: `reserves` and `total` add up the segments."""

    def __init__(
        self, model: Estimator, book: Portfolio, fit: Fitter, figures: Mapping[Hashable, Figures]
    ) -> None:
        self._model = model
        self._book = book
        self._restated: dict[str, object] = {}
        self._take(fit, figures)
        if not self._sound:
            key = next(iter(self.failed))
            raise ModelError(f"Every segment failed. {key!r}: {self.failed[key]}")
        self._notes = notes = Notes(book.notes)
        count = len(self._sound) + len(self.failed)
        if self.failed:
            key = next(iter(self.failed))
            notes.warn(
                f"{len(self.failed):,} of {count:,} segments failed, and the total lacks them; "
                f"`failed` has every reason. {key!r}: {self.failed[key]}"
            )
        if self._doubtful:
            notes.warn(
                f"{len(self._doubtful):,} of {count:,} segments have a warning in their `notes`: "
                f"{listed(map(repr, self._doubtful), 3)}."
            )
        warn_of_dates(self._distinct_grids.values(), notes)
        if mixed := mixed_meanings(self._bases):
            notes.warn(mixed)
        notes.add("The errors of sums take the segments as independent; gr.aggregate does not.")

    def _take(self, fit: Fitter, figures: Mapping[Hashable, Figures]) -> None:
        self._fit = fit
        self._sound = {key: own.table for key, own in figures.items() if own.table is not None}
        self._doubtful = [key for key in self._sound if figures[key].doubtful]
        self._bases = {key: figures[key].measured_from for key in self._sound}
        self._parts = OnDemand(self._sound, partial(_part, fit, self._book))
        lacking = [*self._book.failed, *(key for key in figures if key not in self._sound)]
        self._failed = OnDemand(lacking, partial(_reason, fit, self._book))

    @property
    def parts(self) -> Mapping[Hashable, Fit]:  # type: ignore[override]
        """Each segment's own fit, by key."""
        return self._parts

    @property
    def failed(self) -> Mapping[Hashable, str]:
        """The reason why each segment that the total lacks has no fit."""
        return self._failed

    @property
    def notes(self) -> tuple[str, ...]:
        """Which segments failed or warned. Each part has its own notes."""
        return tuple(self._notes)

    def segments(self, *, by: str | None = None) -> pd.DataFrame:
        """Return each segment's total, without making its own fit.

        Parameters
        ----------
        by : "origin", optional
            Give each segment a row for each origin, as well as its total.

        Returns
        -------
        DataFrame
            The columns of `reserves`, and `warned`: whether the segment's own fit warns.

        Examples
        --------
        >>> raa = gr.datasets.load("raa")
        >>> book = gr.Portfolio.from_triangles({"a": raa, "b": raa})
        >>> gr.Mack(book).fit().segments()["reserve"].round().to_dict()
        {'a': 52135.0, 'b': 52135.0}
        """
        check_choice("by", by, (None, "origin"))
        names, doubtful = list(self._book.by), set(self._doubtful)
        keys, rows, warned = [], [], []
        for key, table in self._sound.items():
            parts = key if isinstance(key, tuple) and len(names) > 1 else (key,)
            labels = [(own,) for own in origins_and_total(self._book[key].origins)] if by else [()]
            keys += [(*parts, *label) for label in labels]
            rows.append(table[-len(labels) :])
            warned += [key in doubtful] * len(labels)
        index = pd.MultiIndex.from_tuples(keys, names=names + [by] * bool(by))
        index = index if index.nlevels > 1 else index.get_level_values(0)
        return pd.DataFrame(_completed(np.vstack(rows)), index, list(FIGURES)).assign(warned=warned)

    @cached_property
    def _distinct_grids(self) -> dict[Grid, Triangle]:
        triangles = (self._book[key] for key in self._sound)
        return {own.grid: own for own in triangles}

    @cached_property
    def _origins(self) -> Axis:
        """The origins of the whole, with the places of each distinct grid's."""
        grids = self._distinct_grids
        spans = [[(start, grid.origin_months) for start in grid.starts] for grid in grids]
        return joined("origin", [(grid.origins, own) for grid, own in zip(grids, spans)])

    @property
    def _origin_labels(self) -> pd.Index:
        return self._origins.labels

    def _summed(self, tables: Iterable[Array]) -> Array:
        """Add up the segments' tables, which have a row for each origin and one for the total."""
        rows = {
            grid: np.r_[own, -1] for grid, own in zip(self._distinct_grids, self._origins.places)
        }
        places = np.concatenate([rows[self._book[key].grid] for key in self._sound])
        stacked = np.vstack(list(tables))
        sums = np.zeros((len(self._origin_labels) + 1, stacked.shape[1]))
        np.add.at(sums, places, stacked)
        return sums

    def _figures(self) -> Array:
        powers = np.array([1, 1, 2, 2, 2])
        sums = self._summed(table**powers for table in self._sound.values())
        sums[:, 2:] = np.sqrt(sums[:, 2:])
        return _completed(sums)

    def _moments(self) -> Moments:
        return Moments(*self._figures()[:, 2:-1].T)

    def cashflow(self, *, by: str | None = None) -> pd.Series | pd.DataFrame:
        check_choice("by", by, (None, "origin"))
        if len({grid.calendar_months for grid in self._distinct_grids}) > 1:
            raise ModelError("The segments' periods differ in length; see each part's cashflow.")
        flows = [part.cashflow(by="origin") for part in self.parts.values()]
        ends = [standpoint_of(part).payment_ends.tolist() for part in self.parts.values()]
        periods = joined("calendar", [(own.columns, times) for own, times in zip(flows, ends)])
        one_hot = np.eye(len(periods.labels))
        spread = (own.to_numpy() @ one_hot[places] for own, places in zip(flows, periods.places))
        sums = self._summed(map(with_total, spread))
        table = pd.DataFrame(sums[:-1], self._origin_labels, periods.labels)
        return table if by else table.sum().rename("cashflow")

    def discount(self, rate: Rates, *, timing: str = "middle") -> Self:
        change = methodcaller("discount", rate, timing=timing)
        return self._each(change, discounted=described(rate, timing))

    def against(self, column: str) -> Self:
        return self._each(methodcaller("against", column), reserve=f"the ultimate less {column}")

    def breakdown(self, *, paid: str = "paid", incurred: str = "incurred") -> pd.DataFrame:
        tables = [part.breakdown(paid=paid, incurred=incurred) for part in self.parts.values()]
        sums = self._summed(table.to_numpy() for table in tables)
        return pd.DataFrame(sums, origins_and_total(self._origin_labels), tables[0].columns)

    def _each(self, change: Callable[[Fit], Fit], **settings: object) -> Self:
        """Return the result with every segment's own fit changed, or raise what one raises."""
        fit = partial(_changed, change, self._fit)
        figures = dict.fromkeys(self._book, Figures(None))
        doubtful = set(self._doubtful)
        for key, part in self.parts.items():
            figures[key] = figures_in(change(part), doubtful=key in doubtful)
        other = copy.copy(self)
        vars(other).update(_restated=self._restated | settings)
        BookFit._take(other, fit, figures)
        return other

    def _measured_from(self) -> str | None:
        return next(iter(self._bases.values()))

    def _title(self) -> str:
        return f"{type(self._model).__name__}, on {len(self._sound):,} segments"

    def _settings(self) -> dict[str, object]:
        settings = {"segments by": listed(self._book.by)} | settings_of(self._model)
        is_uniform = len(set(self._bases.values())) == 1
        return settings | self._restated | meaning_of(self._measured_from() if is_uniform else None)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Reserves": self._table(), "Segments": self.segments()}
        if self.failed:
            keys = pd.Index(list(self.failed), name="segment", tupleize_cols=False)
            tables["Failed"] = pd.DataFrame({"reason": list(self.failed.values())}, keys)
        return tables

    @property
    def _own_method(self) -> NoReturn:  # type: ignore[override]
        raise ModelError(
            "That is for one triangle's fit, and this has a fit for each segment. Take one from "
            "`parts`, simulate them together with gr.aggregate(res.parts), or use gr.run."
        )

    _standpoint = _future_cells = _own_method


def valuations_of(result: BookFit) -> list[Hashable]:
    """Return the distinct valuation dates of the segments that were fitted."""
    return valuations(result._distinct_grids.values())  # noqa: SLF001 - this module's own class


def doubtful_in(result: BookFit) -> list[Hashable]:
    """Return the keys of the segments whose fits or whose data gave a warning."""
    warned, book = set(result._doubtful), result._book  # noqa: SLF001 - this module's own class
    return [
        key
        for key in result.parts
        if key in warned or any(isinstance(note, Doubt) for note in book[key].notes)
    ]


def specimens_of(result: BookFit) -> list[Fit]:
    """Return one segment's fit for each column that the reserves are measured from."""
    first: dict[str | None, Hashable] = {}
    for key, column in result._bases.items():  # noqa: SLF001 - this module's own class
        first.setdefault(column, key)
    return [result.parts[key] for key in first.values()]


def _completed(values: Array) -> Array:
    """Return the `FIGURES` that follow from the `COLUMNS`."""
    latest, reserve, se = values.T[:3]
    cv = divide(se, np.abs(reserve), np.nan)
    return np.column_stack([latest, latest + reserve, values[:, 1:], cv])


def _part(fit: Fitter, book: Portfolio, key: Hashable) -> Fit:
    # The whole fit has already warned of its segments' doubts.
    with collected():
        return fit(book[key])


def _reason(fit: Fitter, book: Portfolio, key: Hashable) -> str:
    return book.failed[key] if key in book.failed else attempt(fit, book[key])[1]


def _changed(change: Callable[[Fit], Fit], fit: Fitter, triangle: Triangle) -> Fit:
    return change(fit(triangle))
