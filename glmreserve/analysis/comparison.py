"""Results, residual kinds and nested formulas, side by side."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import stats

from glmreserve.arrays import Array
from glmreserve.data.grid import AXES
from glmreserve.errors import ModelError, Notes, check_choice, quietly
from glmreserve.regression.pools import poolable
from glmreserve.regression.residuals import suitable
from glmreserve.resampling.bootstrap import bootstrap
from glmreserve.results.attempts import attempt
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import method_of
from glmreserve.results.reserves import (
    FIGURES,
    Levels,
    Reserves,
    check_levels,
    figures_of,
    level_names,
    mixed_reserves,
    origins_and_total,
    origins_of,
)
from glmreserve.results.seeds import Rng, as_seed, stream


def figures(result: Reserves, q: Levels) -> pd.DataFrame:
    """Return a result's reserves table, with its total and, where it has them, quantiles."""
    levels = check_levels(q)
    columns = dict(zip([*FIGURES, *level_names(levels)], figures_of(result, levels).T))
    return pd.DataFrame(columns, origins_and_total(origins_of(result)))


def compare(
    results: Mapping[Hashable, Reserves], *, by: str | None = None, q: Levels = (0.75, 0.95, 0.995)
) -> pd.DataFrame:
    """Put fits and simulations side by side.

    Parameters
    ----------
    results : mapping of name to Fit, Simulation or one of their parts
    by : "origin", optional
        By default there is one row of totals for each result. With "origin" the rows are the
        origins and the total, and the columns are (figure, name).
    q : list of float
        The quantiles to show.

    Returns
    -------
    DataFrame
        The figures of `reserves`, and the quantiles, which are NaN for a fit with no errors.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> results = {"mack": gr.Mack(tri).fit(), "odp": gr.ODP(tri).fit()}
    >>> gr.compare(results)["se"].round().to_dict()
    {'mack': 2447095.0, 'odp': 2945646.0}
    >>> gr.compare(results, by="origin")["se"].shape
    (11, 2)
    """
    check_choice("by", by, (None, "origin"))
    if not (
        isinstance(results, Mapping)
        and results
        and all(isinstance(r, Reserves) for r in results.values())
    ):
        raise ModelError(
            "compare takes a mapping of names to fits or simulations, as {'mack': res}."
        )
    if mixed := mixed_reserves(results):
        Notes().warn(mixed)
    tables = {name: figures(result, q) for name, result in results.items()}
    if by is None:
        return pd.DataFrame({name: table.iloc[-1] for name, table in tables.items()}).T.rename_axis(
            "result"
        )
    names = next(iter(tables.values())).columns
    origins = list(dict.fromkeys(label for table in tables.values() for label in table.index[:-1]))
    index = origins_and_total(pd.Index(origins, dtype=object))
    columns = {
        (figure, name): table[figure].reindex(index)
        for figure in names
        for name, table in tables.items()
    }
    return pd.DataFrame(columns).rename_axis(columns=["figure", "result"])


def compare_residuals(
    res: Fit, *, q: Levels = (0.05, 0.95, 0.995), n: int = 5000, rng: Rng = None
) -> pd.DataFrame:
    """Compare every suitable kind of residual on one fit, and the ranges that they give.

    The p-values are Shapiro and Wilk's for normality, a rank correlation of the residuals' size
    with the fitted value for constant spread, and a straight line for each trend. They treat
    residuals as independent, so they are a guide; a trend that the model fits cannot show.

    Parameters
    ----------
    res : Fit
    q : list of float
        The quantiles of the total reserve to show.
    n : int
        The number of replicates in each bootstrap.
    rng : int or Generator, optional
        Every kind gets the same seed.

    Returns
    -------
    DataFrame
        A row for each kind: its count, skewness, kurtosis and p-values, the bootstrap's reserve,
        error and quantiles, and a `note` if that failed or warned.

    Examples
    --------
    >>> table = gr.compare_residuals(gr.Mack(gr.datasets.load("uk_motor")).fit(), n=500, rng=1)
    >>> list(table.index)
    ['raw', 'pearson', 'standardized', 'studentized', 'lognormal']
    """
    samples = list(method_of(res).samples.values())
    seed = as_seed(rng)
    rows = {}
    against = {axis: np.concatenate([s.cells.position(axis) for s in samples]) for axis in AXES}
    fitted = np.concatenate([stats.rankdata(np.abs(s.mean)) / len(s) for s in samples])
    for kind in suitable(samples):
        values = np.concatenate([poolable(sample, kind, stream(seed)) for sample in samples])
        sim, error, doubts = attempt(lambda kind: bootstrap(res, n, residual=kind, rng=seed), kind)
        row = _diagnostics(values, fitted, against)
        if sim is not None:
            row |= (
                figures(sim, q)
                .iloc[-1]
                .drop(["latest", "ultimate", "process_se", "parameter_se", "cv"])
                .to_dict()
            )
        rows[kind] = row | {"note": error or doubts}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("residual")


def _diagnostics(values: Array, fitted: Array, against: Mapping[str, Array]) -> dict[str, object]:
    known = np.isfinite(values)
    if known.sum() < 3:
        raise ModelError("The fit has fewer than three residuals to compare.")
    values = values[known]
    with quietly():
        return {
            "count": len(values),
            "skewness": stats.skew(values),
            "kurtosis": stats.kurtosis(values),
            "normal_p": stats.shapiro(values).pvalue,
            "spread_p": stats.spearmanr(fitted[known], np.abs(values)).pvalue,
            **{
                f"{axis}_p": stats.pearsonr(at[known], values).pvalue
                for axis, at in against.items()
            },
        }
