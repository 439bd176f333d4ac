"""One model or bootstrap over every triangle of a portfolio."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.arrays import Array
from glmreserve.contract.state import TOTAL
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    DataError,
    ModelError,
    Notes,
    check_choice,
    check_count,
    collected,
    listed,
)
from glmreserve.resampling.batches import tracked
from glmreserve.results.attempts import attempt
from glmreserve.results.book.model import BookModel
from glmreserve.results.model import Model
from glmreserve.results.reserves import (
    FIGURES,
    Levels,
    Reserves,
    check_levels,
    figures_of,
    level_names,
    origins_of,
)

Outcome = tuple[Any, str, str]


def run(
    book: Portfolio,
    forecast: Callable[[Triangle], Any],
    *,
    by: str | None = None,
    q: Levels = (),
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Apply a forecast to each triangle of a portfolio, and return one table.

    A segment that fails has its reason in column "error" and does not stop the rest. Each
    segment's warnings are in column "warning".

    Parameters
    ----------
    book : Portfolio
    forecast : callable
        From a triangle to a model, a fit or a simulation. Seed a bootstrap with a whole number,
        and the result does not depend on the number of workers.
    by : "origin", optional
        Give each segment a row for each origin, as well as its total.
    q : list of float
        Quantiles to add.
    n_jobs : int, optional
        The number of processes, or -1 for all cores. By default joblib's own setting: one, or
        that of a surrounding ``joblib.parallel_config``, which is the way onto Dask.
    progress : bool, optional
        Whether to show a bar. By default one appears on long runs.

    Returns
    -------
    DataFrame
        A row for each segment: the figures of `total`, any quantiles, `error` and `warning`.

    Examples
    --------
    >>> book = gr.Portfolio.from_triangles({n: gr.datasets.load(n) for n in ("raa", "uk_motor")})
    >>> gr.run(book, gr.Mack)["reserve"].round().to_dict()
    {'raa': 52135.0, 'uk_motor': 28656.0}
    """
    check_choice("by", by, (None, "origin"))
    if not isinstance(book, Portfolio):
        raise DataError(f"run takes a gr.Portfolio, not a {type(book).__name__}.")
    levels = check_levels(q)
    names = [*FIGURES, *level_names(levels)]
    work = partial(_figures, check_forecast(forecast), levels, by)
    outcomes = over_segments(
        work, {key: (tri,) for key, tri in book.items()}, book.failed, n_jobs, progress
    )
    return _as_table(outcomes, book, names, by)


def run_at_once(model: BookModel, *, by: str | None, n_jobs: int | None) -> pd.DataFrame:
    """Return the table that `run` gives of a model's fits, from one fit of the whole portfolio."""
    book = model.portfolio
    with collected():
        res = model.fit(n_jobs=n_jobs)
    found = res.segments(by="origin")
    values, stop = found[list(FIGURES)].to_numpy(), 0
    outcomes: dict[Any, Outcome] = {}
    for key in [*book, *book.failed]:
        if key in res.failed:
            outcomes[key] = None, res.failed[key], ""
            continue
        origins = [*book[key].origins, "total"][0 if by else -1 :]
        stop += len(book[key].origins) + 1
        doubts = attempt(model.own_fit, book[key])[2] if found["warned"].iloc[stop - 1] else ""
        outcomes[key] = (origins, values[stop - len(origins) : stop]), "", doubts
    _warn_of_failures(outcomes)
    return _as_table(outcomes, book, list(FIGURES), by)


def _as_table(
    outcomes: Mapping[Any, Outcome], book: Portfolio, names: list[str], by: str | None
) -> pd.DataFrame:
    keys, values, texts = [], [], []
    for key, (table, error, doubts) in outcomes.items():
        origins, rows = (["total"], [[np.nan] * len(names)]) if table is None else table
        keys += [(*as_tuple(key, book.by), *([origin] if by else [])) for origin in origins]
        values += list(rows)
        texts += [(error, doubts)] * len(origins)
    table = pd.DataFrame(
        values, key_index(keys, [*book.by, *([by] if by else [])]), names, dtype=float
    )
    table[["error", "warning"]] = texts
    return table


def _figures(
    forecast: Callable[[Triangle], Any], levels: Array, by: str | None, triangle: Triangle
) -> Any:
    result = fitted(forecast(triangle))
    if not isinstance(result, Reserves):
        raise ModelError(f"The forecast gave a {type(result).__name__}, not a fit or a simulation.")
    figures = figures_of(result, levels)
    return ([*origins_of(result), TOTAL], figures) if by else ([TOTAL], figures[-1:])


def check_forecast(forecast: Any) -> Callable[[Triangle], Any]:
    if not callable(forecast):
        raise ModelError(
            "A forecast is a function of a triangle, such as lambda t: gr.Mack(t).fit()."
        )
    return forecast


def fitted(result: Any) -> Any:
    return result.fit() if isinstance(result, Model) else result


def as_tuple(key: Any, names: Sequence[str]) -> tuple[Any, ...]:
    return key if len(names) > 1 else (key,)


def key_index(keys: Sequence[tuple[Any, ...]], names: Sequence[str]) -> pd.Index:
    index = pd.MultiIndex.from_tuples(keys, names=names)
    return index if len(names) > 1 else index.get_level_values(0)


def over_segments(
    work: Callable[..., Any],
    tasks: Mapping[Any, tuple[Any, ...]],
    unread: Mapping[Any, str],
    n_jobs: int | None,
    progress: bool | None,
) -> dict[Any, Outcome]:
    """Attempt every task through joblib, and warn once if any failed."""
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    if n_jobs not in (None, -1):
        check_count("n_jobs (or -1 for all cores)", n_jobs, 1)
    calls = [partial(work, *args) for args in tasks.values()]
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # The multiprocessing back end gives its results all at once, and pickles no lambda.
        parallel = Parallel(n_jobs)
        calls = [wrap_non_picklable_objects(call, keep_wrapper=False) for call in calls]
    finished = parallel(delayed(attempt)(call) for call in calls)
    outcomes = dict(zip(tasks, list(tracked(finished, len(tasks), "Segments", progress))))
    outcomes |= {key: (None, reason, "") for key, reason in unread.items()}
    _warn_of_failures(outcomes)
    return outcomes


def _warn_of_failures(outcomes: Mapping[Any, Outcome]) -> None:
    if failed := [key for key, outcome in outcomes.items() if outcome[1]]:
        Notes().warn(
            f"{len(failed):,} of {len(outcomes):,} segments failed: {listed(failed, 3)}. Column "
            f"'error' has the reasons; the first is: {outcomes[failed[0]][1]}"
        )
