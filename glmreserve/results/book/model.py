"""A model that was given a portfolio."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError, ModelError, check_count
from glmreserve.results.book.figures import Figures, batch_figures, batches
from glmreserve.results.book.fit import BookFit
from glmreserve.results.fit import Fit


class BookModel:
    """The same model and options for each segment."""

    def __init__(
        self, kind: Callable[..., Any], book: Portfolio, *args: object, **options: object
    ) -> None:
        self.portfolio = book
        # A segment's fit is made when it is asked for, and the caller's options may change by then.
        model_of = partial(_model, kind, _copied(args), _copied(options))
        self.own_fit = partial(_fitted, model_of)
        self._first = _first_model(model_of, book)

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
        groups = batches(triangles, effective_n_jobs(n_jobs))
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


def _copied(option: Any) -> Any:
    """Copy the containers in an option, and nothing that they refer to, such as a module."""
    if type(option) is dict:
        return {key: _copied(own) for key, own in option.items()}
    if type(option) in (list, tuple, set):
        return type(option)(map(_copied, option))
    return option.copy() if isinstance(option, np.ndarray | pd.Series | pd.DataFrame) else option


def _model(
    kind: Callable[..., Any],
    args: tuple[object, ...],
    options: Mapping[str, object],
    triangle: Triangle,
) -> Any:
    return kind(triangle, *args, **options)


def _fitted(model_of: Callable[[Triangle], Any], triangle: Triangle) -> Fit:
    return model_of(triangle).fit()


def _first_model(model_of: Callable[[Triangle], Any], book: Portfolio) -> Any:
    """Return the first model that can be made. If none can, the fault lies in the options."""
    errors = []
    for triangle in book.values():
        try:
            return model_of(triangle)
        except (DataError, ModelError) as error:
            errors.append(error)
    raise errors[0]
