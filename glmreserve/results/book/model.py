"""A model that was given a portfolio."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import check_count
from glmreserve.results.book.figures import Figures, batch_figures, batches
from glmreserve.results.book.fit import BookFit
from glmreserve.results.fit import Fit


class BookModel:
    """The same model and options for each segment."""

    def __init__(
        self, kind: Callable[..., Any], book: Portfolio, *args: object, **options: object
    ) -> None:
        self.portfolio = book
        self.own_fit = partial(_fitted, kind, args, options)
        # A fault in the options shows here, and not as the failure of every segment.
        self._first = kind(next(iter(book.values())), *args, **options)

    def fit(self, *, n_jobs: int | None = None) -> BookFit:
        """Fit every segment, and return one fit whose parts they are.

        Parameters
        ----------
        n_jobs : int, optional
            The number of processes, or -1 for all cores. The batches are split among them.

        Returns
        -------
        Fit
        """
        from joblib import Parallel, delayed, effective_n_jobs

        if n_jobs not in (None, -1):
            check_count("n_jobs (or -1 for all cores)", n_jobs, 1)
        book = self.portfolio
        triangles = dict(book.items())
        groups = batches(triangles, self._first.value, effective_n_jobs(n_jobs))
        work = (
            delayed(batch_figures)(self.own_fit, [triangles[key] for key in keys])
            for keys in groups
        )
        found: dict[Hashable, Figures] = {}
        for keys, figures in zip(groups, Parallel(n_jobs)(work)):
            found |= dict(zip(keys, figures))
        return BookFit(self._first, book, self.own_fit, {key: found[key] for key in triangles})

    def __repr__(self) -> str:
        return f"{self._first!r}, on {len(self.portfolio):,} segments"


def _fitted(
    kind: Callable[..., Any],
    args: tuple[object, ...],
    options: Mapping[str, object],
    triangle: Triangle,
) -> Fit:
    return kind(triangle, *args, **options).fit()
