"""Results, residual kinds and nested formulas, side by side."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from glmreserve.analysis.attempts import attempt
from glmreserve.arrays import Array
from glmreserve.data.grid import AXES
from glmreserve.errors import ModelError, check_choice, quietly
from glmreserve.regression.pools import poolable
from glmreserve.regression.residuals import suitable
from glmreserve.regression.sample import Sample
from glmreserve.resampling.bootstrap import bootstrap
from glmreserve.results.fit import Fit
from glmreserve.results.refitting import method_of
from glmreserve.results.reserves import (
    Levels,
    Reserves,
    check_levels,
    level_names,
    origins_and_total,
    table_of,
)
from glmreserve.results.seeds import Rng, as_seed, stream


def figures(result: Reserves, q: Levels) -> pd.DataFrame:
    """Return a result's reserves table, with its total and, where it has them, quantiles."""
    levels = check_levels(q)
    table = table_of(result)
    values = np.full((len(table), len(levels)), np.nan)
    if len(levels) and not np.isnan(table["se"].iloc[-1]):
        values = np.vstack([result.quantile(levels, by="origin"), result.quantile(levels)])
    return table.assign(**dict(zip(level_names(levels), values.T)))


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
    n, rng
        As in `bootstrap`. Every kind gets the same seed.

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


def f_test(smaller: Fit, larger: Fit) -> pd.Series:
    r"""Test a GLM against a larger one in which it is nested.

    .. math:: F = \frac{(D_0 - D_1) / (df_0 - df_1)}{\hat\phi_1}

    The drop in deviance is that of the quasi-likelihood, which exists with negative increments
    too. The dispersion is the larger model's Pearson estimate.

    References
    ----------
    McCullagh and Nelder (1989), Generalized Linear Models, chapter 9.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> curve = gr.GLM("paid ~ C(origin) + dev + log(dev)", tri).fit()
    >>> gr.f_test(curve, gr.ODP(tri).fit())[["df", "df_resid"]].tolist()
    [7.0, 36.0]
    """
    small, large = _glm_sample(smaller), _glm_sample(larger)
    family = small.family
    assert family is not None
    shared = small.cells.index().get_indexer(large.cells.index())
    # The larger model may have taken cells of zeros out as structural; the smaller one fits them.
    extra = np.setdiff1d(np.arange(len(small)), shared)
    weight = family.variance(small.mean) / small.variance
    same = large.family == family and (shared >= 0).all() and not small.response[extra].any()
    if not (
        same
        and np.array_equal(small.response[shared], large.response)
        and np.allclose(weight[shared], family.variance(large.mean) / large.variance)
    ):
        raise ModelError("The two fits must have the same data, exclusions, weights and family.")
    df = small.df[0] - large.df[0]
    columns = np.c_[
        sparse.csr_array(small.design).toarray()[shared] / small.mean[shared, None],
        np.log(small.mean[shared] / large.mean),
    ]
    scaled = columns * (large.mean / np.sqrt(large.variance))[:, None]
    if df < 1 or np.abs(large.residuals_of(scaled)).max() > 1e-6 * np.abs(scaled).max():
        raise ModelError(
            "The first formula is not nested in the second. Put the smaller model first."
        )
    nodes, masses = np.polynomial.legendre.leggauss(40)
    span = np.log(large.mean / small.mean[shared])[:, None]
    mean = small.mean[shared, None] * np.exp(span * (nodes + 1) / 2)
    drop = (
        weight[shared]
        @ ((large.response[:, None] - mean) * mean / family.variance(mean) * span)
        @ masses
    )
    with quietly():
        drop += weight[extra] @ family.deviance(small.response[extra], small.mean[extra])
    if not (scale := (large.scaled**2 * large.scale).sum() / large.df[0]) > 0:
        raise ModelError(
            "The larger model fits exactly, so there is no dispersion to test against."
        )
    f = drop / df / scale
    return pd.Series(
        {"f": f, "df": df, "df_resid": large.df[0], "p_value": special.fdtrc(df, large.df[0], f)}
    )


def _glm_sample(res: Fit) -> Sample:
    sample, *others = method_of(res).samples.values()
    plain = sample.penalty is None and sample.design is not None and res.correlation is None
    if others or sample.family is None or not plain:
        raise ModelError("The F test is for two GLMs with independent cells.")
    if (sample.mean < 0).any():
        raise ModelError("The quasi-likelihood is undefined for a fit with negative means.")
    return sample
