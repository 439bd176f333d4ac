"""The portfolio: many triangles, by key."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, overload

import pandas as pd

from glmreserve.data.contents import Contents
from glmreserve.data.layouts.axes import TimeOptions
from glmreserve.data.layouts.claims import ListingOptions
from glmreserve.data.layouts.exposure import Exposure, SegmentExposures
from glmreserve.data.layouts.long import LongTable
from glmreserve.data.layouts.segments import Segments, gather, gather_claims, key_columns, split
from glmreserve.data.operations import interop
from glmreserve.data.operations.summing import add_up
from glmreserve.data.parsing.columns import as_list, match_name, refuse_repeats
from glmreserve.data.portfolio_view import PortfolioView
from glmreserve.data.triangle import Triangle, contents_of, triangle_of
from glmreserve.errors import DataError, Notes, check_choice, listed

if TYPE_CHECKING:
    import chainladder


class Portfolio(PortfolioView):
    """Triangles by key: an immutable mapping.

    A segment whose data are bad does not stop the others. It is absent from the mapping and
    listed in `failed`, with one warning for all such segments.

    Parameters
    ----------
    frame : DataFrame
        One row for each cell of each segment.
    by : str or list of str
        The columns that tell segments apart. Keys are tuples if there are several.
    origin, dev : str
        The key columns. `dev` may hold lags from 0 or 1, ages in months or valuation dates.
    valuation : str, optional
        A column of calendar periods to use in place of `dev`.
    values : str or list of str, optional
        The value columns. By default, every other column of numbers.
    cumulative : bool or mapping of column to bool
        Required: whether the values are cumulative or incremental.
    exposure : str, mapping or array, optional
        A column, one amount for each origin, or amounts labelled by the keys and then the origin,
        as in ("motor", 2022).
    grain, dev_grain : {"Y", "H", "Q", "M"}, optional
        The length of an origin and of a development step, where the keys do not show it.
    year_end : int or str, optional
        The last month of a fiscal year.
    dayfirst : bool, optional
        The order of dates such as 01/02/2024, where the column does not settle it.

    Examples
    --------
    >>> raa = gr.datasets.load("raa").to_frame()
    >>> frame = pd.concat([raa.assign(line="motor"), raa.assign(line="home")])
    >>> book = gr.Portfolio(frame, by="line", cumulative=True)
    >>> list(book), book["motor"].shape
    (['home', 'motor'], (10, 10))
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        by: str | Sequence[str],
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
        keys, notes = key_columns(frame, by), Notes()
        shared, exposures = SegmentExposures.apart(exposure, keys)
        table = LongTable(
            frame,
            origin,
            dev if valuation is None else valuation,
            valuation=valuation is not None,
            values=values,
            cumulative=cumulative,
            exposure=shared,
            time=TimeOptions(grain, dev_grain, year_end, dayfirst),
            notes=notes,
            by=keys,
        )
        parts = split(frame, keys)
        self._segments = gather(
            keys, parts, table.builder(parts.values()), notes, exposures=exposures
        )

    @classmethod
    def from_triangles(
        cls, triangles: Mapping[Hashable, Triangle], *, by: str | Sequence[str] = "segment"
    ) -> Portfolio:
        """Collect triangles, in the order given.

        Parameters
        ----------
        triangles : mapping of key to Triangle
        by : str or list of str
            A name for each part of the keys.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> gr.Portfolio.from_triangles({"motor": gr.datasets.load("uk_motor")}, by="line")
        Portfolio of 1 triangle by line
                    size  valuation  columns
        line
        motor        7x7       2013     paid
        """
        names = tuple(str(name) for name in as_list(by))
        refuse_repeats(names)
        if not isinstance(triangles, Mapping) or not triangles or not names:
            raise DataError("A portfolio needs a mapping of keys to triangles, and names in by.")
        built = {}
        for key, triangle in triangles.items():
            if not isinstance(triangle, Triangle):
                raise DataError(f"{key!r} is a {type(triangle).__name__}, not a Triangle.")
            parts = key if isinstance(key, tuple) else (key,)
            if len(parts) != len(names):
                raise DataError(f"The key {key!r} needs one part for each name in by={names!r}.")
            built[parts if len(names) > 1 else parts[0]] = contents_of(triangle)
        return portfolio_of(Segments(names, built, {}))

    @classmethod
    def from_claims(
        cls,
        frame: pd.DataFrame,
        *,
        by: str | Sequence[str],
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
    ) -> Portfolio:
        """Add up a listing by segment, all on one grid. See `Triangle.from_claims`.

        Parameters
        ----------
        frame : DataFrame
            One row for each transaction, or for each claim at each valuation.
        by : str or list of str
            The columns that tell segments apart.
        origin, valuation : str
            The columns with the date of the loss and of the row.
        dev : str, optional
            A column of lags or ages, to use in place of `valuation`.
        values : str or list of str, optional
            The amounts to add up. Without any, rows are counted into a column "count".
        cumulative : bool or mapping of column to bool
            True for snapshots, whose amounts are totals to date.
        claim : str or list of str, optional
            For snapshots, the columns that tell one claim from another.
        exposure : str, mapping or array, optional
            A column, or amounts by origin, or by the keys and then the origin.
        grain, dev_grain : {"Y", "H", "Q", "M"}
            The length of an origin, and of a development step if that is shorter.
        year_end : int or str, optional
            The last month of a fiscal year.
        dayfirst : bool, optional
            The order of dates such as 01/02/2024, where the column does not settle it.
        as_of : date or period, optional
            The valuation; later rows are left out, with a note.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> listing = pd.DataFrame({"line": ["a", "b"], "loss": [2022, 2023], "paid": [2023, 2023]})
        >>> book = gr.Portfolio.from_claims(listing, by="line", origin="loss", valuation="paid")
        >>> book["b"].latest().to_dict()
        {2022: 0.0, 2023: 1.0}
        """
        options = ListingOptions(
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
        return portfolio_of(gather_claims(frame, key_columns(frame, by), options, Notes()))

    @classmethod
    def from_chainladder(
        cls, triangle: chainladder.Triangle, *, exposure: str | None = None
    ) -> Portfolio:
        """Convert a chainladder-python Triangle, keyed by its index; `exposure` names a column.

        Parameters
        ----------
        triangle : chainladder.Triangle
        exposure : str, optional

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> import chainladder as cl  # doctest: +SKIP
        >>> gr.Portfolio.from_chainladder(cl.load_sample("berqsherm")).by  # doctest: +SKIP
        ('LOB',)
        """
        frame, options = interop.from_chainladder(triangle)
        return cls(frame, by=list(triangle.key_labels), exposure=exposure, **options)

    def as_of(self, period: Hashable) -> Portfolio:
        """Return the portfolio as it was known then. A segment that began later is in `failed`.

        Parameters
        ----------
        period : period or date
            The last calendar period to keep.

        Returns
        -------
        Portfolio

        Examples
        --------
        >>> gr.Portfolio.from_triangles({"a": gr.datasets.load("raa")}).as_of(1985)["a"].shape
        (5, 5)
        """
        cut = gather(
            self.by, self, lambda _, triangle: contents_of(triangle.as_of(period)), Notes()
        )
        notes = (*self.notes, *cut.notes)
        return portfolio_of(Segments(self.by, cut.built, {**self.failed, **cut.failed}, notes))

    @overload
    def sum(self, by: None = None, *, missing: str = "refuse") -> Triangle: ...

    @overload
    def sum(self, by: str | Sequence[str], *, missing: str = "refuse") -> Portfolio: ...

    def sum(
        self, by: str | Sequence[str] | None = None, *, missing: str = "refuse"
    ) -> Triangle | Portfolio:
        """Add segments up. A cell that is unknown in one of them is unknown in the sum.

        Parameters
        ----------
        by : str or list of str, optional
            The parts of the key to keep.
        missing : {"refuse", "zero"}
            What to make of an origin that only some segments have, as when a line began later.

        Returns
        -------
        Triangle, or Portfolio if `by` is given
            A sum that would lack a failed segment is refused, or listed in `failed`.

        Examples
        --------
        >>> raa = gr.datasets.load("raa")
        >>> float(gr.Portfolio.from_triangles({"a": raa, "b": raa}).sum().latest()[1990])
        4126.0
        """
        check_choice("missing", missing, ("refuse", "zero"), DataError)

        def total(notes: Notes, keys: list[Hashable]) -> Contents:
            if lacking := [key for key in keys if key in self.failed]:
                raise DataError(
                    f"The sum would lack {listed(map(repr, lacking))}; see `failed`. To add up the "
                    "rest, use Portfolio.from_triangles(portfolio, by=portfolio.by).sum()."
                )
            return add_up(notes, {key: self._segments.built[key] for key in keys}, missing)

        everything, wanted = [*self, *self.failed], [] if by is None else as_list(by)
        if not wanted:
            return triangle_of(total(Notes(), everything))
        kept = [own for name in wanted if (own := match_name(name, self.by)) is not None]
        if len(set(kept)) < len(wanted):
            raise DataError(f"by={by!r} must name parts of the key, each once: {self.by}.")
        groups: dict[Hashable, list[Hashable]] = {}
        for key in everything:
            parts = tuple(self._parts(key)[name] for name in kept)
            groups.setdefault(parts if len(kept) > 1 else parts[0], []).append(key)
        return portfolio_of(gather(kept, groups, total, Notes()))


def portfolio_of(segments: Segments) -> Portfolio:
    """Return the portfolio that holds segments which are already built."""
    portfolio = Portfolio.__new__(Portfolio)
    vars(portfolio).update(_segments=segments)
    return portfolio
