"""What a portfolio shows of its segments: keys, triangles, one table and print."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from types import MappingProxyType

import pandas as pd

from glmreserve.data.layouts.segments import Segments
from glmreserve.data.parsing.columns import refuse_repeats
from glmreserve.data.triangle import Triangle, triangle_of
from glmreserve.errors import listed


class PortfolioView(Mapping[Hashable, Triangle]):
    """The members of `Portfolio` that read it and make no new one."""

    _segments: Segments

    @cached_property
    def _triangles(self) -> dict[Hashable, Triangle]:
        return {key: triangle_of(part) for key, part in self._segments.built.items()}

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the parts of a key.

        Examples
        --------
        >>> gr.Portfolio.from_triangles({"a": gr.datasets.load("raa")}, by="line").by
        ('line',)
        """
        return self._segments.by

    @property
    def failed(self) -> Mapping[Hashable, str]:
        """The reason why each segment that is left out makes no triangle.

        Examples
        --------
        >>> dict(gr.Portfolio.from_triangles({"a": gr.datasets.load("raa")}).failed)
        {}
        """
        return MappingProxyType(self._segments.failed)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out in the table as a whole. Each triangle has its own too.

        Examples
        --------
        >>> gr.Portfolio.from_triangles({"a": gr.datasets.load("raa")}).notes
        ()
        """
        return tuple(self._segments.notes)

    def to_frame(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return one long table: the keys, origin, dev, the value columns and any exposure.

        Parameters
        ----------
        cumulative : bool
            Whether to give cumulative amounts or increments.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> gr.Portfolio.from_triangles({"a": gr.datasets.load("raa")}).to_frame().head(1)
          segment  origin  dev  incurred
        0       a    1981    1    5012.0
        """
        tables = [triangle.to_frame(cumulative=cumulative) for triangle in self.values()]
        keys = self._index().repeat([len(table) for table in tables]).to_frame(index=False)
        frame = pd.concat([keys, pd.concat(tables, ignore_index=True)], axis=1)
        refuse_repeats(frame.columns)
        return frame

    def _parts(self, key: Hashable) -> dict[str, Hashable]:
        return dict(zip(self.by, key if isinstance(key, tuple) and len(self.by) > 1 else (key,)))

    def _index(self) -> pd.Index:
        if len(self.by) > 1:
            return pd.MultiIndex.from_tuples(list(self), names=self.by)
        return pd.Index(list(self), name=self.by[0])

    def __getitem__(self, key: Hashable) -> Triangle:
        if key in self._segments.failed:
            raise KeyError(f"{key!r} makes no triangle. {self.failed[key]}")
        return self._triangles[key]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._triangles)

    def __len__(self) -> int:
        return len(self._triangles)

    def __repr__(self) -> str:
        rows = [
            ("{}x{}".format(*triangle.shape), triangle.valuation, ", ".join(triangle.columns))
            for triangle in self.values()
        ]
        table = pd.DataFrame(rows, self._index(), ["size", "valuation", "columns"])
        title = f"Portfolio of {len(self):,} triangle{'s' * (len(self) > 1)} by {listed(self.by)}"
        failed = [f"Failed: {listed(map(repr, self.failed))}"] if self.failed else []
        lines = [line.rstrip() for line in table.to_string(max_rows=12).splitlines()]
        return "\n".join([title, *lines, *failed])
